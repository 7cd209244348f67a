"""The density that the robust kernel samples, in double precision and apart from the graph."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln, log_ndtr, logit, logsumexp

from protmiss.inference.kernels.robust.classes import absence_prior
from protmiss.inference.kernels.robust.common_effects import lean_multiple, lean_of
from protmiss.inference.kernels.robust.data import Data
from protmiss.inference.kernels.robust.evidence import protein_effects
from protmiss.inference.kernels.robust.points import level_shift, set_point
from protmiss.inference.kernels.robust.scales import hyperprior_of, sds_of, stretches
from protmiss.inference.kernels.robust.state import RobustState, blank_arrays, view
from protmiss.inference.updates.mixture_weights import draw_components, relative_likelihood


def log_density(exp: xr.Dataset, data: Data, point: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return the log density of each of the graph's random variables."""
    set_point(data, arrays := blank_arrays(data), point)
    priors, state = data.priors, view(data, arrays)
    normal_priors = {
        "mean_level": (0, priors.mean_level_sd),
        "protein_level": (
            point["mean_level"] + level_shift(data, state)[data.place["protein"]],
            point["protein_sd"],
        ),
        "level": (point["protein_level"][data.terms.protein], point.get("feature_sd")),
        "run_offset": (0, priors.run_offset_sd),
        "run_noise": (0, priors.run_noise_sd),
        "run_detection": (0, priors.detection_sd),
        "detection_slope": (priors.slope_mean, priors.slope_sd),
        "detectability_z": (0, 1),
        "imbalance_z": (0, 1),
    }
    terms = {}
    for name in (*data.terms.by_protein, *data.terms.by_feature):
        normal_priors |= {
            f"{name}_log_sd": (priors.term_log_sd_mean, priors.term_log_sd_sd),
            f"{name}_z": (0, 1),
        }
        terms[f"{name}_sd_z"] = _student(point[f"{name}_sd_z"], priors.term_tail_df)
    typical, trend, spread = zip(*hyperprior_of(data, "noise")[:2], strict=True)
    normal_priors |= {"noise_log_sd": typical, "noise_trend": trend, "noise_sd_z": (0, 1)}
    terms["noise_spread"] = _normal(np.log(point["noise_spread"]), *spread) - np.log(point["noise_spread"])
    terms |= {name: _normal(point[name], *prior) for name, prior in normal_priors.items() if name in point}
    half_normal = {
        "protein_sd": priors.level_sd,
        "feature_sd": priors.level_sd,
        "detectability_sd": priors.detectability_sd,
        "imbalance": priors.imbalance_sd,
    }
    terms |= {
        name: _normal(point[name], 0, sd) + math.log(2) for name, sd in half_normal.items() if name in point
    }

    if "lean" in point:
        terms["lean"] = np.where(
            np.abs(point["lean"]) <= priors.lean_limit, -math.log(2 * priors.lean_limit), -np.inf
        )
    terms["outlier_share"] = _beta(point["outlier_share"], priors.outlier_count, priors.inlier_count)
    if "absent_share" in point:
        terms["absent_share"] = _beta(point["absent_share"], priors.absent_count, priors.present_count)
    if "false_match_share" in point:
        counts = priors.false_match_count, priors.true_match_count
        terms["false_match_share"] = _beta(point["false_match_share"], *counts)
    concentration, log_weights = np.array(priors.effect_concentration), np.log(point["effect_weights"])
    normaliser = gammaln(concentration.sum()) - gammaln(concentration).sum()
    terms["effect_weights"] = log_weights @ (concentration - 1) + normaliser
    for k, by_scale in enumerate(_effect_densities(data, state)):
        terms[f"effect_{k}"] = logsumexp(by_scale + log_weights[k][:, None], axis=0)
    terms["intensity"] = logsumexp(
        _share_densities(data, state, *_sample_densities(exp, data, state)), axis=0
    )
    return {name: float(np.sum(values)) for name, values in terms.items()}


def draw_classes(exp: xr.Dataset, data: Data, state: RobustState, rng: np.random.Generator) -> None:
    """Draw what the graph sums out, given the rest: the scales, the absences and the cells' classes."""
    for k, by_scale in enumerate(_effect_densities(data, state)):
        state.scale_class[k] = draw_components(state.effect_weights[k], relative_likelihood(by_scale), rng)
    present, absent = _sample_densities(exp, data, state)
    likelihood = relative_likelihood(_share_densities(data, state, present, absent))
    shares = absence_prior(data, state)[0]
    share = shares[draw_components(np.ones(len(shares)), likelihood, rng)]
    is_absent = absent - present + logit(share) > rng.logistic(size=present.shape)
    state.absent[:] = is_absent
    for run, (inlier, outlier, false, _) in enumerate(_cell_densities(exp, data, state)):
        is_own = np.logaddexp(inlier, outlier) - false > rng.logistic(size=len(false))
        is_own &= ~is_absent[data.terms.sample[run], data.protein] & (data.sign[run] != 0)
        log_odds = np.where(is_own, outlier - inlier, logit(state.outlier_share))
        state.outlier[run] = log_odds > rng.logistic(size=len(false))


def _beta(share: np.ndarray, count: float, other_count: float) -> np.ndarray:
    return (count - 1) * np.log(share) + (other_count - 1) * np.log1p(-share) - betaln(count, other_count)


def _log(share: np.ndarray | float) -> float:
    return math.log(share) if share > 0 else -math.inf


def _normal(value: np.ndarray, mean: object, sd: object) -> np.ndarray:
    return -0.5 * (np.subtract(value, mean) / sd) ** 2 - np.log(sd) - 0.5 * math.log(2 * math.pi)  # type: ignore[call-overload]


def _student(value: np.ndarray, df: float) -> np.ndarray:
    return -(df + 1) / 2 * np.log1p(value**2 / df) - betaln(0.5, df / 2) - 0.5 * math.log(df)


def _effect_densities(data: Data, state: RobustState) -> Iterator[np.ndarray]:
    """Yield, for each term, the log density of every protein's effects under each scale."""
    for term, columns in data.design.terms.items():
        effect, lean = state.effect[columns], lean_of(data, state, term)[:, None]
        scales = np.array(data.priors.effect_scales)[:, None, None]
        stretch = stretches(data, state)
        yield _normal(effect, lean_multiple(data, scales) * lean * stretch, scales * stretch).sum(axis=1)


def _sample_densities(exp: xr.Dataset, data: Data, state: RobustState) -> tuple[np.ndarray, np.ndarray]:
    """Return, samples by proteins, the log densities if the protein is present, and if it is absent."""
    present, absent = np.zeros((2, len(data.sample_run), data.proteins))
    for run, (inlier, outlier, false, if_absent) in enumerate(_cell_densities(exp, data, state)):
        measured, sample = data.sign[run] != 0, data.terms.sample[run]
        if_present = np.logaddexp(np.logaddexp(inlier, outlier), false)
        present[sample] += np.bincount(data.protein[measured], if_present[measured], data.proteins)
        absent[sample] += np.bincount(data.protein[measured], if_absent[measured], data.proteins)
    return present, absent


def _share_densities(data: Data, state: RobustState, present: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Return each protein's joint log density with each share of samples from which it may be absent."""
    shares, log_weights = absence_prior(data, state)
    by_share = [np.logaddexp(present + _log(1 - s), absent + _log(s)).sum(axis=0) for s in shares]
    return log_weights[:, None] + by_share


def _cell_densities(exp: xr.Dataset, data: Data, state: RobustState) -> Iterator[list[np.ndarray]]:
    """Yield, run by run, each cell's joint log density with being an inlier, an outlier and a false match.

    Last comes its log density if the protein is absent.
    """
    by_protein, share = protein_effects(data, state), state.outlier_share
    false_share = float(state.false_match_share)
    noise = sds_of(state, "noise")
    multiples = np.exp(state.run_noise - state.run_noise.mean())
    slope = state.detection_slope
    for run, intensity in enumerate(exp["intensity"].to_numpy().T):
        value = intensity[data.order["feature"]] - data.centre
        mean = (state.protein_level + by_protein[run] + state.run_offset[run])[
            data.protein
        ] + state.feature_offset
        for name, codes in data.terms.by_feature.items():
            mean += state.terms[name][codes[run]]
        seen, unseen = data.sign[run] > 0, data.sign[run] < 0
        detected = 0.0
        if data.terms.has_gaps:
            intercept = state.run_detection[run] + state.detectability
            detected = log_ndtr(intercept[seen] + slope * value[seen])
        classes = []
        for weight, factor in ((1 - share, 1), (share, data.priors.outlier_factor)):
            sd, density = noise * multiples[run] * factor, np.full(len(value), np.log(weight))
            density += _log(1 - false_share)
            density[seen] += _normal(value[seen], mean[seen], sd[seen]) + detected
            if data.terms.has_gaps:
                density[unseen] += log_ndtr(
                    -(intercept + slope * mean)[unseen] / np.hypot(1, slope * sd[unseen])
                )
            classes.append(density)
        false = np.full(len(value), -np.inf)
        if false_share:
            false[seen] = _log(false_share) + _normal(value[seen], 0, data.priors.false_match_sd)
        yield [*classes, false, np.where(seen, false, _log(1 - false_share))]

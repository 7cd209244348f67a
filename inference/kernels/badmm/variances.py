"""The updates of the features' variances, with their levels and batch effects integrated out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from protmiss.inference.kernels.badmm import features
from protmiss.inference.kernels.badmm.data import SD_PRIOR, variance_of
from protmiss.inference.kernels.badmm.view import EARLY_SWEEPS, View
from protmiss.inference.updates.edits import Edits, Values, line_of
from protmiss.inference.updates.family_lattice import update_on_lattice
from protmiss.inference.updates.family_surrogate import Derivatives, step_hyperparameters, step_values
from protmiss.inference.updates.normal_family import Family, Hyperprior
from protmiss.inference.updates.scoring import blank_calibration

_SURROGATE_SHARE = 0.7
_DIFFERENCES = np.array([[0.0], [1e-3], [-1e-3]])  # only tuning needs a curvature, and so the third
# A wild proposal is judged at these bounds, where the arithmetic is still sound and its prior rejects it.
_LOG_SD_BOUNDS = (-15.0, 6.0)


def summarise_features(view: View) -> None:
    """Take the proteins' part off the data."""
    derived, readings, level_sd = view.derived, view.filled(), view.data.prior.feature_level_sd
    residuals = features.summarise(readings, derived.absences, derived.fitted, derived.batch_means)
    derived.evidence = features.Evidence(readings, derived.absences, residuals, level_sd)


def update_noise_sd(view: View) -> None:
    """Update the noise of the target channels, which is also that of a lone reference channel."""
    _update_source(view, "noise", *(() if "reference" in view.data.layout.sources else ("reference",)))


def update_reference_sd(view: View) -> None:
    """Update the noise of the reference channels."""
    _update_source(view, "reference")


def update_batch_sd(view: View) -> None:
    """Update the spread of the batch effects."""
    _update_source(view, "batch")


def draw_feature_offsets(view: View) -> None:
    """Draw each feature's level and batch effects."""
    drawn = features.draw_offsets(view.derived.evidence, view.data.variances(view.variables), view.rng)
    view.variables.feature_offset[:], view.derived.batch_effect = drawn


def update_family(view: View, name: str, likelihood: Callable[[np.ndarray], np.ndarray]) -> None:
    """Update one source's log standard deviations, and the hyperparameters that they share."""
    layout, prior, learnt = view.data.layout, view.data.prior, view.proposals
    mean = np.array([prior.location_mean, 0, math.log(prior.spread_median)])
    # A surrogate is cheap and suits a sharp likelihood, but only the lattice can fetch a value from afar.
    by_surrogate = name == "noise" and view.tuned >= EARLY_SWEEPS and view.rng.random() < _SURROGATE_SHARE
    key = f"{name}_{'surrogate' if by_surrogate else 'lattice'}"
    row = list(layout.sources).index(name)

    def named(at: Sequence[float]) -> Values:
        table = view.variables.sd_prior.copy()
        table[row] = at
        return dict(zip(SD_PRIOR, table.T, strict=True))

    family = Family(
        values=view.variables.log_sd[name],
        covariate=layout.brightness[layout.sources[name]],
        hyperparameters=view.variables.sd_prior[row],
        hyperprior=Hyperprior(mean, np.array([prior.location_sd, prior.trend_sd, prior.spread_log_sd])),
        free=np.array([variable in view.moving for variable in SD_PRIOR]),
        calibration=learnt.setdefault(f"{key}_calibration", blank_calibration()),
        edited=line_of(view.edits, key, SD_PRIOR, named),
    )

    def at(log_sd: np.ndarray) -> np.ndarray:
        return np.array([likelihood(row) for row in log_sd.astype(float).clip(*_LOG_SD_BOUNDS)])

    def tabulate(log_sd: np.ndarray) -> np.ndarray:
        table = at(log_sd)
        return (table - table.max(axis=0)).astype(np.float32)

    def differentiate(log_sd: np.ndarray, _: float) -> Derivatives:
        here, ahead, *behind = at(log_sd + _DIFFERENCES[: 3 if view.tuning else 2])
        zeros, step = np.zeros(len(here)), _DIFFERENCES[1]
        curvature = np.maximum(2 * here - ahead - behind[0], 0) / step**2 if behind else zeros
        return Derivatives(here, (ahead - here) / step, zeros, curvature, zeros)

    if by_surrogate:
        surrogate = learnt.setdefault(key, np.zeros((3, len(family.values))))
        here = step_hyperparameters(family, differentiate, surrogate, view.rng, view.tuning)
        step_values(family, differentiate, surrogate, here, view.rng)
    else:
        window = learnt.setdefault(key, family.hyperparameters.copy())
        update_on_lattice(family, tabulate, window, view.rng, view.tuning)


def _update_source(view: View, name: str, *tied: str) -> None:
    others = view.data.variances(view.variables)

    def likelihood(log_sd: np.ndarray) -> np.ndarray:
        varied = others._replace(**dict.fromkeys((name, *tied), variance_of(name, log_sd)))
        cells = features.log_likelihoods(view.derived.evidence, varied)
        return cells + _effect_prior(view, log_sd) if name == view.data.layout.variability else cells

    update_family(view, name, likelihood)


def edited_effect_prior(edits: Edits, log_sd: np.ndarray) -> np.ndarray:
    """Return the log density of each protein's effects in an edited graph, at a variability of `log_sd`."""
    if not edits.uses_variability:
        return np.zeros(len(log_sd))
    return np.maximum(edits.effect_prior(np.exp(log_sd)), -1e20)


def _effect_prior(view: View, log_sd: np.ndarray) -> np.ndarray:
    """Return the log density of each protein's effects, less a constant, at a variability of `log_sd`."""
    if view.edits and view.holds_effects:
        return edited_effect_prior(view.edits, log_sd)
    data, variables, scales = view.data, view.variables, np.array(view.data.prior.effect_scales)
    squares = sum(
        np.square(variables.coefficients[data.coefficients.columns[f"effect_{k}"]] / scales[own]).sum(axis=0)
        for k, own in enumerate(variables.scale_class)
    )
    stretch = data.stretch(variables, log_sd)
    return -0.5 * squares / stretch**2 - len(data.design.columns) * np.log(stretch)

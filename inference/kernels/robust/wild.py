"""An extra update for features that lie far from their protein, or differ much between conditions.

Such a feature responds to the conditions wildly and in its own way, or it is tame, at an unusual level or
with false matches. Scores and classes tie it to its present reading, so here both are summed out.
"""

import numpy as np
from scipy.special import beta

from protmiss.inference.kernels.robust.cells import Cells, log_likelihood, variances
from protmiss.inference.kernels.robust.evidence import draw_effects, integrate_out
from protmiss.inference.kernels.robust.features import draw_levels
from protmiss.inference.kernels.robust.scales import Levels, marginal_likelihood
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.updates.mixture_weights import draw_components, relative_likelihood
from protmiss.models.parts.robust_terms import TERM_LOG_SD_RANGE

_FAR = 2.5  # standard deviations of the features' levels
_CANDIDATES, _WILD_SHARE = 16, 0.6
_TRUSTED = 3.5  # how many standard deviations a value may lie from a reading's centre
_WILD_LOG_SD = (1.0, 1.0)  # the location and scale of a logistic proposal
_DETECTABILITY = (-0.8, 1.3)  # the mean and SD of a normal proposal, in the prior's SDs


def update_wild(sweep: Sweep) -> None:
    """Resample each such feature's level, detectability, effects by condition and their scale.

    A candidate takes a reading and a scale, and the rest from the posterior given only the values that this
    reading trusts. The first candidate is the present state.
    """
    data, state, rng = sweep.data, sweep.state, sweep.rng
    is_far = np.abs(data.brightness - state.protein_level[data.protein]) > _FAR * state.feature_sd
    if not len(chosen := sweep.affordable(is_far | data.is_responsive, _CANDIDATES)):
        return
    scales, all_effects = state.scales["feature_condition"], state.terms["feature_condition"]
    cells, noise, shape = sweep.present_cells(chosen), sweep.noise(), (_CANDIDATES, len(chosen))
    noise = noise._replace(log_sds=noise.log_sds[chosen])
    present = all_effects[:, chosen] + state.feature_offset[chosen]
    cells.mean[:] -= present[data.group]
    tame, wild = _readings(sweep, cells, np.outer(noise.by_run, variances(noise)))

    location, _, spread = scales.hyperparameters
    df = data.priors.term_tail_df
    is_wild = rng.random(shape) < _WILD_SHARE
    log_sds = np.where(
        is_wild, rng.logistic(*_WILD_LOG_SD, shape), location + spread * rng.standard_t(df, shape)
    )
    detectability = rng.normal(*_DETECTABILITY, shape)
    log_sds[0], detectability[0] = (
        scales.log_sds[chosen],
        state.detectability[chosen] / state.detectability_sd,
    )
    log_sds, groups = log_sds.astype(np.float32), len(present)
    evidence = Evidence(
        *(
            np.where(is_wild, b[:, None], a[:, None]).reshape(groups, -1)
            for a, b in zip(tame, wild, strict=True)
        )
    )
    levels = Levels(np.zeros(log_sds.size, np.float32), np.float32(state.feature_sd**2))
    variance = np.exp(2 * log_sds.ravel().clip(*TERM_LOG_SD_RANGE))
    moved, effects = np.zeros((2, groups, log_sds.size), np.float32)
    draw_levels(integrate_out(evidence, variance), levels, moved, sweep.key())
    draw_effects(evidence, variance, moved, effects, sweep.key())
    moved[:, : len(chosen)] = present

    def over_prior(reading: Evidence) -> np.ndarray:
        """Return the log of a reading's proposal for the level and the effects, over their prior."""
        precision, information = (part[:, None] for part in reading)
        misfit = np.square(precision * moved.reshape(groups, *shape) - information) / np.maximum(
            precision, 1e-20
        )
        return -misfit.sum(axis=0) / 2 - marginal_likelihood(
            log_sds, reading, levels._replace(offset=np.zeros(len(chosen), np.float32))
        )

    log_prior = -(df + 1) / 2 * np.log1p(np.square((log_sds - location) / spread) / df) - np.log(
        spread * df**0.5 * beta(0.5, df / 2)
    )
    distance = np.abs(log_sds - _WILD_LOG_SD[0]) / _WILD_LOG_SD[1]
    log_wild = -distance - 2 * np.log1p(np.exp(-distance)) - np.log(_WILD_LOG_SD[1])
    log_weights = -np.logaddexp(
        over_prior(tame) + np.log(1 - _WILD_SHARE),
        over_prior(wild) + np.log(_WILD_SHARE) + log_wild - log_prior,
    )
    log_weights += (
        np.square((detectability - _DETECTABILITY[0]) / _DETECTABILITY[1]) - np.square(detectability)
    ) / 2
    detectability = (detectability * state.detectability_sd).astype(np.float32).ravel()
    copies = cells.repeated(_CANDIDATES)
    copies.mean[:] += moved[data.group]
    tried = (
        noise._replace(log_sds=np.tile(noise.log_sds, _CANDIDATES)),
        sweep.curve()._replace(by_feature=detectability),
    )
    log_weights += log_likelihood(copies, *tried, sweep.mixture(), np.zeros_like(data.group)).reshape(shape)

    taken = draw_components(np.ones(_CANDIDATES), relative_likelihood(log_weights), rng)
    features, taken = chosen[taken > 0], (taken * len(chosen) + np.arange(len(chosen)))[taken > 0]
    state.feature_offset[features], scales.log_sds[features] = levels.offset[taken], log_sds.ravel()[taken]
    all_effects[:, features], state.detectability[features] = effects[:, taken], detectability[taken]
    sweep.work.mean[:, features] = copies.mean[:, taken]


def _readings(sweep: Sweep, cells: Cells, variance: np.ndarray) -> list[Evidence]:
    """Return the evidence by group from values near a random one, and from those near one in each group."""
    group, residual, seen = sweep.data.group, cells.intensity - cells.mean, cells.sign > 0
    members = np.eye(group.max() + 1, dtype=np.float32)[group].T
    luck = sweep.rng.random(seen.shape, np.float32) * seen
    of_all = luck.argmax(axis=0)[None]
    by_group = np.array([(luck * row[:, None]).argmax(axis=0) for row in members])[group]
    readings = []
    for runs in (of_all, by_group):
        is_near = np.square(residual - np.take_along_axis(residual, runs, axis=0)) < _TRUSTED**2 * variance
        precision = (seen & is_near) / variance
        readings.append(Evidence(members @ precision, members @ (precision * residual)))
    return readings

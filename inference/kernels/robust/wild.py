"""An extra update for features that lie far from their protein and have gaps.

Such a feature has an unusual level, or responds to the conditions wildly and in its own way. Scores tie the
groups without values to the present reading, so here they are integrated out.
"""

import numpy as np
from scipy.special import betaln

from protmiss.inference.kernels.robust.cells import Cells, variances
from protmiss.inference.kernels.robust.detection import expand_detection
from protmiss.inference.kernels.robust.evidence import draw_effects, integrate_out, sum_evidence
from protmiss.inference.kernels.robust.features import draw_levels
from protmiss.inference.kernels.robust.scales import Levels, marginal_likelihood
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.updates.mixture_weights import draw_components, relative_likelihood
from protmiss.models.parts.robust_terms import TERM_LOG_SD_RANGE

_FAR = 2.5  # standard deviations of the features' levels
_CANDIDATES = 16
_WILD_SHARE, _WILD_LOG_SDS = 0.7, (-0.5, 5.5)  # the other candidates come from the prior


def update_wild(sweep: Sweep) -> None:
    """Resample each such feature's level, its effects by condition and their scale.

    A candidate takes a scale, and the rest from the posterior given the detected values alone. It is then
    weighed by the gaps. The first is the present state.
    """
    data, state, rng = sweep.data, sweep.state, sweep.rng
    distance = np.abs(data.brightness - state.protein_level[data.protein])
    if not len(chosen := sweep.affordable((distance > _FAR * state.feature_sd) & data.has_gap, _CANDIDATES)):
        return
    scales, all_effects = state.scales["feature_condition"], state.terms["feature_condition"]
    (location, _, spread), df, shape = (
        scales.hyperparameters,
        data.priors.term_tail_df,
        (_CANDIDATES, len(chosen)),
    )
    log_sds = np.where(
        rng.random(shape) < _WILD_SHARE,
        rng.uniform(*_WILD_LOG_SDS, shape),
        location + spread * rng.standard_t(df, shape),
    )
    log_sds[0] = scales.log_sds[chosen]
    prior = (1 + np.square((log_sds - location) / spread) / df) ** (-(df + 1) / 2) / (
        spread * df**0.5 * np.exp(betaln(0.5, df / 2))
    )
    wild = ((log_sds > _WILD_LOG_SDS[0]) & (log_sds < _WILD_LOG_SDS[1])) / np.ptp(_WILD_LOG_SDS)
    log_weights = -np.log(1 - _WILD_SHARE + _WILD_SHARE * wild / prior)

    copies = np.tile(chosen, _CANDIDATES)
    cells = Cells(*(np.tile(part, _CANDIDATES) for part in sweep.cells(own=True).take(chosen)))
    noise, curve, log_sds = sweep.noise(), sweep.curve(), log_sds.astype(np.float32)
    noise, curve = (
        noise._replace(log_sds=noise.log_sds[copies]),
        curve._replace(by_feature=curve.by_feature[copies]),
    )
    precision = (cells.sign > 0) / (
        np.outer(noise.by_run, variances(noise)) * np.where(cells.outlier, noise.widening, 1)
    )
    effects, levels = (
        all_effects.take(copies, axis=1),
        Levels(state.feature_offset[copies], np.float32(state.feature_sd**2)),
    )
    evidence = sum_evidence(
        Evidence(precision, precision * (cells.intensity - cells.mean)), data.group, effects
    )
    log_weights += marginal_likelihood(log_sds.reshape(1, -1), evidence, levels).reshape(shape)
    variance, moved = np.exp(2 * log_sds.ravel().clip(*TERM_LOG_SD_RANGE)), np.zeros_like(effects)
    draw_levels(integrate_out(evidence, variance), levels, moved, sweep.key())
    draw_effects(evidence, variance, moved, effects, sweep.key())
    moved[:, : len(chosen)] = 0
    cells.mean[:] += moved[data.group]
    log_weights += expand_detection(cells, noise, curve, np.zeros_like(variance))[0][0].reshape(shape)

    taken = draw_components(np.ones(_CANDIDATES), relative_likelihood(log_weights), rng)
    features, taken = chosen[taken > 0], (taken * len(chosen) + np.arange(len(chosen)))[taken > 0]
    state.feature_offset[features], scales.log_sds[features] = levels.offset[taken], log_sds.ravel()[taken]
    all_effects[:, features], sweep.work.mean[:, features] = effects[:, taken], cells.mean[:, taken]

"""The block of `effects` in closed form, where a protein has one row and an effect for each group.

The evidence on its groups is then independent, and only its level ties them together. No matrix need be
factorised, which is most of the cost of a sweep over a table of sites or proteins.
"""

import numpy as np

from protmiss.inference.kernels.robust.common_effects import update_shift
from protmiss.inference.kernels.robust.effects import Block, update_scale_classes
from protmiss.inference.kernels.robust.scales import stretches
from protmiss.inference.kernels.robust.sweep import Evidence, Sweep
from protmiss.inference.numerics.compiler import vectorised
from protmiss.inference.numerics.vector_math import exp, log, standard_normals

_BLOCK = 512


def has_closed_form(sweep: Sweep) -> bool:
    """Tell whether the groups' block is one factor's effects and the level, under the built-in prior."""
    data = sweep.data
    is_plain = not (data.terms.has_features or sweep.holds_effects or "lean" in data.shared)
    return is_plain and len(data.group_loadings) == 1 and data.has_effect_for_each_group(*data.group_loadings)


def update_single_effects(sweep: Sweep, evidence: Evidence, block: Block, with_priors: bool) -> np.ndarray:
    """Do as `update_effects`, given evidence by group and protein. Return the change in the groups' means."""
    data, state = sweep.data, sweep.state
    ((term, loading),) = block.loadings.items()
    rows, number = data.design.terms[term].start + loading.argmax(axis=1), list(data.design.terms).index(term)
    present, precision = (
        state.effect[rows] + (state.protein_level - state.mean_level),
        evidence.precision.astype(float),
    )
    information = evidence.information + precision * present
    grid, stretch, level_prior = (
        np.array(data.priors.effect_scales),
        stretches(data, state),
        float(state.protein_sd) ** -2,
    )
    likelihood = _scale_likelihood(precision, information, grid, stretch, level_prior)
    update_scale_classes(sweep, number, likelihood, with_priors)

    variance = np.square(grid[state.scale_class[number]] * stretch)
    left = 1 / (1 + precision * variance)
    weight = precision * left
    level_variance, shift = 1 / (level_prior + weight.sum(axis=0)), np.zeros((len(rows), 1))
    if with_priors:
        pull, spread = information * left, weight * level_variance
        plain = np.diag(weight.sum(axis=1)) - spread @ weight.T
        shift[:, 0] = update_shift(
            sweep, plain, pull.sum(axis=1) - spread @ pull.sum(axis=0), block.run_loading
        )
        information -= precision * shift
    noise = standard_normals(sweep.key(), len(rows) + 1, data.proteins)
    level = level_variance * np.sum(information * left, axis=0) + np.sqrt(level_variance) * noise[-1]
    left *= variance
    effect = left * (information - precision * level) + np.sqrt(left) * noise[:-1]
    state.effect[rows], state.protein_level[:] = effect, level + state.mean_level
    return effect + level + shift - present


@vectorised
def _scale_likelihood(
    precision: np.ndarray,
    information: np.ndarray,
    scales: np.ndarray,
    stretch: np.ndarray,
    level_prior: float,
) -> np.ndarray:
    """Return each scale's likelihood over the protein's best, with its effects and level integrated out."""
    (groups, proteins), count = precision.shape, len(scales)
    out = np.empty((count, proteins), np.float32)
    for first in range(0, proteins, _BLOCK):
        start, length = np.uint64(first), np.uint64(min(_BLOCK, proteins - first))
        logs = np.zeros((count + 1, _BLOCK))  # the last row is the largest
        for g in range(count):
            weight, pull = np.full(_BLOCK, level_prior), np.zeros(_BLOCK)
            for k in range(groups):
                for n in range(length):
                    variance = np.square(scales[g] * stretch[start + n])
                    own, known = precision[k, start + n], information[k, start + n]
                    left = 1 / (1 + own * variance)
                    weight[n] += own * left
                    pull[n] += known * left
                    logs[g, n] += 0.5 * (log(np.float32(left)) + known * known * variance * left)
            for n in range(length):
                logs[g, n] += 0.5 * (pull[n] * pull[n] / weight[n] - log(np.float32(weight[n])))
                logs[count, n] = max(logs[count, n], logs[g, n]) if g else logs[g, n]
        for g in range(count):
            for n in range(length):
                out[g, start + n] = exp(np.float32(logs[g, n] - logs[count, n]))
    return out

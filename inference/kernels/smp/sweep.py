"""The updates of m5 and smp, and the table that makes a sweep of them.

The prior of a family of effects is updated twice: carrying the effects along, which mixes when the data say
little about them, and given the effects, which mixes when the data pin them down (Yu and Meng 2011).
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from protmiss.inference.kernels.smp import edited, proteins, scores, shared
from protmiss.inference.kernels.smp.equations import NO_EXCHANGE, Exchange
from protmiss.inference.kernels.smp.layout import Layout
from protmiss.inference.kernels.smp.shared import NOISE_VARIANCE, OFFSET, SLOPE, STRETCH
from protmiss.inference.kernels.smp.variables import Variables
from protmiss.inference.updates.edits import Edits, is_edited
from protmiss.inference.updates.schedule import Schedule, Update


class Derived:
    """What one update works out for a later one. None of it outlasts the sweep.

    Attributes
    ----------
    scores, sums
        The score of each undetected cell, and the sums of products that the shared parameters read.
    totals
        Each feature's precision-weighted total, less the level mean and the sample effects.
    by_stretch
        The gradient and curvature of the log likelihood in a stretch of each column of the block about its
        mean and, last, in a shift of the whole block.
    by_shift, by_sample_stretch
        The same two in that shift alone, and in a stretch of the sample effects.
    """

    scores: np.ndarray
    sums: shared.Sums
    totals: np.ndarray
    by_stretch: tuple[np.ndarray, np.ndarray]
    by_shift: tuple[float, float]
    by_sample_stretch: tuple[float, float]


class Model(NamedTuple):
    """What no sweep changes.

    Attributes
    ----------
    is_free
        Which entries of `Variables.shared` may move.
    family, learnt_families
        The family of each column of the block; and the columns and name of each variance that may move.
    variance_prior, mean_precision
        The shape and scale of the variances of effects, and the prior precision of the block's mean.
    missing
        The undetected cells that are given values: each one's place among the levels, protein and run.
    held
        The number of leading columns of the block that an edited graph draws.
    """

    layout: Layout
    constants: shared.Constants
    is_free: np.ndarray
    family: np.ndarray
    learnt_families: dict[int, tuple[slice, str]]
    variance_prior: tuple[float, float]
    mean_precision: float
    missing: tuple[np.ndarray, ...]
    centre: float
    held: int = 0


class View(NamedTuple):
    """One chain, as its updates see it. `directions` are those of the slice sampler, learnt while tuning."""

    model: Model
    variables: Variables
    derived: Derived
    directions: np.ndarray
    rng: np.random.Generator
    learns: bool
    edits: Edits | None = None
    edited_directions: np.ndarray = np.empty((0, 0))


@cache  # an edited model asks for it in every sweep
def schedule_of(moving: frozenset[str]) -> Schedule:
    """Return the sweep that moves these `Variables`, besides the block and the levels, which always move."""
    derivatives, of_samples = ("by_stretch", "by_shift"), ("by_sample_stretch",)
    of_block = ("totals", *derivatives)
    collapsed = ("level", "sums", *of_samples)  # an update of the effects that integrates the levels out
    # Each row has the update, what it moves, what it needs and what it spoils.
    table = [Update(draw_scores, ("scores", "sums"), ("level",), of_block + of_samples)]
    if "shared" in moving:
        table += [
            Update(tune_directions, ("directions",), ("sums",)),
            Update(update_shared, ("shared", "scores"), ("scores", "sums"), collapsed + of_block),
        ]
    table += [Update(draw_block, ("block", *of_block), ("scores",), collapsed)]
    if "block_variance" in moving:
        moves: tuple[str, ...] = ("block_variance", "block", "by_shift")
        table += [Update(update_block_variances, moves, derivatives, (*collapsed, "by_stretch"))]
    if "block_mean" in moving:
        table += [Update(update_block_mean, ("block_mean", "block"), ("by_shift",), collapsed + derivatives)]
    table += [Update(draw_levels, ("level",), ("totals",), of_samples)]
    if "sample_effect" in moving:
        moves = ("sample_effect", "block", "level", *of_samples)
        table += [Update(draw_sample_effects, moves, ("scores", "level"), ("sums", *of_block))]
    if "sample_variance" in moving:
        moves, spoils = ("sample_variance", "sample_effect"), ("sums", *of_block, *of_samples)
        table += [Update(update_sample_variance, moves, ("level", *of_samples), spoils)]
    if "missing_intensity" in moving:  # which all the others integrate out
        table = [update._replace(spoils=(*update.spoils, "missing_intensity")) for update in table]
        table += [Update(draw_missing_intensities, ("missing_intensity",), ("level",), ("scores",))]
    return Schedule(table, Derived.__annotations__)


def draw_scores(view: View) -> None:
    """Draw the score of each undetected cell."""
    layout, variables = view.model.layout, view.variables
    abundance = variables.abundance(layout.rows, layout.sample)
    drawn = scores.draw_scores(view.rng, layout, variables.shared, variables.level, abundance)
    view.derived.scores, view.derived.sums = drawn[0], shared.Sums(*drawn[1:])


def tune_directions(view: View) -> None:
    """Fit the slice sampler's directions to the density at the present point."""
    if view.learns and view.model.is_free.any():
        view.directions[:] = shared.whitened_directions(
            view.model.constants, view.derived.sums, view.variables.shared, view.model.is_free
        )


def update_shared(view: View) -> None:
    """Update the shared parameters, and stretch the scores with them, with the levels integrated out."""
    values = view.variables.shared
    shared.slice_sample(view.rng, view.model.constants, view.derived.sums, view.directions, values)
    if view.edits and is_edited(view.edits, *shared.NAMES):
        given = view.model.constants, view.derived.sums, view.model.is_free, view.model.centre
        edited.walk_shared(view.edits, values, *given, view.edited_directions, view.learns)
    view.derived.scores *= math.exp(values[STRETCH])
    values[STRETCH] = 0.0


def draw_block(view: View) -> None:
    """Draw each protein's effects together, with its levels integrated out."""
    model, derived, normals = view.model, view.derived, view.rng.standard_normal(view.variables.block.shape)
    update = partial(proteins.draw_block, model.layout, view.variables, derived.scores, model.family, normals)
    derived.totals, gradient, curvature = _with_exchange(view, update)
    derived.by_stretch, derived.by_shift = (gradient, curvature), (gradient[-1], curvature[-1, -1])


def update_block_variances(view: View) -> None:
    """Update the variance of each family of the block's columns, with the levels integrated out."""
    block, mean, variances = view.variables.block, view.variables.block_mean[0], view.variables.block_variance
    gradient, curvature = view.derived.by_stretch
    for k, (columns, name) in view.model.learnt_families.items():
        deviations, coupling = block[:, columns] - mean, curvature[:, columns].sum(axis=1)
        own = sum(gradient[columns].tolist()), sum(coupling[columns].tolist())
        stretch, variances[k] = _update_variance(view, name, variances[k], deviations, *own)
        block[:, columns] = mean + stretch * deviations
        gradient = gradient - (stretch - 1) * coupling  # for the later families, and for the shift
    view.derived.by_shift = gradient[-1], curvature[-1, -1]


def update_block_mean(view: View) -> None:
    """Move the mean of M5's fold changes, first with them in tow and then alone."""
    block, mean, variance = view.variables.block, view.variables.block_mean, view.variables.block_variance[0]
    (gradient, curvature), prior = view.derived.by_shift, view.model.mean_precision
    block += _draw_normal(view.rng, gradient - mean[0] * prior, curvature + prior)
    mean[0] = _draw_normal(view.rng, block.sum() / variance, block.size / variance + prior)


def draw_levels(view: View) -> None:
    """Draw each feature's level."""
    normals = view.rng.standard_normal(len(view.variables.level))
    proteins.draw_levels(view.model.layout, view.variables, view.derived.totals, normals)


def draw_sample_effects(view: View) -> None:
    """Draw each protein's block and sample effects together."""
    given = view.rng, view.model.layout, view.variables, view.derived.scores, view.model.family
    view.derived.by_sample_stretch = _with_exchange(view, partial(proteins.draw_sample_effects, *given))


def update_sample_variance(view: View) -> None:
    """Update the variance of the sample effects."""
    variance, effects = view.variables.sample_variance, view.variables.sample_effect
    stretch, variance[0] = _update_variance(
        view, "sample_variance", variance[0], effects, *view.derived.by_sample_stretch
    )
    effects *= stretch


def draw_missing_intensities(view: View) -> None:
    """Draw each missing intensity from its extended skew normal: a fresh score, then y given it."""
    layout, variables, (place, protein, run) = view.model.layout, view.variables, view.model.missing
    mean = variables.level[place] + variables.abundance(layout.rows, layout.sample)[protein, run]
    offset, slope = variables.shared[OFFSET], variables.shared[SLOPE]
    noise_sd = math.exp(variables.shared[NOISE_VARIANCE] / 2)
    spread = math.hypot(1, slope * noise_sd)
    log_quantile = special.log_ndtr(-(offset + slope * mean) / spread)
    log_quantile -= view.rng.standard_exponential(mean.size)
    noise = slope * noise_sd * special.ndtri_exp(log_quantile) + view.rng.standard_normal(mean.size)
    variables.missing_intensity[:] = view.model.centre + mean + noise_sd * noise / spread


def _with_exchange(view: View, update: Callable[[Exchange], Any]) -> Any:
    """Run an update of the block, in which an edited graph may draw the effects."""
    if not (view.edits and view.model.held):
        return update(NO_EXCHANGE)
    block = view.variables.block
    update(exchange := Exchange(np.zeros((*block.shape, block.shape[1])), np.empty(block.shape), False))
    variances = view.variables.block_variance[view.model.family[view.model.held :]]
    block[:] = edited.draw_block(view.edits, exchange, variances, view.rng)
    return update(NO_EXCHANGE._replace(is_drawn=True))


def _draw_normal(rng: np.random.Generator, information: float, precision: float) -> float:
    return information / precision + rng.standard_normal() / math.sqrt(precision)


def _update_variance(
    view: View, name: str, variance: float, deviations: np.ndarray, gradient: float, curvature: float
) -> tuple[float, float]:
    """Return a factor for a family's `deviations` and their SD together, and then a draw of its variance.

    The likelihood is normal in that factor, with `gradient` and `curvature` at 1. It is the proposal,
    so the prior of the SD alone decides on acceptance.
    """
    if view.edits and name in view.edits.shared:
        return edited.walk_variance(view.edits, name, variance, deviations, gradient, curvature)
    rng, (shape, scale), stretch = view.rng, view.model.variance_prior, 1.0
    if curvature > 0:
        factor = 1 + _draw_normal(rng, gradient, curvature)
        log_ratio = -(shape + 0.5) * math.log(factor**2) - scale / variance * (factor**-2 - 1)
        stretch = factor if log_ratio > -rng.standard_exponential() else 1.0
    squares = stretch**2 * float(np.vdot(deviations, deviations))
    return stretch, (scale + squares / 2) / rng.standard_gamma(shape + deviations.size / 2)

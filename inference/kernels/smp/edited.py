"""The updates of m5 and smp in which an edited graph supplies the prior."""

from typing import Any

import numpy as np

from protmiss.inference.kernels.smp import shared
from protmiss.inference.kernels.smp.equations import Exchange
from protmiss.inference.updates.edits import Edits, EffectEvidence, Values, walk_spread

# As rows of `Constants.prior`. The variances are held as logarithms, and their rows leave just the Jacobian.
_FLAT = np.array([[0, np.inf]] * 3 + [[-1, 0]] * 2)


def walk_shared(
    edits: Edits,
    values: np.ndarray,
    constants: shared.Constants,
    sums: shared.Sums,
    is_free: np.ndarray,
    centre: float,
    directions: np.ndarray,
    learns: bool,
) -> None:
    """Move the edited shared parameters, each with the free ones that the likelihood ties to it."""
    is_edited = np.array([*(name in edits.shared for name in shared.NAMES), False])
    flat = constants._replace(prior=np.where(is_edited[:-1, None], _FLAT, constants.prior))
    for k in np.flatnonzero(is_edited):
        if learns or not directions[k].any():
            root = shared.whitened_directions(
                constants, sums, values, is_free | (np.arange(len(values)) == k)
            )
            directions[k] = root.T @ root[:, k] / np.linalg.norm(root[:, k])

        def trial(step: float, direction: np.ndarray = directions[k]) -> tuple[Values, float, Any]:
            at = values + step * direction
            return shared.named(at, centre), shared.log_density(flat, sums, at), at

        values[:] = edits.walk(shared.NAMES[k], trial, steps=3)


def walk_variance(
    edits: Edits, name: str, variance: float, deviations: np.ndarray, gradient: float, curvature: float
) -> tuple[float, float]:
    """Return a factor for a family's `deviations` and their SD together, and then their new variance."""

    def trial(step: float) -> tuple[Values, float, Any]:
        change = np.expm1(step)
        return (
            {name: variance * np.exp(2 * step)},
            2 * step + change * (gradient - curvature * change / 2),
            step,
        )

    stretch = float(np.exp(edits.walk(f"stretch of {name}", trial, steps=2)))
    squares = stretch**2 * float(np.vdot(deviations, deviations))
    return stretch, walk_spread(edits, name, variance * stretch**2, 2, squares, deviations.size)


def draw_block(
    edits: Edits, exchange: Exchange, variances: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Let the graph move the effects with the subjects', of these `variances`, integrated out; then those."""
    precision = exchange.precision + np.tril(exchange.precision, -1).swapaxes(1, 2)
    held, information = precision.shape[1] - len(variances), exchange.information[..., None]
    root = np.linalg.cholesky(precision[:, held:, held:] + np.diag(1 / variances))
    cross, rest = (
        np.linalg.solve(root, precision[:, held:, :held]),
        np.linalg.solve(root, information[:, held:]),
    )
    own = precision[:, :held, :held] - cross.swapaxes(1, 2) @ cross
    own_information = information[:, :held] - cross.swapaxes(1, 2) @ rest
    effects = edits.draw_effects(EffectEvidence(own.T, own_information[..., 0].T))[0].T
    whitened = rest - cross @ effects[..., None] + rng.standard_normal(rest.shape)
    return np.hstack([effects, np.linalg.solve(root.swapaxes(1, 2), whitened)[..., 0]])

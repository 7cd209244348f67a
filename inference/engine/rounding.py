"""Clearing the digits of draws that lie far below their Monte Carlo error, so that they compress."""

import numpy as np

_STEPS_A_SPREAD = 64
_DRAWS_USED = 64
_LEAST_VALUES = 200_000


def round_effects(effect: np.ndarray) -> None:
    """Round many draws, chains by draws by proteins by terms, in place. Few are left as they are.

    Each protein's step is a power of two, and a small part of the spread of its tightest effect or difference
    of two effects. The spread is a mean distance between draws, which rare far draws hardly inflate.
    """
    if effect.size < _LEAST_VALUES or effect.shape[1] < 2:
        return
    moves = np.diff(effect[0, :: max(effect.shape[1] // _DRAWS_USED, 1)], axis=0)
    spread = np.abs(moves).mean(axis=0).min(axis=1)
    for lag in range(1, effect.shape[3]):
        spread = np.minimum(spread, np.abs(moves[..., lag:] - moves[..., :-lag]).mean(axis=0).min(axis=1))
    exponent = np.frexp(np.maximum(spread / _STEPS_A_SPREAD, 1e-20))[1] - 1
    step = np.ldexp(np.ones(effect.shape[2:], effect.dtype), exponent[:, None])
    effect /= step
    np.rint(effect, out=effect)
    effect *= step

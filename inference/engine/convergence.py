"""The one rule of convergence, by which a run is stopped and its result is judged."""

from collections.abc import Iterator, Mapping

import numpy as np

from protmiss.inference.engine.mixing import rhat_and_ess

CONTRAST_RHAT = 1.01
CONTRAST_SHARE = 0.99
SHARED_RHAT = 1.05
SHARED_ESS = 100

LOCAL_DIMS = frozenset({"protein", "feature", "missing_cell"})
"""A variable with none of these dimensions is shared."""

Mixing = dict[str, tuple[np.ndarray, np.ndarray]]
"""The R-hat and bulk effective sample size of every element of some variables, by name."""


def shared_mixing(draws: Mapping[str, np.ndarray]) -> Mixing:
    """Diagnose variables that are shaped chains by draws by their own shape."""
    return {name: rhat_and_ess(v.reshape(*v.shape[:2], -1).transpose(2, 0, 1)) for name, v in draws.items()}


def shared_shortfalls(mixing: Mixing) -> Iterator[str]:
    """Yield a phrase for each shared variable that misses a limit. A constant has NaN, and misses none."""
    for name, (rhat, ess) in mixing.items():
        if np.any(ess < SHARED_ESS):
            yield f"the effective sample size is {int(np.nanmin(ess))} for {name} ({SHARED_ESS} is needed)"
        elif np.any(rhat > SHARED_RHAT):
            yield f"R-hat is {np.nanmax(rhat):.3f} for {name} (the limit is {SHARED_RHAT})"


def contrast_shortfalls(rhat: np.ndarray) -> Iterator[str]:
    """Yield a phrase if too many contrasts have a high R-hat."""
    if (high := np.count_nonzero(rhat > CONTRAST_RHAT)) > (1 - CONTRAST_SHARE) * rhat.size:
        allowed = f"{1 - CONTRAST_SHARE:.0%} may be"
        yield f"R-hat is above {CONTRAST_RHAT} for {high:,} of {rhat.size:,} contrasts ({allowed})"

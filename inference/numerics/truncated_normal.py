"""Compiled draws and log probabilities of the standard normal's tails."""

import math

import numpy as np

from protmiss.inference.numerics.compiler import compiled, compiler

# Above this bound, rejecting from an exponential costs less than rejecting from a half normal.
_EXPONENTIAL_FROM = 0.5
# Below this, erfc nears underflow, and the asymptotic series is exact to rounding.
_SERIES_BELOW = -35.0


# A call would cost more than the draw itself.
@compiler(forceinline=True)
def normal_above(rng: np.random.Generator, lower: float) -> float:
    """Draw a standard normal value given that it exceeds `lower`, exactly, however far out that is.

    Every branch is a rejection sampler that accepts at least half of its proposals; the tail's is
    that of Robert (1995). A bound of NaN or infinity is returned as it is, so that nothing hangs.
    """
    if lower < 0.0:
        while True:
            draw = rng.standard_normal()
            if draw > lower:
                return draw
    if lower < _EXPONENTIAL_FROM:
        while True:
            draw = abs(rng.standard_normal())
            if draw > lower:
                return draw
    if not lower < 1e150:
        return lower
    rate = 0.5 * (lower + math.sqrt(lower * lower + 4.0))
    while True:
        step = rng.standard_exponential()
        # The best rate satisfies rate - lower = 1 / rate, which spares a cancellation.
        if (step - 1.0) ** 2 <= 2.0 * rate * rate * rng.standard_exponential():
            return lower + step / rate


@compiled
def log_normal_cdf(x: float) -> float:
    """Return log Phi(x), to full relative precision in both tails."""
    if x > 0.0:
        return math.log1p(-0.5 * math.erfc(x * math.sqrt(0.5)))
    if x > _SERIES_BELOW:
        return math.log(0.5 * math.erfc(-x * math.sqrt(0.5)))
    small = 1.0 / (x * x)
    series = small * (-1.0 + small * (3.0 + small * (-15.0 + small * (105.0 - small * 945.0))))
    return -0.5 * x * x - math.log(-x) - 0.5 * math.log(2.0 * math.pi) + math.log1p(series)

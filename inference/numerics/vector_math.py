"""Single-precision functions and random numbers that a compiler can vectorise.

A call to the C library, or to a NumPy generator, stops numba from vectorising the loop around it, which
costs a factor of ten. These have no calls and no branches. The tests hold them to SciPy's values.
Load every array element before a branch uses it, since AVX2 cannot load bytes under a condition.
Write constants beside them as `np.float32`: a Python float turns the whole expression to double precision.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

from protmiss.inference.numerics.compiler import inlined, vectorised

ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
NORMAL_PEAK = np.float32(1 / math.sqrt(2 * math.pi))
_LOG_2, _LOG2_E = np.float32(math.log(2)), np.float32(1 / math.log(2))
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)
_UNIFORM_STEP = np.float32(2.0**-23)


def _fit(function: Callable[[np.ndarray], np.ndarray], low: float, high: float, degree: int) -> np.ndarray:
    """Return the coefficients, highest first, of a near-minimax polynomial."""
    fitted = Chebyshev.interpolate(function, degree, domain=(low, high))
    return fitted.convert(kind=Polynomial).coef[::-1].astype(np.float32)


_POWER_OF_2 = _fit(np.exp2, -0.5, 0.5, 5)
_LOG_SERIES = _fit(lambda square: 2 * np.arctanh(np.sqrt(square)) / np.sqrt(square), 0, 0.03, 3)
_SCALED_TAIL = _fit(lambda k: erfcx(4 * (1 / (k + 0.5) - 1) / math.sqrt(2)) / (2 * k + 1), -0.5, 0.5, 8)
_QUANTILE_GAP = _fit(lambda s: (s + 0.5) ** -2 + ndtri_exp(-0.5 * (s + 0.5) ** -4), -0.38, 0.425, 8)


@inlined
def _horner(terms: np.ndarray, first: int, x: np.float32, higher: np.float32) -> np.float32:
    """Take four steps of Horner's rule. They are written out because an inner loop would not vectorise."""
    return (((higher * x + terms[first]) * x + terms[first + 1]) * x + terms[first + 2]) * x + terms[
        first + 3
    ]


@inlined
def _polynomial(terms: np.ndarray, x: np.float32) -> np.float32:
    """Evaluate a polynomial of degree 8."""
    return _horner(terms, 5, x, _horner(terms, 1, x, terms[0]))


@inlined
def exp(x: np.float32) -> np.float32:
    """Return e to the power of x, with x held within 60 of zero so that products stay normal numbers."""
    power = min(max(x, np.float32(-60)), np.float32(60)) * _LOG2_E
    whole = np.rint(power)
    part = power - whole
    factor = _horner(_POWER_OF_2, 2, part, _POWER_OF_2[0] * part + _POWER_OF_2[1])
    return factor * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@inlined
def log(x: np.float32) -> np.float32:
    """Return the natural logarithm of a positive x."""
    bits = np.float32(x).view(np.int32)
    power = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (power << 23)).view(np.float32)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    return np.float32(power) * _LOG_2 + ratio * _horner(_LOG_SERIES, 0, ratio * ratio, ZERO)


@inlined
def softplus(x: np.float32) -> np.float32:
    """Return log(1 + exp(x))."""
    return max(x, ZERO) + log(ONE + exp(-abs(x)))


@inlined
def scaled_tail(distance: np.float32) -> np.float32:
    """Return Phi(-distance) exp(distance² / 2), for a distance of zero or more."""
    k = np.float32(4) / (np.float32(4) + distance)
    return k * _polynomial(_SCALED_TAIL, k - HALF)


@inlined
def probit_parts(x: np.float32) -> tuple[np.float32, np.float32]:
    """Return a factor, which never underflows, and an exponent, such that Phi(x) = factor exp(exponent)."""
    tail, exponent = scaled_tail(abs(x)), -HALF * x * x
    above = ONE - tail * exp(exponent)
    return (tail if x < 0 else above), (exponent if x < 0 else ZERO)


@inlined
def mills_ratio(x: np.float32) -> np.float32:
    """Return phi(x) / Phi(x)."""
    return NORMAL_PEAK * exp(-HALF * np.square(max(x, ZERO))) / probit_parts(x)[0]


@inlined
def _tail_distance(log_tail: np.float32) -> np.float32:
    """Return the distance beyond which a normal has this log probability, which is at most log(1/2)."""
    radius = np.sqrt(-TWO * log_tail)
    return radius - _polynomial(_QUANTILE_GAP, max(ONE / np.sqrt(radius), np.float32(0.12)) - HALF)


@inlined
def normal(uniform: np.float32) -> np.float32:
    """Turn a uniform value into a standard normal one."""
    distance = _tail_distance(log(min(uniform, ONE - uniform)))
    return distance if uniform > HALF else -distance


@inlined
def normal_above(lower: np.float32, uniform: np.float32) -> np.float32:
    """Turn a uniform value into a standard normal one that exceeds `lower`, however far out that is."""
    tail, exponent = scaled_tail(abs(lower)), -HALF * lower * lower
    beyond = tail * exp(exponent)
    inside = uniform * (ONE - beyond)  # for a negative bound, the probability above the draw
    is_negative = (lower < 0) & (inside > HALF)
    smaller = beyond + (ONE - uniform) * (ONE - beyond) if is_negative else inside
    log_tail = log(smaller if lower < 0 else uniform * tail) + (ZERO if lower < 0 else exponent)
    distance = _tail_distance(log_tail)
    return max(-distance if is_negative else distance, lower)


def stream(rng: np.random.Generator) -> np.uint64:
    """Return the key of a fresh stream for `uniform_at`."""
    return np.uint64(rng.bit_generator.random_raw())


@inlined
def substream(key: np.uint64, number: int) -> np.uint64:
    """Return the key of one of a stream's independent substreams: SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = key + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _mix(bits: np.uint32, shift: int, factor: int) -> np.uint32:
    return np.uint32(np.uint32(bits ^ np.uint32(bits >> np.uint32(shift))) * np.uint32(factor))


@inlined
def uniform_at(key: np.uint64, position: int) -> np.float32:
    """Return the uniform value at a position, below 2³², of a stream.

    It hashes the position and the key with the constants of triple32 (Wellons 2018). AVX2 multiplies eight
    32-bit numbers at once, and has no instruction for 64-bit ones.
    """
    bits = _mix(np.uint32(np.uint32(position) + np.uint32(key)), 17, 0xED5AD4BB)
    bits = _mix(_mix(np.uint32(bits ^ np.uint32(key >> np.uint64(32))), 11, 0xAC4C1B51), 15, 0x31848BAB)
    return (np.float32(np.int32(bits >> np.uint32(9))) + HALF) * _UNIFORM_STEP


@vectorised
def standard_normals(key: np.uint64, rows: int, columns: int) -> np.ndarray:
    """Return a matrix of standard normal values."""
    values = np.empty((rows, columns), np.float32)
    for row in range(rows):  # two short loops run faster than one long one
        own = substream(key, row)
        for n in range(columns):
            values[row, n] = uniform_at(own, n)
        for n in range(columns):
            values[row, n] = normal(values[row, n])
    return values

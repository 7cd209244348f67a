"""The distributions of probit selection: y is normal, and detected with probability Phi(a + b y).

In each of them ``intercept`` is a and ``slope`` is b. The densities hold far into both tails.
"""

import math
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.basic import normal, uniform
from pytensor.tensor.random.utils import normalize_size_param

from protmiss.models.parts.compat import draw_with_next_rng

_LOG_TWO_PI = math.log(2 * math.pi)


def log_ndtr(x: TensorLike) -> TensorVariable:
    """Return log Phi(x), with a value and a gradient that are accurate in both tails."""
    (x,) = _floats(x)
    # Not abs, whose gradient at zero is zero.
    distance = pt.where(x < 0, -x, x)
    log_tail = pt.log(0.5 * pt.erfcx(distance * math.sqrt(0.5))) - 0.5 * x * x
    return pt.where(x < 0, log_tail, pt.log1p(-pt.exp(log_tail)))


def _inverse_log_ndtr(log_p: TensorVariable) -> TensorVariable:
    """Return the x with log Phi(x) = `log_p`; where p would underflow, from the tail's expansion."""
    square = -2 * log_p
    for _ in range(4):
        square = -2 * log_p - _LOG_TWO_PI - pt.log(square) - 2 / square + 5 / square**2
    return pt.where(log_p > -700, -math.sqrt(2) * pt.erfcinv(2 * pt.exp(log_p)), -pt.sqrt(square))


def _floats(*values: TensorLike) -> list[TensorVariable]:
    return [pt.as_tensor_variable(value).astype("float64") for value in values]


def _normal_logp(value: TensorVariable, mu: TensorVariable, sigma: TensorVariable) -> TensorVariable:
    return -0.5 * (pt.square((value - mu) / sigma) + _LOG_TWO_PI) - pt.log(sigma)


def _missing_score(mu: TensorLike, sigma: TensorLike, intercept: Any, slope: Any) -> TensorVariable:
    """Return the papers' omega: a cell goes undetected with probability Phi(omega)."""
    return -(intercept + slope * mu) / pt.sqrt(1 + pt.square(slope * sigma))


def _filled(value: TensorVariable, size: Any, *parameters: TensorVariable) -> TensorVariable:
    return pt.broadcast_arrays(value, *parameters)[0] if rv_size_is_none(size) else pt.full(size, value)


class _ElementwiseRV(SymbolicRandomVariable):
    """A random variable of scalar parameters whose subclasses say only how to draw."""

    extended_signature = "[rng],[size],(),(),(),()->[rng],()"

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *values: TensorLike, size: Any = None, rng: Any = None) -> TensorVariable:
        parameters = _floats(*values)
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        # Fresh inputs, because one tensor may be given for two parameters.
        inputs = [parameter.type() for parameter in parameters]
        operation = cls(inputs=[rng, size, *inputs], outputs=list(cls.draw(rng, size, *inputs)))
        return operation(rng, size, *parameters)


class _Intensity(Continuous):
    @classmethod
    def dist(cls, mu: Any, sigma: Any, intercept: Any, slope: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([mu, sigma, intercept, slope], **kwargs)


class _ExtendedSkewNormalRV(_ElementwiseRV):
    name = "extended_skew_normal"
    _print_name = ("ExtendedSkewNormal", "\\operatorname{ExtendedSkewNormal}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        """Draw the standardised detection score given that it fell short, then y given the score."""
        mu, sigma, _, slope = parameters
        rng, quantile = draw_with_next_rng(uniform, size=size, rng=rng)
        rng, noise = draw_with_next_rng(normal, size=size, rng=rng)
        score = _inverse_log_ndtr(pt.log1p(-quantile) + log_ndtr(_missing_score(*parameters)))
        return rng, mu + sigma * (slope * sigma * score + noise) / pt.sqrt(1 + pt.square(slope * sigma))


class ExtendedSkewNormal(_Intensity):
    """The intensity of a cell, given that it was not detected.

    The density is N(y; mu, sigma) Phi(-a - b y) / Phi(-(a + b mu) / sqrt(1 + b^2 sigma^2)).

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of the intensity before selection.
    intercept, slope
        The detection curve's a and b.
    """

    rv_type = _ExtendedSkewNormalRV
    rv_op = _ExtendedSkewNormalRV.rv_op

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, intercept: Any, slope: Any) -> TensorVariable:
        score = _missing_score(mu, sigma, intercept, slope)
        mills_ratio = math.sqrt(2 / math.pi) / pt.erfcx(-score * math.sqrt(0.5))
        return _filled(mu - slope * sigma**2 * mills_ratio / pt.sqrt(1 + pt.square(slope * sigma)), size)

    def logp(value: Any, mu: Any, sigma: Any, intercept: Any, slope: Any) -> TensorVariable:
        joint = _normal_logp(value, mu, sigma) + log_ndtr(-intercept - slope * value)
        density = joint - log_ndtr(_missing_score(mu, sigma, intercept, slope))
        return check_parameters(density, sigma > 0, msg="sigma > 0")


class _BernoulliProbitRV(_ElementwiseRV):
    name = "bernoulli_probit"
    _print_name = ("BernoulliProbit", "\\operatorname{BernoulliProbit}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        rng, noise = draw_with_next_rng(normal, size=size, rng=rng)
        return rng, (noise > _missing_score(*parameters)).astype("int64")


class BernoulliProbit(Discrete):
    """Whether a cell is detected: 1 with probability Phi((a + b mu) / sqrt(1 + b^2 sigma^2)).

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of the intensity, which is integrated out. For a known
        intensity give it as `mu`, with a `sigma` of 0: the probability is then Phi(a + b mu).
    intercept, slope
        The detection curve's a and b.
    """

    rv_type = _BernoulliProbitRV
    rv_op = _BernoulliProbitRV.rv_op

    @classmethod
    def dist(cls, mu: Any, sigma: Any = 0, intercept: Any = 0, slope: Any = 1, **kwargs: Any) -> Any:
        return super().dist([mu, sigma, intercept, slope], **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, intercept: Any, slope: Any) -> TensorVariable:
        return _filled((_missing_score(mu, sigma, intercept, slope) < 0).astype("int64"), size)

    def logp(value: Any, mu: Any, sigma: Any, intercept: Any, slope: Any) -> TensorVariable:
        density = log_ndtr((1 - 2 * value) * _missing_score(mu, sigma, intercept, slope))
        density = pt.where(pt.eq(value, 0) | pt.eq(value, 1), density, -math.inf)
        return check_parameters(density, sigma >= 0, msg="sigma >= 0")


class _SelectedNormalRV(_ElementwiseRV):
    name = "selected_normal"
    _print_name = ("SelectedNormal", "\\operatorname{SelectedNormal}")

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, TensorVariable]:
        mu, sigma, intercept, slope = parameters
        rng, noise = draw_with_next_rng(normal, size=size, rng=rng)
        rng, threshold = draw_with_next_rng(normal, size=size, rng=rng)
        intensity = mu + sigma * noise
        return rng, pt.where(intercept + slope * intensity > threshold, intensity, -math.inf)


class SelectedNormal(_Intensity):
    """What is recorded for one cell: its intensity if it is detected, and minus infinity if not.

    A detected cell contributes N(y; mu, sigma) Phi(a + b y). In an undetected one y is integrated out,
    which leaves Phi(-(a + b mu) / sqrt(1 + b^2 sigma^2)).

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of the intensity before selection.
    intercept, slope
        The detection curve's a and b.
    """

    rv_type = _SelectedNormalRV
    rv_op = _SelectedNormalRV.rv_op

    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, intercept: Any, slope: Any) -> TensorVariable:
        return _filled(mu, size, sigma, intercept, slope)

    def logp(value: Any, mu: Any, sigma: Any, intercept: Any, slope: Any) -> TensorVariable:
        detected = pt.neq(value, -math.inf)
        # An infinity in the unused branch would still turn the gradient into NaN.
        intensity = pt.where(detected, value, 0.0)
        score = pt.where(detected, intercept + slope * intensity, _missing_score(mu, sigma, intercept, slope))
        density = pt.where(detected, _normal_logp(intensity, mu, sigma), 0.0) + log_ndtr(score)
        return check_parameters(density, sigma > 0, msg="sigma > 0")

"""A covariate's columns as a function of its value, so that they can be had where no run was made."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TRANSFORMS = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Transform:
    """What a formula does to a column before anything is fitted: a function, a power, or nothing."""

    function: str = ""
    power: int = 1

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the transformed values, which are not finite where the function is undefined."""
        with np.errstate(all="ignore"):
            return (TRANSFORMS[self.function](values) if self.function else values) ** self.power


@dataclass(frozen=True)
class Powers:
    """The powers of a standardised number, from the constant up to `degree`."""

    centre: float
    scale: float
    degree: int

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        """Return a row for each number."""
        return np.vander((numbers - self.centre) / self.scale, self.degree + 1, increasing=True)


@dataclass(frozen=True)
class Curve:
    """How a covariate's columns follow from its column of the sample table.

    Attributes
    ----------
    sampled
        The sample table's value for each run.
    basis, mixing
        The columns are ``basis(transform(value)) @ mixing``.
    shape
        A spline in words; empty for a slope or a polynomial.
    """

    sampled: np.ndarray
    transform: Transform
    basis: Callable[[np.ndarray], np.ndarray]
    mixing: np.ndarray
    shape: str = ""

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return a row for each value, not finite where the curve is undefined."""
        with np.errstate(all="ignore"):
            return self.basis(self.transform(values)) @ self.mixing

    def spread(self, most: int) -> list[float]:
        """Return the distinct sampled values in order, thinned evenly to `most` with both ends kept."""
        distinct = np.unique(self.sampled)
        ranks = np.linspace(0, len(distinct) - 1, min(most, len(distinct)))
        return distinct[ranks.round().astype(int)].tolist()


def value_label(column: str, value: float) -> str:
    """Return a value of a column as a contrast writes it, such as ``time[6]``."""
    return f"{column}[{value + 0.0:.12g}]"  # the sum turns -0 into 0

"""Linear intensities from what a file holds, refusing values on another scale than stated."""

import warnings

import numpy as np

from protmiss.experiment.errors import InputError, ProtmissWarning

LOG2_PER_UNIT = {"log2": 1.0, "log10": float(np.log2(10))}
SCALES = ("linear", *LOG2_PER_UNIT)

# No instrument reports 2**50, and no linear export stays below 50.
_LARGEST_LOG2 = 50
_LARGEST_LOG10 = 15
_IMPOSSIBLE_LOG2 = 200


def to_linear(
    values: np.ndarray, scale: str | None, may_be_logged: bool, source_name: str
) -> tuple[np.ndarray, str]:
    """Return positive linear intensities, NaN elsewhere, and the scale that the file had."""
    largest = np.fmax.reduce(values, axis=None, initial=-np.inf)
    if largest == np.inf:
        raise InputError(f"{source_name} has an infinite intensity. Correct it, or leave its cell empty.")
    negative = np.count_nonzero(values < 0)
    looks_logged = largest < _LARGEST_LOG2 and (largest > 0 or negative > 0)
    if scale is None and looks_logged and not may_be_logged:
        raise InputError(
            f"The intensities in {source_name} look already logged: the largest is {largest:.4g}. If they "
            "are logarithms, add --scale log2 or --scale log10. If they really are linear, add "
            "--scale linear."
        )
    if scale is None and looks_logged and largest < _LARGEST_LOG10:
        warnings.warn(
            f"The intensities in {source_name} were read as log2 values, but are low for that: the largest "
            f"is {largest:.4g}. If they are log10 values, add --scale log10; --scale log2 confirms them.",
            ProtmissWarning,
            stacklevel=2,
        )
    scale = scale or ("log2" if looks_logged else "linear")
    if scale in LOG2_PER_UNIT:
        values = values * LOG2_PER_UNIT[scale]
        largest *= LOG2_PER_UNIT[scale]
        _check_logged(values, largest, scale, source_name)
        values = np.exp2(values)
    elif negative:
        warnings.warn(
            f"{source_name} has {negative:,} negative intensities, which were read as missing.",
            ProtmissWarning,
            stacklevel=2,
        )
    values[values <= 0] = np.nan
    return values, scale


def _check_logged(values: np.ndarray, largest: float, scale: str, source_name: str) -> None:
    if largest > _IMPOSSIBLE_LOG2:
        raise InputError(
            f"The intensities in {source_name} reach {largest / LOG2_PER_UNIT[scale]:.4g}, so they cannot "
            f"be {scale} values. Leave out --scale {scale}."
        )
    zeros = np.count_nonzero(values == 0)
    # Among log ratios 0 is an ordinary value. Far below all other values, it stands for a gap.
    if zeros and not np.any((values < 5) & (values != 0)) and largest > 0:
        values[values == 0] = np.nan
        warnings.warn(
            f"{source_name} has {zeros:,} zeros far below its other logarithms. They were read as missing.",
            ProtmissWarning,
            stacklevel=2,
        )

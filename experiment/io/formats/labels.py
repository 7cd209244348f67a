"""Telling heavy standards from the sample by their mass, in a report that has no column for the label."""

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.formats.features import group_numbers
from protmiss.experiment.io.tables import categorical

# In daltons: 13C6, 13C6 15N (leucine), 13C6 15N2 (lysine) and 13C6 15N4 (arginine).
_LABEL_MASSES = np.array([6.0201, 7.0172, 8.0142, 10.0083])
_TOLERANCE = 0.05


def label_by_mass(
    sequence: pd.Categorical,
    charge: np.ndarray,
    mz: np.ndarray,
    label: pd.Categorical | None,
    source_name: str,
) -> pd.Categorical | None:
    """Return each row's label. A precursor at two m/z that no label explains is refused."""
    keys = [sequence.codes, pd.factorize(charge)[0] + 1, *([] if label is None else [label.codes])]
    lightest = pd.Series(mz).groupby(group_numbers(keys)).transform("min").to_numpy()
    shift = (mz - lightest) * np.abs(charge)
    if not len(heavier := np.flatnonzero(shift > _TOLERANCE)):
        return label
    is_label = (np.abs(shift[heavier, None] - _LABEL_MASSES) < _TOLERANCE).any(axis=1) & (label is None)
    if not is_label.all():
        row = heavier[is_label.argmin()]
        raise InputError(
            f"{source_name} has {sequence[row]!r} at both m/z {lightest[row]:g} and {mz[row]:g}, and does "
            "not say whether these are modified forms or a labelled standard. Add the columns Peptide "
            "Modified Sequence and Isotope Label Type to the report."
        )
    return categorical((shift > _TOLERANCE).astype(int), ["light", "heavy"])

"""The arrays of a chain of m5 or smp, as compiled code takes them."""

from typing import NamedTuple

import numpy as np


class Variables(NamedTuple):
    """A chain's state, under the same names. These are its own arrays, and change in place.

    Attributes
    ----------
    shared, level
        The vector of `protmiss.inference.kernels.smp.shared`, and the levels in the order of the layout.
    block, block_mean, block_variance
        Proteins by the columns of `Layout.rows`; one prior mean, and a prior variance for each family.
    sample_effect, sample_variance
        Proteins by samples, and one prior variance. Without such effects, one column and 0.
    missing_intensity
        Not centred, and empty unless the model is explicit.
    """

    shared: np.ndarray
    level: np.ndarray
    block: np.ndarray
    block_mean: np.ndarray
    block_variance: np.ndarray
    sample_effect: np.ndarray
    sample_variance: np.ndarray
    missing_intensity: np.ndarray

    def abundance(self, rows: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Return each protein's abundance in each run, given the runs' `rows` and their `sample`."""
        abundance = np.dot(self.block, rows.T)
        if self.sample_variance[0]:
            abundance += self.sample_effect[:, sample]
        return abundance

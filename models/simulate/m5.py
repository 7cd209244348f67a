"""The simulation in section 2.1 of the M5 paper, whose values are the defaults."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.models.simulate.smp import Detection, measure, paper_detection


def simulate_m5(
    proteins: int = 500,
    *,
    fold_change_variance: float = 9.0,
    noise_variance: float = 0.3,
    most_peptides: int = 12,
    detection: Detection = paper_detection,
    seed: int = 1,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Simulate two samples, A and B.

    Parameters
    ----------
    fold_change_variance, noise_variance
        The paper's tau and sigma.
    most_peptides
        A protein has from one to this many peptides.
    detection
        The probability that an intensity is detected.

    Returns
    -------
    exp, truth
        The experiment; and ``effect`` by protein and condition, with the ``complete`` intensities.
    """
    rng = np.random.default_rng(seed)
    effect = np.outer(rng.normal(0, math.sqrt(fold_change_variance), proteins), [-0.5, 0.5])
    samples = pd.DataFrame({"run": ["A1", "B1"], "condition": ["A", "B"]})
    return measure(rng, samples, effect, effect, math.sqrt(noise_variance), detection, most_peptides)

"""How the variation between individuals bears on a protein's change. Graphs and kernels share this.

The functions take NumPy arrays or PyTensor tensors, with one row a protein.
"""

from typing import Any

import numpy as np

from protmiss.experiment.design import Design


def stretch_of(variability: Any, per_unit: float) -> Any:
    """Return the multiple of its scale that a protein's effects have, given its replicates' SD.

    Proteins that change most also vary most. The multiple is 1 where replicates are only technical.
    """
    return (1 + (per_unit * variability) ** 2) ** 0.5


def beyond_chance(difference: Any, chance_sd: Any, score: Any, design: Design) -> Any:
    """Return the effects, given how the groups of samples differ in each column of the design.

    A few individuals can differ by chance in something that moves a whole block of proteins, such as their
    immunoglobulins. The learnt prior then takes the block for many changes, and stops shrinking it. So each
    `difference` is taken to hold a chance part, with `chance_sd`, about which no other protein can speak.
    What remains is the normal posterior for a prior as wide as the difference itself; `score` is the
    standard normal variable that spans it.
    """
    centring, pooling = np.eye(len(design.columns)), np.eye(len(design.columns))
    for term, columns in design.terms.items():
        width = columns.stop - columns.start
        if set(design.term_variables[term]) & set(design.splines):  # their common part is a shape too
            pooling[columns, columns] = 1 / width
        elif width > 1:  # only differences between levels mean anything
            centring[columns, columns] -= 1 / width
            pooling[columns, columns] = 1 / (width - 1)
    deviation = difference @ centring
    signal = deviation**2 @ pooling
    kept = signal / (signal + chance_sd**2)
    return difference - (1 - kept) * deviation + kept**0.5 * chance_sd * score


def error_of_one_sd(design: Design, sample: np.ndarray) -> np.ndarray:
    """Return, for each column of the design, the standard error of a mean over its samples at an SD of 1."""
    rows = design.matrix[np.unique(sample, return_index=True)[1]]
    return np.maximum(np.square(rows).sum(axis=0), 1) ** -0.5

"""The regression that each protein's features share, and the layout of its coefficients.

Besides the protein's own coefficients it has a shift of all the protein's feature levels, and one of all
their effects in each batch. Drawing those with the rest moves the features along with their protein; for a
protein of one feature it integrates them out.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from protmiss.experiment.design import Design
from protmiss.inference.kernels.badmm.elimination import Pattern, pattern_of
from protmiss.models.parts.badmm_layout import Layout


@dataclass(frozen=True)
class Coefficients:
    """Where each kind of coefficient sits.

    Attributes
    ----------
    matrix
        Runs by coefficients, with zeros for the shifts, which are no part of the protein.
    columns, groups
        For each kind, its coefficients, and its rows among the priors: one, or one for each batch.
    """

    matrix: scipy.sparse.csr_array
    pattern: Pattern
    columns: dict[str, np.ndarray]
    groups: dict[str, np.ndarray]


def coefficients_of(design: Design, layout: Layout) -> Coefficients:
    """Lay out the coefficients in an order that keeps the normal equations sparse."""
    batches, ones = layout.batches, np.ones((len(design.matrix), 1))
    blocks = {name: _indicators(codes) for name, codes in layout.levels.items()}
    if "batch" in layout.sources:
        blocks["batch_shift"] = _indicators(batches.of_run)
    local = sum(block.shape[1] for block in blocks.values())
    if batches.is_reference.any():
        blocks["reference_effect"] = batches.is_reference[:, None] * ones
    blocks |= {"level_shift": ones, "protein_level": ones}
    blocks |= {f"effect_{k}": design.matrix[:, columns] for k, columns in enumerate(design.terms.values())}

    kind = np.repeat(list(blocks), [block.shape[1] for block in blocks.values()])
    matrix = scipy.sparse.hstack([scipy.sparse.csc_array(block) for block in blocks.values()], format="csc")
    # Eliminating first what touches the fewest runs fills in the fewest entries.
    runs_touched = np.diff(matrix.indptr)[:local]
    order = np.concatenate([np.argsort(runs_touched, kind="stable"), np.arange(local, len(kind))])
    group = np.cumsum(np.append(False, (kind[1:] != kind[:-1]) | (kind[1:] == "batch_shift")))
    own = matrix @ scipy.sparse.diags_array(1.0 - np.isin(kind, ["batch_shift", "level_shift"]))
    return Coefficients(
        scipy.sparse.csr_array(own[:, order]),
        pattern_of(scipy.sparse.csr_array(matrix[:, order]), group[order]),
        {name: np.argsort(order)[kind == name] for name in blocks},
        {name: np.unique(group[kind == name]) for name in blocks},
    )


def _indicators(codes: np.ndarray) -> scipy.sparse.csc_array:
    runs = np.flatnonzero(codes >= 0)
    return scipy.sparse.csc_array((np.ones(len(runs)), (runs, codes[runs])), (len(codes), codes.max() + 1))

"""The layout of ``contrasts.tsv``, which is the same for every model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.estimability import contrast_support
from protmiss.experiment.sites import has_sites, site_table

COLUMNS = (
    *("protein", "contrast", "condition", "reference", "log2fc", "sd", "lower", "upper", "p_change"),
    *("qvalue", "status", "n_features", "n_observed", "rhat", "ess"),
)


def contrast_table(
    exp: xr.Dataset, design: Design, contrasts: Sequence[Contrast], **columns: np.ndarray
) -> pd.DataFrame:
    """Lay out arrays of proteins by contrasts as one row for each, contrast by contrast.

    Standard columns that are not given stay empty; others follow the gene names, and a site's labels come last.
    """
    codes, proteins = protein_index(exp)
    table = {
        "protein": np.tile(proteins, len(contrasts)),
        "contrast": np.repeat([contrast.name for contrast in contrasts], len(proteins)),
        "condition": np.repeat([contrast.condition for contrast in contrasts], len(proteins)),
        "reference": np.repeat([contrast.reference for contrast in contrasts], len(proteins)),
    }
    if "gene" in exp.coords:
        genes = pd.Series(exp["gene"].to_numpy()).replace("", None).groupby(codes).first()
        table["gene"] = np.tile(genes.fillna("").to_numpy(dtype=object), len(contrasts))
    for name, values in (contrast_support(exp, design, contrasts) | columns).items():
        table[name] = np.asarray(values).T.ravel()
    if has_sites(exp):
        table |= {
            name: np.tile(labels.to_numpy(), len(contrasts)) for name, labels in site_table(exp).items()
        }
    return pd.DataFrame(table).reindex(columns=[*COLUMNS, *(name for name in table if name not in COLUMNS)])


def benjamini_hochberg(pvalue: np.ndarray) -> np.ndarray:
    """Adjust each column's p-values. SciPy's function refuses the gaps of untested proteins, which stay."""
    order = np.argsort(pvalue, axis=0)
    scaled = np.take_along_axis(pvalue, order, axis=0) * np.sum(~np.isnan(pvalue), axis=0)
    scaled /= np.arange(1, len(pvalue) + 1)[:, None]
    return np.take_along_axis(np.fmin.accumulate(scaled[::-1])[::-1], np.argsort(order, axis=0), axis=0)

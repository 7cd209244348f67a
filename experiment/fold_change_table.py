"""The layout of ``contrasts.tsv``, which is the same for every model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError
from protmiss.experiment.estimability import contrast_support
from protmiss.experiment.io.names import listing
from protmiss.experiment.sites import SITE_COLUMNS, has_sites, site_table

COLUMNS = (
    *("protein", "contrast", "condition", "reference", "log2fc", "sd", "lower", "upper", "p_change"),
    *("qvalue", "status", "n_features", "n_observed", "rhat", "ess"),
)


def contrast_table(
    exp: xr.Dataset, design: Design, contrasts: Sequence[Contrast], **columns: np.ndarray
) -> pd.DataFrame:
    """Lay out arrays of proteins by contrasts as one row for each, contrast by contrast.

    Standard columns that are not given stay empty. Others follow the gene names, and a site's labels those.
    """
    labels = {name: np.tile(each, len(contrasts)) for name, each in unit_labels(exp).items()}
    count = len(labels["protein"]) // len(contrasts)
    table = {
        "contrast": np.repeat([contrast.name for contrast in contrasts], count),
        "condition": np.repeat([contrast.condition for contrast in contrasts], count),
        "reference": np.repeat([contrast.reference for contrast in contrasts], count),
    }
    table |= {name: each for name, each in labels.items() if name not in SITE_COLUMNS}
    for name, values in (contrast_support(exp, design, contrasts) | columns).items():
        table[name] = np.asarray(values).T.ravel()
    table |= labels
    return pd.DataFrame(table).reindex(columns=[*COLUMNS, *(name for name in table if name not in COLUMNS)])


def unit_labels(exp: xr.Dataset) -> dict[str, np.ndarray]:
    """Return ``protein`` and, where the experiment has them, each one's ``gene`` and a site's labels."""
    codes, proteins = protein_index(exp)
    labels = {"protein": proteins}
    if "gene" in exp.coords:
        genes = pd.Series(exp["gene"].to_numpy()).replace("", None).groupby(codes).first()
        labels["gene"] = genes.fillna("").to_numpy(dtype=object)
    if has_sites(exp):
        labels |= {str(name): each.to_numpy() for name, each in site_table(exp).items()}
    return labels


def one_contrast(table: pd.DataFrame, contrast: str | None) -> pd.DataFrame:
    """Return the rows of the named contrast, or of the first."""
    if not isinstance(table, pd.DataFrame) or "contrast" not in table or table.empty:
        raise InputError("This takes a table of contrasts. Give it protmiss.contrasts(result).")
    names = table["contrast"].unique()
    if contrast is not None and contrast not in names:
        raise InputError(f"The table has no contrast {contrast!r}. Choose from: {listing(list(names), 12)}.")
    return table[table["contrast"] == (names[0] if contrast is None else contrast)]


def benjamini_hochberg(pvalue: np.ndarray) -> np.ndarray:
    """Adjust each column's p-values. SciPy's function refuses the gaps of untested proteins, which stay."""
    order = np.argsort(pvalue, axis=0)
    scaled = np.take_along_axis(pvalue, order, axis=0) * np.sum(~np.isnan(pvalue), axis=0)
    scaled /= np.arange(1, len(pvalue) + 1)[:, None]
    return np.take_along_axis(np.fmin.accumulate(scaled[::-1])[::-1], np.argsort(order, axis=0), axis=0)

"""Real experiments whose fold changes are known, and scoring a table of contrasts against a truth."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.reading import read
from protmiss.studies.replicates import Plan


def files_in(data: Path | None, folder: str, *others: str) -> list[Path]:
    """Return the paths of the peptides, the samples and the `others` in a folder of the public data."""
    place, names = (data or Path("DIR")) / folder, ("peptides.tsv.gz", "samples.tsv", *others)
    if data is None or not all((place / name).is_file() for name in names):
        raise InputError(f"This study reads {', '.join(names)} in {place}. Give their place as --data DIR.")
    return [place / name for name in names]


def read_known(data: Path | None, name: str) -> tuple[xr.Dataset, pd.DataFrame]:
    """Return the experiment in ``data/truth/name``, and its true log2 levels by protein and condition."""
    peptides, samples, truth = files_in(data, f"truth/{name}", "truth.tsv")
    exp = read(peptides, samples)
    levels = pd.read_csv(truth, sep="\t", index_col="protein", dtype={"protein": str}, encoding="utf-8")
    return exp, levels[pd.unique(exp["condition"].to_numpy())]


def has_real_data(plan: Plan) -> bool:
    """Tell whether the plan names real data, and warn if it does not."""
    if plan.data is None:
        warnings.warn("Without --data, the parts on real data are left out.", ProtmissWarning, stacklevel=2)
    return plan.data is not None


def some_proteins(exp: xr.Dataset, count: int, rng: np.random.Generator) -> xr.Dataset:
    """Return a random `count` of the experiment's proteins."""
    codes, names = protein_index(exp)
    return exp.isel(feature=np.isin(codes, rng.permutation(len(names))[:count]))


def scored(table: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    """Add to each contrast its ``true`` value, its ``squared_error``, and whether it is ``covered``."""
    values = levels.stack()
    condition, reference = (
        values.reindex(pd.MultiIndex.from_frame(table[["protein", side]])).to_numpy(float)
        for side in ("condition", "reference")
    )
    true = condition - reference
    covered = np.where(table["lower"].notna(), (table["lower"] <= true) & (true <= table["upper"]), np.nan)
    return table.assign(true=true, squared_error=(table["log2fc"] - true) ** 2, covered=covered)

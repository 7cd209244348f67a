"""AnnData in both directions. Its observations are runs, and its variables are features."""

import io
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment import limits
from protmiss.experiment.column_names import stand_ins
from protmiss.experiment.dataset import sample_table
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.files import damaged
from protmiss.experiment.io.formats.engine import Export
from protmiss.experiment.io.formats.features import feature_names
from protmiss.experiment.io.formats.genes import genes_in
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.scale import to_linear
from protmiss.experiment.sites import SITE_COLUMNS, has_sites

_FEATURE_COLUMNS = {
    "protein": "protein | protein_id | Protein.Group | proteins",
    "peptide": "peptide",
    "gene": "gene | genes | gene_names | gene_id",
}


def _anndata() -> Any:
    try:
        import anndata
    except ImportError as error:
        raise InputError(
            "AnnData needs an extra package. In the clone, run: pip install '.[anndata]'"
        ) from error
    return anndata


def is_anndata(source: object) -> bool:
    """Tell whether `source` is an AnnData object, without importing the package."""
    return type(source).__module__.startswith("anndata")


def _is_hdf5_name(name: str) -> bool:
    return name.isprintable() and "/" not in name and name not in ("", ".", "..", "_index", "__categories")


def to_anndata(exp: xr.Dataset) -> Any:
    """Return an experiment as AnnData, which `protmiss.read` takes back. Needs the extra ``anndata``.

    ``X`` holds log2 intensities, runs by features, with NaN where missing. ``obs`` is the sample table,
    ``var`` has the protein, peptide and gene, and ``measured`` and ``heavy`` are layers where present.
    For sites, ``var`` also has ``parent_protein`` and ``site``.
    A column whose name HDF5 cannot hold, such as ``M/F``, is ``M_F`` in ``obs``; `protmiss.read` restores it.
    """

    def labelled(frame: pd.DataFrame, names: str) -> pd.DataFrame:
        # Plain object columns, because not every version of anndata writes pandas' own string type.
        text = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
        return frame.astype(dict.fromkeys(text, object)).set_axis(pd.Index(exp[names].values, dtype=object))

    described = [*_FEATURE_COLUMNS, *(SITE_COLUMNS if has_sites(exp) else ())]
    features = pd.DataFrame({name: exp[name].values for name in described if name in exp.coords})
    samples = sample_table(exp).drop(columns="run")
    renamed = stand_ins(samples.columns, _is_hdf5_name, ["run"])
    facts = {"scale": "log2", "provenance": exp.attrs.get("provenance", "{}")}
    if renamed:
        facts["column_names"] = json.dumps({stand_in: name for name, stand_in in renamed.items()})
    return _anndata().AnnData(
        X=exp["intensity"].to_numpy().T.copy(),
        obs=labelled(samples.rename(columns=renamed), "run"),
        var=labelled(features.reindex(range(exp.sizes["feature"])), "feature"),
        layers={name: exp[name].to_numpy().T.copy() for name in ("measured", "heavy") if name in exp},
        uns={"protmiss": facts},
    )


def write_anndata(exp: xr.Dataset, path: Path) -> None:
    """Write ``.h5ad``. It is made in memory, because HDF5 crashes the process if it finds the disk full."""
    import h5py

    data, image = to_anndata(exp), io.BytesIO()
    with h5py.File(image, "w") as file:
        _anndata().io.write_elem(file, "/", data)
    path.write_bytes(image.getbuffer())


def _load(path: Path) -> Any:
    anndata = _anndata()
    import h5py

    try:
        with h5py.File(path) as file:
            if not {"X", "obs", "var"} <= set(file):
                raise InputError(
                    f"{path} is an HDF5 file, but not AnnData with an X. Give an export or .h5ad."
                )
            runs, features = file["X"].attrs.get("shape", getattr(file["X"], "shape", None))
        limits.check_runs(int(runs), str(path))
        limits.check_cells(int(features), int(runs), str(path))
        with warnings.catch_warnings(action="ignore"):  # about old layouts and repeated names
            return anndata.read_h5ad(path)
    except InputError:
        raise
    except Exception as error:  # h5py and anndata raise many kinds
        raise damaged(path, error) from error


def read_anndata(source: Any, source_name: str, scale: str | None) -> tuple[Export, pd.DataFrame]:
    """Return what an AnnData object or ``.h5ad`` file holds, and its sample table."""
    data = source if is_anndata(source) else _load(Path(source))
    if data.X is None or 0 in data.shape or data.obs_names.has_duplicates:
        raise InputError(f"{source_name} is empty or repeats a run. X must hold runs by features.")
    limits.check_cells(data.n_vars, data.n_obs, source_name)
    scale = scale or data.uns.get("protmiss", {}).get("scale")

    def grid(matrix: Any) -> np.ndarray:
        return np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float).T

    intensity, scale = to_linear(grid(data.X), scale, False, source_name)
    heavy = (
        to_linear(grid(data.layers["heavy"]), scale, False, source_name)[0]
        if "heavy" in data.layers
        else None
    )
    measured = grid(data.layers["measured"]) != 0 if "measured" in data.layers else None

    header, names = (
        Header([str(name) for name in data.var.columns], source_name),
        data.var_names.to_numpy(str),
    )
    features = pd.DataFrame({"protein": names}, dtype=object)
    of_sites = {name: name for name in SITE_COLUMNS if all(each in header for each in SITE_COLUMNS)}
    for role, column in (_FEATURE_COLUMNS | of_sites).items():
        if (at := header.find(column)) is not None:
            features[role] = ["" if pd.isna(cell) else str(cell) for cell in data.var.iloc[:, at]]
    if (features["protein"] == "").any():
        raise InputError(f"{source_name} has features without a protein in var. Remove or assign them.")
    if any(in_names := list(map(genes_in, features["protein"]))):
        given = features.get("gene", in_names)
        features["gene"] = [gene or found for gene, found in zip(given, in_names, strict=True)]
    features["feature"] = feature_names(features["protein"].to_numpy(), [names])

    runs = pd.DataFrame({"run": data.obs_names.to_numpy(str)}, dtype=object)
    described = data.obs.reset_index(drop=True).drop(columns="run", errors="ignore")
    described = described.rename(columns=json.loads(data.uns.get("protmiss", {}).get("column_names", "{}")))
    return Export(intensity, heavy, features, runs, [], scale, measured), runs.join(described)

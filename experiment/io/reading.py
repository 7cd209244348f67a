"""`read`: from an export and a sample table to an experiment."""

import os
import re
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.annotations import with_annotations
from protmiss.experiment.dataset import make_experiment, with_provenance
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io import fractions
from protmiss.experiment.io.anndata_files import is_anndata, read_anndata
from protmiss.experiment.io.files import file_kind, hashing
from protmiss.experiment.io.formats.engine import Export, read_export
from protmiss.experiment.io.formats.filters import Thresholds
from protmiss.experiment.io.formats.quantity import RAW, with_quantity
from protmiss.experiment.io.formats.registry import choose_format, is_export_header
from protmiss.experiment.io.matching import pair_with_columns
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.run_table import run_table
from protmiss.experiment.io.sample_sheets import SampleSheet, is_left_out, read_sample_sheet
from protmiss.experiment.io.tables import Source, Spelling, open_table

_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]?"
_DATE = re.compile(
    rf"\d\d?[-. /]+{_MONTH}([-. /]+\d{{2,4}})?|{_MONTH}[- /]\d\d"
    r"|(\d\d?[./]\d\d?[./](20)?\d\d|20\d\d-\d\d-\d\d)( .*)?",
    re.IGNORECASE,
)


def read(
    source: Source,
    samples: Source | None = None,
    *,
    format: str | None = None,
    scale: str | None = None,
    max_qvalue: float = 0.01,
    max_protein_qvalue: float = 0.01,
    keep_contaminants: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    quantity: str | None = None,
    annotations: Source | None = None,
) -> xr.Dataset:
    """Read a search program's export, or a table of your own, into an experiment.

    Parameters
    ----------
    source
        A path, a DataFrame or an AnnData object. Text may be packed with gzip or zip.
    samples
        The sample table, as a path or a DataFrame. It can be left out if the export names the conditions.
    format
        The name of the format. By default it is recognised from the header.
    scale
        ``"linear"`` or ``"log2"``. By default values are linear, and refused if they look logged.
    max_qvalue, max_protein_qvalue
        The largest q-values to accept, in exports that have them.
    keep_contaminants
        Keep the proteins that are marked or named as contaminants.
    decimal
        ``"point"`` or ``"comma"``, for a file whose numbers leave the decimal mark open.
    encoding
        The code page of files that are not Unicode. By default cp1252, with a warning.
    quantity
        The column of a long export that holds the intensities; or ``"raw"``, for the one that its program has
        not normalised, if there is one. Give ``"raw"`` if you will normalise on standards or not at all.
    annotations
        A table of what is known of the proteins, such as their pathways, as a path or a DataFrame. A model
        file gets it from `protmiss.experiment.annotations`.

    Returns
    -------
    xarray.Dataset
        ``intensity`` holds log2 values by feature and run, NaN where missing. Proteins, genes and the
        sample table's columns are coordinates. Runs come in the order of the sample table.

    Raises
    ------
    InputError
        If a file cannot be used. The message names the file, the cause and the remedy.
    """
    if scale not in (None, "linear", "log2"):
        raise InputError(f"The scale must be 'linear' or 'log2', not {scale!r}.")
    thresholds = Thresholds(max_qvalue, max_protein_qvalue, keep_contaminants)
    given = {"source": source, "samples": samples}
    paths = {role: Path(path) for role, path in given.items() if isinstance(path, str | os.PathLike)}
    kinds = {role: file_kind(path) for role, path in paths.items()}
    if isinstance(annotations, str | os.PathLike):
        file_kind(Path(annotations))  # a mistyped path is refused before a long read
    spelling = sheet_spelling = Spelling(str(paths.get("source", "The data")), encoding, decimal)
    with ExitStack() as stack:
        digests = {role: stack.enter_context(hashing(path)) for role, path in paths.items()}
        sheet = None
        if samples is not None:
            sheet_spelling = Spelling(str(paths.get("samples", "The sample table")), encoding, decimal)
            sheet = read_sample_sheet(samples, sheet_spelling)
        if kinds.get("source") == "hdf5" or is_anndata(source):
            if quantity not in (None, RAW):
                raise InputError(f"{spelling.source_name} is AnnData, whose X is read. Leave out --quantity.")
            export, described = read_anndata(source, spelling.source_name, scale)
            format, sheet = "anndata", sheet or read_sample_sheet(described, spelling)
        else:
            layout, table = choose_format(open_table(source, spelling, is_export_header), format)
            layout = with_quantity(layout, table, quantity)
            format, export = layout.name, read_export(table, layout, thresholds, scale)
        exp = _assemble(export, sheet, spelling.source_name, sheet_spelling)
        inputs = [
            {"role": role, "path": str(path), "sha256": digests[role]()} for role, path in paths.items()
        ]
    exp = with_provenance(exp, format=format, inputs=inputs)
    if annotations is None:
        return exp
    return with_annotations(exp, annotations, encoding=encoding, decimal=decimal)


def _assemble(export: Export, sheet: SampleSheet | None, source_name: str, spelling: Spelling) -> xr.Dataset:
    notes: list[str] = []
    files = export.columns if sheet is None else pair_with_columns(sheet, export.columns, source_name)
    if (left_out := is_left_out(files)).any():
        if left_out.all():
            raise InputError(f"{spelling.source_name} leaves out every run. Give some of them a condition.")
        notes.append(f"Runs or channels left out as excluded or empty: {left_out.sum():,}.")
        files = files[~left_out]
    sample, positions = fractions.sample_numbers(files), files.index.to_numpy()
    runs = run_table(files, sample, spelling, notes)
    looked_for = fractions.was_looked_for(export.intensity, files, sample)
    if export.measured is not None and len(runs) == len(files):
        looked_for = export.measured[:, positions]
    intensity = fractions.sum_fractions(export.intensity, positions, sample)
    heavy = (
        None if export.heavy is None else np.log2(fractions.sum_fractions(export.heavy, positions, sample))
    )
    _warn_of_dates(export.features, source_name)
    exp = make_experiment(
        np.log2(intensity, out=intensity),
        export.features["protein"],
        export.features["feature"],
        runs,
        peptide=export.features.get("peptide"),
        gene=export.features.get("gene"),
        measured=_measured(~np.isnan(intensity), looked_for, runs["run"], source_name),
        heavy=heavy,
    )
    if "bioreplicate" in files:
        column = "bioreplicate" if "bioreplicate" in runs else "replicate"
        exp = with_provenance(exp, bioreplicate_column=column)
    return with_provenance(exp, filters=export.filters, scale=export.scale, notes=notes, **export.quantity)


def _measured(
    observed: np.ndarray, looked_for: np.ndarray | None, runs: pd.Series, source_name: str
) -> np.ndarray | None:
    """Mark as not measured the gaps of a fraction that was not run, and runs without any value."""
    has_values = observed.any(axis=0)
    if not has_values.any():
        raise InputError(
            f"{source_name} has no intensities: every value is empty or zero. "
            "Check that quantification was switched on, and export it again."
        )
    if has_values.all() and looked_for is None:
        return None
    if not has_values.all():
        warnings.warn(
            f"{source_name} has no values for {listing(list(runs[~has_values]), 8)}, which count as not "
            "measured. To leave a run out, give it the condition 'exclude'.",
            ProtmissWarning,
            stacklevel=2,
        )
    return (observed | (True if looked_for is None else looked_for)) & has_values


def _warn_of_dates(features: pd.DataFrame, source_name: str) -> None:
    for column in features.columns.intersection(["protein", "gene"]):
        if dates := [name for name in features[column].unique() if _DATE.fullmatch(name)]:
            warnings.warn(
                f"{source_name} has {column} names that a spreadsheet seems to have turned into dates: "
                f"{listing(dates, 5)}. SEPT2 becomes 2-Sep in this way, and different genes can end up "
                "with one name. Use the program's original export.",
                ProtmissWarning,
                stacklevel=2,
            )

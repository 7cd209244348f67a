"""`read`: from an export and a sample table to an experiment."""

import os
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from protmiss.experiment.annotations import with_annotations
from protmiss.experiment.dataset import with_provenance
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.anndata_files import is_anndata, read_anndata
from protmiss.experiment.io.assembly import assemble
from protmiss.experiment.io.files import file_kind, hashing
from protmiss.experiment.io.formats.engine import read_export
from protmiss.experiment.io.formats.filters import Thresholds
from protmiss.experiment.io.formats.quantity import RAW, with_quantity
from protmiss.experiment.io.formats.registry import choose_format, is_export_header
from protmiss.experiment.io.sample_sheets import read_sample_sheet
from protmiss.experiment.io.tables import Source, Spelling, open_table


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
        exp = assemble(export, sheet, spelling.source_name, sheet_spelling)
        inputs = [
            {"role": role, "path": str(path), "sha256": digests[role]()} for role, path in paths.items()
        ]
    exp = with_provenance(exp, format=format, inputs=inputs)
    if annotations is None:
        return exp
    return with_annotations(exp, annotations, encoding=encoding, decimal=decimal)

"""`read`: from an export and a sample table to an experiment."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from protmiss.experiment.annotations import with_annotations
from protmiss.experiment.dataset import with_provenance
from protmiss.experiment.errors import InputError
from protmiss.experiment.io.anndata_files import is_anndata, read_anndata
from protmiss.experiment.io.assembly import assemble
from protmiss.experiment.io.files import file_kind, hashing
from protmiss.experiment.io.formats.filters import USUAL_LOCALIZATION, Thresholds
from protmiss.experiment.io.formats.known_runs import KnownRuns
from protmiss.experiment.io.formats.named_columns import NamedColumns
from protmiss.experiment.io.formats.quantity import RAW
from protmiss.experiment.io.formats.request import Request, read_as_requested
from protmiss.experiment.io.formats.scale import SCALES
from protmiss.experiment.io.sample_sheets import SampleSheet, is_left_out, read_sample_sheet
from protmiss.experiment.io.tables import Source, Spelling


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
    max_run_protein_qvalue: float | None = None,
    protein_column: str | None = None,
    peptide_column: str | Sequence[str] | None = None,
    intensity_column: str | Sequence[str] | None = None,
    run_column: str | None = None,
    min_localization: float = USUAL_LOCALIZATION,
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
        ``"linear"``, ``"log2"`` or ``"log10"``. By default linear, and refused if the values look logged.
    max_qvalue, max_protein_qvalue
        The largest q-values to accept, in exports that have them.
    keep_contaminants
        Keep the proteins that are marked or named as contaminants.
    decimal
        ``"point"`` or ``"comma"``, for a file whose numbers leave the decimal mark open.
    encoding
        The code page of files that are not Unicode. By default cp1252, with a warning.
    quantity
        Which of the export's quantities to read, such as ``"LFQ intensity"``; or ``"raw"``, for one that its
        program has not normalised, if there is one. Give ``"raw"`` if you will normalise on standards or
        not at all.
    annotations
        A table of what is known of the proteins, such as their pathways, as a path or a DataFrame. A model
        file gets it from `protmiss.experiment.annotations`.
    max_run_protein_qvalue
        The largest q-value of a protein within one run, such as DIA-NN's ``PG.Q.Value``. By default any.
    protein_column, peptide_column
        The column that names each row's protein, and the one or more that tell its features apart.
    intensity_column
        The one or more columns of intensities. A star stands for the run's name, as in ``"Area *"``.
    run_column
        The column that names each row's run, in a long table.
    min_localization
        The least localisation probability of a site, in site tables that have one. 0 keeps every site.

    Returns
    -------
    xarray.Dataset
        ``intensity`` holds log2 values by feature and run, NaN where missing. Proteins, genes and the
        sample table's columns are coordinates. Runs come in the order of the sample table. For a site table,
        ``protein`` names the site, as in ``P12345_S15``, beside ``parent_protein`` and ``site``.

    Raises
    ------
    InputError
        If a file cannot be used. The message names the file, the cause and the remedy.
    """
    if scale not in (None, *SCALES):
        raise InputError(f"The scale must be 'linear', 'log2' or 'log10', not {scale!r}.")
    thresholds = Thresholds(
        max_qvalue, max_protein_qvalue, keep_contaminants, max_run_protein_qvalue, min_localization
    )
    columns = NamedColumns(protein_column, _several(peptide_column), run_column, _several(intensity_column))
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
            if quantity not in (None, RAW) or columns:
                raise InputError(
                    f"{spelling.source_name} is AnnData, whose X is read. Name no quantity and no columns."
                )
            export, described = read_anndata(source, spelling.source_name, scale)
            format, sheet = "anndata", sheet or read_sample_sheet(described, spelling)
        else:
            request = Request(format, quantity, columns, scale, thresholds, _known_runs(sheet))
            format, export = read_as_requested(source, spelling, request)
        is_own = format in ("wide", "long", "columns") or bool(protein_column)
        exp = assemble(export, sheet, spelling.source_name, sheet_spelling, may_name_sites=is_own)
        inputs = [
            {"role": role, "path": str(path), "sha256": digests[role]()} for role, path in paths.items()
        ]
    exp = with_provenance(exp, format=format, inputs=inputs)
    if annotations is None:
        return exp
    return with_annotations(exp, annotations, encoding=encoding, decimal=decimal)


def _several(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _known_runs(sheet: SampleSheet | None) -> KnownRuns:
    if sheet is None:
        return KnownRuns()
    naming = sheet.table.filter(["run", "file", "sample", "experiment"])
    is_kept = ~is_left_out(sheet.table)
    excluded = set(sheet.table["run"]) - set(naming[is_kept].to_numpy().ravel())
    return KnownRuns(list(naming.to_numpy().ravel()), excluded)

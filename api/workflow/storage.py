"""The output folder: writing a result to it, and opening it again."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from protmiss.diagnostics.fold_changes import DEFAULT_MIN_EFFECT
from protmiss.diagnostics.own_variables import variable_table
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.netcdf import write_netcdf
from protmiss.experiment.io.output import check_destination, whole_folder
from protmiss.experiment.io.writing import write_table, write_workbook
from protmiss.experiment.result import FORMAT_VERSION, settings_of, update_settings
from protmiss.inference.engine.memory import release_memory
from protmiss.workflow.pymc_traces import as_result
from protmiss.workflow.report import report_page
from protmiss.workflow.run_record import run_record
from protmiss.workflow.tables import abundance, contrasts, has_abundance

if TYPE_CHECKING:
    import pymc as pm

FILES = (
    "contrasts.tsv",
    "abundance.tsv",
    "variables.tsv",
    "posterior.nc",
    "run.json",
    "report.html",
    "results.xlsx",
)
_SHEET_ROWS = 2**20


def save(
    result: xr.DataTree,
    out: str | Path,
    contrast: str | Sequence[str] | None = None,
    *,
    reference: str | None = None,
    min_effect: float = DEFAULT_MIN_EFFECT,
    workbook: bool = False,
    force: bool = False,
    model: "pm.Model | None" = None,
) -> None:
    """Write the output folder, whole or not at all.

    Parameters
    ----------
    result
        From `fit`, `sample` or ``pm.sample``.
    out
        The folder.
    contrast, reference, min_effect
        As for `contrasts`.
    workbook
        Also write the tables as ``results.xlsx``.
    force
        Replace earlier results in `out`. Other files there stay.
    model
        The graph that ``pm.sample`` drew `result` from, if it cannot be found by itself.
    """
    check_destination(out, force=force, folder=True)
    asked = {"contrast": contrast, "reference": reference, "min_effect": min_effect}
    write_folder(as_result(result, model).copy(deep=False), out, asked, workbook=workbook, force=force)


def write_folder(
    result: xr.DataTree,
    out: str | Path,
    asked: Mapping[str, Any],
    *,
    workbook: bool,
    force: bool,
    job: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Write the output folder for the keywords of `contrasts` in `asked`, and return that table.

    `result` loses its unshrunk draws once they are written, which makes room for the report.
    """
    update_settings(result, contrasts=asked)
    tables = {"contrasts": contrasts(result, **asked)}
    if has_abundance(result):
        tables["abundance"] = abundance(result).round(8)
    if own := settings_of(result).get("own_variables"):
        tables["variables"] = variable_table(result, own)
    with whole_folder(out, force=force, outdated=FILES) as folder:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.tsv")
        if workbook:
            write_workbook(_sheets(tables), folder / "results.xlsx")
        release_memory()
        write_netcdf(result, folder / "posterior.nc")
        record = json.dumps(run_record(result, job), indent=2, ensure_ascii=False)
        (folder / "run.json").write_text(record + "\n", encoding="utf-8", newline="\n")
        if "unshrunk" in result.children:
            del result["unshrunk"]
        release_memory()
        _write_report(result, tables["contrasts"], asked, folder / "report.html")
    return tables["contrasts"]


def _sheets(tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
    """Leave out a table of variables that is too long for Excel, which would cost the whole folder."""
    if len(tables.get("variables", ())) < _SHEET_ROWS:
        return tables
    message = "The model's own variables have more rows than an Excel sheet holds. See variables.tsv."
    warnings.warn(message, ProtmissWarning, stacklevel=4)
    return {name: table for name, table in tables.items() if name != "variables"}


def _write_report(result: xr.DataTree, table: pd.DataFrame, asked: Mapping[str, Any], path: Path) -> None:
    try:
        page = report_page(result, table, asked)
    except Exception as error:  # hours of sampling must outlive a fault in what only presents them
        message = (
            f"There is no report.html, because of a fault in protmiss ({error!r}). The results are whole."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    else:
        path.write_text(page, encoding="utf-8", newline="\n")


def load(folder: str | Path) -> xr.DataTree:
    """Open the result in an output folder, ready for new contrasts and plots.

    Raises
    ------
    InputError
        If the folder holds no result, a damaged one, or one from a newer release.
    """
    path = Path(folder) / "posterior.nc" if Path(folder).is_dir() else Path(folder)
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a folder written by 'protmiss fit'.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            check_format_version(stored.attrs.get("format_version"), path)
            return stored.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or not a result ({error}). Restore it, or fit again.") from None


def check_format_version(version: Any, path: Path) -> None:
    """Refuse a stored file that protmiss did not write, or that a newer release wrote."""
    if not str(version).isdigit():
        raise InputError(f"{path} has no protmiss format version. Give a folder written by 'protmiss fit'.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade protmiss to open it."
        )

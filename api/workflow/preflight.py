"""Refusing, before a fit, whatever would keep its result from being written."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from protmiss.diagnostics.fold_changes import check_min_effect
from protmiss.experiment.contrasts import Contrast, resolve_contrasts
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.netcdf import write_netcdf
from protmiss.experiment.io.replacement import obstacle_to_replacing
from protmiss.experiment.io.writing import fits_a_sheet
from protmiss.experiment.result import make_result


def warn_of_open_files(out: Path, names: Collection[str]) -> None:
    """Say which earlier files cannot be replaced. There is still time to close them, so the fit goes on."""
    for name in names:
        if obstacle := obstacle_to_replacing(out / name):
            warnings.warn(
                f"{obstacle}. Close it before the fit ends, or the new results will be kept beside {out}.",
                ProtmissWarning,
                stacklevel=2,
            )


def checked_contrasts(design: Design, asked: Mapping[str, Any]) -> list[Contrast]:
    """Return the contrasts for the keywords of `contrasts` in `asked`, refusing any that it would refuse."""
    check_min_effect(asked["min_effect"])
    return resolve_contrasts(design, asked["contrast"], asked["reference"])


def check_workbook(exp: xr.Dataset, contrasts: int, fit: Mapping[str, Any]) -> None:
    """Refuse a workbook whose tables, after a fit with the keywords in `fit`, would not go into Excel."""
    proteins = len(protein_index(exp)[1])
    rows = min(proteins, fit.get("subset") or proteins)
    if (fit.get("options") or {}).get("by_feature"):
        # A subset's own count is not known yet; it has at least one feature for each protein.
        rows = exp.sizes["feature"] if rows == proteins else rows
    if not fits_a_sheet(rows * contrasts, 1):
        raise InputError(
            f"results.xlsx would need {rows * contrasts:,} rows ({rows:,} for each of {contrasts:,} "
            "contrasts), more than an Excel sheet holds. Leave out --xlsx, or ask for fewer contrasts."
        )
    if not fits_a_sheet(1, columns := 1 + 2 * exp.sizes["run"]):
        raise InputError(
            f"results.xlsx would need {columns:,} columns for the abundances in {exp.sizes['run']:,} runs, "
            "more than an Excel sheet holds. Leave out --xlsx."
        )


def check_disk(exp: xr.Dataset, out: Path) -> None:
    """Refuse a disk that has no room even for the intensities, which ``posterior.nc`` holds unpacked."""
    place = next(each for each in (out.absolute(), *out.absolute().parents) if os.path.exists(each))
    try:
        disk = shutil.disk_usage(place)
    except OSError:
        return
    if disk.total and disk.free < (least := exp["intensity"].nbytes):  # some network disks give no sizes
        raise InputError(
            f"The results in {out} need over {least / 1e6:,.1f} MB, and its disk has "
            f"{disk.free / 1e6:,.1f} MB free. Free some space, or choose another --out."
        )


def check_storable(exp: xr.Dataset, design: Design) -> None:
    """Store the experiment's names and labels on trial, as ``posterior.nc`` will have to."""
    labels = exp.drop_vars([name for name, values in exp.data_vars.items() if values.ndim > 1])
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            write_netcdf(make_result(labels, design, model="", sampler="", settings={}), Path(scratch) / "nc")
    except OSError:
        return  # which says something of the temporary folder, and nothing of the names
    except (ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(
            f"A name or a label cannot be stored in posterior.nc ({error}). Correct it in the input or the "
            "sample table."
        ) from None

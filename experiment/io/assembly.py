"""Putting an export and its sample table together as an experiment."""

import re
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import make_experiment, with_provenance
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io import fractions
from protmiss.experiment.io.formats.engine import Export
from protmiss.experiment.io.left_out import kept_files, without_their_features
from protmiss.experiment.io.matching import pair_with_columns
from protmiss.experiment.io.names import listing
from protmiss.experiment.io.run_table import run_table
from protmiss.experiment.io.sample_sheets import SampleSheet
from protmiss.experiment.io.tables import Spelling
from protmiss.experiment.sites import has_sites, with_sites, with_sites_from_names
from protmiss.experiment.suspect_data import warn_of_suspect_data

_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]?"
_DATE = re.compile(
    rf"\d\d?[-. /]+{_MONTH}([-. /]+\d{{2,4}})?|{_MONTH}[- /]\d\d"
    r"|(\d\d?[./]\d\d?[./](20)?\d\d|20\d\d-\d\d-\d\d)( .*)?",
    re.IGNORECASE,
)


def assemble(
    export: Export,
    sheet: SampleSheet | None,
    source_name: str,
    spelling: Spelling,
    *,
    may_name_sites: bool = False,
) -> xr.Dataset:
    """Join an export to its sample table. `spelling` is that of the table.

    If the proteins' column `may_name_sites`, names such as ``P12345_S15`` make the unit a site.
    """
    notes = list(export.notes)
    files, header = export.columns, dict[str, str]()
    if sheet is not None:
        files, header = pair_with_columns(sheet, export.columns, source_name, notes)
    files = kept_files(files, spelling.source_name, notes)
    sample, positions = fractions.sample_numbers(files), files.index.to_numpy()
    export = without_their_features(export, positions, notes)
    runs, words = run_table(files, sample, spelling, notes)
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
        header = {column if name == "bioreplicate" else name: typed for name, typed in header.items()}
    exp = with_provenance(exp, sample_columns={name: typed for name, typed in header.items() if name in runs})
    if words:
        exp = with_provenance(exp, sample_words=words)
    if "site" in export.features:
        exp = with_sites(exp, export.features["parent_protein"], export.features["site"])
    elif may_name_sites and has_sites(exp := with_sites_from_names(exp)):
        example = exp["protein"].to_numpy()[0]
        notes.append(f"Every protein's name is that of a site, such as {example!r}, so the unit is a site.")
    # The sites of one peptide rightly share its values, so only rows of one site can be duplicates.
    one_peptide = {"peptide": ("feature", np.zeros(len(intensity)))} if has_sites(exp) else {}
    warn_of_suspect_data(exp.assign_coords(one_peptide), source_name)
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

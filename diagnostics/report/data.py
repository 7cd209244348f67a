"""The numbers behind the report's table, volcano plot and profiles, packed small for its script."""

import base64
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.appearance import OTHER_STATUS, STATUS_STYLES, least_qvalue
from protmiss.diagnostics.fold_changes import CALL_LEVEL
from protmiss.diagnostics.profiles import profiles
from protmiss.diagnostics.run_structure import run_groups
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.result import experiment_of
from protmiss.experiment.sites import has_sites, site_table, unit_of

MOST_ROWS = 100_000
MOST_PROFILE_CELLS = 1_200_000

_BESIDE_NET = ("log2fc_unadjusted", "lower_unadjusted", "upper_unadjusted", "log2fc_protein", "sd_protein")
_STEPS = 250  # levels travel as 16-bit counts of 1/250 of a log2 unit
_NO_VALUE = -32768


def explorer_data(
    result: xr.DataTree, design: Design, table: pd.DataFrame
) -> tuple[dict[str, Any], list[str]]:
    """Return the data of the interactive section, and a sentence for each thing left out to keep it small."""
    exp = experiment_of(result)
    codes, names = protein_index(exp)
    table = table.assign(number=pd.Index(names).get_indexer(table["protein"]), size=-table["log2fc"].abs())
    table = table.sort_values(["qvalue", "size"], kind="stable")
    notes = []

    contrasts = table.sort_index()["contrast"].unique()
    each = max(MOST_ROWS // len(contrasts), 1)
    if each < len(names):
        notes.append(f"The table and the plot hold the {each:,} surest {unit_of(exp)}s of each contrast.")
    shown = table.groupby("contrast").head(each)
    ranked = shown["number"].unique()
    cells = np.cumsum(np.bincount(codes)[ranked] * exp.sizes["run"])
    profiled = np.sort(ranked[: max(np.searchsorted(cells, MOST_PROFILE_CELLS, "right"), 1)])
    if len(profiled) < len(ranked):
        notes.append(f"Only the {len(profiled):,} surest {unit_of(exp)}s have a profile here.")

    statuses = list(dict.fromkeys([*STATUS_STYLES, *table["status"].unique()]))
    by_contrast = shown.groupby("contrast")
    genes = table.drop_duplicates("number").set_index("number").sort_index().get("gene")
    data = {
        "callLevel": CALL_LEVEL,
        "leastQ": least_qvalue(table),
        "proteins": names.tolist(),
        "genes": None if genes is None else genes.fillna("").tolist(),
        "statuses": [_status(status) for status in statuses],
        "contrasts": [_rows(name, by_contrast.get_group(name), statuses) for name in contrasts],
        "runs": exp["run"].to_numpy().tolist(),
        "groups": run_groups(design).tolist(),
        "conditions": design.levels[design.factor] if design.factor else [],
        "profiles": _profiles(result, design, profiled),
        "unit": unit_of(exp),
        "sites": _sites(exp) if has_sites(exp) else None,
        "isAdjusted": "adjusted" in table,
    }
    return data, notes


def _sites(exp: xr.Dataset) -> dict[str, Any]:
    sites = site_table(exp)
    parent, names = pd.factorize(sites["parent_protein"])
    return {"parent": _packed(parent, "int32"), "parents": list(names), "labels": sites["site"].tolist()}


def _status(name: str) -> dict[str, str]:
    colour, _, symbol = STATUS_STYLES.get(name, OTHER_STATUS)
    return {"name": name, "colour": colour, "symbol": symbol}


def _rows(name: str, rows: pd.DataFrame, statuses: list[str]) -> dict[str, Any]:
    return {
        "name": name,
        "protein": _packed(rows["number"], "int32"),
        "status": _packed(pd.Index(statuses).get_indexer(rows["status"]), "int16"),
        "qvalue": _packed(rows["qvalue"], "float64"),
        **{column: _packed(rows[column], "float32") for column in ("log2fc", "lower", "upper")},
        **{column: _packed(rows[column], "int32") for column in ("n_features", "n_observed")},
        **{column: _levels(rows[column].to_numpy()) for column in _BESIDE_NET if column in rows},
    }


def _profiles(result: xr.DataTree, design: Design, proteins: np.ndarray) -> dict[str, Any]:
    found = profiles(result, design, proteins)
    return {
        "steps": _STEPS,
        "noValue": _NO_VALUE,
        "proteins": _packed(proteins, "int32"),
        "starts": _packed(found.starts, "int32"),
        "features": found.features.tolist(),
        "values": _levels(found.values),
        "missing": _packed(np.packbits(found.missing, bitorder="little"), "uint8"),
        "missingSd": _levels(found.missing_sd[found.missing]),
        "missingBefore": _packed(np.cumsum([0, *found.missing.sum(axis=1)])[found.starts], "int32"),
        "abundance": _levels(found.abundance),
        "intervals": _levels(found.intervals),
    }


def _levels(values: np.ndarray) -> dict[str, str]:
    counts = np.clip(np.rint(values * _STEPS), _NO_VALUE + 1, -_NO_VALUE - 1)
    return _packed(np.where(np.isnan(counts), _NO_VALUE, counts), "int16")


def _packed(values: Any, dtype: str) -> dict[str, str]:
    raw = np.asarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()
    return {"packed": dtype, "base64": base64.b64encode(raw).decode("ascii")}

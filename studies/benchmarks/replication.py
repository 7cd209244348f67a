"""The default fit on a few patients at a time, judged by the other patients of the same cohort."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.any_difference import any_difference_table
from protmiss.diagnostics.fold_changes import CALL_LEVEL, DEFAULT_MIN_EFFECT, posterior_contrasts
from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.io.reading import read
from protmiss.experiment.normalization import normalize
from protmiss.experiment.result import design_of
from protmiss.experiment.term_differences import term_differences
from protmiss.inference.engine.draws import Settings
from protmiss.models import robust
from protmiss.studies.benchmarks.held_out import count_calls, held_out_changes, score_replication
from protmiss.studies.known_truth import files_in
from protmiss.studies.methods import sampled_result
from protmiss.studies.replicates import Plan, map_replicates

_SPLIT_SEED = 0  # the peers' figures are for these splits


@dataclass(frozen=True)
class Task:
    """Studies of `size` samples from each of two pools of conditions. With one pool, nothing differs."""

    cohort: str
    pools: tuple[tuple[str, ...], ...]
    size: int
    studies: int = 10


TASKS = {
    "mpox3": Task("mpox_plasma", (("control",), ("Covid19",)), 3),
    "mpox5": Task("mpox_plasma", (("control",), ("Covid19", "MPXV")), 5),
    "covid6": Task("covid_plasma", (("non_covid",), ("covid",)), 6),
    "ibd3": Task("ibd_vesicles", (("control",), ("ibd",)), 3, studies=6),
    "null_covid": Task("covid_plasma", (("covid",),), 4),
    "null_mpox": Task("mpox_plasma", (("control",),), 4),
    "null_tissue": Task("pnnl_tissue", (("Phenotype1",),), 4, studies=3),
}


@dataclass(frozen=True)
class Study:
    """A few samples, as conditions A and B; and the changes in the others, unless nothing differs."""

    exp: xr.Dataset
    held: pd.DataFrame | None


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return each task's mean figures, under the other tools' where the folder has ``biology/peers.tsv``."""
    settings = Settings(draws=40, tune=20, cores=1) if quick else Settings(cores=1)
    peers, tables = _peers(data), []
    for name, task in list(TASKS.items())[: 1 if quick else None]:
        studies = list(studies_of(read_cohort(data, task.cohort), task))[: 1 if quick else None]
        fits = map_replicates(_fit, [(study.exp, settings) for study in studies], Plan(quick), name)
        ours = {"task": name, "method": "protmiss"} | mean_figures([table for table, _ in fits], studies)
        ours["any_difference_calls"] = np.mean([calls for _, calls in fits])
        tables += [peers[peers["task"] == name], pd.DataFrame([ours])]
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def read_cohort(data: Path | None, name: str) -> xr.Dataset:
    """Return the experiment in ``data/biology/name``."""
    peptides, samples = files_in(data, f"biology/{name}")
    order = pd.read_csv(samples, sep="\t", dtype=str, encoding="utf-8")["run"].to_numpy()
    return read(peptides, samples).sel(run=order)


def studies_of(cohort: xr.Dataset, task: Task) -> Iterator[Study]:
    """Draw a task's studies. Only proteins with a feature seen twice in each group are judged."""
    rng, size = np.random.default_rng(_SPLIT_SEED), task.size
    pools = [np.flatnonzero(cohort["condition"].isin(pool)) for pool in task.pools]
    for _ in range(task.studies):
        shuffled = [rng.permutation(pool) for pool in pools]
        chosen = np.concatenate([runs[: 2 * size // len(pools)] for runs in shuffled])
        exp = cohort.isel(run=chosen).assign_coords(condition=("run", np.repeat(["A", "B"], size)))
        counts = exp["intensity"].notnull().to_numpy().reshape(-1, 2, size).sum(axis=2)
        held = None
        if len(pools) == 2:
            rest = np.concatenate([runs[size:] for runs in shuffled])
            held = held_out_changes(cohort.isel(run=rest), np.isin(rest, pools[1]))
            held = held[held.index.isin(exp["protein"].to_numpy()[counts.min(axis=1) >= 2])]
        yield Study(exp.isel(feature=counts.any(axis=1)), held)


def mean_figures(tables: list[pd.DataFrame], studies: list[Study]) -> dict[str, float]:
    """Average the figures of each study's table of contrasts. ``reversed`` is a share of all their calls."""
    means = pd.DataFrame(
        {"calls": count_calls(table)} if study.held is None else score_replication(table, study.held)
        for table, study in zip(tables, studies, strict=True)
    ).mean()
    if "reversed" in means and means["calls"]:
        means["reversed"] /= means["calls"]
    return means.to_dict()


def _fit(case: tuple[xr.Dataset, Settings], _: int) -> tuple[pd.DataFrame, int]:
    """Return the table of contrasts, and the number of proteins called for any difference."""
    result = sampled_result(robust.build, normalize(case[0]), case[1])
    design = design_of(result)
    overall = any_difference_table(result, term_differences(design), DEFAULT_MIN_EFFECT)
    return posterior_contrasts(result, resolve_contrasts(design)), (overall["qvalue"] <= CALL_LEVEL).sum()


def _peers(data: Path | None) -> pd.DataFrame:
    path = (data or Path()) / "biology" / "peers.tsv"
    return pd.read_csv(path, sep="\t", encoding="utf-8") if path.is_file() else pd.DataFrame({"task": []})

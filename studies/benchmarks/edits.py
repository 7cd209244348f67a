"""The time and convergence of the manual's edited models on whole data sets, beside the default fit."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from protmiss.studies.benchmarks.measured_fit import measure_fit, write_cohort
from protmiss.studies.known_truth import files_in
from protmiss.studies.worked_edits import EDITS, EMAX, GAMMA_SLOPE, edited_template

_SEEDS = {"giai2016": (1, 2), "ionstar": (1,)}
_DOSES = {"a": 3.0, "b": 4.5, "c": 6.0, "d": 7.5, "e": 9.0}  # per cent of E. coli (Shen et al. 2018)
_PROTEINS_A_PATHWAY = 50
_SHORT = ("--draws", "20", "--tune", "20")


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return each fit's median seconds over the seeds, compiling aside, and its multiple of the default's."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_cohort(folder, 100, 6)
        cohort = folder / "cohort.parquet", folder / "samples.tsv"
        for name, seeds in ({"simulated": (1,)} if quick else _SEEDS).items():
            export, samples = cohort if quick else files_in(data, f"truth/{name}")
            inputs = export, _with_doses(samples, folder)
            options = ["--annotations", str(_pathways(export, folder)), *(_SHORT if quick else ())]
            models = {"default": "robust"}
            for title, function in EDITS.items():
                if quick or (function == EMAX) == (name == "ionstar"):
                    models[title] = str(path := folder / f"edit_{len(models)}.py")
                    path.write_text(edited_template(function), encoding="utf-8")
            for model in () if quick else list(models.values())[-2:]:  # for the compiled code's cache
                measure_fit(folder, "--model", model, *options, "--subset", "300", *_SHORT, inputs=inputs)
            for seed in seeds:  # outermost, so that a slow spell of the machine falls on every model
                for title, model in models.items():
                    fit = _fit(folder, inputs, "--model", model, "--seed", str(seed), *options)
                    rows.append({"data": name, "model": title, **fit})
    table = pd.DataFrame(rows).groupby(["data", "model"], sort=False)
    table = table.agg(
        seconds=("seconds", "median"),
        slowest=("seconds", "max"),
        sweeps=("sweeps", "median"),
        least_share_within_rhat=("share", "min"),
        converged=("converged", "sum"),
        fits=("converged", "size"),
    ).reset_index()
    table["multiple"] = table["seconds"] / table.groupby("data")["seconds"].transform("first")
    targets = {title: 1.5 if function == GAMMA_SLOPE else 5.0 for title, function in EDITS.items()}
    return table.assign(target=table["model"].map(targets))


def _with_doses(samples: Path, folder: Path) -> Path:
    table = pd.read_csv(samples, sep="\t")
    table["dose"] = table["condition"].map(_DOSES).fillna(pd.Series(table["condition"].factorize()[0] + 1))
    table.to_csv(path := folder / "doses.tsv", sep="\t", index=False)
    return path


def _pathways(export: Path, folder: Path) -> Path:
    """The spiked proteins are one pathway, whose mean the data hold tightly. The rest are at random."""
    table = pd.read_parquet(export) if export.suffix == ".parquet" else pd.read_csv(export, sep="\t")
    proteins = pd.Series(table["protein"].unique())
    numbers = np.random.default_rng(0).integers(len(proteins) // _PROTEINS_A_PATHWAY, size=len(proteins))
    pathways = np.where(proteins.str.contains("ups", case=False), "spiked", [f"set {n}" for n in numbers])
    pd.DataFrame({"protein": proteins, "pathway": pathways}).to_csv(
        path := folder / "pathways.csv", index=False
    )
    return path


def _fit(folder: Path, inputs: tuple[Path, Path], *options: str) -> dict[str, float]:
    cost = measure_fit(folder, "--cores", "2", *options, inputs=inputs)
    settings = json.loads((folder / "out" / "run.json").read_text(encoding="utf-8"))["settings"]
    return {
        "seconds": cost.seconds,
        "sweeps": settings["tune"] + settings["draws"] * settings["thin"],
        "share": (pd.read_csv(folder / "out" / "contrasts.tsv", sep="\t")["rhat"] <= 1.01).mean(),
        "converged": "The chains have converged" in cost.printed,
    }

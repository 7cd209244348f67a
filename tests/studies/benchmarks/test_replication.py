import importlib.util

import numpy as np
import pandas as pd
import pytest

import protmiss
from protmiss.experiment.dataset import sample_table
from protmiss.experiment.io.writing import wide_table, write_table
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.benchmarks import replication as benchmark


def test_calls_in_a_simulated_cohort_are_borne_out(tmp_path):
    exp = simulate_robust(200, conditions=("control", "Covid19"), replicates=10, changed_share=0.3)[0]
    (folder := tmp_path / "biology" / "mpox_plasma").mkdir(parents=True)
    write_table(wide_table(exp), folder / "peptides.tsv.gz")
    write_table(sample_table(exp), folder / "samples.tsv")
    (row,) = benchmark.run(tmp_path, quick=True).itertuples()
    assert row.confirmed > 15 and row.reversed < 0.1 and row.ap > 0.7 and row.top30 > 1


def test_the_benchmark_names_the_files_that_it_lacks(tmp_path):
    with pytest.raises(protmiss.InputError, match="peptides.tsv.gz.*mpox_plasma.*--data"):
        benchmark.run(tmp_path, quick=True)


def test_splits_and_figures_are_those_by_which_the_peers_were_scored(shared_data, tmp_path):
    spec = importlib.util.spec_from_file_location("replication", shared_data.parent / "replication.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    task = benchmark.Task("mpox_plasma", benchmark.TASKS["mpox5"].pools, 5, studies=2)
    studies = list(benchmark.studies_of(benchmark.read_cohort(shared_data, task.cohort), task))
    rng, tables = np.random.default_rng(0), []
    for number, study in enumerate(studies):
        change = study.held["change"] + rng.normal(0, 0.6, len(study.held))
        table = pd.DataFrame({"log2fc": change, "qvalue": np.exp(-4 * change.abs()).round(2)})
        table = table.assign(
            lower=change - 1, upper=change + 1, lower_unshrunk=change - 0.8, upper_unshrunk=change
        )
        tables.append(table.rename_axis("protein").reset_index())
        (tmp_path / str(number) / "results").mkdir(parents=True)
        write_table(tables[-1], tmp_path / str(number) / "results" / "contrasts.tsv")
    expected = script.score(script.TASKS["mpox5"]._replace(studies=2), tmp_path, 0).to_dict()
    assert benchmark.mean_figures(tables, studies) == pytest.approx(expected)

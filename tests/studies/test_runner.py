import os
from types import SimpleNamespace

import pandas as pd
import pytest

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.studies.papers import m5, smp
from protmiss.studies.replicates import Findings, Plan
from protmiss.studies.runner import run_study

TABLE = pd.DataFrame({"error": [1.0]})


def fault(*arguments, **keywords):
    raise RuntimeError("a fault")


def test_a_study_replaces_all_of_an_earlier_one_and_outlives_a_failed_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(m5, "run", lambda plan: Findings({"simulated": TABLE, "real": TABLE}, {}))
    run_study("m5", Plan(), tmp_path)
    (tmp_path / "mine.tsv").touch()
    second = Findings({"simulated": TABLE}, {"plot": SimpleNamespace(savefig=fault)})
    monkeypatch.setattr(m5, "run", lambda plan: second)
    with pytest.warns(ProtmissWarning, match="plot.png could not be written"):
        run_study("m5", Plan(), tmp_path, force=True)
    assert sorted(os.listdir(tmp_path)) == ["mine.tsv", "simulated.tsv", "study.json"]


def test_missing_data_are_refused_before_any_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(smp, "rising_missingness", fault)
    with pytest.raises(InputError, match="hye124"):
        run_study("smp", Plan(data=tmp_path), tmp_path / "out")

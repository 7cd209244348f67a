import pytest

from protmiss.studies.benchmarks import cohort as benchmark_cohort
from protmiss.studies.benchmarks import measured_fit
from protmiss.studies.benchmarks import scale as benchmark_scale
from protmiss.studies.benchmarks.measured_fit import Cost


def test_the_cohort_benchmark_measures_a_real_fit():
    values = benchmark_cohort.run(None, quick=True).set_index("measure")["value"]
    assert values["sweeps a chain"] == 40
    assert 0.1 < values["peak memory (GB)"] < 6
    assert values["root mean square error (log2)"] < 0.5


def test_a_fit_that_fails_is_not_measured(tmp_path):
    with pytest.raises(RuntimeError, match="--no-such-flag"):
        measured_fit.measure_fit(tmp_path, "--no-such-flag")


def test_start_up_cannot_hide_a_cost_that_is_quadratic_in_runs(monkeypatch):
    sizes = []

    def write(folder, proteins, runs):
        sizes.append(proteins * runs**2)
        return proteins * runs, None

    monkeypatch.setattr(benchmark_scale, "write_cohort", write)
    monkeypatch.setattr(benchmark_scale, "measure_fit", lambda *_: Cost(*[1e7 + sizes[-1]] * 3, ""))
    values = benchmark_scale.run(None, quick=False).set_index("measure")["value"]
    assert values["10 x runs: memory"] < 12 < values["10 x runs: memory, net of start-up"]
    assert values["10 x proteins: CPU time, net of start-up"] == pytest.approx(10, rel=0.01)

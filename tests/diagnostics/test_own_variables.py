import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import protmiss
from protmiss.diagnostics.own_variables import variable_table
from protmiss.experiment.result import update_settings
from protmiss.models.simulate.m5 import simulate_m5


@pytest.fixture(scope="module")
def plain():
    return protmiss.fit(simulate_m5(30)[0], model="m5", draws=50, cores=1, progress=False)


@pytest.fixture
def edited(plain):
    result, rng = plain.copy(), np.random.default_rng(1)
    added = {
        "width": (("chain", "draw"), rng.normal(size=(2, 50))),
        "level": (("chain", "draw", "pathway", "protein"), rng.normal(size=(2, 50, 3, 30))),
        "is_on": (("chain", "draw", "pathway"), rng.binomial(1, [0, 0.5, 0.9], (2, 50, 3))),
    }
    result["posterior"] = (
        result["posterior"].to_dataset().assign(added).assign_coords(pathway=["a", "b", "c"])
    )
    update_settings(result, own_variables=[*added, "feature_level"])
    return result


def test_each_element_has_a_row_with_its_own_figures(edited, tmp_path):
    protmiss.save(edited, tmp_path, workbook=True)
    table = pd.read_csv(tmp_path / "variables.tsv", sep="\t").fillna({"protein": "", "where": ""})
    assert list(table) == [
        "variable",
        "protein",
        "where",
        "mean",
        "sd",
        "median",
        "lower",
        "upper",
        "rhat",
        "ess",
    ]
    table, exp = table.set_index(["variable", "protein", "where"]), edited["experiment"]
    assert len(table) == 1 + 90 + 3 + exp.sizes["feature"]
    posterior, protein = edited["posterior"], exp["protein"][-1].item()
    for place, draws in {
        ("width", "", ""): posterior["width"],
        ("level", protein, "b"): posterior["level"].sel(protein=protein, pathway="b"),
        ("is_on", "", "c"): posterior["is_on"].sel(pathway="c"),
    }.items():
        x = draws.to_numpy().astype(float)
        expected = [x.mean(), x.std(), *np.quantile(x, [0.5, 0.025, 0.975])]
        np.testing.assert_allclose(table.loc[place][:5], expected)
        np.testing.assert_allclose(table.loc[place]["ess"], array_stats.ess(x))
    assert table.loc["level", protein, "b"]["rhat"] == pytest.approx(
        array_stats.rhat(posterior["level"][:, :, 1, -1].to_numpy())
    )
    assert table.loc["is_on", "", "a"][["rhat", "ess"]].isna().all()
    summarised = table.loc["feature_level", protein, exp["feature"][-1].item()]
    moments = [edited["summary"][f"feature_level_{kind}"][-1] for kind in ("mean", "sd")]
    np.testing.assert_allclose(summarised, moments + [np.nan] * 5)
    assert openpyxl.load_workbook(tmp_path / "results.xlsx")["variables"].max_row == len(table) + 1


def test_a_fit_without_own_variables_removes_an_earlier_table(plain, edited, tmp_path):
    protmiss.save(edited, tmp_path)
    assert (tmp_path / "variables.tsv").exists()
    protmiss.save(plain, tmp_path, force=True)
    assert not (tmp_path / "variables.tsv").exists()


def test_the_draws_are_never_copied_whole(edited):
    values = np.random.default_rng(1).standard_normal((2, 800, 30, 400))
    edited["posterior"] = (
        edited["posterior"]
        .to_dataset()
        .drop_dims("draw")
        .assign(big=(("chain", "draw", "protein", "k"), values))
    )
    tracemalloc.start()
    table = variable_table(edited, ["big"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == 12_000 and peak < values.nbytes / 2

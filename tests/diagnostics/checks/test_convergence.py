import numpy as np
import pandas as pd
import pytest
import xarray as xr

import protmiss
from protmiss.diagnostics.checks.check import Check
from protmiss.diagnostics.checks.convergence import check_convergence, check_divergences
from protmiss.diagnostics.checks.sensitivity import compare_refits
from protmiss.experiment.design import make_design
from protmiss.experiment.result import make_result
from protmiss.models.parts.declaration import coordinates
from protmiss.models.simulate.smp import simulate_smp


def independent_draws(chains=2, draws=2000):
    exp, rng = simulate_smp(10)[0], np.random.default_rng(0)
    design = make_design(exp)
    coords = {name: labels for name, labels in coordinates(exp, design).items() if name != "feature"}
    variables = {
        "effect": (("chain", "draw", "protein", "term"), rng.normal(size=(chains, draws, 10, 2))),
        "offset": (("chain", "draw", "run"), rng.normal(size=(chains, draws, 2))),
        "fixed": (("chain", "draw"), np.ones((chains, draws))),
    }
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((chains, draws), bool))})
    groups = {"posterior": xr.Dataset(variables, coords), "sample_stats": stats}
    return make_result(exp, design, model="smp", sampler="nuts", settings={}, **groups)


def convergence(result):
    return check_convergence(result, protmiss.contrasts(result))


def test_independent_draws_pass_with_the_known_errors():
    check = convergence(independent_draws())
    rows = check.table.query("variable != 'fixed'")
    assert check.verdict == "pass"
    np.testing.assert_allclose(rows[["ess_bulk", "ess_tail"]], 4000, rtol=0.2)
    sd = np.where(rows["variable"] == "offset", 1, np.sqrt(2))
    np.testing.assert_allclose(rows["mcse"], sd / np.sqrt(4000), rtol=0.15)


def test_a_stuck_protein_and_a_stuck_shared_element_are_named():
    result = independent_draws()
    result["posterior"]["effect"].values[0, :, 6, 0] += 3
    check = convergence(result)
    assert check.verdict == "warn" and "P7" in check.sentence and check.table["where"][0] == "P7"
    result = independent_draws()
    result["posterior"]["offset"].values[0, :, 1] += 3
    check = convergence(result)
    assert check.verdict == "warn" and "for offset" in check.sentence
    assert check.table.set_index("variable")["where"]["offset"] == "B1"


@pytest.mark.parametrize(("chains", "draws"), [(1, 100), (2, 2)])
def test_too_little_to_judge_is_not_a_pass(chains, draws):
    check = convergence(independent_draws(chains, draws))
    assert check.verdict == "warn" and "NOT known" in check.sentence


@pytest.mark.parametrize(("count", "verdict"), [(0, "pass"), (3, "warn"), (500, "fail")])
def test_divergences_are_counted(count, verdict):
    result = independent_draws()
    result["sample_stats"]["diverging"].values[1, :count] = True
    assert check_divergences(result).verdict == verdict
    assert (f"diverged {count} times" in convergence(result).sentence) == bool(count)


def test_only_clear_changes_of_a_call_count_as_sensitivity():
    names = ["kept", "flickers", "lost", "reversed", "gained"]
    table = pd.DataFrame({"protein": names, "contrast": "B vs A", "status": "matched", "log2fc": 1.0})
    refit = table.assign(qvalue=[0.01, 0.06, 0.5, 0.01, 0.01], log2fc=[1, 1, 0.1, -1, 1])
    table["qvalue"] = [0.01, 0.04, 0.01, 0.02, 0.5]
    check = compare_refits("Test", "the slope", table, {"zero": refit, "same": table})
    assert dict(check.table[["protein", "call"]].values) == {
        "lost": "lost",
        "reversed": "lost",
        "gained": "gained",
    }
    assert check.verdict == "warn" and check.sentence.startswith("2 of 4 calls")
    assert compare_refits("Test", "the slope", table, {"same": table}).verdict == "pass"


def test_a_check_shows_names_as_text_in_a_notebook():
    assert "<img" not in Check("<img>", "warn", pd.DataFrame({"<img>": ["<img>"]}), "<img>")._repr_html_()

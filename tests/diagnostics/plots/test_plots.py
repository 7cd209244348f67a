import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import protmiss
from protmiss import plots
from protmiss.diagnostics.profiles import profiles
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.result import design_of
from protmiss.models.simulate import badmm as simulate_badmm
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning", "error::RuntimeWarning")
AWKWARD = r"_$\notmath{$"
QUICK = {"draws": 40, "tune": 40, "progress": False}


def awkward(exp):
    """Give a protein, a run and a condition names that mathtext would choke on, and legends would hide."""
    protein, run, condition = (exp[name].to_numpy().copy() for name in ("protein", "run", "condition"))
    protein[protein == protein[0]], run[-1], condition[condition == condition[-1]] = AWKWARD, AWKWARD, AWKWARD
    return exp.assign_coords(protein=("feature", protein), run=run, condition=("run", condition))


def dosed():
    exp = simulate_smp(30, replicates=3)[0].assign_coords(dose=("run", np.arange(6.0)))
    return protmiss.fit(awkward(exp), "~ dose", model="smp", **QUICK)


FITS = {
    "robust": lambda: protmiss.fit(awkward(simulate_robust(30)[0]), **QUICK),
    "m5": lambda: protmiss.fit(awkward(simulate_smp(1)[0]), model="m5", **QUICK),
    "smp on a covariate": dosed,
    "msstats": lambda: protmiss.fit(awkward(simulate_robust(30)[0]), model="msstats", progress=False),
    "badmm": lambda: protmiss.fit(awkward(simulate_badmm.simulate(20)[0]), **QUICK),
    "ecm": lambda: protmiss.fit(awkward(simulate_badmm.simulate(20)[0]), sampler="ecm", progress=False),
}


@pytest.mark.parametrize("model", FITS)
def test_every_plot_and_the_report_take_every_model(model, tmp_path):
    result = FITS[model]()
    table = protmiss.contrasts(result)
    figures = [plots.volcano(table), plots.forest(table), plots.ma(result, table)]
    figures += [plots.heatmap(result, table), plots.profile(result, AWKWARD)]
    figures += [plot(result) for plot in (plots.detection, plots.normalization, plots.missingness, plots.pca)]
    if "posterior" in result.children:
        figures += [plots.trace(result, AWKWARD), plots.rank(result, AWKWARD)]
    else:
        with pytest.raises(protmiss.InputError, match="not sampled"):
            plots.trace(result)
    assert all(isinstance(figure, Figure) and figure.axes[0].has_data() for figure in figures)
    if model == "robust":  # drawing is what costs, and what parses the names
        for figure in [*figures, plots.trace(result)]:
            figure.savefig(io.BytesIO(), dpi=20)
        assert len(plots.pca(result).legends[0].texts) == 2
    protmiss.report(result, tmp_path / "report.html")
    assert "Outlying runs" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def simulated():
    exp, truth = simulate_smp(200, conditions=3, replicates=2)
    return protmiss.fit(exp, model="smp", normalize="none", draws=300, progress=False), truth


def test_the_volcano_holds_every_protein_under_its_status(simulated):
    table = protmiss.contrasts(simulated[0])
    rows, axes = table[table["contrast"] == "C vs A"], plots.volcano(table, "C vs A").axes[0]
    x = np.concatenate([points.get_offsets()[:, 0] for points in axes.collections])
    np.testing.assert_allclose(np.sort(x), np.sort(rows["log2fc"]))
    counts = {f"{status} ({count})" for status, count in rows["status"].value_counts().items()}
    assert {text.get_text() for text in axes.get_legend().texts} == counts


def test_a_profile_covers_the_lost_values_and_the_true_conditions(simulated):
    result, truth = simulated
    exp = result["experiment"].to_dataset()
    found = profiles(result, design_of(result), np.arange(len(protein_index(exp)[1])))
    # An observed cell shows what was subtracted from its feature.
    seen = ~found.missing.all(axis=1)
    subtracted = np.nanmean((exp["intensity"].to_numpy() - found.values)[seen], axis=1, keepdims=True)
    scores = ((truth["complete"].to_numpy() - found.values)[seen] - subtracted) / found.missing_sd[seen]
    assert abs(np.nanmean(scores)) < 0.15 and 0.85 < np.nanstd(scores) < 1.25
    effect = (truth["effect"] - truth["effect"].mean("condition")).to_numpy()
    assert 0.91 < np.mean((found.intervals[..., 0] < effect) & (effect < found.intervals[..., 2])) < 0.99


def test_unknown_names_are_refused_with_the_nearest(simulated):
    result = simulated[0]
    with pytest.raises(protmiss.InputError, match="nearest: P17"):
        plots.profile(result, "p17")
    with pytest.raises(protmiss.InputError, match="'B vs A', 'C vs A'"):
        plots.volcano(protmiss.contrasts(result), "A vs B")
    with pytest.raises(protmiss.InputError, match="protmiss.contrasts"):
        plots.volcano(result)

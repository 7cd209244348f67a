"""Asked for by name, the kernel takes a template whose arithmetic was rearranged, and no other edit."""

import logging

import numpy as np
import pytest

import protmiss
from protmiss.inference.graph.sampler_choice import choose_sampler
from protmiss.inference.graph.step_method import GibbsStep
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.registry import source_of
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp
from protmiss.workflow.model_file import ModelFile

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

MEAN = "mean = level[feature] + abundance[protein, run]"


@pytest.fixture
def build(tmp_path):
    def rewritten(template, old, new):
        assert old in source_of(template)
        (file := tmp_path / "mine.py").write_text(source_of(template).replace(old, new), encoding="utf-8")
        if template == "smp":
            return ModelFile(file).module.build(simulate_smp(8, replicates=2)[0])
        return ModelFile(file).module.build(simulate_robust(30, replicates=2)[0], priors={"lean_limit": 1.5})

    return rewritten


@pytest.mark.parametrize(
    "edit",
    [
        ("smp", MEAN, "mean = level[feature] - (-2 * abundance[protein, run]) / 2"),
        ("smp", MEAN, "mean = level[feature] + abundance.ravel()[protein * len(design.matrix) + run]"),
        ("smp", "pt.sqrt(variance)[term_of_column]", "variance[term_of_column] ** 0.5"),
        ("robust", "(offset - offset.mean())[run] +", "offset[run] - offset.sum() / len(terms.sample) +"),
    ],
    ids=["signs", "indexing", "a power", "a mean"],
)
def test_a_rearranged_template_gets_the_kernel_only_by_name(edit, build):
    model = build(*edit)
    samplers = [choose_sampler(model, declaration_of(model), asked).sampler for asked in ("auto", "gibbs")]
    assert samplers[0] != "gibbs" and samplers[1] == "gibbs"
    assert len(GibbsStep(model=model).vars) == len(model.free_RVs)


def test_it_gives_the_built_in_models_draws_and_auto_says_so(build, caplog):
    models = build("smp", MEAN, "mean = level[feature] - -abundance[protein, run]"), build("smp", MEAN, MEAN)
    options = {"sampler": "gibbs", "draws": 10, "tune": 10, "cores": 1, "progress": False}
    np.testing.assert_array_equal(*(protmiss.sample(m, **options)["posterior"]["effect"] for m in models))
    with caplog.at_level(logging.INFO, "protmiss"):
        choose_sampler(models[0], declaration_of(models[0]), "auto")
    assert "--sampler gibbs would be far faster" in caplog.text


@pytest.mark.parametrize(
    "edit",
    [
        ("smp", MEAN, "mean = level[feature] + 1.001 * abundance[protein, run]"),
        ("smp", MEAN, "mean = level[feature] + pt.clip(abundance, -1e6, 1e6)[protein, run]"),
        ("smp", MEAN, "mean = pt.logaddexp(level, -1e3)[feature] + abundance[protein, run]"),
        ("smp", "prior.slope_sd)", "prior.slope_sd, transform=pm.distributions.transforms.log)"),
        ("robust", "(lean - lean.mean())", "2 * (lean - lean.mean())"),
        ("robust", "pt.exp(log_sd), SMALLEST_NOISE_SD)", "pt.exp(log_sd), SMALLEST_NOISE_SD / 2)"),
    ],
    ids=[
        "a factor",
        "a far clip",
        "a soft floor",
        "a transform",
        "a doubled lean",
        "a lower floor",
    ],
)
def test_any_other_edit_is_refused(edit, build):
    model = build(*edit)
    with pytest.raises(protmiss.InputError, match="differs from the built-in"):
        choose_sampler(model, declaration_of(model), "gibbs")
    with pytest.raises(protmiss.InputError, match="not the one"):
        GibbsStep(model=model)

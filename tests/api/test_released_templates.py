"""Model files from a release's templates must keep their meaning, and the compiled sampler."""

from pathlib import Path

import numpy as np
import pytest

import protmiss
from protmiss.experiment.result import settings_of
from protmiss.models import release_1
from protmiss.models.simulate import badmm as simulate_badmm
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp

TEMPLATES = sorted(Path(__file__).with_name("released_templates").glob("*/*.py"))
TEMPLATES += sorted(Path(release_1.__file__).parent.glob("[!_]*.py"))
SIMULATORS = {
    "robust": simulate_robust,
    "badmm": simulate_badmm.simulate,
    "m5": simulate_m5,
    "smp": simulate_smp,
}


@pytest.mark.parametrize("template", TEMPLATES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_template_is_sampled_by_gibbs_steps_without_the_later_parts(template):
    result = protmiss.fit(
        SIMULATORS[template.stem](40)[0], model=template, sampler="gibbs", draws=30, tune=20
    )
    assert not {"imbalance", "false_match_share", "absent_share", "gap_width"} & set(result["posterior"])
    assert "effect_stretch" not in settings_of(result)["priors"]
    table = protmiss.contrasts(result)
    assert np.isfinite(table["log2fc"]).all() and table["log2fc_unshrunk"].notna().mean() > 0.5


EDITS = {
    "robust": ("pt.concatenate(blocks, axis=1)", 'pm.StudentT("change", 3, dims=("protein", "term"))'),
    "badmm": ("pt.concatenate(blocks, axis=1)", 'pm.StudentT("change", 3, dims=("protein", "term"))'),
    "m5": ('pm.Normal("fold_change",', 'pm.Laplace("fold_change",'),
    "smp": ('pm.Normal("effect",', 'pm.Laplace("effect",'),
}


@pytest.mark.parametrize("template", TEMPLATES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_edited_released_template_is_sampled_by_the_mixed_sampler(template, tmp_path):
    (file := tmp_path / "mine.py").write_text(
        template.read_text("utf-8").replace(*EDITS[template.stem]), "utf-8"
    )
    exp = SIMULATORS[template.stem](40)[0]
    result = protmiss.fit(exp, model=file, draws=60, tune=60, cores=1)
    own = protmiss.fit(exp, model=template.stem, draws=60, tune=60, cores=1)
    assert result.attrs["sampler"] == "mixed"
    assert protmiss.contrasts(result)["log2fc"].corr(protmiss.contrasts(own)["log2fc"]) > 0.8

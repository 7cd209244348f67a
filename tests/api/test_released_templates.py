"""Model files from a release's templates must keep their meaning, and the compiled sampler."""

from pathlib import Path

import numpy as np
import pytest

import protmiss
from protmiss.experiment.result import settings_of
from protmiss.models.simulate import badmm as simulate_badmm
from protmiss.models.simulate.m5 import simulate_m5
from protmiss.models.simulate.robust import simulate_robust
from protmiss.models.simulate.smp import simulate_smp

TEMPLATES = sorted(Path(__file__).with_name("released_templates").glob("*/*.py"))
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

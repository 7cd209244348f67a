"""The manual's five edits of the default model."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import protmiss
from protmiss.experiment.annotations import with_annotations
from protmiss.experiment.result import settings_of
from protmiss.inference.graph.nuts_coordinates import NonCentred, with_transforms
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.worked_edits import (
    EDITS,
    EMAX,
    GAMMA_SLOPE,
    HORSESHOE,
    PATHWAYS,
    STUDENT_T,
    edited_build,
    edited_template,
)

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

PAGE = Path(__file__).parents[3] / "docs" / "editing-a-model.md"


def study(proteins, doses=(0, 1, 4), **options):
    exp, truth = simulate_robust(proteins, conditions=[f"d{dose}" for dose in doses], **options)
    exp = exp.assign_coords(dose=("run", [float(name[1:]) for name in exp["condition"].to_numpy()]))
    names = pd.unique(exp["protein"].to_numpy())
    # One protein is in two pathways, and one in none.
    table = pd.DataFrame(
        {"protein": [*names[1:], names[1]], "pathway": [*np.resize([*"abc"], proteins - 1), "b"]}
    )
    return with_annotations(exp, table), truth


def test_the_manual_shows_these_edits():
    assert dict(re.findall(r"(?s)### ([^\n]+)\n.*?```python\n(.*?)```", PAGE.read_text("utf-8"))) == EDITS


@pytest.mark.parametrize("title", EDITS)
def test_each_edit_fits_by_the_mixed_sampler_and_finds_the_changes(title, tmp_path):
    exp, truth = study(60, doses=(0, 4), changed_share=0.3)
    (file := tmp_path / "mine.py").write_text(edited_template(EDITS[title]), encoding="utf-8")
    result = protmiss.fit(exp, model=file, draws=60, tune=80, cores=1, progress=False)
    assert result.attrs["sampler"] == "mixed"
    assert set(settings_of(result)["own_variables"]) <= set(result["posterior"])
    assert np.corrcoef(protmiss.contrasts(result)["log2fc"], truth["effect"][:, 1])[0, 1] > 0.9


def comparable(result):
    posterior = {name: values.to_numpy() for name, values in result["posterior"].to_dataset().items()}
    # No contrast uses the level that a protein's effects share, whose long tails NUTS seldom enters.
    by_term = {"effect", "change"} & {*posterior}
    posterior |= {name: np.diff(posterior[name].astype(float)) for name in by_term}
    scales = [name for name in posterior if name.endswith(("_scale", "ec50"))]  # their means may be infinite
    return posterior | {name: np.log(posterior[name]) for name in scales}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edits", "centred"),
    [  # each compilation takes a minute
        pytest.param((GAMMA_SLOPE, STUDENT_T), ["change"], id="slope and t"),
        pytest.param((HORSESHOE,), [], id="horseshoe"),
        pytest.param((PATHWAYS,), ["pathway_mean", "change"], id="pathways"),
        pytest.param((EMAX,), ["emax"], id="emax"),
    ],
)
def test_each_edit_agrees_with_nuts(edits, centred, assert_same_posterior, assert_sound_nuts):
    doses = (0, 1, 4) if EMAX in edits else (0, 4)
    exp = study(10, doses, mean_features=2.5, replicates=6 // len(doses), changed_share=0.6)[0]
    model, options = edited_build(*edits)(exp), {"tune": 400, "cores": 1, "progress": False}
    mixed = protmiss.sample(model, sampler="mixed", draws=1500, **options)
    # Ten proteins leave a scale free to near zero. NUTS cannot enter that funnel in the centred form.
    non_centred = with_transforms(model, {model[name]: NonCentred() for name in centred})
    draws = 2400 if EMAX in edits else 800  # one protein's curve may be noise, and NUTS seldom crosses over
    nuts = protmiss.sample(non_centred, sampler="nuts", draws=draws, **options)
    found, expected = comparable(mixed), comparable(nuts)
    assert found.keys() == expected.keys() and set(settings_of(mixed)["own_variables"]) <= set(found)
    assert_sound_nuts(nuts, expected)
    assert_same_posterior(found, expected)

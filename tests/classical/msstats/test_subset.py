"""A subset of the proteins gets the numbers that they have in the whole fit."""

import pandas as pd
import pytest

import protmiss
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.robust import simulate_robust

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")


@pytest.mark.parametrize("method", ["median", "quantile", "standards", "isobaric"])
def test_a_subset_is_normalised_and_censored_as_the_whole(method):
    exp = simulate(30)[0] if method == "isobaric" else simulate_robust(40)[0]
    keywords = {"model": "msstats", "progress": False, "normalize": method.replace("isobaric", "median")}
    if method == "standards":
        keywords["standards"] = sorted(set(exp["protein"].values[exp["intensity"].notnull().all("run")]))
    whole, part = (
        protmiss.abundance(protmiss.fit(exp, subset=subset, **keywords)).set_index("protein")
        for subset in (None, 6)
    )
    assert len(part) == 6 and part.notna().any(axis=None)
    pd.testing.assert_frame_equal(part, whole.loc[part.index])

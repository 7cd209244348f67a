import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from protmiss.classical.msstats.sample_size import Goal, power_reached, replicate_variance, replicates_needed
from protmiss.classical.msstats.workflow import fit_msstats
from protmiss.experiment.io.reading import read
from protmiss.studies.benchmarks.msstats import LABEL_FREE_VARIANTS


@pytest.mark.parametrize("variant", LABEL_FREE_VARIANTS)
def test_matches_r_exactly(shared_data, variant):
    folder, (source, method, imputation) = shared_data / "reference" / "msstats", variant.split("_")
    result = fit_msstats(
        read(folder / f"{source}_input.csv"), normalize=method, impute=imputation == "impute"
    )
    sizes, powers = (pd.read_csv(folder / f"{variant}_{kind}.csv") for kind in ("samplesize", "power"))
    variance, changes = replicate_variance(result), sizes["desiredFC"].to_numpy()
    assert replicates_needed(variance, changes, Goal()).tolist() == sizes["numSample"].tolist()
    assert power_reached(variance, changes, np.array([3]), Goal())[:, 0].tolist() == powers["power"].tolist()


@given(st.floats(0.3, 0.95), st.floats(0.01, 0.2), st.floats(0.01, 0.3))
def test_the_planned_study_has_the_power_and_fdr_asked_for(power, fdr, changed):
    goal, change = Goal(power, fdr, changed), np.array([1.1])
    replicates = replicates_needed(4.0, change, goal)
    assert power_reached(4.0, change, replicates, goal).item() == pytest.approx(power, abs=0.01)
    false = (1 - changed) * 2 * norm.sf(goal.critical_value(power))
    assert false / (false + changed * power) <= fdr

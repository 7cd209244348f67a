import itertools

import numpy as np
import pandas as pd
import pytest

from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError
from protmiss.experiment.term_differences import term_differences


def design(formula, **columns):
    samples = pd.DataFrame({name: list(column) for name, column in columns.items()})
    samples.insert(0, "run", [f"run{number}" for number in range(len(samples))])
    return make_design(make_experiment(np.ones((1, len(samples))), ["P"], [0], samples), formula)


def estimates(made, response, terms=None):
    """Each difference's least-squares estimate for a noise-free response."""
    effect = np.linalg.lstsq(np.c_[np.ones(len(response)), made.matrix], response, rcond=None)[0][1:]
    return {
        label: {each.name: round(effect @ each.weights, 8) for each in differences}
        for label, differences in term_differences(made, terms).items()
    }


def test_factors_have_all_pairs_and_interactions_the_differences_of_those():
    made = design("~ condition * sex", condition="AABBCC", sex="fmfmfm")
    assert estimates(made, [0, 0, 1, 3, 4, 14]) == {
        "condition": {"B vs A": 2, "C vs A": 9, "C vs B": 7},
        "sex": {"sex[m] vs sex[f]": 4},
        "condition:sex": {"(B vs A):(m vs f)": 2, "(C vs A):(m vs f)": 10, "(C vs B):(m vs f)": 8},
    }


def test_what_cannot_be_estimated_is_left_out():
    made = design("~ condition * sex", condition="AABBCC", sex="fmfmff")
    assert estimates(made, [0, 0, 1, 3, 4, 4]) == {
        "condition": {"B vs A": 2},
        "condition:sex": {"(B vs A):(m vs f)": 2},
    }


def test_a_straight_line_has_only_its_ends():
    time = np.array([0, 2, 10, 0, 2, 10.0])
    made = design("~ condition * time", condition="AAABBB", time=time)
    found = estimates(made, time * [1, 1, 1, 3, 3, 3], ["time", "time:condition"])
    assert found == {
        "time": {"time[10] vs time[0]": 20},
        "condition:time": {"(B vs A):(time[10] vs time[0])": 20},
    }


@pytest.mark.parametrize("formula", ["poly(time, 2)", "time + I(time**2)", "bs(time, df=2, degree=2)"])
def test_a_curve_has_all_pairs_of_its_sampled_values(formula):
    time = np.array([-1, 0, 1, 3.0])
    made = design(f"~ {formula}", time=time)
    pairs = {f"time[{b:g}] vs time[{a:g}]": b**2 - a**2 for a, b in itertools.combinations(time, 2)}
    assert estimates(made, time**2) == dict.fromkeys(made.terms, pairs)


def test_many_values_are_thinned_to_eight():
    [differences] = term_differences(design("~ ns(time, 3)", time=np.arange(71.0)), ["time"]).values()
    expected = [f"time[{b}] vs time[{a}]" for a, b in itertools.combinations(range(0, 71, 10), 2)]
    assert [each.name for each in differences] == expected


def test_only_the_chosen_terms_are_given_and_unknown_ones_are_refused():
    made = design("~ condition + lab", condition="AB" * 100, lab=[f"lab{k // 2}" for k in range(200)])
    assert list(term_differences(made, ["`condition`", " condition "])) == ["condition"]
    for request in ("conditon", "condition:lab", "B - A", ""):
        with pytest.raises(InputError, match="not a term of the formula.*'condition', 'lab'"):
            term_differences(made, [request])

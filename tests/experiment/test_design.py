import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError
from protmiss.experiment.fold_change_table import COLUMNS, contrast_table


def experiment(values=None, protein=None, **columns):
    samples = pd.DataFrame({name: list(column) for name, column in columns.items()})
    samples.insert(0, "run", [f"run{number}" for number in range(len(samples))])
    values = np.ones((1, len(samples))) if values is None else np.array(values, float)
    return make_experiment(values, protein or ["P"] * len(values), range(len(values)), samples)


def design(formula="~ condition", **columns):
    return make_design(experiment(**columns), formula)


def estimates(made, response, request=None, reference=None):
    """Each contrast's least-squares estimate for a noise-free response."""
    effect = np.linalg.lstsq(np.c_[np.ones(len(response)), made.matrix], response, rcond=None)[0][1:]
    return {c.name: round(effect @ c.weights, 9) for c in resolve_contrasts(made, request, reference)}


THREE = design(condition="AABBCC")
MEANS = [1, 1, 3, 3, 8, 8]


@pytest.mark.parametrize(
    ("request_", "reference", "expected"),
    [
        (None, None, {"B vs A": 2, "C vs A": 7}),
        (None, "C", {"A vs C": -7, "B vs C": -5}),
        ("all", None, {"B vs A": 2, "C vs A": 7, "C vs B": 5}),
        ("all", "B", {"A vs B": -2, "C vs B": 5, "C vs A": 7}),
        (["C-B", "A vs B"], None, {"C vs B": 5, "A vs B": -2}),
        ("(B + C)/2 - A", None, {"(B + C)/2 vs A": 4.5}),
        ("late = 0.5*B + C*0.5 - condition[A]", None, {"late": 4.5}),
    ],
)
def test_contrasts_of_one_factor(request_, reference, expected):
    assert estimates(THREE, MEANS, request_, reference) == expected


def test_levels_may_look_like_numbers_or_hold_operators():
    made = design(condition=["0.5", "1", "KO-1", "KO-1 + drug", "a=b"])
    response = [1, 2, 4, 8, 16]
    assert estimates(made, response, ["1 - 0.5", "KO-1 + drug - KO-1", "a=b - `KO-1`"]) == {
        "1 vs 0.5": 1,
        "KO-1 + drug vs KO-1": 4,
        "a=b vs KO-1": 12,
    }


def test_interactions_simple_effects_and_marginal_means():
    made = design("~ condition * sex", condition="AAABB", sex="ffmfm")
    found = estimates(made, [1, 1, 2, 4, 9], ["condition", "sex", "condition:sex", "B:m - A:m"])
    assert found == {"B vs A": 5, "sex[m] vs sex[f]": 3, "(B vs A):(m vs f)": 4, "B:sex[m] vs A:sex[m]": 7}


def test_slopes_are_for_one_unit_of_the_covariate():
    time = np.array([0, 10, 40, 0, 10, 40.0])
    made = design("~ condition * time", condition="AAABBB", time=time)
    found = estimates(made, time * [1, 1, 1, 3, 3, 3], ["time", "B:time", "condition:time"])
    assert found == {"time": 2, "B:time": 3, "(B vs A):time": 2}
    assert estimates(design("~ log2(dose)", dose=[1.0, 2, 8]), [0, 5, 15]) == {"log2(dose)": 5}
    assert design("~ C(time)", time=time).levels == {"time": ["0", "10", "40"]}


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        (
            "~ condition + lab",
            {"condition": "AABB", "lab": "xxyy"},
            "'condition' cannot be told apart from 'lab'",
        ),
        ("~ condition + lab", {"condition": "AABBCC", "lab": "xyxyzz"}, "confounded"),
        ("~ condition + subject", {"condition": "AABB", "subject": "wxyz"}, "Leave 'subject' out"),
        ("~ condition", {"condition": "AA"}, "single condition"),
        ("~ conditon", {"condition": "AB"}, "Did you mean 'condition'"),
        ("~ condition + (1|subject)", {"condition": "AB"}, "random term"),
        ("~ condition +", {"condition": "AB"}, "Cannot read"),
        ("~ 1", {"condition": "AB"}, "no term"),
        ("~ condition", {"condition": ["A", "", "B"]}, "run1"),
        ("~ log(dose)", {"dose": [0.0, 1, 2]}, "not a number where dose is 0"),
        ("~ exec('1/0')", {"condition": "AB"}, "not understood"),
    ],
)
def test_bad_designs_are_refused(formula, columns, message):
    with pytest.raises(InputError, match=message):
        design(formula, **columns)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ("B", "not a difference"),
        ("B - D", "at 'D'"),
        ("(B - A", "expected '\\)'"),
        ("B/0 - A", "other than zero"),
    ],
)
def test_bad_contrasts_are_refused(request_, message):
    with pytest.raises(InputError, match=message):
        resolve_contrasts(THREE, request_)


def test_a_contrast_that_needs_an_absent_cell_is_refused():
    made = design("~ condition * sex", condition="AABBCC", sex="fmfmff")
    assert estimates(made, [1, 2, 4, 6, 0, 0], "B - A") == {"B vs A": 3.5}
    with pytest.raises(InputError, match="cannot estimate 'C vs A'"):
        resolve_contrasts(made, "C - A")


@given(st.text("ABC+-*/():=. 012vs", max_size=14))
def test_any_text_is_a_contrast_or_our_own_error(text):
    try:
        contrasts = resolve_contrasts(THREE, text)
    except InputError as error:
        assert "contrast" in str(error)
    else:
        assert abs(contrasts[0].weights.sum()) < 1e-6 < np.abs(contrasts[0].weights).sum()


def test_only_subject_declares_pairs_and_technical_replicates():
    assert not design(condition="AABB", replicate="1212").has_repeated_measures
    paired, technical = design(condition="AABB", subject="xyxy"), design(condition="AABB", subject="xxyz")
    assert (paired.has_repeated_measures, paired.has_technical_replicates) == (True, False)
    assert (technical.has_repeated_measures, technical.has_technical_replicates) == (False, True)
    assert "4 samples from 2 subjects" in paired.describe()
    assert "4 runs of 3 samples" in technical.describe()


def test_each_status():
    x = np.nan
    rows = {
        "matched": [[1, 1, x]],
        "indirect": [[1, x, 1], [x, 1, 1]],
        "unmatched": [[1, x, 1], [x, 1, x]],
        "one_sided": [[x, 1, 1]],
        "missing": [[x, x, 1]],
    }
    exp = experiment(sum(rows.values(), []), [name for name in rows for _ in rows[name]], condition="ABC")
    made = make_design(exp)
    table = contrast_table(exp, made, resolve_contrasts(made, "B - A"))
    assert tuple(table.columns) == COLUMNS
    assert table["status"].tolist() == table["protein"].tolist() == list(rows)
    assert table["n_observed"].tolist() == [2, 2, 2, 1, 0]


@given(st.lists(st.lists(st.booleans(), min_size=6, max_size=6), min_size=1, max_size=3))
def test_estimable_means_in_the_row_space_of_the_observed_design(seen):
    exp = experiment(np.where(seen, 1, np.nan), condition="AABBCC", lab="xyxyxy")
    made = make_design(exp, "~ condition + lab")
    contrasts = resolve_contrasts(made, "all")
    feature, run = np.nonzero(seen)
    observed = np.vstack([np.c_[np.eye(3)[feature], made.matrix[run]], np.zeros(8)])
    for contrast, status in zip(contrasts, contrast_table(exp, made, contrasts)["status"], strict=True):
        extended = np.vstack([observed, np.r_[np.zeros(3), contrast.weights]])
        is_estimable = np.linalg.matrix_rank(extended) == np.linalg.matrix_rank(observed)
        assert is_estimable == (status in ("matched", "indirect"))

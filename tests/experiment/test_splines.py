import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.dataset import make_experiment
from protmiss.experiment.design import make_design
from protmiss.experiment.errors import InputError
from protmiss.models.parts.individuals import beyond_chance

TIMES = np.array([-2, 0, 1.5, 4, 8, 12, 24])
COURSE = {"condition": ["control"] * 14 + ["treated"] * 14, "time": np.tile(TIMES.repeat(2), 2)}
IS_TREATED = np.arange(28) >= 14


def design(formula, **columns):
    samples = pd.DataFrame({name: list(column) for name, column in columns.items()})
    samples.insert(0, "run", [f"run{number}" for number in range(len(samples))])
    return make_design(make_experiment(np.ones((1, len(samples))), ["P"], [0], samples), formula)


def estimates(made, response, request=None, reference=None):
    """Each contrast's least-squares estimate."""
    effect = np.linalg.lstsq(np.c_[np.ones(len(response)), made.matrix], response, rcond=None)[0][1:]
    return {c.name: effect @ c.weights for c in resolve_contrasts(made, request, reference)}


def projection(columns):
    columns = np.c_[np.ones(len(columns)), columns]
    return columns @ np.linalg.pinv(columns, rcond=1e-10)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("bs(time, df=5)",) * 2,
        ("bs(time)",) * 2,
        ("bs(time, 4, degree=1)", "bs(time, df=4, degree=1)"),
        ("bs(time, knots=[-0.5, 6], degree=2)",) * 2,
        ("cr(time, df=4)",) * 2,
        ("cr(time, df=3, constraints='center')",) * 2,
        ("ns(time, knots=c(6, 1))", "cr(time, knots=[1, 6])"),
        ("ns(sqrt(dose), knots=2)", "cr(np.sqrt(dose), knots=[2])"),
    ],
)
def test_splines_span_the_same_curves_as_formulaic(ours, theirs):
    time = TIMES.repeat([3, 1, 2, 2, 1, 2, 4])
    table = pd.DataFrame({"time": time, "dose": time + 2})
    expected = projection(formulaic.model_matrix(theirs, table).to_numpy())
    np.testing.assert_allclose(projection(design(f"~ {ours}", **table).matrix), expected, atol=1e-9)


def test_contrasts_recover_natural_splines_between_the_sampled_times():
    knots = np.quantile(COURSE["time"], [0, 1 / 3, 2 / 3, 1])
    control, treated = (CubicSpline(knots, y, bc_type="natural") for y in ([0, 1, 0, 2], [1, 4, -1, 0]))
    response = np.where(IS_TREATED, treated(COURSE["time"]), control(COURSE["time"]))
    made = design("~ condition * ns(time, 3)", **COURSE)
    expected = {
        "time[6] - time[-1.25]": (treated(6) + control(6) - treated(-1.25) - control(-1.25)) / 2,
        "treated:time[24] vs time[24]:control": treated(24) - control(24),
        "(treated:time[6] - treated:time[0]) - (control:time[6] - control:time[0])": (
            treated(6) - treated(0) - control(6) + control(0)
        ),
        "treated - control": (treated(TIMES) - control(TIMES)).mean(),
    }
    for request, value in expected.items():
        assert list(estimates(made, response, request).values()) == pytest.approx([value])
    within = estimates(made, response, "treated:time")
    assert list(within.values()) == pytest.approx(treated(TIMES[1:]) - treated(-2))
    gap = treated(TIMES) - control(TIMES)
    for request in ("condition:time", "ns(time,3):condition", "gap = treated:time - control:time"):
        assert list(estimates(made, response, request).values()) == pytest.approx(gap[1:] - gap[0])


@pytest.mark.parametrize(
    ("formula", "curve"),
    [
        ("time", lambda t: 3 * t),
        ("log(time)", np.log),
        ("poly(time, 3)", lambda t: t**3 - 9 * t),
        ("time + I(time**2)", lambda t: t**2 - t),
        ("ns(log2(time), 2)", np.log2),
    ],
)
def test_any_covariate_can_be_compared_between_two_values(formula, curve):
    time = np.array([1, 2, 4, 8, 16.0])
    found = estimates(design(f"~ {formula}", time=time), curve(time), "time[6.5] - time[1e0]")
    assert found == pytest.approx({"time[6.5] vs time[1]": curve(6.5) - curve(1)})


def test_default_contrasts_compare_each_time_with_the_baseline():
    made, time = design("~ ns(time, 2)", time=[4, 0, 1, 4]), np.array([4, 0, 1, 4])
    assert estimates(made, time**2) == pytest.approx({"time[1] vs time[0]": 1, "time[4] vs time[0]": 16})
    assert estimates(made, time**2, reference="1") == pytest.approx(
        {"time[0] vs time[1]": -1, "time[4] vs time[1]": 15}
    )
    assert len(resolve_contrasts(made, "all")) == 3
    with pytest.raises(InputError, match="any time from 0 to 4"):
        resolve_contrasts(made, reference="5")
    scattered = resolve_contrasts(design("~ ns(age, 3)", age=np.arange(91)))
    assert [each.condition for each in scattered] == [f"age[{age}]" for age in range(10, 91, 10)]
    crossed = design("~ condition * ns(time, 1)", condition="AABB", time=[0, 2, 0, 2])
    assert estimates(crossed, [0, 1, 0, 5]) == pytest.approx(
        {"B vs A": 2, "time[2] vs time[0]": 3, "(B vs A):(time[2] vs time[0])": 4}
    )


@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        ("time[8] - time[0]", [{8}, {0}]),
        ("time[6] - time[0.1]", [{4, 8}, {0}]),
        ("time[5] - time[4]", [{8}, {4}]),
        ("time[4.5] - time[3.5]", [{8}, {1.5}]),
        ("time[40] - time[30]", [{24}, {12}]),
        ("time[-9] - time[-5]", [{-2}, {0}]),
    ],
)
def test_sides_are_the_runs_at_the_nearest_times(request_, expected):
    [contrast] = resolve_contrasts(design("~ condition + poly(time, 2)", **COURSE), request_)
    assert contrast.sides.tolist() == [np.isin(COURSE["time"], list(times)).tolist() for times in expected]


def test_sides_keep_to_their_levels_and_do_not_rest_on_one_run():
    made = design("~ condition * ns(time, 3)", **COURSE)
    [contrast] = resolve_contrasts(made, "treated:time[7] - control:time[7]")
    assert np.array_equal(contrast.sides, (COURSE["time"] == 8) & [IS_TREATED, ~IS_TREATED])
    [contrast] = resolve_contrasts(design("~ ns(age, 3)", age=range(20)), "age[10] - age[0]")
    assert [np.flatnonzero(side).tolist() for side in contrast.sides] == [[9, 10, 11], [0, 1, 2]]


@pytest.mark.parametrize(
    ("term", "request_", "message"),
    [
        ("ns(time, 7)", None, "needs 8 distinct values of time, and the sample table has 7"),
        ("ns(time)", None, "either df or knots"),
        ("ns(time, 2, knots=[3])", None, "either df or knots"),
        ("ns(time, 2.5)", None, "whole df from 1"),
        ("bs(time, 2)", None, "whole df from 3"),
        ("bs(time, 4, degree=0)", None, "whole degree"),
        ("ns(time, 3, degree=2)", None, "its options are df, knots"),
        ("ns(time, df=len('abc'))", None, "not understood"),
        ("ns(time, knots=[24])", None, "strictly between -2 and 24"),
        ("bs(time, knots=[13, 14, 15], degree=1)", None, "have sampled values among them"),
        ("ns(condition, 1)", None, "not a number"),
        ("ns(time, 3)", "time[25] - time[0]", r"time\[25\].*not extended.*from -2 to 24"),
        ("ns(time, 3)", "time[6]", "not a difference"),
        ("ns(time, 3)", "time[6h] - time[0]", "one plain number"),
        ("ns(time, 3)", "time - time[0]", "mixes the whole curve"),
        ("time", "time:time[1]", "either a value of time or its slope"),
        ("time", "time[1e999] - time[0]", "not a number there"),
    ],
)
def test_bad_splines_and_times_are_refused(term, request_, message):
    with pytest.raises(InputError, match=message):
        resolve_contrasts(design(f"~ {term}", **COURSE), request_)


def test_columns_may_share_their_names_with_the_words_of_a_spline():
    others = np.random.default_rng(0).normal(size=(4, 28))
    columns = dict(zip(["cr", "df", "center", "time (h)"], others, strict=True))
    made = design("~ cr(time (h), df=2, constraints='center') + cr + df + 'center'", **columns)
    assert [variable.column for variable in made.variables.values()] == ["time (h)", "cr", "df", "center"]
    assert resolve_contrasts(made, "time (h)[0.1] - `time (h)`[0]")[0].name == "time (h)[0.1] vs time (h)[0]"


def test_the_description_has_the_knots_and_the_replicates():
    made = design("~ ns(time, 2)", time=[0, 0, 3, 9, 0, 3, 3, 9], subject="xxxxyyyy")
    assert "natural cubic spline in time from 0 to 9, with 2 degrees of freedom and a knot at 3" in (
        made.describe()
    )
    assert "6 samples from 2 subjects" in made.describe()


def test_chance_imbalance_shrinks_every_shape_of_a_spline_alike():
    difference = np.array([[1, 1, 1], [3**0.5, 0, 0]])
    effect = beyond_chance(difference, 1.0, 0.0, design("~ ns(time, 3)", time=TIMES))
    np.testing.assert_allclose(effect, difference / 2)


def test_random_tied_courses_have_unit_free_orthogonal_columns_and_disjoint_sides():
    rng = np.random.default_rng(0)
    for _ in range(60):
        distinct = np.cumsum(rng.choice([0.5, 1, 4, 24], rng.integers(4, 9))) - 3
        time = rng.permutation(distinct.repeat(rng.choice([1, 2, 3, 20], len(distinct))))
        width = rng.integers(3, len(distinct))
        formula = f"~ {rng.choice(['ns', 'bs'])}(time, {width})"
        made = design(formula, time=time)
        columns = np.c_[np.ones(len(time)), 2 * made.matrix]
        np.testing.assert_allclose(columns.T @ columns / len(time), np.eye(width + 1), atol=1e-7)
        np.testing.assert_allclose(design(formula, time=3600 * time + 1e6).matrix, made.matrix, atol=1e-6)
        first, second = rng.uniform(time.min(), time.max(), 2)
        request = f"time[{first}] - time[{second}]"
        assert list(estimates(made, 2 * time, request).values()) == pytest.approx([2 * (first - second)])
        sides = resolve_contrasts(made, request)[0].sides
        assert sides.any(axis=1).all()
        assert not sides.all(axis=0).any()

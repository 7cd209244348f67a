"""Random graphs: a program computes what PyTensor does, and never overlooks a dependence."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from hypothesis import given
from hypothesis import strategies as st

from protmiss.inference.mixed.dependence import NONE, is_affine, marks_of, spread
from protmiss.inference.mixed.program import Evaluation
from protmiss.inference.mixed.tracing import Tracer

SPARSE = np.array([[1, 0, 0, 2], [0, 0, 3, 0], [0, 0, 0, 0], [0, 1, 1, 0]], float)
OPERATIONS = [
    lambda x, y: x + y,
    lambda x, y: x * y,
    lambda x, y: x / (1 + y**2),
    lambda x, y: pt.softplus(x) - pt.sigmoid(y),
    lambda x, y: pt.clip(x, -0.5, y),
    lambda x, y: pt.where(y > 0, x, 2),
    lambda x, y: (x > 0) * y,
    lambda x, y: x.T,
    lambda x, y: x[::-1],
    lambda x, y: x[np.array([0, 0, 3, 1])],
    lambda x, y: x[:, np.array([2, 2, 0, 1])],
    lambda x, y: x[(y[:, 0] > 0).astype("int64")],
    lambda x, y: x[:, (y[0] > 0).astype("int64")],
    lambda x, y: x - x.mean(axis=1, keepdims=True),
    lambda x, y: x.max(axis=0) + y,
    lambda x, y: x.cumsum(axis=1),
    lambda x, y: x @ SPARSE,
    lambda x, y: SPARSE @ x,
    lambda x, y: x @ y,
    lambda x, y: pt.concatenate([x[2:], y[:2]]),
    lambda x, y: x.reshape((2, 8)).T.reshape((4, 4)),
    lambda x, y: pt.set_subtensor(x[1], y[2]),
    lambda x, y: pt.inc_subtensor(x[np.array([0, 0])], y[2:]),
    lambda x, y: pt.special.softmax(x, axis=1),
    lambda x, y: pt.sort(x, axis=0),
]
GRAPHS = st.lists(st.tuples(st.sampled_from(OPERATIONS), st.booleans()), min_size=1, max_size=4)


def traced(operations):
    first, second = pt.tensor("x", shape=(4, 4)), pt.tensor("y", shape=(4, 4))
    output, tracer = first, Tracer()
    for operation, uses_both in operations:
        output = operation(output, second if uses_both else first)
    for variable in (first, second):
        tracer.add_input(variable.name, variable, np.zeros((4, 4)))
    tracer.add_outputs({"out": output})
    evaluate = Evaluation(tracer.program)
    return tracer, (first, second, output), lambda x, y: evaluate({"x": x, "y": y}, "out")[0]


@given(GRAPHS, st.integers(0, 99))
def test_a_program_computes_the_graph_whichever_input_changes(operations, seed):
    _, (first, second, output), evaluate = traced(operations)
    expected = pytensor.function([first, second], output, mode="FAST_COMPILE", on_unused_input="ignore")
    x, y, other = np.random.default_rng(seed).normal(size=(3, 4, 4))
    for pair in [(x, y), (other, y), (other, x)]:
        np.testing.assert_allclose(evaluate(*pair), expected(*pair), atol=1e-12)


@given(GRAPHS, st.integers(0, 99))
def test_whatever_a_row_changes_is_marked_with_it(operations, seed):
    tracer, _, evaluate = traced(operations)
    ((least, negated),) = spread(tracer, {"x": marks_of(np.repeat(np.arange(4), 4).reshape(4, 4))}, ("out",))
    x, y, other = np.random.default_rng(seed).normal(size=(3, 4, 4))
    for row in range(4):
        changed = evaluate(np.where(np.arange(4)[:, None] == row, other, x), y) != evaluate(x, y)
        assert np.all((least <= row) & (row <= -negated) | ~changed)
    if is_affine(tracer, ["x"], "out"):
        np.testing.assert_allclose(
            evaluate(9 * x - 8 * other, y), 9 * evaluate(x, y) - 8 * evaluate(other, y), atol=1e-9
        )


def test_rows_stay_apart_through_ordinary_operations():
    tracer = traced([(OPERATIONS[k], True) for k in (1, 13, 15, 16, 23, 9)])[0]
    ((least, negated),) = spread(tracer, {"x": marks_of(np.repeat(np.arange(4), 4).reshape(4, 4))}, ("out",))
    assert least[:, 0].tolist() == (-negated[:, 0]).tolist() == [0, 0, 3, 1] and NONE not in least

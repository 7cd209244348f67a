"""The location and scale that a variable of the graph has. They guide proposals, and decide no density."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor import scalar
from pytensor.graph.basic import Apply, Variable

# By the name of the random operation: where the location is among its parameters. The scale is the next.
_LOCATED = {"normal": 0, "t": 1, "cauchy": 0, "laplace": 0, "logistic": 0}
_SCALED = ("halfnormal", "halfcauchy", "halfstudentt", "exponential", "gamma", "invgamma")


class Frame(NamedTuple):
    """A location and a scale, on the unconstrained scale. The kinds are those of `subgraph.Variable`."""

    kind: str
    location: Any
    scale: Any


def prior_frame(rv: Variable, transform: Any) -> Frame | None:
    """Return the frame of a variable's distribution, if it is of a family that has one."""
    name, is_log = rv.owner.op.name, isinstance(transform, LogTransform)
    if (name in _LOCATED and transform is None) or (name == "lognormal" and is_log):
        return Frame("prior", *rv.owner.op.dist_params(rv.owner)[_LOCATED.get(name, 0) :])
    if name in _SCALED and is_log:
        return Frame("prior", pt.log(rv.owner.op.dist_params(rv.owner)[-1]), pt.ones(()))
    return None


def frame_of_use(rv: Variable, clients: Mapping[Variable, Sequence[Apply]]) -> Frame | None:
    """Return the frame that would hold ``m + s * rv`` still, if the variable is used only so."""
    product = _only_use(rv, clients, scalar.Mul)
    if product is None:
        return None
    total = _only_use(product[0], clients, scalar.Add)
    mean = total[1] if total and total[1].type.broadcastable == product[1].type.broadcastable else 0.0
    return Frame("use", -mean / product[1], 1 / abs(product[1]))


def _only_use(
    variable: Variable, clients: Mapping[Variable, Sequence[Apply]], kind: type
) -> tuple[Any, Any] | None:
    """Return the result of the one operation that takes a variable, and its other operand."""
    nodes = clients.get(variable, ())
    if (
        len(nodes) != 1
        or len(nodes[0].inputs) != 2
        or not isinstance(getattr(nodes[0].op, "scalar_op", None), kind)
    ):
        return None
    return nodes[0].outputs[0], nodes[0].inputs[nodes[0].inputs[0] is variable]

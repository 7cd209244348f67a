"""A mode of PyTensor for graphs that run only a few times, so that rewriting must cost less than it saves."""

from typing import Any

import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from protmiss.models.parts.compat import NUMPY_MODE


@node_rewriter([pt.softplus])
def _softplus_of_arrays(_: Any, node: Any) -> list[Any]:
    """Avoid PyTensor's own softplus, which is a Python loop."""
    (x,) = node.inputs
    return [(pt.maximum(x, 0) + pt.log1p(pt.exp(-abs(x)))).astype(node.outputs[0].dtype)]


QUICK_MODE = Mode(
    NUMPY_MODE.linker,
    RewriteDatabaseQuery(
        NUMPY_MODE.provided_optimizer.include,
        subquery={"canonicalize": RewriteDatabaseQuery(["local_check_parameter_to_ninf_switch"])},
        extra_rewrites=[(in2out(_softplus_of_arrays), 49)],
    ),
)

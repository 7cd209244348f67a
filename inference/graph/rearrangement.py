"""Whether a graph that is not written as the built-in one has only its arithmetic rearranged.

Trial points miss a bound, a clip or a floor, which act in one region only. Sums, products and powers that
agree at arbitrary points agree everywhere. So the two graphs must share every other operation.
"""

from collections import Counter
from collections.abc import Collection, Hashable

import numpy as np
import pymc as pm
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import basic, elemwise, math, subtensor
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from protmiss.inference.engine.kernel import Kernel
from protmiss.inference.graph.comparison import differences
from protmiss.inference.graph.structure import Matcher
from protmiss.models.parts.compat import ADVANCED_INDEXING

_ARITHMETIC = (
    *(scalar.Add, scalar.Sub, scalar.Neg, scalar.Mul, scalar.TrueDiv, scalar.Reciprocal),
    *(scalar.Sqr, scalar.Sqrt, scalar.Pow, scalar.Identity, scalar.Second, math.Dot, math.Sum),
    *(ViewOp, elemwise.DimShuffle, Reshape, SpecifyShape, basic.Alloc, basic.Join),
    *(basic.MakeVector, subtensor.Subtensor, *ADVANCED_INDEXING),
)
_SWEEPS = 12  # a start may be special, as zero is, and some updates run only now and then


def is_rearranged(model: pm.Model, reference: pm.Model, kernel: Kernel, ignore: Collection[str] = ()) -> bool:
    """Tell whether `model` is the kernel's `reference`, but for arithmetic and the terms to `ignore`."""
    terms = [term.name for term in (*model.basic_RVs, *model.potentials, *model.deterministics)]
    terms = [name for name in terms if name not in ignore]
    moved = [rv.name for rv in model.free_RVs if rv.name not in ignore and rv.name not in kernel.frozen]
    matcher = Matcher(model, reference)
    return (
        all(name in reference.named_vars for name in terms)
        and all(reference[name] in reference.free_RVs and matcher.same_range(name) for name in moved)
        and all(_other_operations(model, name) == _other_operations(reference, name) for name in terms)
        and not differences(model, kernel, ignore=ignore, sweeps=_SWEEPS)
    )


def _other_operations(model: pm.Model, name: str) -> Counter[Hashable]:
    """Count the operations other than arithmetic in a variable's log density, or else in its formula."""
    term, random = model[name], list(model.basic_RVs)
    if term in random:
        random.append(value := term.type())
        term = pm.logp(term, value, warn_rvs=False)
    return _counted([term], random)


def _counted(outputs: list[Variable], random: list[Variable]) -> Counter[Hashable]:
    varying, counts = set(random), Counter[Hashable]()
    for node in toposort(outputs, blockers=random):
        if varying.isdisjoint(node.inputs) or isinstance(node.op, Shape | Shape_i):
            continue
        varying.update(node.outputs)
        if isinstance(node.op, OpFromGraph):
            counts += _counted(node.op.inner_outputs, node.op.inner_inputs)
        if not _is_arithmetic(node):
            limits = tuple(_numbers(operand) for operand in node.inputs if operand not in varying)
            counts[str(node.op), limits] += 1
    return counts


def _is_arithmetic(node: Apply) -> bool:
    op = node.op.scalar_op if isinstance(node.op, elemwise.Elemwise) else getattr(node.op, "core_op", node.op)
    return isinstance(op, _ARITHMETIC)


def _numbers(operand: Variable) -> frozenset[bytes]:
    """Return the constants of which an operand, such as the level of a floor, is made."""
    shapes = [v for v in ancestors([operand]) if v.owner and isinstance(v.owner.op, Shape)]
    constants = (v.data for v in ancestors([operand], blockers=shapes) if isinstance(v, Constant))
    return frozenset(np.asarray(data, float).tobytes() for data in constants if isinstance(data, np.ndarray))

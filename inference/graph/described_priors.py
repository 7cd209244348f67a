"""A graph's priors in words, read from the graph itself and not from what its file claims."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import basic, elemwise, math, subtensor
from pytensor.tensor.shape import SpecifyShape

from protmiss.inference.graph.evaluation import numpy_function
from protmiss.models.parts.compat import ADVANCED_INDEXING
from protmiss.models.parts.scale_mixture import is_scale_mixture

_LONGEST_FORMULA = 70
_MOST_NUMBERS = 10
_DEEPEST = 12
_INFIX = {"add": " + ", "sub": " - ", "mul": " * ", "truediv": " / ", "pow": " ** ", "dot": " @ "}
_FUNCTIONS = {
    "exp": scalar.Exp,
    "log": scalar.Log,
    "log1p": scalar.Log1p,
    "sqrt": scalar.Sqrt,
    "abs": scalar.Abs,
    "sigmoid": scalar.Sigmoid,
    "softplus": scalar.Softplus,
    "tanh": scalar.Tanh,
    "maximum": scalar.Maximum,
    "minimum": scalar.Minimum,
}
_KINDS: dict[str, Any] = {
    "add": scalar.Add,
    "sub": scalar.Sub,
    "mul": scalar.Mul,
    "truediv": scalar.TrueDiv,
    "pow": scalar.Pow,
    "dot": math.Dot,
    "neg": scalar.Neg,
    "reciprocal": scalar.Reciprocal,
    "second": scalar.Second,
    "index": (subtensor.Subtensor, *ADVANCED_INDEXING),
    "same": (
        *(elemwise.DimShuffle, scalar.Cast, scalar.Identity, ViewOp),
        *(SpecifyShape, basic.Alloc, basic.TensorFromScalar),
    ),
    **_FUNCTIONS,
}
_RATES = {"Gamma": ("scale", "beta"), "Exponential": ("mu", "lam")}  # PyMC stores the reciprocal


def described_priors(model: pm.Model) -> dict[str, str]:
    """Return the distribution of each free variable, such as ``Gamma(alpha=4, beta=5)``, and each potential.

    Parents appear by name, and a formula too long to read as ``f(its parents)``. It never raises.
    """
    writer, described = _Writer(model), {}
    for variable in [*model.free_RVs, *model.potentials]:
        try:
            if variable in model.potentials:
                text = f"Potential({writer.formula(variable, expand=True)})"
            else:
                text = writer.distribution(variable) + writer.constraint(variable)
        except Exception:  # a graph may hold any operation, and a description must not cost the fit
            text = "not described: see the model file"
        described[str(variable.name)] = text
    return described


class _Writer:
    def __init__(self, model: pm.Model) -> None:
        self.model, self.named = model, set(model.named_vars.values())
        self.classes = {getattr(kind, "rv_type", None): kind for kind in _subclasses(pm.Distribution)}

    def distribution(self, variable: Any) -> str:
        name, parameters = self._parameters(variable.owner)
        stored, rate = _RATES.get(name, (None, None))
        written = []
        for label, value in parameters:
            if label is not None and label == stored:
                label, value = rate, self._reciprocal(value)
            text = self.formula(value)
            if (label, text) != ("loc", "0"):  # of the half distributions, which take none
                written.append(f"{label}={text}" if label else text)
        return f"{name}({', '.join(written)})"

    def constraint(self, variable: Any) -> str:
        """Describe a transform other than the default, since it can restrict the values."""
        transform = self.model.rvs_to_transforms.get(variable)
        default, text = _default_transform(variable.owner.op, variable), ""
        for part in getattr(transform, "transform_list", [transform]):
            if part is None or part.name == "arcsinh" or (default is not None and self._same(part, default)):
                continue
            if part.name == "interval":
                lower, upper = part.args_fn(*variable.owner.inputs)
                lower, upper = (None if end is None else self.formula(end) for end in (lower, upper))
                text += f", between {lower or '-inf'} and {upper or 'inf'}"
            else:
                text += ", ordered" if part.name == "ordered" else f", with the transform {part.name}"
        return text

    @staticmethod
    def _same(one: Any, other: Any) -> bool:
        def bounds(transform: Any) -> Any:
            return getattr(getattr(transform, "args_fn", None), "__code__", None)

        return type(one) is type(other) and bounds(one) is bounds(other)

    def formula(self, value: Any, expand: bool = False) -> str:
        value = pm.math.constant(value) if not hasattr(value, "owner") else value
        text = self._written(value, 0, expand)
        if text is not None and (len(text) <= _LONGEST_FORMULA or _is_random(value)):
            return text
        return f"f({', '.join(self._parents(value))})" if self._parents(value) else text or "..."

    def _written(self, value: Any, depth: int, expand: bool = False) -> str | None:
        """Return a formula, in brackets if it is an operand; None if it has no simple form."""
        if value in self.named and not expand:
            return str(value.name)
        if _is_random(value):
            return self.distribution(value)
        if isinstance(value, Constant):
            return _numbers(value.data)
        if not self._parents(value) and not any(map(_is_random, ancestors([value]))):
            return _numbers(numpy_function([], [value])({})[0])
        kind, inputs = _kind(value), value.owner.inputs
        if kind in ("same", "second"):
            return self._written(inputs[kind == "second"], depth)
        if kind == "index" and inputs[0] in self.named:
            is_one = len(inputs) == 2 and isinstance(inputs[1], Constant) and np.ndim(inputs[1].data) == 0
            is_first = is_one and not isinstance(getattr(value.owner.op, "idx_list", [slice(0)])[0], slice)
            return f"{inputs[0].name}[{inputs[1].data if is_first else '...'}]"
        if depth > _DEEPEST or kind not in {*_INFIX, *_FUNCTIONS, "neg"}:
            return None
        operands = [text for part in inputs if (text := self._written(part, depth + 1)) is not None]
        if len(operands) < len(inputs):
            return None
        if kind == "add" and len(operands) == 2 and "0" in operands:  # zeros that only give a shape
            return self._written(inputs[operands[0] == "0"], depth)
        if kind in _FUNCTIONS:
            return f"{kind}({', '.join(_bare(text) for text in operands)})"
        text = f"-{operands[0]}" if kind == "neg" else _INFIX[kind].join(operands)
        return f"({text})" if depth else text

    def _parents(self, value: Any) -> list[str]:
        found = ancestors([value], blockers=self.named - {value})
        return sorted({str(parent.name) for parent in found if parent in self.named and parent is not value})

    def _reciprocal(self, value: Any) -> Any:
        while value not in self.named and _kind(value) == "same":
            value = value.owner.inputs[0]
        return (
            value.owner.inputs[0] if value not in self.named and _kind(value) == "reciprocal" else 1 / value
        )

    def _parameters(self, node: Any) -> tuple[str, list[tuple[str | None, Any]]]:
        """Return a distribution's name, and its parameters under the names that its density gives them."""
        op = node.op
        name = getattr(op, "_print_name", ("Unknown",))[0]
        values = list(op.dist_params(node)) if getattr(op, "signature", None) else []
        values = values or [value for value in node.inputs if hasattr(value.type, "dtype")]
        labels: list[Any] = []
        if hasattr(op, "base_rv_op"):  # Truncated, whose bounds follow its base's inputs
            base = op.base_rv_op.make_node(*node.inputs[: len(node.inputs) - 2]).default_output()
            return "Truncated", [(None, base), ("lower", node.inputs[-2]), ("upper", node.inputs[-1])]
        if is_scale_mixture(op):
            name, labels = "ScaleMixtureNormal", ["weights", "scales", "means", "stretch"]
        elif isinstance(op, CustomDistRV | CustomSymbolicDistRV):
            name = "CustomDist"
        elif kind := self.classes.get(type(op)):
            name = kind.__name__
            labels = list(inspect.signature(kind.logp).parameters)[1:] if hasattr(kind, "logp") else []
            labels = {"Censored": [None, "lower", "upper"]}.get(name, labels)
            if name == "ZeroSumNormal":  # its other input is a shape
                labels, values = ["sigma"], values[:1]
        return name, list(
            zip(labels if len(labels) == len(values) else [None] * len(values), values, strict=True)
        )


def _subclasses(kind: Any) -> Iterator[type]:
    """Yield the classes below `kind`, each before its parent, which then wins if they share an operation."""
    for child in reversed(kind.__subclasses__()):
        yield from _subclasses(child)
        yield child


def _is_random(value: Any) -> bool:
    return value.owner is not None and isinstance(value.owner.op, MeasurableOp)


def _kind(value: Any) -> str:
    op = getattr(value.owner, "op", None)
    op = op.scalar_op if isinstance(op, elemwise.Elemwise) else op
    return next((kind for kind, classes in _KINDS.items() if isinstance(op, classes)), "")


def _bare(text: str) -> str:
    """Drop the brackets around an operand. Only those start a formula."""
    return text[1:-1] if text.startswith("(") else text


def _numbers(values: Any) -> str:
    values = np.squeeze(np.asarray(values, dtype=float))
    if values.size and np.all(values == values.flat[0]):
        return f"{values.flat[0]:.4g}"
    if values.ndim == 1 and values.size <= _MOST_NUMBERS:
        return f"[{', '.join(f'{value:.4g}' for value in values)}]"
    return f"[{' by '.join(map(str, values.shape))} numbers]"

"""The design of an experiment: a formula over the sample table, as a matrix and its replicate structure."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.curves import Curve, value_label
from protmiss.experiment.errors import InputError
from protmiss.experiment.formula import Variable, parse_terms, read_variable
from protmiss.experiment.sample_columns import SampleColumns
from protmiss.experiment.sheet_cells import alike

DEFAULT_FORMULA = "~ condition"
MAX_COLUMNS = 2000


@dataclass(frozen=True)
class Design:
    """A formula applied to a sample table.

    Attributes
    ----------
    matrix
        Runs by columns. There is no intercept, and every level has a column, so that no level is special.
        The rows of reference channels are zero.
    columns
        The names of the columns: the ``term`` dimension of a model.
    terms
        The columns of each term of the formula.
    term_variables
        The names of the variables in each term.
    is_target
        False for reference channels.
    subject, sample
        A number for each run. Runs of one subject with the same design row are one sample: technical
        replicates. Without a ``subject`` column every run is its own subject.
    """

    formula: str
    samples: pd.DataFrame
    variables: dict[str, Variable]
    term_variables: dict[str, tuple[str, ...]]
    terms: dict[str, slice]
    columns: list[str]
    matrix: np.ndarray
    is_target: np.ndarray
    subject: np.ndarray
    sample: np.ndarray

    @property
    def levels(self) -> dict[str, list[str]]:
        """The levels of each factor, in order of appearance."""
        return {name: list(variable.levels) for name, variable in self.variables.items() if variable.levels}

    @property
    def splines(self) -> list[str]:
        """The names of the variables that are splines."""
        return [name for name, variable in self.variables.items() if variable.is_spline]

    @property
    def factor(self) -> str | None:
        """The factor whose levels are compared by default: ``condition``, or else the formula's first."""
        return "condition" if "condition" in self.levels else next(iter(self.levels), None)

    @property
    def crossed(self) -> set[str]:
        """`factor`, and the variables that interact with it."""
        return {name for names in self.term_variables.values() if self.factor in names for name in names}

    @property
    def group(self) -> np.ndarray:
        """A number for each run: its level of `factor`, crossed with the factors that interact with that."""
        keys = [self.codes(name) for name in self.levels if name in self.crossed]
        return _number_rows([self.is_target, *keys])

    @property
    def has_technical_replicates(self) -> bool:
        """Whether a sample was run more than once."""
        return len(np.unique(self.sample)) < len(self.sample)

    @property
    def has_repeated_measures(self) -> bool:
        """Whether a subject gave more than one sample."""
        return len(np.unique(self.subject)) < len(np.unique(self.sample))

    @property
    def replicate_df(self) -> int:
        """The degrees of freedom left among samples for the variation between replicates."""
        samples = len(np.unique(self.sample[self.is_target]))
        return samples - _rank(self.matrix[self.is_target])

    def codes(self, factor: str) -> np.ndarray:
        """Return each run's level of a factor as a number; -1 for reference channels."""
        codes = np.full(len(self.samples), -1)
        codes[self.is_target] = self.variables[factor].values.argmax(axis=1)
        return codes

    def covariates_of(self, column: str) -> list[Variable]:
        """Return the covariates that come from one column of the sample table, and so move together."""
        return [each for each in self.variables.values() if each.curve and each.column == column]

    def is_curved(self, column: str) -> bool:
        """Tell whether a column of numbers has more than one coefficient, as a spline or a polynomial has."""
        return sum(each.values.shape[1] for each in self.covariates_of(column)) > 1

    def curve_of(self, column: str) -> Curve:
        """Return the curve of a column's first covariate; all of them have the same sampled values."""
        return next(each.curve for each in self.covariates_of(column) if each.curve)

    def mean_row(
        self, levels: Mapping[str, str], slope: str | None = None, values: Mapping[str, float] | None = None
    ) -> np.ndarray:
        """Return the row at the given levels, averaged over other factors, with covariates at their means.

        With `slope`, return instead the change in that row for one unit of that covariate. `values` holds
        columns of the sample table at numbers other than their means.
        """
        parts = {}
        for name, variable in self.variables.items():
            width = variable.values.shape[1]
            if name in levels:
                parts[name] = np.eye(width)[variable.levels.index(levels[name])]
            elif variable.levels:
                parts[name] = np.full(width, 1 / width)
            elif variable.curve and values and variable.column in values:
                parts[name] = _row_at(variable, variable.curve, values[variable.column])
            else:
                parts[name] = np.eye(width)[0] * (name == slope) / variable.scale
        return np.concatenate(
            [
                functools.reduce(np.kron, [parts[name] for name in names]) * (slope is None or slope in names)
                for names in self.term_variables.values()
            ]
        )

    def describe(self) -> str:
        """Return the design as understood, in a few lines."""
        lines = [f"Design: {self.formula}, over {self.is_target.sum()} runs"]
        for name, variable in self.variables.items():
            if variable.levels:
                counts = [
                    f"{a} ({n:.0f})" for a, n in zip(variable.levels, variable.values.sum(0), strict=True)
                ]
                shown = ", ".join(counts[:12]) + (f" and {len(counts) - 12} more" if len(counts) > 12 else "")
                lines.append(f"  {name}: {shown}")
                if twins := alike(variable.levels):
                    lines.append(f"    spelt almost alike, but different levels: {', '.join(twins[:12])}")
                lines += [f"    {doubt}" for doubt in variable.doubts]
            elif variable.curve and variable.is_spline:
                lines.append(f"  {name}: {variable.curve.shape}")
            else:
                lines.append(
                    f"  {name}: a number, with a slope (C({variable.column}) would make it a factor)"
                )
        if not self.is_target.all():
            lines.append(f"  reference channels: {(~self.is_target).sum()}")
        subjects, samples = (len(np.unique(codes[self.is_target])) for codes in (self.subject, self.sample))
        if subjects < samples:
            lines.append(f"  paired or repeated measures: {samples} samples from {subjects} subjects")
        if samples < self.is_target.sum():
            lines.append(f"  technical replicates: {self.is_target.sum()} runs of {samples} samples")
        if subjects == self.is_target.sum():
            lines.append("  every run is an independent sample (a 'subject' column declares otherwise)")
        return "\n".join(lines)


def make_design(exp: xr.Dataset, formula: str = DEFAULT_FORMULA) -> Design:
    """Apply a formula to the experiment's sample table.

    Raises
    ------
    InputError
        If the formula cannot be read, names an absent column, or has confounded terms.
    """
    sheet = SampleColumns.of(exp)
    samples = sheet.table
    is_target = np.ones(len(samples), bool)
    if "is_reference" in samples:
        is_target = ~samples["is_reference"].to_numpy(dtype=bool)
    variables: dict[str, Variable] = {}
    term_variables: dict[str, tuple[str, ...]] = {}
    for term in parse_terms(formula, sheet.spellings):
        members = [read_variable(expression, sheet.rows(is_target)) for expression in term]
        for variable in members:
            if variables.setdefault(variable.name, variable).levels != variable.levels:
                raise InputError(f"The formula uses {variable.name!r} as a number and as a factor. Keep one.")
        names = tuple(dict.fromkeys(variable.name for variable in members))
        if term_variables.setdefault(":".join(names), names) != names:
            raise InputError(
                f"{':'.join(names)!r} is both a column and an interaction. Keep one in the formula."
            )

    terms, columns, blocks = {}, [], {}  # type: ignore[var-annotated]
    for label, names in term_variables.items():
        width = int(np.prod([variables[name].values.shape[1] for name in names], dtype=float))
        if len(columns) + width > MAX_COLUMNS:
            raise InputError(f"The formula {formula!r} has over {MAX_COLUMNS} columns. Simplify {label!r}.")
        terms[label] = slice(len(columns), len(columns) + width)
        columns += [":".join(cell) for cell in itertools.product(*(variables[name].labels for name in names))]
        blocks[label] = functools.reduce(_cross, [variables[name].values for name in names])
    _refuse_confounding(formula, term_variables, blocks)
    matrix = np.zeros((len(samples), len(columns)))
    matrix[is_target] = np.hstack(list(blocks.values()))

    subject = _subjects(samples)
    condition = [pd.factorize(samples["condition"])[0]] if "condition" in samples else []
    sample = _number_rows([subject, *condition, *matrix.T])
    return Design(
        formula, samples, variables, term_variables, terms, columns, matrix, is_target, subject, sample
    )


def _row_at(variable: Variable, curve: Curve, value: float) -> np.ndarray:
    row = curve.at(np.array([value], float))[0]
    if not np.isfinite(row).all():
        cause = "is not extended beyond the runs" if variable.is_spline else "is not a number there"
        raise InputError(
            f"A contrast names {value_label(variable.column, value)}, but {variable.name!r} {cause}. Choose "
            f"a value from {curve.sampled.min():.12g} to {curve.sampled.max():.12g}."
        )
    return row


def _cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _subjects(samples: pd.DataFrame) -> np.ndarray:
    """Number the subjects; a run with none named is its own."""
    names = samples["subject"].astype(str) if "subject" in samples else pd.Series("", index=samples.index)
    own = np.where(names.str.strip() == "", np.arange(len(samples)), -1)
    return _number_rows([pd.factorize(names)[0], own])


def _number_rows(keys: list[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of `keys` in order of appearance."""
    return pd.factorize(np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel())[0]


def _rank(*blocks: np.ndarray) -> int:
    """Return the rank of the blocks together with an intercept."""
    return int(np.linalg.matrix_rank(np.hstack([np.ones((len(blocks[0]), 1)), *blocks])))


def _refuse_confounding(
    formula: str, members: dict[str, tuple[str, ...]], blocks: dict[str, np.ndarray]
) -> None:
    """Refuse a term that loses degrees of freedom to terms other than its margins and its interactions."""

    def gain(term: str, given: list[str]) -> int:
        base = [blocks[term][:, :0], *(blocks[other] for other in given)]
        return _rank(*base, blocks[term]) - _rank(*base)

    for term, names in members.items():
        margins = [other for other in members if set(members[other]) < set(names)]
        rivals = [o for o in members if o not in margins and not set(members[o]) >= set(names)]
        own = gain(term, margins)
        if own and gain(term, margins + rivals) == own:
            continue
        culprits = [other for other in rivals if gain(term, [*margins, other]) < own] or rivals or margins
        remedy = "Leave one of them out of the formula, or add runs that separate them."
        if "subject" in (term, *culprits):
            remedy = "Leave 'subject' out of the formula: the column alone declares pairing and replicates."
        raise InputError(
            f"The design {formula!r} is confounded: in the sample table, {term!r} cannot be told apart from "
            f"{' and '.join(map(repr, culprits))}. {remedy}"
        )

"""Applying a declaration's filters, and keeping the record of them."""

import re
import warnings
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.formats.declaration import Flag, Format, QValue
from protmiss.experiment.io.formats.header import Header

# Case counts: REV_HV1H2 is a real protein. A group is a decoy if its leading member is one,
# and a contaminant if any member is.
_DECOY = r"^(\d+/)?((sp|tr)\|)?(REV__|rev_|DECOY[_-]|[Dd]ecoy_|[Rr]everse_|REVERSED?_|XXX_)"
_CONTAMINANT = r"(^|[;:,|/ ])(CON__|contam_|Cont_|CONTAMINANT_|[Cc]ontaminant_|cRAP)"
_TRANSFER_QVALUE = 0.05  # FlashLFQ's own limit for a peak that was matched between runs
USUAL_LOCALIZATION = 0.75
TOTAL = r"(?i)^(grand )?total$"  # what a spreadsheet puts in place of a protein in its last row


@dataclass(frozen=True)
class Thresholds:
    """The user's say in filtering."""

    max_qvalue: float = 0.01
    max_protein_qvalue: float = 0.01
    keep_contaminants: bool = False
    max_run_protein_qvalue: float | None = None
    min_localization: float = USUAL_LOCALIZATION

    def __post_init__(self) -> None:
        if not (isinstance(self.min_localization, Real) and 0 <= self.min_localization <= 1):
            raise InputError(
                "The least localisation probability must lie between 0 and 1. For 75%, give 0.75, and to "
                "keep every site, 0."
            )
        if not all(0 <= limit <= 1 for limit in self.by_level.values()):
            raise InputError("A q-value threshold must lie between 0 and 1. For 1%, give 0.01.")

    @property
    def by_level(self) -> dict[str, float]:
        """The limit for each level of q-value that is filtered."""
        limits = {
            "peptide": self.max_qvalue,
            "protein": self.max_protein_qvalue,
            "protein in run": self.max_run_protein_qvalue,
            "transfer": max(self.max_qvalue, _TRANSFER_QVALUE),
        }
        return {level: limit for level, limit in limits.items() if limit is not None}


@dataclass
class Sieve:
    """Which rows are still in, which of them have lost their values, and why."""

    kept: np.ndarray
    blanked: np.ndarray
    record: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, rows: int) -> "Sieve":
        """Start with every row in."""
        return cls(np.ones(rows, dtype=bool), np.zeros(rows, dtype=bool))

    def drop(self, name: str, rule: str, hit: np.ndarray) -> None:
        """Remove rows, counting only those that were still in."""
        self.record.append({"name": name, "rule": f"{rule}: dropped", "rows": int((hit & self.kept).sum())})
        self.kept &= ~hit

    def blank(self, name: str, rule: str, hit: np.ndarray) -> None:
        """Make the values of rows missing, counting only those that still had theirs."""
        rows = int((hit & self.kept & ~self.blanked).sum())
        self.record.append({"name": name, "rule": f"{rule}: made missing", "rows": rows})
        self.blanked |= hit


def matches(column: pd.Categorical, pattern: str) -> np.ndarray:
    """Search each row of a text column, at the cost of searching each distinct text."""
    search = re.compile(pattern).search
    return np.array([search(text) is not None for text in column.categories], dtype=bool)[column.codes]


def applicable_filters(
    layout: Format, header: Header, thresholds: Thresholds
) -> list[tuple[Flag | QValue, int]]:
    """Return the filters whose columns are present, each with its column's position. Drops come first."""
    rules = [
        *layout.filters,
        Flag("decoy name", layout.protein, _DECOY, "has a decoy prefix"),
        Flag("contaminant name", layout.protein, _CONTAMINANT, "has a contaminant prefix"),
        Flag("no protein", layout.protein, "^$", "is empty"),
    ]
    found = []
    for rule in sorted(rules, key=lambda rule: rule.effect == "blank"):
        is_waived = thresholds.keep_contaminants and rule.name.startswith("contaminant")
        is_waived |= isinstance(rule, QValue) and rule.level not in thresholds.by_level
        is_superseded = isinstance(rule, Flag) and rule.unless in header
        if not (is_waived or is_superseded) and (at := header.find(rule.column)) is not None:
            found.append((rule, at))
    levels = [rule.level for rule, _ in found if isinstance(rule, QValue)]
    if "protein in run" in thresholds.by_level and "protein in run" not in levels:
        warnings.warn(
            f"{header.source_name} has no q-value of a protein in each run, so --max-run-protein-qvalue "
            "filtered nothing.",
            ProtmissWarning,
            stacklevel=2,
        )
    return found


def apply_filter(sieve: Sieve, rule: Flag | QValue, name: str, column: Any, thresholds: Thresholds) -> None:
    """Apply one filter to its `column`, which the file calls `name`."""
    take = sieve.drop if rule.effect == "drop" else sieve.blank
    if isinstance(rule, Flag):
        take(rule.name, f"{name} {rule.meaning}", matches(column, rule.pattern))
    elif np.any(column < 1):  # q-values that were never computed filter nothing, and are not listed
        limit = thresholds.by_level[rule.level]
        # The margin lets 0.01 pass when it was stored in single precision.
        fails = column > limit * (1 + 1e-6)
        if rule.is_required:
            take(rule.name, f"{name} > {limit:g} or absent", fails | np.isnan(column))
        else:
            take(rule.name, f"{name} > {limit:g}", fails)

"""The grammar of a typed contrast, such as ``late = (C + D)/2 - A`` or ``KO:drug - KO:control``.

Levels are recognised by looking them up, longest first, so they may hold spaces, hyphens or digits. A column
of numbers is given a value as in ``time[6]``.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from protmiss.experiment.curves import value_label
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError
from protmiss.experiment.formula import Variable


class Setting(NamedTuple):
    """Where a mean is taken: (factor, level) and (column, value) pairs, and the covariate of a slope."""

    levels: tuple[tuple[str, str], ...]
    slope: str | None = None
    values: tuple[tuple[str, float], ...] = ()


Combination = dict[Setting, float]

_NUMBER = re.compile(r"\d*\.?\d+")
_FACTOR_OF = re.compile(r"(\d*\.?\d+)\s*\*")
_VALUE = re.compile(r"\[\s*([-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\]")
_MAX_DEPTH = 20


def parse_combination(design: Design, text: str) -> tuple[str | None, Combination]:
    """Return the contrast's name, if it has one, and the amount of each mean or slope in it."""
    words = _vocabulary(design)
    name, equals, expression = text.partition("=")
    if equals and not any("=" in word and word in text and text.index(word) <= len(name) for word in words):
        return name.strip() or None, _Parser(design, words, expression).comparison()
    return None, _Parser(design, words, text).comparison()


def parse_term(design: Design, text: str) -> list[str]:
    """Return the variables of a term such as ``genotype:M/F``, or none if `text` is not one."""
    meant = {text: name for name, variable in design.variables.items() for text in variable.spellings}
    meant |= {name: name for name in design.variables}
    name = "|".join(map(re.escape, sorted(meant, key=len, reverse=True)))
    names: list[str] = []
    while found := re.match(rf"\s*({name})\s*(:|\Z)", text):
        names.append(meant[found[1]])
        if not found[2]:
            return names
        text = text[found.end() :]
    return []


def describe_side(design: Design, combination: Combination, sign: int) -> str:
    """Return the part of a combination that has the given sign, in words."""
    parts = {}
    for (settings, slope, values), amount in combination.items():
        if amount * sign > 1e-12:
            words = [level if factor == design.factor else f"{factor}[{level}]" for factor, level in settings]
            words += [value_label(column, value) for column, value in values]
            parts[":".join([*words, slope] if slope else words)] = amount * sign
    if len(parts) > 1 and all(abs(amount * len(parts) - 1) < 1e-9 for amount in parts.values()):
        return f"({' + '.join(parts)})/{len(parts)}"
    return " + ".join(label if amount == 1 else f"{amount:g}*{label}" for label, amount in parts.items())


def _vocabulary(design: Design) -> dict[str, list[tuple[str, str | None]]]:
    """Map each spelling to the (variable, level) that it may mean. The main factor wins a shared level."""
    words: dict[str, list[tuple[str, str | None]]] = defaultdict(list)
    for name, variable in design.variables.items():
        names = dict.fromkeys([name, *variable.spellings])
        if not variable.levels:
            for spelling in names:
                words[spelling].append((name, None))
        for level in variable.levels:
            qualified = (f"{factor}[{level}]" for factor in names)
            for spelling in (level, f"`{level}`", f"'{level}'", f'"{level}"', *qualified):
                words[spelling].append((name, level))
    return {
        word: [m for m in meanings if m[0] == design.factor] or meanings for word, meanings in words.items()
    }


@dataclass
class _Parser:
    design: Design
    words: dict[str, list[tuple[str, str | None]]]
    text: str
    position: int = 0
    depth: int = 0

    def comparison(self) -> Combination:
        total = self.sum()
        if self.take("vs ") or self.take("vs. "):
            _add(total, self.sum(), -1)
        if self.rest():
            raise self.error("'+', '-' or the end")
        return total

    def sum(self) -> Combination:
        total: Combination = {}
        sign = -1 if not self.peek_word() and self.take("-") else 1
        while sign:
            _add(total, self.product(), sign)
            sign = 1 if self.take("+") else -1 if self.take("-") or self.take("−") else 0
        return total

    def product(self) -> Combination:
        amount = 1.0
        if multiplier := _FACTOR_OF.match(self.rest()):
            amount, self.position = float(multiplier[1]), self.position + multiplier.end()
        if not self.peek_word() and self.depth < _MAX_DEPTH and self.take("("):
            self.depth += 1
            part = self.sum()
            self.depth -= 1
            if not self.take(")"):
                raise self.error("')'")
        else:
            part = {self.setting(): 1.0}
        while power := self.take("*") - self.take("/"):
            number = _NUMBER.match(self.rest())
            if not number or not float(number[0]):
                raise self.error("a number other than zero")
            amount, self.position = amount * float(number[0]) ** power, self.position + number.end()
        return {setting: amount * value for setting, value in part.items()}

    def setting(self) -> Setting:
        chosen: dict[str, str | None] = {}
        values: dict[str, float] = {}
        while not (chosen or values) or self.take(":"):
            word = self.peek_word()
            if not word:
                self.value(values)
                continue
            (name, level), *others = self.words[word]
            if others or name in chosen:
                raise self.error(
                    f"one level of each factor, written as factor[{level}] where two share a name"
                )
            chosen[name] = level
            self.position += len(word)
        slopes = [name for name, level in chosen.items() if level is None]
        if len(slopes) > 1:
            raise self.error("one covariate at most")
        if slopes and (column := self.design.variables[slopes[0]].column) in values:
            raise self.error(f"either a value of {column} or its slope")
        levels = tuple(
            (name, level) for name in self.design.levels if (level := chosen.get(name)) is not None
        )
        return Setting(levels, slopes[0] if slopes else None, tuple(sorted(values.items())))

    def value(self, values: dict[str, float]) -> None:
        """Read the like of ``time[6]`` into `values`."""
        rest = self.rest()
        columns = {
            spelling: variable.column
            for variable in self.design.variables.values()
            for spelling in (variable.column_spellings if variable.curve else ())
            if rest.startswith(f"{spelling}[")
        }
        if not columns:
            raise self.error("a level or a covariate")
        spelling = max(columns, key=len)
        number = _VALUE.match(rest, len(spelling))
        if not number or columns[spelling] in values:
            raise self.error(f"one plain number for {spelling}, as in {spelling}[1.5],")
        values[columns[spelling]] = float(number[1].replace("−", "-"))
        self.position += number.end()

    def peek_word(self) -> str:
        rest = self.rest()
        whole = (w for w in self.words if rest.startswith(w) and not re.match(r"[\w.\[]", rest[len(w) :]))
        return max(whole, key=len, default="")

    def rest(self) -> str:
        self.position = len(self.text) - len(self.text[self.position :].lstrip())
        return self.text[self.position :]

    def take(self, symbol: str) -> bool:
        found = self.rest().startswith(symbol)
        self.position += len(symbol) * found
        return found

    def error(self, expected: str) -> InputError:
        known = "; ".join(
            f"{name} ({_choices(variable)})" for name, variable in self.design.variables.items()
        )
        place = f"at {self.rest()!r}" if self.rest() else "at its end"
        return InputError(
            f"Cannot read the contrast {self.text.strip()!r}: expected {expected} {place}. "
            f"The design has {known}. Write, for example, 'B - A', "
            "'name = (B + C)/2 - A', a term of the formula, or 'all'."
        )


def _choices(variable: Variable) -> str:
    if variable.curve is None:
        return ", ".join(variable.levels)
    example = value_label(variable.column, variable.curve.sampled.max())
    return f"{'a curve' if variable.is_spline else 'a slope'}, or a value such as {example}"


def _add(total: Combination, part: Combination, sign: int) -> None:
    for setting, amount in part.items():
        total[setting] = total.get(setting, 0.0) + sign * amount

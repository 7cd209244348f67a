"""Lining a fit of sites up with the fit of their proteome: run with run, and site with protein."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError
from protmiss.experiment.formula import Variable
from protmiss.experiment.identifiers import canonical, spellings
from protmiss.experiment.io.names import listing
from protmiss.experiment.sites import site_table

Setting = tuple[tuple[str, Hashable], ...]
"""A run's value in each column that the formula uses."""


def settings_of_runs(design: Design) -> dict[str, Setting]:
    """Return the setting of every run that is not a reference channel."""
    columns: dict[str, Sequence[Hashable]] = {}
    for variable in sorted(design.variables.values(), key=lambda each: each.column):
        if variable.curve is None:
            columns[variable.column] = [variable.levels[k] for k in variable.values.argmax(axis=1)]
        else:
            columns[variable.column] = [f"{value:.12g}" for value in variable.curve.sampled]
    rows = (tuple(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return dict(zip(design.samples["run"][design.is_target], rows, strict=True))


def alike_runs(sites: Design, proteome: Design) -> np.ndarray:
    """Return which of the proteome's runs have the setting of each of the sites', without reference channels.

    Raises
    ------
    InputError
        If the designs do not correspond. The message names the difference.
    """
    if _terms(sites) != _terms(proteome):
        raise InputError(
            f"it was fitted with the formula {proteome.formula!r}, and the sites have {sites.formula!r}. "
            "Fit both with one formula."
        )
    for name, levels in sites.levels.items():
        theirs = proteome.levels[name]
        extra = {"the sites have": {*levels} - {*theirs}, "the proteome has": {*theirs} - {*levels}}
        if found := [f"only {who} {listing(sorted(own), 8)}" for who, own in extra.items() if own]:
            raise InputError(
                f"the levels of {name!r} differ: {', and '.join(found)}. Spell them alike in both sample "
                "tables, or give the other runs the condition 'exclude'."
            )
    ours, known = settings_of_runs(sites), settings_of_runs(proteome)
    for run, setting in ours.items():
        if known.get(run, setting) != setting:
            raise InputError(
                f"the run {run!r} has {_described(setting)} for the sites and {_described(known[run])} for "
                "the proteome. Correct a sample table or, if these are different samples, rename one."
            )
    numbers = {setting: k for k, setting in enumerate(dict.fromkeys(known.values()))}
    for run, setting in ours.items():
        if setting not in numbers:
            raise InputError(
                f"it has no run with {_described(setting)}, as the sites' run {run!r} has. Correct a sample "
                "table, or give that run the condition 'exclude'."
            )
    return np.equal.outer(*([numbers[each] for each in runs.values()] for runs in (ours, known)))


def _terms(design: Design) -> set[frozenset[Hashable]]:
    """Return the terms, whatever their order and spelling. A spline's knots may differ."""

    def kind(variable: Variable) -> Hashable:
        if variable.curve is None:
            return variable.column
        return variable.column, variable.curve.transform, variable.is_spline, variable.values.shape[1]

    return {
        frozenset(kind(design.variables[name]) for name in names) for names in design.term_variables.values()
    }


def _described(setting: Setting) -> str:
    return " and ".join(f"{column} = {value}" for column, value in setting)


def parent_numbers(sites: xr.Dataset, proteome: xr.Dataset) -> np.ndarray:
    """Return the number of each site's protein in the proteome, or -1 if it is not there.

    A parent takes the first that there is: the protein of its whole name, a group that one of its accessions
    leads, a group that has one among its members, and then the same with isoforms taken as one. Of several,
    it takes the one with most values.
    """
    codes, names = protein_index(proteome)
    values = np.bincount(codes, proteome["intensity"].notnull().sum("run").to_numpy())
    leading, any_member = dict[Hashable, int](), dict[Hashable, int]()
    for number in np.argsort(-values, kind="stable").tolist():
        for index, label in ((leading, names[number].split(";")[0]), (any_member, names[number])):
            for spelling in spellings(label):
                index.setdefault(spelling, number)
                index.setdefault(("isoforms of", canonical(spelling)), number)
    exact = {name: number for number, name in enumerate(names)}

    def find(parent: str) -> int:
        own = [spelling for member in parent.split(";") for spelling in sorted(spellings(member))]
        kinds: list[Sequence[Hashable]] = [own, [("isoforms of", canonical(spelling)) for spelling in own]]
        found = (
            index[key] for keys in kinds for index in (leading, any_member) for key in keys if key in index
        )
        return exact.get(parent, next(found, -1))

    parent_codes, parents = pd.factorize(site_table(sites)["parent_protein"])
    return np.array([find(parent) for parent in parents])[parent_codes]

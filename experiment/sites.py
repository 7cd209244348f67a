"""An experiment whose unit is a modified site: ``protein`` then names the site, as in ``P12345_S15``."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.column_names import name_attribute, stand_ins, typed_name
from protmiss.experiment.dataset import Labels, protein_index

SITE_COLUMNS = ("parent_protein", "site")
_SITE_NAME = re.compile(r"(.+?)_((?:[STYK]\d+)+(?:_M\d)?)")


def with_sites(exp: xr.Dataset, parent_protein: Labels, site: Labels) -> xr.Dataset:
    """Return the experiment with each feature's parent protein and its site there, such as ``S15``.

    A column of the sample table with one of these names, such as a hospital's ``site``, makes way.
    """
    columns = [str(name) for name, coord in exp.coords.items() if coord.dims == ("run",)]
    moved = stand_ins(columns, lambda name: name not in SITE_COLUMNS, map(str, exp.variables))
    for name, stand_in in moved.items():
        attributes = name_attribute(typed_name(exp, name))
        exp = exp.assign_coords({stand_in: ("run", exp[name].to_numpy(), attributes)}).drop_vars(name)
    labels = zip(SITE_COLUMNS, (parent_protein, site), strict=True)
    return exp.assign_coords(
        {name: ("feature", np.array([*map(str, x)], dtype=object)) for name, x in labels}
    )


def with_sites_from_names(exp: xr.Dataset) -> xr.Dataset:
    """Split names such as ``P1_S15``, ``P1_S15T20`` and ``P1_S15_M2``, if every name is of that kind."""
    if has_sites(exp):
        return exp
    codes, names = protein_index(exp)
    parts = []
    for name in names:
        if not (found := _SITE_NAME.fullmatch(name)):
            return exp
        parts.append(found.groups())
    parent, site = np.array(parts, dtype=object)[codes].T
    return with_sites(exp, parent, site)


def has_sites(exp: xr.Dataset) -> bool:
    """Tell whether the experiment's unit is a site."""
    return all(name in exp.coords and exp[name].dims == ("feature",) for name in SITE_COLUMNS)


def site_table(exp: xr.Dataset) -> pd.DataFrame:
    """Return ``parent_protein`` and ``site``, one row a site, in the order of `protein_index`."""
    first = np.unique(protein_index(exp)[0], return_index=True)[1]
    return pd.DataFrame({name: exp[name].to_numpy()[first] for name in SITE_COLUMNS})


def unit_of(exp: xr.Dataset) -> str:
    """Return the word for what each result is about: ``site`` or ``protein``."""
    return "site" if has_sites(exp) else "protein"

"""The random effects that MSstats and MSstatsTMT choose for a design, protein by protein."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.experiment.dataset import is_isobaric, provenance
from protmiss.experiment.design import Design

logger = logging.getLogger("protmiss")


@dataclass(frozen=True)
class RandomEffects:
    """Candidate groupings: their names, each target run's levels, and the proteins that call for them."""

    names: list[str]
    levels: np.ndarray
    wanted: np.ndarray


def with_subjects(exp: xr.Dataset) -> xr.Dataset:
    """Take the subjects from ``BioReplicate``, as MSstats does, if the input had it and no ``subject``."""
    if "subject" in exp.coords or "replicate" not in exp.coords:
        return exp
    if not (column := provenance(exp).get("bioreplicate_column")):
        return exp
    logger.info(
        "BioReplicate names the subject, as in MSstats: a value that recurs within a condition makes "
        "technical replicates, and one that recurs across conditions makes repeated measures. If it is only "
        "a replicate number, give a sample table with a 'subject' column."
    )
    return exp.assign_coords(subject=("run", exp[column].to_numpy()))


def random_effects(exp: xr.Dataset, design: Design, seen: np.ndarray) -> RandomEffects:
    """Return the groupings for the summaries that are `seen`, proteins by target runs."""
    target = design.is_target
    subject, sample = design.subject[target], design.sample[target]
    is_repeated = len(np.unique(subject)) < len(np.unique(sample))
    has_subjects = _splits(seen, design.group[target], subject)
    if not is_isobaric(exp):
        found = {"subject": (subject, has_subjects), "sample": (sample, has_subjects & is_repeated)}
    else:
        batch = pd.factorize(exp["batch"].to_numpy()[target])[0]
        mixture = pd.factorize(exp["mixture"].to_numpy()[target])[0] if "mixture" in exp.coords else batch
        was_rerun = _splits(seen, mixture, batch)
        found = {
            "mixture": (mixture, was_rerun),
            "batch": (batch, np.ones(len(seen), bool)),
            "subject": (subject, has_subjects & (was_rerun | is_repeated)),
        }
    kept = {
        name: (codes, wanted)
        for name, (codes, wanted) in found.items()
        if wanted.any() and 1 < len(np.unique(codes)) < len(codes)
    }
    levels = np.array([codes for codes, _ in kept.values()], int).reshape(len(kept), len(subject))
    wanted = np.array([flags for _, flags in kept.values()], bool).reshape(len(kept), len(seen))
    return RandomEffects(list(kept), levels.T, wanted.T)


def _splits(seen: np.ndarray, outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Flag the proteins seen with more than one level of `inner` within some level of `outer`."""
    found = np.zeros(len(seen), bool)
    for level in np.unique(outer):
        present, codes = seen[:, outer == level], inner[outer == level]
        found |= np.where(present, codes, -1).max(axis=1) > np.where(present, codes, np.inf).min(axis=1)
    return found

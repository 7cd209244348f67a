"""Which terms the BADMM has for a given experiment. The graph and its kernel both read this."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError
from protmiss.models.parts.batch_design import has_peptide_rows, replicate_levels
from protmiss.models.parts.batch_link import Link
from protmiss.models.parts.batches import Batches
from protmiss.models.parts.cells import mean_intensity

MAX_COLUMNS = 200


@dataclass(frozen=True)
class Layout:
    """The sources of variation that an experiment can tell apart.

    Attributes
    ----------
    link
        None if no batch is missing.
    levels
        The groupings of runs in which a protein has effects of its own: see `replicate_levels`.
    sources
        The dimension, ``feature`` or ``protein``, along which each standard deviation varies.
    brightness
        For each of those dimensions, the mean observed intensity less `centre`.
    variability
        The source that measures how a protein varies between samples. Empty if there are no replicates.
    """

    batches: Batches
    link: Link | None
    levels: dict[str, np.ndarray]
    sources: dict[str, str]
    brightness: dict[str, np.ndarray]
    centre: float
    variability: str = ""


def layout_of(exp: xr.Dataset, design: Design, batches: Batches, link: Link) -> Layout:
    """Return the terms of the model, refusing a formula or a fixed link that it cannot take."""
    refuse_wide(design)
    if not link.is_logit and link.intercept is not None and link.slope is not None:
        seen = batches.mean[batches.is_observed]
        if (score := link.intercept + link.slope * seen).min() <= 0:
            raise InputError(
                f"With this link_intercept and link_slope a batch of mean {seen[score.argmin()]:.3g} is "
                "always missing, yet one was observed. Raise link_intercept, or leave it to be estimated."
            )
    levels = replicate_levels(exp, design)
    sources = {"noise": "feature"}
    if batches.is_reference.sum() > 1:
        sources["reference"] = "feature"
    if len(batches.names) > 1:
        sources["batch"] = "feature"
    sources |= dict.fromkeys(levels, "protein")

    centre, protein = mean_intensity(exp), protein_index(exp)[0]
    by_feature = np.nan_to_num(batches.feature_mean - centre)
    brightness = {"feature": by_feature, "protein": np.bincount(protein, by_feature) / np.bincount(protein)}
    used = link if batches.is_missing.any() else None
    return Layout(batches, used, levels, sources, brightness, centre, _variability(exp, design, levels))


def _variability(exp: xr.Dataset, design: Design, levels: dict[str, np.ndarray]) -> str:
    samples = len(np.unique(design.sample[design.is_target]))
    for name in ("sample", "subject"):
        if name in levels and levels[name].max() + 1 == samples:
            return name
    if samples < design.is_target.sum() or design.replicate_df <= 0:
        return ""
    return "run" if "run" in levels else "" if has_peptide_rows(exp) else "noise"


def refuse_wide(design: Design) -> None:
    """Refuse a formula with so many columns that the fit, which is cubic in them, would not end."""
    if len(design.columns) > MAX_COLUMNS:
        raise InputError(
            f"The formula {design.formula!r} has {len(design.columns)} columns, and badmm takes at most "
            f"{MAX_COLUMNS}. Simplify it; batch and subject need no term."
        )

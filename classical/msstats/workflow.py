"""The MSstats and MSstatsTMT workflows (Choi et al. 2014; Huang et al. 2020), from features to a result."""

import logging
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.classical.msstats.design import with_subjects
from protmiss.classical.msstats.normalization import normalization_shift
from protmiss.classical.msstats.summaries import (
    SUMMARIES,
    Summaries,
    align_on_references,
    censoring_threshold,
    has_enough_values,
    summarize,
)
from protmiss.classical.msstats.testing import estimate_variances, msstats_contrasts
from protmiss.classical.two_way import median
from protmiss.experiment.dataset import is_isobaric, measured_mask, protein_index, with_provenance
from protmiss.experiment.design import DEFAULT_FORMULA, Design, make_design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.normalization import METHODS, warn_if_normalised_already
from protmiss.experiment.result import make_result
from protmiss.experiment.subset import random_proteins

__all__ = ["fit_msstats", "msstats_contrasts"]

logger = logging.getLogger("protmiss")

Rows = slice | np.ndarray


def fit_msstats(
    exp: xr.Dataset,
    formula: str = DEFAULT_FORMULA,
    *,
    normalize: str = "median",
    standards: Sequence[str] | None = None,
    impute: bool = True,
    summary: str = "median-polish",
    moderated: bool = False,
    reference_normalization: bool = True,
    subset: int | None = None,
) -> xr.DataTree:
    """Summarise every protein in every run and fit the model that suits the design, as MSstats does.

    Parameters
    ----------
    exp
        The experiment, not yet normalised. An isobaric one takes the MSstatsTMT route.
    formula
        The fixed effects. Random effects follow from the subjects, batches and mixtures.
    normalize
        ``"median"`` (which ``"auto"`` also means), ``"quantile"``, ``"standards"`` or ``"none"``.
    standards
        For ``"standards"``, the proteins or peptides known not to change.
    impute
        Whether to impute censored values before the median polish. The other summaries never do.
    summary
        ``"median-polish"``, ``"linear"`` or ``"log-sum"``.
    moderated
        Whether to shrink the residual variances towards a common one.
    reference_normalization
        Whether to align isobaric batches, protein by protein, on their reference channels.
    subset
        Summarise and test only this many random proteins. The shifts and the censoring are those of all.

    Returns
    -------
    xarray.DataTree
        With the groups ``experiment``, ``summary`` and ``estimates``; `msstats_contrasts` tests it.
    """
    method = "median" if normalize == "auto" else normalize
    standards = [standards] if isinstance(standards, str) else list(standards or [])
    _check_settings(exp, method, standards, summary)
    _check_switches(impute=impute, moderated=moderated, reference_normalization=reference_normalization)
    exp = with_subjects(exp)
    design = make_design(exp, formula)
    logger.info("%s", design.describe())
    _warn_of_low_values(exp)
    warn_if_normalised_already(exp, method)
    impute = impute and summary == "median-polish"

    part = random_proteins(exp, subset)
    rows = slice(None) if part is exp else np.isin(exp["protein"].to_numpy(), part["protein"].to_numpy())

    settings = {"impute": impute, "summary": summary, "moderated": moderated}
    if is_isobaric(exp):
        shift, summaries = _isobaric(exp, rows, method, impute, summary)
        aligned = reference_normalization and _has_references(exp, design)
        threshold, settings["reference_normalization"] = np.nan, aligned
    else:
        shift, summaries, threshold = _label_free(exp, rows, method, standards, impute, summary)
        aligned = False
    exp = _shifted(part, shift if shift.ndim == 1 else shift[rows], method, standards)
    described = _describe_summaries(exp, summaries)
    if aligned:
        batch = pd.factorize(exp["batch"].to_numpy())[0]
        described["abundance_mean"][:] = align_on_references(summaries.abundance, batch, ~design.is_target)

    estimates = estimate_variances(exp, design, described["abundance_mean"].to_numpy(), moderated)
    if not estimates["residual_df"].max() > 0:
        warnings.warn(
            "No protein has replicates beyond what the design needs, so there are fold changes but no tests.",
            ProtmissWarning,
            stacklevel=2,
        )
    return make_result(
        exp,
        design,
        model="msstats",
        sampler="none",
        settings={"options": settings},
        summary=described,
        estimates=estimates.assign(censoring_threshold=threshold),
    )


def _check_settings(exp: xr.Dataset, method: str, standards: list[str], summary: str) -> None:
    if summary not in list(SUMMARIES):
        raise InputError(f"There is no summary {summary!r}. Choose from: {', '.join(SUMMARIES)}.")
    if method not in METHODS:
        raise InputError(f"MSstats has no normalisation {method!r}. Choose from: {', '.join(METHODS)}.")
    if (method == "standards") != bool(standards):
        raise InputError("Give --normalize standards and --standard NAME together, or neither.")
    if is_isobaric(exp) and method not in ("median", "none"):
        raise InputError(f"MSstatsTMT has no normalisation {method!r}. Use --normalize median or none.")


def _check_switches(**switches: object) -> None:
    for name, value in switches.items():
        if value not in (True, False):
            raise InputError(f"The option {name} cannot be {value!r}. Give true or false.")


def _warn_of_low_values(exp: xr.Dataset) -> None:
    share = int((exp["intensity"] <= 0).sum()) / max(int(exp["intensity"].count()), 1)
    if share > 0.05:
        warnings.warn(
            f"{share:.0%} of the intensities are at most 1, which MSstats takes for no signal. "
            "If they are ratios or were rescaled, multiply them by a large constant, or use another model.",
            ProtmissWarning,
            stacklevel=3,
        )


def _label_free(
    exp: xr.Dataset, rows: Rows, method: str, standards: list[str], impute: bool, summary: str
) -> tuple[np.ndarray, Summaries, float]:
    """Return the normalisation's shift, the summaries of the `rows`, and the censoring threshold."""
    light = exp["intensity"].to_numpy()
    heavy = exp["heavy"].to_numpy() if "heavy" in exp and exp["heavy"].notnull().any() else None
    kept = has_enough_values(light, heavy)[:, None]
    _report_dropped(kept & (light > 0), light)
    light = np.where(kept, np.maximum(light, 0), np.nan)
    heavy = None if heavy is None else np.where(kept, np.maximum(heavy, 0), np.nan)
    shift = normalization_shift(exp, light, heavy, method, standards)

    has_signal = light > 0
    light = np.where(light == 0, 0, np.maximum(light - shift, 0))
    if heavy is not None and method != "standards":
        heavy = np.where(heavy == 0, 0, np.maximum(heavy - shift, 0))
    threshold, censored = np.nan, None
    if impute:
        threshold = censoring_threshold(light[has_signal & ~np.isnan(light)])
        censored = measured_mask(exp) & (exp["intensity"].isnull().to_numpy() | (light < threshold))
        logger.info("Missing values, and log2 intensities below %.2f, are taken as censored.", threshold)
    censored, heavy = (None if cells is None else cells[rows] for cells in (censored, heavy))
    protein = protein_index(exp.isel(feature=rows))[0]
    return shift, summarize(light[rows], protein, censored=censored, heavy=heavy, summary=summary), threshold


def _isobaric(
    exp: xr.Dataset, rows: Rows, method: str, impute: bool, summary: str
) -> tuple[np.ndarray, Summaries]:
    """Return the normalisation's shift and the summaries of the `rows`, made within each batch."""
    values = exp["intensity"].where(exp["intensity"] >= 0).to_numpy()
    protein, names = protein_index(exp.isel(feature=rows))
    batch = pd.factorize(exp["batch"].to_numpy())[0]
    batches = [batch == number for number in range(batch.max() + 1)]
    kept = np.column_stack([has_enough_values(values[:, channels]) for channels in batches])[:, batch]
    _report_dropped(kept & (values > 0), exp["intensity"].to_numpy())
    shift = normalization_shift(exp, values, None, method, [])
    values = np.where(kept & (values >= shift), values - shift, np.nan)[rows]
    censored = np.isnan(values) & measured_mask(exp)[rows]
    summaries = Summaries(np.empty((len(names), len(batch))), np.empty(values.shape))
    for channels in batches:
        gaps = censored[:, channels] if impute else None
        part = summarize(values[:, channels], protein, censored=gaps, summary=summary)
        summaries.abundance[:, channels], summaries.imputed[:, channels] = part.abundance, part.imputed
    return shift, summaries


def _report_dropped(usable: np.ndarray, values: np.ndarray) -> None:
    if not usable.any():
        raise InputError(
            "No feature has more than two intensities above 1, which MSstats requires. "
            "With so few runs, or with intensities on another scale, use another --model."
        )
    if dropped := np.sum(~usable.any(axis=1) & ~np.isnan(values).all(axis=1)):
        logger.info("As in MSstats, %d features with at most two intensities above 1 are left out.", dropped)


def _has_references(exp: xr.Dataset, design: Design) -> bool:
    """Tell whether reference channels can align the batches, and warn of batches that this loses."""
    batches = exp["batch"].to_numpy()
    referenced = set(batches[~design.is_target])
    if len(referenced) < 2:
        if len(set(batches)) > 1:
            logger.info("Fewer than two batches have a reference channel, so none is aligned on one.")
        return False
    if lost := sorted(set(batches) - referenced):
        warnings.warn(
            f"These batches have no reference channel and are left out: {', '.join(lost)}. "
            "To keep them, give --option reference_normalization=false.",
            ProtmissWarning,
            stacklevel=3,
        )
    return True


def _shifted(exp: xr.Dataset, shift: np.ndarray, method: str, standards: list[str]) -> xr.Dataset:
    applied = xr.DataArray(np.nan_to_num(shift), dims=("feature", "run")[-shift.ndim :])
    shifted = exp.assign(
        intensity=exp["intensity"] - applied,
        normalization_shift=applied + exp.get("normalization_shift", 0.0),
    )
    return with_provenance(shifted, normalization={"method": method, "standards": standards})


def _describe_summaries(exp: xr.Dataset, summaries: Summaries) -> xr.Dataset:
    """Return the summaries with a rough standard error, from the scatter of the features around them."""
    protein, names = protein_index(exp)
    offsets = exp["intensity"].to_numpy() - summaries.abundance[protein]
    level = median(offsets, axis=1)
    squares = pd.DataFrame((offsets - level) ** 2).groupby(protein)
    counts = squares.count().where(lambda count: count > 0)
    df = counts.sum(axis=1) - counts.count(axis=1) - np.bincount(protein, ~np.isnan(level[:, 0])) + 1
    variance = (squares.sum().sum(axis=1) / df.where(df > 0)).to_numpy()
    return xr.Dataset(
        {
            "abundance_mean": (("protein", "run"), summaries.abundance),
            "abundance_sd": (("protein", "run"), np.sqrt(variance[:, None] / counts.to_numpy())),
            "feature_level_mean": ("feature", level[:, 0]),
            "imputed": (("feature", "run"), summaries.imputed),
        },
        {"protein": names, "feature": exp["feature"].to_numpy(), "run": exp["run"].to_numpy()},
    )

"""The methods that the M5, SMP and BADMM papers compare their models with.

Each takes an experiment as it is, without normalising it, and returns the table of ``contrasts.tsv``.
`formula`, `contrast` and `reference` are as in `protmiss.fit` and `protmiss.contrasts`. Like their originals,
they treat runs as independent whatever the subjects, so they are yardsticks and not recommendations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.classical.imputation import imputed_intensities
from protmiss.classical.least_squares import Solution, ratio, t_tests
from protmiss.classical.peptide_models import PeptideSums, anova, random_fold_changes, random_peptides
from protmiss.experiment.contrasts import Contrast, resolve_contrasts
from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import DEFAULT_FORMULA, Design, make_design
from protmiss.experiment.errors import InputError
from protmiss.experiment.fold_change_table import contrast_table

QROLLUP_SHARE = 0.66

Request = str | Sequence[str] | None


@dataclass(frozen=True)
class _Question:
    """An experiment and the contrasts asked of it."""

    exp: xr.Dataset
    design: Design
    contrasts: list[Contrast]

    @property
    def protein(self) -> np.ndarray:
        return protein_index(self.exp)[0]

    @property
    def weights(self) -> np.ndarray:
        return np.array([[*contrast.weights, 0.0] for contrast in self.contrasts]).T

    def sums(self, values: np.ndarray, owner: np.ndarray) -> PeptideSums:
        target = self.design.is_target
        return PeptideSums(values[:, target], owner, self.design.matrix[target])

    def table(self, **columns: np.ndarray) -> pd.DataFrame:
        return contrast_table(self.exp, self.design, self.contrasts, **columns)

    def test(self, solution: Solution, variance: np.ndarray, df: np.ndarray) -> pd.DataFrame:
        estimate, factor = solution.contrasts(self.weights)
        return self.table(**t_tests(estimate, np.sqrt(factor * variance[:, None]), df[:, None]))

    def regress(self, values: np.ndarray, owner: np.ndarray, *, peptide_blocks: bool = False) -> pd.DataFrame:
        solution, df = anova(self.sums(values, owner), peptide_blocks=peptide_blocks)
        return self.test(solution, ratio(solution.residual_squares, df), df)

    def regress_summaries(self, summaries: pd.DataFrame) -> pd.DataFrame:
        return self.regress(summaries.to_numpy(), np.arange(len(summaries)))


def _ask(exp: xr.Dataset, formula: str, contrast: Request, reference: str | None) -> _Question:
    design = make_design(exp, formula)
    return _Question(exp, design, resolve_contrasts(design, contrast, reference))


def median_ratio(
    exp: xr.Dataset, formula: str = DEFAULT_FORMULA, *, contrast: Request = None, reference: str | None = None
) -> pd.DataFrame:
    """Return the median of the peptides' own log2 fold changes. It has no standard error."""
    question = _ask(exp, formula, contrast, reference)
    values = exp["intensity"].to_numpy()
    solution, _ = anova(question.sums(values, np.arange(len(values))), peptide_blocks=False)
    ratios = pd.DataFrame(solution.contrasts(question.weights)[0])
    return question.table(log2fc=ratios.groupby(question.protein).median().to_numpy())


def one_way_anova(
    exp: xr.Dataset, formula: str = DEFAULT_FORMULA, *, contrast: Request = None, reference: str | None = None
) -> pd.DataFrame:
    """Compare a protein's mean intensities, whichever peptides they come from."""
    question = _ask(exp, formula, contrast, reference)
    return question.regress(exp["intensity"].to_numpy(), question.protein)


def two_way_anova(
    exp: xr.Dataset,
    formula: str = DEFAULT_FORMULA,
    *,
    contrast: Request = None,
    reference: str | None = None,
    imputation: str | None = None,
) -> pd.DataFrame:
    """Compare within peptides, which are fixed blocks.

    `imputation` fills the gaps first: ``"column-minimum"``, ``"column-mean"``, ``"peptide-minimum"``,
    ``"knn"`` or ``"svd"``. The status stays that of the observed values.
    """
    question = _ask(exp, formula, contrast, reference)
    return question.regress(imputed_intensities(exp, imputation), question.protein, peptide_blocks=True)


def mixed_model(
    exp: xr.Dataset, formula: str = DEFAULT_FORMULA, *, contrast: Request = None, reference: str | None = None
) -> pd.DataFrame:
    """Fit MM: fixed effects for each protein, and random peptides, with variances common to all proteins."""
    question = _ask(exp, formula, contrast, reference)
    solution, variance, df = random_peptides(question.sums(exp["intensity"].to_numpy(), question.protein))
    return question.test(solution, np.array([variance]), np.array([df]))


def m3(
    exp: xr.Dataset, formula: str = DEFAULT_FORMULA, *, contrast: Request = None, reference: str | None = None
) -> pd.DataFrame:
    """Fit the midpoint mixed model, whose fold changes are random too, to the two sides of each contrast."""
    question = _ask(exp, formula, contrast, reference)
    if len(question.design.terms) > 1 or question.design.factor is None:
        raise InputError(f"M3 compares two groups and cannot adjust as {formula!r} asks. Use mixed_model.")
    values, fits = exp["intensity"].to_numpy(), []
    for asked in question.contrasts:
        if np.count_nonzero(asked.weights) != 2 or asked.weights.max() != 1:
            raise InputError(f"M3 compares two groups, and {asked.name!r} is not that. Use mixed_model.")
        runs = asked.sides.any(axis=0)
        sums = PeptideSums(values[:, runs], question.protein, asked.sides[0, runs] - 0.5)
        fits.append(np.where(sums.values > 0, random_fold_changes(sums), np.nan))
    estimate, sd = np.transpose(fits, (1, 2, 0))
    return question.table(**t_tests(estimate, sd, np.array(np.inf)))


def qrollup(
    exp: xr.Dataset,
    formula: str = DEFAULT_FORMULA,
    *,
    contrast: Request = None,
    reference: str | None = None,
    imputation: str | None = None,
) -> pd.DataFrame:
    """Compare the means of each run's top 66% of a protein's intensities; ``imputation="knn"`` makes KNNQ."""
    question = _ask(exp, formula, contrast, reference)
    values = pd.DataFrame(imputed_intensities(exp, imputation))
    groups = values.groupby(question.protein)
    is_top = groups.rank(method="first", ascending=False) <= np.ceil(
        QROLLUP_SHARE * groups.transform("count")
    )
    return question.regress_summaries(values.where(is_top).groupby(question.protein).mean())


def log_sum(
    exp: xr.Dataset, formula: str = DEFAULT_FORMULA, *, contrast: Request = None, reference: str | None = None
) -> pd.DataFrame:
    """Compare the log of each run's summed intensities."""
    question = _ask(exp, formula, contrast, reference)
    totals = pd.DataFrame(np.exp2(exp["intensity"].to_numpy())).groupby(question.protein).sum(min_count=1)
    return question.regress_summaries(np.log2(totals))


def reference_ratio(
    exp: xr.Dataset, formula: str = DEFAULT_FORMULA, *, contrast: Request = None, reference: str | None = None
) -> pd.DataFrame:
    """Regress the log ratios to the batch's reference channels, averaged over a protein's features."""
    question = _ask(exp, formula, contrast, reference)
    if "batch" not in exp.coords or question.design.is_target.all():
        raise InputError(
            "Ratios need a reference channel. Give 'batch' and 'is_reference' in the sample table."
        )
    values, batch = exp["intensity"].to_numpy(), pd.factorize(exp["batch"].to_numpy())[0]
    levels = pd.DataFrame(np.where(question.design.is_target, np.nan, values).T).groupby(batch).mean()
    ratios = pd.DataFrame(values - levels.to_numpy().T[:, batch])
    return question.regress_summaries(ratios.groupby(question.protein).mean())

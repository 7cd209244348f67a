"""The checks that a stored result can answer by itself, with no graph and no new sampling."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from protmiss.diagnostics.checks.check import Check
from protmiss.diagnostics.checks.convergence import check_convergence, check_divergences
from protmiss.diagnostics.checks.data import check_batch_missingness, check_outlying_runs, check_sample_labels
from protmiss.diagnostics.checks.predictive import check_predictive
from protmiss.diagnostics.checks.zero import check_zero
from protmiss.experiment.contrasts import Contrast
from protmiss.experiment.result import design_of, experiment_of
from protmiss.models.registry import support_of


def standard_checks(result: xr.DataTree, table: pd.DataFrame, contrasts: Sequence[Contrast]) -> list[Check]:
    """Check the chains, the model's fit and the data, as far as each applies to the result."""
    checks = []
    if "posterior" in result.children:
        checks.append(check_convergence(result, table, contrasts))
        if result.attrs["sampler"] == "nuts":
            checks.append(check_divergences(result))
        checks += check_predictive(result)
    if support_of(result.attrs["model"]).is_isobaric:
        from protmiss.diagnostics.checks.batch_link import check_batch_link  # SciPy's optimisers load slowly

        checks.append(check_batch_link(result))
    exp, design = experiment_of(result), design_of(result)
    data_checks = (check_zero, check_outlying_runs, check_sample_labels, check_batch_missingness)
    return checks + [check(exp, design) for check in data_checks]

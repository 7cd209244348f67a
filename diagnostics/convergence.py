"""Whether the chains have converged."""

import numpy as np
import pandas as pd
import xarray as xr

from protmiss.diagnostics.check import Check
from protmiss.inference.mixing import CONTRAST_RHAT, CONTRAST_SHARE, SHARED_RHAT, rhat_and_ess


def check_convergence(result: xr.DataTree, table: pd.DataFrame) -> Check:
    """Judge a sampled result by the R-hat of its contrasts and of its shared variables."""
    rows = []
    for name, values in result["posterior"].data_vars.items():
        if not {"protein", "feature"} & set(values.dims):
            draws = values.to_numpy().reshape(*values.shape[:2], -1)
            rhat, ess = rhat_and_ess(np.moveaxis(draws, 2, 0))
            rows.append({"variable": name, "rhat": pd.Series(rhat).max(), "ess": pd.Series(ess).min()})
    shared = pd.DataFrame(rows, columns=["variable", "rhat", "ess"])
    share = (table["rhat"] <= CONTRAST_RHAT).mean()
    slow = shared["variable"][shared["rhat"] > SHARED_RHAT]
    found = f"R-hat is at most {CONTRAST_RHAT} for {share:.1%} of contrasts"
    if share >= CONTRAST_SHARE and slow.empty:
        return Check("Convergence", "pass", shared, f"The chains have converged: {found}.")
    found += f", and above {SHARED_RHAT} for {', '.join(slow)}" if len(slow) else ""
    return Check("Convergence", "warn", shared, f"The chains have NOT converged: {found}. Give more --draws.")

"""NUTS for calibration curves, one peptide at a time, so that a hard curve slows and spoils no other."""

from collections.abc import Iterator, Sequence

import nutpie
import pandas as pd
import xarray as xr

from protmiss.inference.graph.nuts_compilation import compile_reproducibly
from protmiss.models.calibration import build, model_data

CHAINS = 4


def sample_curves(
    peptides: Sequence[pd.DataFrame], *, alpha: float, max_cv: float, draws: int, seed: int
) -> Iterator[xr.Dataset]:
    """Yield the draws of each peptide's curve, with ``diverging``. The graph is compiled once."""
    compiled = compile_reproducibly(build(peptides[0], alpha=alpha, max_cv=max_cv))
    for series in peptides:
        trace = nutpie.sample(
            compiled.with_data(**model_data(series)),
            draws=draws,
            tune=600,
            chains=CHAINS,
            seed=seed,
            target_accept=0.9,  # the density has a kink at every concentration
            save_warmup=False,
            progress_bar=False,
        )
        posterior = xr.Dataset({name: trace["posterior"][name] for name in trace["posterior"].data_vars})
        yield posterior.isel(peptide=0, drop=True).assign(diverging=trace["sample_stats"]["diverging"])

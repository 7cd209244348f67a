"""What the main job prints before and after the fit."""

from pathlib import Path

import click
import pandas as pd
import xarray as xr

from protmiss.diagnostics.checks.convergence import check_convergence
from protmiss.diagnostics.fold_changes import CALL_LEVEL
from protmiss.experiment.dataset import protein_index, provenance
from protmiss.messages import log


def describe_input(exp: xr.Dataset) -> None:
    """Say what was read."""
    made_from = provenance(exp)
    missing = exp["intensity"].isnull().mean().item()
    log.info(
        "%s",
        f"Read {len(protein_index(exp)[1]):,} proteins, {exp.sizes['feature']:,} features and "
        f"{exp.sizes['run']:,} runs as {made_from.get('format')}; {missing:.0%} of values are missing.",
    )
    if quantity := made_from.get("quantity"):
        log.info("  quantity: %s", quantity)
    for applied in made_from.get("filters", []):
        if applied["rows"]:
            log.info("  %s: %s rows", applied["name"], f"{applied['rows']:,}")
    for note in made_from.get("notes", []):
        log.info("  %s", note)


def summarise(result: xr.DataTree, table: pd.DataFrame, out: Path) -> None:
    """Say what was found, whether to trust it, and where it is."""
    for name, rows in table.groupby("contrast", sort=False):
        called = rows["log2fc"][rows["qvalue"] <= CALL_LEVEL]
        up, down = (called > 0).sum(), (called < 0).sum()
        tested = rows["qvalue"].count()
        click.echo(f"{name}: {up:,} up and {down:,} down of {tested:,} proteins, at q <= {CALL_LEVEL}")
    if "posterior" in result.children:
        convergence = check_convergence(result, table)
        if convergence.verdict == "pass":
            click.echo(convergence.sentence)
        else:
            click.echo(f"Warning: {convergence.sentence}", err=True)
    click.echo(f"Results are in {out}: open report.html, or contrasts.tsv for the table.")

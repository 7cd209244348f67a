"""What the main job prints before and after the fit."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click
import pandas as pd
import xarray as xr

from protmiss.diagnostics.calls import count_calls
from protmiss.diagnostics.checks.check import Check, listed
from protmiss.diagnostics.checks.convergence import check_convergence
from protmiss.diagnostics.fold_changes import CALL_LEVEL
from protmiss.experiment.dataset import protein_index, provenance
from protmiss.experiment.result import settings_of
from protmiss.experiment.sites import unit_of
from protmiss.messages import log

_APART = "  unadjusted, for want of their protein: "


def describe_input(exp: xr.Dataset) -> None:
    """Say what was read."""
    made_from = provenance(exp)
    missing = exp["intensity"].isnull().mean().item()
    log.info(
        "%s",
        f"Read {len(protein_index(exp)[1]):,} {unit_of(exp)}s, {exp.sizes['feature']:,} features and "
        f"{exp.sizes['run']:,} runs as {made_from.get('format')}; {missing:.0%} of values are missing.",
    )
    if quantity := made_from.get("quantity"):
        log.info("  quantity: %s", quantity)
    for applied in made_from.get("filters", []):
        if applied["rows"]:
            log.info("  %s: %s rows", applied["name"], f"{applied['rows']:,}")
    for note in made_from.get("notes", []):
        log.info("  %s", note)


def summarise(
    result: xr.DataTree,
    table: pd.DataFrame,
    out: Path,
    checks: Sequence[Check] = (),
    overall: pd.DataFrame | None = None,
) -> None:
    """Say what was found, whether to trust it, and where it is. `checks` are those of the report."""
    units = "sites" if "parent_protein" in table else "proteins"
    net = " net of their protein" * ("adjusted" in table)
    for name, calls, apart in count_calls(table, "contrast"):
        counted = f"{calls.up:,} up and {calls.down:,} down of {calls.tested:,} {units}{net}"
        click.echo(f"{name}: {counted}, at q <= {CALL_LEVEL}")
        if apart.tested:
            counted = f"{apart.up:,} up and {apart.down:,} down of {apart.tested:,} {units}"
            click.echo(f"{_APART}{counted}")
    for name, calls, apart in [] if overall is None else count_calls(overall, "term"):
        counted = f"{calls.up + calls.down:,} of {calls.tested:,} {units}{net}"
        click.echo(f"Any difference in {name}: {counted}, at q <= {CALL_LEVEL}")
        if apart.tested:
            click.echo(f"{_APART}{apart.up + apart.down:,} of {apart.tested:,} {units}")
    if not checks and "posterior" in result.children:  # the report could not be made
        checks = [check_convergence(result, table)]
    for check in checks:
        if check.name == "Convergence" and check.verdict == "pass":
            click.echo(check.sentence)
    for sentence in _not_yet_said(checks, settings_of(result).get("warnings", [])):
        click.echo(f"Warning: {sentence}", err=True)
    report = "report.html, or " if (out / "report.html").is_file() else ""
    click.echo(f"Results are in {out}: open {report}contrasts.tsv for the table.")


def _not_yet_said(checks: Sequence[Check], warned: Sequence[str]) -> Iterator[str]:
    """Word the checks that warn or fail, without repeating a warning of the reading or the fit."""
    # Only the openings are compared, since a check of a subset of the proteins has other figures.
    openings = {warning.partition(":")[0] for warning in warned}
    for check in checks:
        if check.verdict not in ("warn", "fail") or check.sentence.partition(":")[0] in openings:
            continue
        if check.name == "Convergence":
            yield check.sentence
            continue
        sentence = check.sentence
        if "outlying" in check.table:
            runs = check.table["run"][check.table["outlying"]]
            if all(any(f"{run!r} has " in warning for warning in warned) for run in runs):
                sentence = f"See the warning above about {listed(runs)}."
        yield f"The check {check.name!r} {'fails' if check.verdict == 'fail' else 'warns'}. {sentence}"

"""``protmiss benchmark``."""

import importlib
import logging
import pkgutil
from pathlib import Path

import click

import protmiss.studies
from protmiss.messages import log

_PREFIX = "benchmark_"
_NAMES = [
    module.name.removeprefix(_PREFIX)
    for module in pkgutil.iter_modules(protmiss.studies.__path__)
    if module.name.startswith(_PREFIX)
]


@click.command("benchmark")
@click.argument("name", type=click.Choice(_NAMES))
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of public data sets, which holds biology/, truth/ and reference/.",
)
@click.option("--quick", is_flag=True, help="A small run that shows only that the benchmark works.")
def command(name: str, data: Path | None, quick: bool) -> None:
    """Measure accuracy, speed or memory on this machine."""
    log.setLevel(logging.WARNING)  # the notes of its many fits would bury the table
    table = importlib.import_module(f"protmiss.studies.{_PREFIX}{name}").run(data, quick)
    click.echo(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))

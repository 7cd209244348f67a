"""``protmiss compare``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from protmiss.commands.file_errors import naming_file
from protmiss.commands.output_options import output_options
from protmiss.experiment.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@click.command("compare")
@click.argument("first", type=click.Path(path_type=Path))
@click.argument("second", type=click.Path(path_type=Path))
@click.option("--fdr", default=0.05, show_default=True, help="The q-value up to which a protein is called.")
@output_options("comparison")
def command(first: Path, second: Path, fdr: float, out: Path, force: bool) -> None:
    """Show where two fits agree and differ.

    FIRST and SECOND are folders written by 'protmiss fit'.
    Writes comparison.tsv, agreement.tsv and comparison.png to DIR.
    """
    from protmiss.diagnostics.comparison import compare_fits, plot_comparison, summarize_comparison
    from protmiss.experiment.io.output import Writer, check_destination, write_parts
    from protmiss.experiment.io.writing import write_table
    from protmiss.messages import log

    if not 0 < fdr < 1:
        raise click.BadParameter("give a number between 0 and 1", param_hint="--fdr")
    check_destination(
        out, force=force, folder=True, names=("comparison.tsv", "agreement.tsv", "comparison.png")
    )
    tables = _read(first), _read(second)
    if ("adjusted" in tables[0]) != ("adjusted" in tables[1]):
        log.info(
            "Only %s reports sites net of their protein, so they answer different questions.",
            first if "adjusted" in tables[0] else second,
        )
    with naming_file(f"{first} and {second}"):
        table = compare_fits(*tables, fdr)
    summary = summarize_comparison(table)
    if len(summary) < (most := max(each["contrast"].nunique() for each in tables)):
        log.info("Only %d of %d contrasts are in both fits.", len(summary), most)
    names = first.resolve().name, second.resolve().name
    labels = names if names[0] != names[1] else ("first", "second")
    parts: dict[str, Writer] = {
        "comparison.tsv": partial(write_table, table),
        "agreement.tsv": partial(write_table, summary),
        "comparison.png": lambda path: plot_comparison(table, labels).savefig(path, dpi=120),
    }
    write_parts(out, parts, force=force)
    click.echo(f"first: {first}; second: {second}")
    shown = summary.set_index("contrast").astype(object).T.rename_axis(columns=None)
    click.echo(shown.to_string(float_format="{:.3f}".format))
    log.info("Wrote comparison.tsv, agreement.tsv and comparison.png to %s.", out)


def _read(folder: Path) -> "pd.DataFrame":
    from pandas.api.types import is_numeric_dtype

    from protmiss.diagnostics.comparison import REQUIRED_COLUMNS
    from protmiss.experiment.io.writing import read_table

    path = folder / "contrasts.tsv" if folder.is_dir() else folder
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a folder written by 'protmiss fit'.")
    table = read_table(path)
    for name in REQUIRED_COLUMNS:
        if name not in table or (name in ("log2fc", "qvalue") and not is_numeric_dtype(table[name])):
            raise InputError(
                f"{path} has no usable column {name!r}. Give a table as 'protmiss fit' wrote it."
            )
    return table

"""``protmiss template``."""

from pathlib import Path

import click

from protmiss.experiment.io.output import whole_file
from protmiss.models.registry import models_with, source_of

_HEADER = """\
# An editable copy of protmiss's model {model}. Fit it with:  protmiss fit ... --model THIS_FILE.py
# The fit stays fast if you change the prior of a variable that all proteins share, keeping its name, or
# anything above the effects. A change of the likelihood is sampled by NUTS: try it first with --subset 100.
"""


@click.command("template")
@click.argument("model", metavar="MODEL", type=click.Choice(models_with("graph")))
@click.option(
    "--out",
    type=click.Path(path_type=Path, allow_dash=True),
    default="my_model.py",
    show_default=True,
    metavar="FILE",
    help="The file to write, or - for standard output.",
)
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(model: str, out: Path, force: bool) -> None:
    """Write an editable copy of a model: robust, smp, m5 or badmm."""
    text = f"{_HEADER.format(model=model)}{source_of(model)}"
    if str(out) == "-":
        click.echo(text, nl=False)
        return
    with whole_file(out, force=force) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
    click.echo(f"Wrote {out}. Edit it, then give it to 'protmiss fit' as --model.")

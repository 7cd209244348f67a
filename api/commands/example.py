"""``protmiss example``."""

from pathlib import Path

import click

from protmiss.commands.example_data import EXAMPLES, fetch_example


@click.command("example")
@click.argument("name", metavar="NAME", type=click.Choice(list(EXAMPLES)))
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="The folder to write. [default: NAME]"
)
@click.option("--force", is_flag=True, help="Replace the files in DIR.")
def command(name: str, out: Path | None, force: bool) -> None:
    """Download a public export and write its sample table. NAME is ionstar (2 MB)."""
    example, out = EXAMPLES[name], out or Path(name)
    fetch_example(example, out, force=force)
    export, samples = out / example.file_name, out / "samples.tsv"
    click.echo(
        f'{example.about}\nFit it with:\n  protmiss fit "{export}" --samples "{samples}" --out results'
    )

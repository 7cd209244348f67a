"""The options of commands that write a small folder, which has a default name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]


def output_options(default: str) -> Callable[[Command], Command]:
    """Add ``--out`` and ``--force``."""
    out = click.option(
        "--out",
        type=click.Path(path_type=Path),
        default=default,
        show_default=True,
        metavar="DIR",
        help="The folder to write.",
    )
    force = click.option("--force", is_flag=True, help="Replace earlier results there.")
    return lambda command: out(force(command))

"""The figure that every plot draws on, and the choices that several plots make alike."""

import difflib
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from protmiss.diagnostics.checks.check import listed
from protmiss.experiment.errors import InputError

_MOST_TICKS = 60


class _Figure(Figure):
    """A figure that shows itself in a notebook without touching pyplot's global state."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def canvas(
    width: float = 6.0, height: float = 4.2, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row."""
    figure = _Figure((width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def literal(name: object, most: int = 32) -> str:
    """Return a user's name for matplotlib: short, not read as mathematics, not hidden from legends."""
    text = str(name) if len(str(name)) <= most else f"{str(name)[: most - 1]}…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def label_runs(axes: Axes, runs: Sequence[str] | np.ndarray) -> None:
    """Name the runs along the x axis, or every n-th of very many."""
    step = -(-len(runs) // _MOST_TICKS)
    axes.set_xticks(
        range(0, len(runs), step), [literal(run, 20) for run in runs[::step]], rotation=90, fontsize=8
    )


def surest(rows: pd.DataFrame, count: int) -> np.ndarray:
    """Return the names of the proteins with the least q-values, and among equals the largest changes."""
    ranked = rows.assign(size=-rows["log2fc"].abs()).sort_values(["qvalue", "size"], kind="stable")
    return np.asarray(ranked["protein"].unique()[:count], dtype=object)


def protein_numbers(names: np.ndarray, wanted: Sequence[str] | np.ndarray) -> np.ndarray:
    """Return the places of the `wanted` proteins among `names`, refusing one that is absent."""
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    numbers = pd.Index(names).get_indexer(wanted)
    if (numbers < 0).any():
        absent = str(wanted[np.argmin(numbers)])
        nearest = [name for name in names if absent in name] or difflib.get_close_matches(absent, list(names))
        raise InputError(f"There is no protein {absent!r} (nearest: {listed(nearest, 3) or 'none'}).")
    return numbers

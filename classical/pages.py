"""Self-contained HTML pages of tables and figures."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREEN, GREY = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#777777"


def write_page(template: str, path: Path, **context: Any) -> None:
    """Fill a template, in which the filters ``png`` and ``cell`` show figures and numbers."""
    folder = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=folder, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"png": _png, "cell": _cell}
    environment.get_template(template).stream(**context).dump(str(path), encoding="utf-8")


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the page's text has the name in full
        figure.savefig(image, format="png", dpi=90)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode("ascii")


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)

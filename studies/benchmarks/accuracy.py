"""The default fit on real experiments with known fold changes, beside the best that another tool does."""

from pathlib import Path

import pandas as pd

from protmiss.experiment.normalization import normalize
from protmiss.inference.engine.convergence import CONTRAST_RHAT
from protmiss.inference.engine.draws import Settings
from protmiss.models import robust
from protmiss.studies.known_truth import read_known
from protmiss.studies.methods import sampled_contrasts
from protmiss.studies.scoring import score_contrasts

SETS = ("giai2016", "ionstar", "cptac6", "hye124", "iprg2015", "bladder_planted", "bladder_mock")
_HIGHER_IS_BETTER = ("hits", "hits5", "ap", "coverage")


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return each set's figures, with the best peer's where the folder has ``truth/peers.tsv``."""
    rows = []
    for name in SETS[: 1 if quick else None]:
        exp, levels = read_known(data, name)
        settings = Settings(draws=40, tune=20) if quick else Settings()
        table = sampled_contrasts(robust.build, normalize(exp), settings)
        figures = score_contrasts(table, levels) | {"rhat_above_1.01": (table["rhat"] > CONTRAST_RHAT).mean()}
        rows += [(name, key, value, _best_peer(data, name, key)) for key, value in figures.items()]
    return pd.DataFrame(rows, columns=["set", "measure", "value", "best peer"]).dropna(subset="value")


def _best_peer(data: Path | None, name: str, measure: str) -> str:
    path = (data or Path()) / "truth" / "peers.tsv"
    if not path.is_file() or measure == "calls":
        return ""
    peers = pd.read_csv(path, sep="\t", encoding="utf-8")
    peers = peers[(peers["set"] == name) & ~peers["method"].str.startswith("trial")].set_index("method")
    if measure not in peers or peers[measure].isna().all():
        return ""
    best = peers[measure].idxmax() if measure in _HIGHER_IS_BETTER else peers[measure].idxmin()
    return f"{peers[measure][best]:g} ({best})"

"""How far a fit in shards lies from the joint fit, beside how far two joint fits lie from each other."""

from pathlib import Path

import numpy as np
import pandas as pd

from protmiss.diagnostics.fold_changes import CALL_LEVEL
from protmiss.experiment.normalization import normalize
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.shards import LEAST_PROTEINS
from protmiss.models import robust
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.methods import sampled_contrasts


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Fit simulated studies jointly, again with another seed, and in the smallest shards allowed."""
    shards, sizes, length = (2, [3], (10, 10)) if quick else (5, [4, 20], (800, 200))
    measures = []
    for replicates in sizes:
        exp = normalize(simulate_robust(shards * LEAST_PROTEINS, replicates=replicates)[0])
        joint = sampled_contrasts(robust.build, exp, Settings(*length))
        others = {
            "another seed": sampled_contrasts(robust.build, exp, Settings(*length, seed=2)),
            f"{shards} shards": sampled_contrasts(
                robust.build, exp, Settings(*length, seed=2), shards=shards
            ),
        }
        for label, other in others.items():
            place = f"{2 * replicates} runs, {label}"
            measures += [(f"{place}: {name}", value, "") for name, value in departure(other, joint).items()]
    return pd.DataFrame(measures, columns=["measure", "value", "target"])


def departure(table: pd.DataFrame, joint: pd.DataFrame) -> dict[str, float]:
    """Compare a table of contrasts with the joint fit's."""
    difference = table["log2fc"] - joint["log2fc"]
    called, jointly_called = table["qvalue"] <= CALL_LEVEL, joint["qvalue"] <= CALL_LEVEL
    return {
        "mean difference (log2)": difference.mean(),
        "root mean square difference (log2)": np.sqrt(np.mean(difference**2)),
        "root mean square difference (posterior sds)": np.sqrt(np.mean((difference / joint["sd"]) ** 2)),
        "median ratio of sds": (table["sd"] / joint["sd"]).median(),
        "calls of the joint fit": jointly_called.sum(),
        "calls that differ": (called != jointly_called).sum(),
    }

"""The default fit's false discovery rate on simulated studies that break its assumptions."""

from pathlib import Path
from typing import Any

import pandas as pd

from protmiss.diagnostics.fold_changes import CALL_LEVEL, DEFAULT_MIN_EFFECT
from protmiss.experiment.normalization import normalize
from protmiss.inference.engine.draws import Settings
from protmiss.models import robust
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.known_truth import scored
from protmiss.studies.methods import sampled_contrasts

SCENARIOS: dict[str, dict[str, Any]] = {
    "15% change, both ways": {},
    "90% change a little": {"changed_share": 0.9, "effect_sd": 0.4},
    "30% change, nine in ten up": {"changed_share": 0.3, "up_share": 0.9},
    "60% change, all up": {"changed_share": 0.6, "up_share": 1.0},
    "90% change a little, nine in ten up": {"changed_share": 0.9, "effect_sd": 0.4, "up_share": 0.9},
    "logistic detection": {"link": "logit"},
    "15% also missing at random": {"random_missing": 0.15},
    "one poor run": {"poor_run": True},
    "half missing": {"missing_level": 21.0},
}


def run(data: Path | None, quick: bool) -> pd.DataFrame:
    """Return, for each scenario, the calls over its simulated studies and the share that are false.

    A call is false when the true change is under the least effect, or has the other sign.
    """
    proteins, studies = (60, 1) if quick else (1500, 3)
    settings = Settings(draws=40, tune=20) if quick else Settings(draws=500)
    rows = []
    for name, scenario in SCENARIOS.items():
        tables = []
        for seed in range(studies):
            exp, truth = simulate_robust(proteins, seed=seed, **scenario)
            table = sampled_contrasts(robust.build, normalize(exp), settings)
            tables.append(scored(table, truth["effect"].to_pandas()))
        table = pd.concat(tables)
        changed, called = table["true"].abs() >= DEFAULT_MIN_EFFECT, table["qvalue"] <= CALL_LEVEL
        right = changed & (table["true"] * table["log2fc"] > 0)
        false_share = (called & ~right).sum() / max(called.sum(), 1)
        rows.append(
            (
                name,
                called.sum(),
                false_share,
                called[right].sum() / changed.sum(),
                table["covered"][changed].mean(),
            )
        )
    return pd.DataFrame(rows, columns=["scenario", "calls", "false share", "power", "coverage of changed"])

"""The draws of contrasts, a block of proteins at a time so that memory stays flat."""

import hashlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from protmiss.inference.engine.mixing import rhat_and_ess

_BLOCK_VALUES = 250_000
_last_mixing: dict[tuple, dict[str, np.ndarray]] = {}

Transform = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some proteins' draws, as those by terms by chains by draws, and their numbers, to other such draws."""


def effect_draws(result: xr.DataTree, group: str = "posterior") -> np.ndarray:
    """Return a result's draws of the effects, as chains by draws by proteins by terms."""
    return result[group]["effect"].transpose("chain", "draw", "protein", "term").to_numpy()


def contrast_mixing(effect: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return every contrast's ``rhat`` and ``ess``. The last answer is kept, since stopping asks it first."""
    key = hashlib.sha256(np.ascontiguousarray(effect).data).digest(), effect.shape, weights.tobytes()
    if (found := _last_mixing.get(key)) is None:
        names = "rhat", "ess"
        found = map_contrast_draws(lambda x: dict(zip(names, rhat_and_ess(x), strict=True)), effect, weights)
        _last_mixing.clear()
        _last_mixing[key] = found
    return {name: values.copy() for name, values in found.items()}


def map_contrast_draws(
    summarise: Callable[[np.ndarray], dict[str, np.ndarray]],
    effect: np.ndarray,
    weights: np.ndarray,
    transform: Transform | None = None,
) -> dict[str, np.ndarray]:
    """Summarise every protein's contrasts.

    Parameters
    ----------
    summarise
        Takes draws shaped series by chains by draws, and returns one value a series under each name.
    effect
        Chains by draws by proteins by terms.
    weights
        Contrasts by terms.
    transform
        Gives the effects to summarise in place of `effect`.

    Returns
    -------
    dict
        Proteins by contrasts, under each name.
    """
    chains, draws, proteins, _ = effect.shape
    step = max(_BLOCK_VALUES // (chains * draws * len(weights)), 1)

    def block(start: int) -> dict[str, np.ndarray]:
        by_protein = np.ascontiguousarray(effect[:, :, start : start + step].transpose(2, 3, 0, 1))
        if transform:
            by_protein = transform(by_protein, start + np.arange(len(by_protein)))
        # Summed term by term, not by BLAS, whose rounding depends on the number of threads.
        series = np.zeros((len(by_protein), len(weights), chains, draws))
        for contrast, term in zip(*np.nonzero(weights), strict=True):
            series[:, contrast] += weights[contrast, term] * by_protein[:, term].astype(float)
        return summarise(series.reshape(-1, chains, draws))

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        blocks = list(pool.map(block, range(0, proteins, step)))
    return {name: np.concatenate([b[name] for b in blocks]).reshape(proteins, -1) for name in blocks[0]}


def sorted_quantiles(rows: np.ndarray, levels: list[float]) -> np.ndarray:
    """Return levels by rows, as `numpy.quantile` does. A vectorised sort is quicker than its partition."""
    ordered, places = np.sort(rows, axis=1), np.multiply(levels, rows.shape[1] - 1)
    below, above = (ordered[:, rounded(places).astype(int)] for rounded in (np.floor, np.ceil))
    return (below + (above - below) * (places % 1)).T

"""The draws of contrasts, a block of proteins at a time so that memory stays flat."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

_BLOCK_VALUES = 2_000_000


def map_contrast_draws(
    summarise: Callable[[np.ndarray], dict[str, np.ndarray]], effect: np.ndarray, weights: np.ndarray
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

    Returns
    -------
    dict
        Proteins by contrasts, under each name.
    """
    chains, draws, proteins, _ = effect.shape
    step = max(_BLOCK_VALUES // (chains * draws * len(weights)), 1)

    def block(start: int) -> dict[str, np.ndarray]:
        by_protein = np.ascontiguousarray(effect[:, :, start : start + step].transpose(2, 3, 0, 1))
        # Summed term by term, not by BLAS, whose rounding depends on the number of threads.
        series = np.zeros((len(by_protein), len(weights), chains, draws))
        for contrast, term in zip(*np.nonzero(weights), strict=True):
            series[:, contrast] += weights[contrast, term] * by_protein[:, term].astype(float)
        return summarise(series.reshape(-1, chains, draws))

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        blocks = list(pool.map(block, range(0, proteins, step)))
    return {name: np.concatenate([b[name] for b in blocks]).reshape(proteins, -1) for name in blocks[0]}

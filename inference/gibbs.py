"""Running a kernel's chains side by side, for as long as they need."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.errors import InputError
from protmiss.inference.chain import Chain
from protmiss.inference.contrast_draws import map_contrast_draws
from protmiss.inference.draws import Draws, Settings
from protmiss.inference.kernel import Kernel
from protmiss.inference.mixing import CONTRAST_RHAT, CONTRAST_SHARE, SHARED_RHAT, rhat_and_ess
from protmiss.inference.progress import progress_bar

MAX_THIN = 8
_MAX_CELL_SWEEPS = 6e10  # past this a longer run takes hours, and that is the user's decision
_PROTEINS_WATCHED = 1500


def sample_gibbs(kernel: Kernel, settings: Settings) -> Draws:
    """Sample with a compiled kernel. Chains are threads, which share its data, each with its own generator.

    Unless `settings` gives the number of draws, a run that has not converged is doubled in length, up to
    `MAX_THIN` times the kernel's default.
    """
    tune = kernel.default_tune if settings.tune is None else settings.tune
    draws = settings.draws or kernel.default_draws
    seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains)
    chains = [Chain.start(kernel, seed, tune, draws, settings.keep_all) for seed in seeds]
    recorded = _run(kernel, chains, settings)
    while settings.draws is None and _may_double(kernel, chains[0]) and not _has_converged(kernel, recorded):
        logging.getLogger("protmiss").info("The chains do not agree yet; doubling their length.")
        for chain in chains:
            chain.double()
        _run(kernel, chains, settings)

    count = sum(chain.averaged for chain in chains)
    mean = {name: sum(chain.sums[name] for chain in chains) / count for name in chains[0].sums}
    squares = {name: sum(chain.squares[name] for chain in chains) / count for name in mean}
    sd = {name: np.sqrt(np.maximum(squares[name] - mean[name] ** 2, 0)) for name in mean}
    points = [point for chain in chains for point in chain.points]
    return Draws(recorded, mean, sd, points, tune=tune, thin=chains[0].thin)


def _run(kernel: Kernel, chains: list[Chain], settings: Settings) -> dict[str, np.ndarray]:
    """Finish the chains, and return their draws as one array a variable, which the chains go on sharing."""
    stop = threading.Event()
    total = sum(chain.planned_sweeps - chain.sweeps for chain in chains)
    with (
        progress_bar("Sampling", total, settings.progress) as tick,
        ThreadPoolExecutor(settings.workers) as pool,
    ):

        def carry_on() -> bool:
            tick()
            return not stop.is_set()

        try:
            pending = {pool.submit(chain.advance, kernel, carry_on) for chain in chains}
            while pending:  # a timeout lets Ctrl-C through on Windows
                done, pending = wait(pending, timeout=0.25)
                for future in done:
                    future.result()
        finally:
            stop.set()
    return {name: _join(chains, name) for name in list(chains[0].recorded)}


def _join(chains: list[Chain], name: str) -> np.ndarray:
    first = chains[0].recorded[name]
    if first.base is not None:
        return first.base
    joined = np.empty((len(chains), *first.shape), first.dtype)
    for number, chain in enumerate(chains):
        joined[number] = chain.recorded[name]
        chain.recorded[name] = joined[number]
    return joined


def _may_double(kernel: Kernel, chain: Chain) -> bool:
    cells = kernel.declaration.exp["intensity"].size
    return chain.thin < MAX_THIN and 2 * chain.sweeps * cells <= _MAX_CELL_SWEEPS


def _has_converged(kernel: Kernel, recorded: dict[str, np.ndarray]) -> bool:
    for name in set(kernel.shared) & set(recorded):
        values = recorded[name].reshape(*recorded[name].shape[:2], -1)
        if np.any(rhat_and_ess(np.moveaxis(values, 2, 0))[0] > SHARED_RHAT):
            return False
    try:
        weights = np.array([contrast.weights for contrast in resolve_contrasts(kernel.declaration.design)])
    except InputError:
        weights = np.eye(recorded["effect"].shape[-1])
    step = max(recorded["effect"].shape[2] // _PROTEINS_WATCHED, 1)
    watched = recorded["effect"][:, :, ::step]
    rhat = map_contrast_draws(lambda draws: {"rhat": rhat_and_ess(draws)[0]}, watched, weights)["rhat"]
    # A margin allows for the proteins not watched, and for other contrasts than the default ones.
    return bool(np.mean(rhat > CONTRAST_RHAT) <= 0.7 * (1 - CONTRAST_SHARE))

"""Running a kernel's chains side by side, for as long as they need."""

import logging
import math

import numpy as np
from threadpoolctl import threadpool_limits

from protmiss.experiment.contrasts import resolve_contrasts
from protmiss.experiment.errors import InputError
from protmiss.inference.engine import segments as legs
from protmiss.inference.engine.chain import Chain
from protmiss.inference.engine.checkpoint import Checkpoint
from protmiss.inference.engine.cluster import Cluster
from protmiss.inference.engine.draws import Draws, Settings
from protmiss.inference.engine.effect_summaries import map_contrast_draws
from protmiss.inference.engine.kernel import Kernel
from protmiss.inference.engine.mixing import CONTRAST_RHAT, CONTRAST_SHARE, SHARED_RHAT, rhat_and_ess
from protmiss.inference.engine.progress import progress_bar
from protmiss.inference.engine.unshrunk import add_unshrunk

LENGTHS = (1.25, 1.5, 2, 3, 4, 6, 8)
"""The multiples of its default length to which a run is extended, in turn, until it has converged."""

_MAX_CELL_SWEEPS = 1e11  # about half an hour a chain; a longer run is the user's decision
_PROTEINS_WATCHED = 1500
_CLUSTER_LEG_SECONDS = 60.0


def sample_gibbs(
    kernel: Kernel, settings: Settings, checkpoint: Checkpoint | None = None, cluster: Cluster | None = None
) -> Draws:
    """Sample with a compiled kernel. Each chain has its own generator, so where it runs changes no draw.

    Unless `settings` gives the number of draws, a run that has not converged is extended through `LENGTHS`.
    """
    chains = (checkpoint.load(0) if checkpoint else None) or start_chains(kernel, settings)
    return pooled_draws(finish_chains(kernel, chains, settings, checkpoint, cluster))


def start_chains(kernel: Kernel, settings: Settings) -> list[Chain]:
    """Return new chains."""
    tune = kernel.default_tune if settings.tune is None else settings.tune
    draws = settings.draws or kernel.default_draws
    seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains)
    return [Chain.start(kernel, seed, tune, draws, settings.keep_all) for seed in seeds]


def finish_chains(
    kernel: Kernel,
    chains: list[Chain],
    settings: Settings,
    checkpoint: Checkpoint | None = None,
    cluster: Cluster | None = None,
    shard: int = 0,
) -> list[Chain]:
    """Run new or resumed chains to their end, saving them after each leg as the checkpoint's `shard`."""

    def leg_for(kernel: Kernel) -> legs.Leg:
        return legs.on_cluster(kernel, cluster) if cluster else legs.in_threads(kernel, settings.workers)

    leg = leg_for(kernel)
    while True:
        left = sum(chain.sweeps_left for chain in chains)
        # BLAS rounds by its number of threads, and chains already take the cores.
        with progress_bar("Sampling", left, settings.progress and left > 0) as tick, threadpool_limits(1):
            while any(chain.sweeps_left for chain in chains):
                seconds = checkpoint.seconds if checkpoint else _CLUSTER_LEG_SECONDS if cluster else math.inf
                chains = leg(chains, seconds, tick)
                if checkpoint:
                    checkpoint.save(shard, chains)
        length = _next_length(kernel, chains[0])
        if settings.draws or not length or _has_converged(kernel, _recorded(chains)):
            break
        logging.getLogger("protmiss").info(
            "The chains do not agree yet; going on to %g times their length.", length
        )
        for chain in chains:
            chain.lengthen(length)
    if chains[0].unshrunk is None:
        with threadpool_limits(1):
            add_unshrunk(kernel, chains, leg_for, settings.progress)
        if checkpoint:
            checkpoint.save(shard, chains)
    return chains


def pooled_draws(chains: list[Chain]) -> Draws:
    """Return what finished chains have recorded."""
    count = sum(chain.averaged for chain in chains)
    mean = {name: np.sum([chain.sums[name] for chain in chains], axis=0) / count for name in chains[0].sums}
    squares = {name: sum(chain.squares[name] for chain in chains) / count for name in mean}
    sd = {name: np.sqrt(np.maximum(squares[name] - mean[name] ** 2, 0)) for name in mean}
    points = [point for chain in chains for point in chain.points]
    own = [chain.unshrunk for chain in chains if chain.unshrunk is not None]
    unshrunk = {"effect": np.array(own)} if own else {}
    first = chains[0]
    return Draws(_recorded(chains), mean, sd, points, tune=first.tune, thin=first.thin, unshrunk=unshrunk)


def _recorded(chains: list[Chain]) -> dict[str, np.ndarray]:
    """Return the chains' draws as one array a variable, which the chains go on sharing."""
    return {name: _join(chains, name) for name in list(chains[0].recorded)}


def _join(chains: list[Chain], name: str) -> np.ndarray:
    first = chains[0].recorded[name]
    shape = (len(chains), *first.shape)
    if isinstance(first.base, np.ndarray) and first.base.shape == shape:
        return first.base
    joined = np.empty(shape, first.dtype)
    del first
    for number, chain in enumerate(chains):
        joined[number] = chain.recorded[name]
        chain.recorded[name] = joined[number]
    return joined


def _next_length(kernel: Kernel, chain: Chain) -> float | None:
    most_sweeps = _MAX_CELL_SWEEPS / kernel.declaration.exp["intensity"].size
    longest = (most_sweeps - chain.tune) / chain.draws
    return next((length for length in LENGTHS if chain.thin < length <= longest), None)


def _has_converged(kernel: Kernel, recorded: dict[str, np.ndarray]) -> bool:
    for name in set(kernel.shared) & set(recorded) - kernel.frozen:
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

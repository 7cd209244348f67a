"""How much memory a fit will need, and how much there is."""

import ctypes
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pyarrow
import xarray as xr

from protmiss.experiment.dataset import protein_index
from protmiss.experiment.design import Design
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.inference.engine.draws import Settings
from protmiss.models.registry import support_of

_GRAPH_CELL_BYTES = 230  # to build a graph and evaluate its density
_LIBRARY_BYTES = 250e6  # the compiled kernels and the report
_USUAL_DRAWS = 800
_UNSHRUNK_DRAWS = 0.25  # for each ordinary one
_POINTS = 3

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Need:
    """The bytes that each stage of a fit takes beyond the experiment itself.

    Attributes
    ----------
    graph, sweeps, summaries
        Checking the graph, sampling, and pooling and writing the result. Each is freed before the next.
    draws
        What the chains record, which lasts from sampling to the end.
    """

    graph: float
    sweeps: float
    summaries: float
    draws: float

    @property
    def peak(self) -> float:
        """The most that is held at once."""
        return _LIBRARY_BYTES + max(self.graph, self.draws + max(self.sweeps, self.summaries))


def estimate_memory(
    exp: xr.Dataset,
    design: Design,
    model: str,
    settings: Settings,
    *,
    graph_cells: int,
    shards: int = 1,
    is_remote: bool = False,
) -> Need:
    """Estimate what sampling needs on this machine. An unknown `model` is taken to be like ``robust``.

    Parameters
    ----------
    graph_cells
        The cells of the graph that is still to be built or checked.
    is_remote
        Whether the sweeps run on a cluster.
    """
    features, runs = exp["intensity"].shape
    proteins, terms, chains = len(protein_index(exp)[1]), len(design.columns), settings.chains
    abundances, own_effects = proteins * runs, features * _effects_of_a_feature(design, model)
    point = 8 * (abundances + own_effects + 4 * features + proteins * terms)

    one_draw = 4 * proteins * terms * (1 + _UNSHRUNK_DRAWS) + 8 * 4 * runs + settings.keep_all * point
    # Chains that come back from a cluster, or from a shard, are copied into place one at a time.
    copies = chains + (is_remote or shards > 1)
    draws = copies * (settings.draws or _USUAL_DRAWS) * one_draw + chains * _POINTS * point / 2

    shared, own = support_of(model).cell_bytes
    blocks = 8 * proteins * min(terms + 1, runs) ** 2
    a_chain = own * features * runs + 24 * own_effects + 60 * abundances + 4 * blocks
    copied = 8 * features * runs * (shards > 1)
    sweeps = (
        shared * features * runs + copied + chains * (24 * abundances if is_remote else a_chain)
    ) / shards
    sweeps += 16 * features * runs * is_remote  # what is sent, and its pickled copy
    summaries: float = 10 * features * runs + (60 + 16 * chains) * abundances
    summaries += 2 * draws * settings.keep_all  # joined, and then written in memory
    return Need(_GRAPH_CELL_BYTES * graph_cells, sweeps, summaries, draws)


def _effects_of_a_feature(design: Design, model: str) -> int:
    """Count the robust model's effects for each feature: by group, by subject and by repeated sample."""
    if not support_of(model).has_feature_effects:
        return 0
    groups, subjects, samples = (
        int(codes.max()) + 1 for codes in (design.group, design.subject, design.sample)
    )
    return groups + subjects * (subjects < samples) + samples * (samples < len(design.sample))


def check_memory(need: Need, ignore: bool = False) -> None:
    """Refuse a fit that cannot fit in the memory that is free, naming what would help; or only warn."""
    free = free_memory()
    if need.peak <= free:
        return
    shortage = (
        f"This fit needs about {need.peak / 1e9:,.1f} GB more memory, and {free / 1e9:,.1f} GB is free."
    )
    if ignore:
        warnings.warn(f"{shortage} It goes on as asked.", ProtmissWarning, stacklevel=2)
        return
    if need.graph >= need.draws + max(need.sweeps, need.summaries):
        remedy = "Most is for the graph: fit a built-in model by Gibbs steps, or try --subset"
    elif need.draws > need.sweeps:
        remedy = "Most is for draws: give fewer --draws or --chains, a simpler formula, or no --keep-all"
    else:
        remedy = "Most is for sampling: give --shards, or fewer --chains"
    raise InputError(
        f"{shortage} {remedy}. Or run it where there is more. To try all the same, give --ignore-memory "
        "(in Python, ignore_memory=True)."
    )


def release_memory() -> None:
    """Give the system what the last stage has freed. Allocators keep it, and large arrays cannot reuse it."""
    pyarrow.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def free_memory() -> float:
    """Return the bytes that this process may still take, under a container's or a batch job's limit too."""
    process = psutil.Process()
    held = process.memory_info()
    room = [psutil.virtual_memory().available, *(limit - held.rss for limit in _cgroup_limits())]
    if (
        hasattr(psutil, "RLIMIT_AS")
        and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY
    ):
        room.append(limit - held.vms)
    return max(min(room), 0)


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group, and of those above it, in either version."""
    try:
        lines = _OWN_CGROUPS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    places = {"": (_CGROUPS, "memory.max"), "memory": (_CGROUPS / "memory", "memory.limit_in_bytes")}
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for root, name in (places[key] for key in controllers.split(",") if key in places):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((root / folder / name).read_text(encoding="ascii"))

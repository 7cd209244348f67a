"""What every sampler is told, and what it returns."""

import os
from dataclasses import dataclass, field

import numpy as np

from protmiss.experiment.errors import InputError
from protmiss.inference.engine.kernel import Point

DEFAULT_SEED = 1
DEFAULT_CHAINS = 2


@dataclass(frozen=True)
class Settings:
    """How to sample.

    Attributes
    ----------
    draws, tune
        Draws kept and sweeps discarded, for each chain. None leaves the choice to the sampler.
    cores
        How many chains run at once, which never changes the draws. None uses every core.
    keep_all
        Store every free variable at every draw, those of features and cells included.
    """

    draws: int | None = None
    tune: int | None = None
    chains: int = DEFAULT_CHAINS
    cores: int | None = None
    seed: int = DEFAULT_SEED
    keep_all: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "tune": 0, "chains": 1, "cores": 1, "seed": 0}.items():
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int | np.integer) or value < least):
                raise InputError(f"{name} cannot be {value!r}. Give a whole number, {least} or more.")

    @property
    def workers(self) -> int:
        """The number of chains to run at once."""
        return min(self.chains, self.cores or os.cpu_count() or 1)


@dataclass
class Draws:
    """A sampler's output.

    Attributes
    ----------
    recorded, stats
        Variables and sampler statistics, as chains by draws by their own shape.
    mean, sd
        The posterior moments of variables too large to store at every draw.
    points
        A few whole posterior points, for predictive checks. They are not stored.
    thin
        The number of sweeps for each recorded draw.
    unshrunk
        Draws of ``effect`` under a wide prior, shaped like `recorded`; empty unless the sampler is Gibbs.
    """

    recorded: dict[str, np.ndarray]
    mean: dict[str, np.ndarray] = field(default_factory=dict)
    sd: dict[str, np.ndarray] = field(default_factory=dict)
    points: list[Point] = field(default_factory=list)
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    tune: int = 0
    thin: float = 1
    unshrunk: dict[str, np.ndarray] = field(default_factory=dict)

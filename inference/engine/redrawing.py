"""Drawing again what a result did not store: the variables of proteins and features, given the shared ones.

Given those, proteins are independent, so a kernel for a few proteins samples their exact conditional. It
follows the stored draws with a few sweeps at each, which is an approximation: it lags slightly behind them.
"""

from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from protmiss.inference.engine.kernel import Kernel, Point

SWEEPS_A_DRAW = 3


def redraw(kernel: Kernel, shared: Mapping[str, np.ndarray], seed: int) -> Point:
    """Return every free variable, chains by draws, at the `shared` draws of those that `kernel` froze."""
    chains, draws = next(iter(shared.values())).shape[:2]
    drawn: Point = {}
    with threadpool_limits(1):
        for chain, child in enumerate(np.random.SeedSequence(seed).spawn(chains)):
            rng = np.random.Generator(np.random.SFC64(child))
            state = kernel.initial_state(rng)
            point = kernel.to_point(state, rng)
            for draw in range(draws):
                given = {name: values[chain, draw] for name, values in shared.items()}
                kernel.set_point(state, point | given, rng)
                tune = kernel.default_tune if draw == 0 else 0
                for sweep in range(tune + SWEEPS_A_DRAW):
                    kernel.sweep(state, rng, sweep < tune)
                point = kernel.to_point(state, rng)
                for name, value in point.items():
                    if name not in drawn:
                        drawn[name] = np.empty((chains, draws, *value.shape), value.dtype)
                    drawn[name][chain, draw] = value
    return drawn

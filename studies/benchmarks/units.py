"""The unit in which speed is stated, so that figures from different machines compare."""

import time

import numpy as np


def unit_seconds() -> float:
    """Return the time of one NumPy standard normal draw: the median of 50 fills of a million values."""
    rng, values = np.random.default_rng(0), np.empty(1_000_000)
    times = []
    for _ in range(50):
        start = time.perf_counter()
        rng.standard_normal(out=values)
        times.append(time.perf_counter() - start)
    return float(np.median(times)) / len(values)

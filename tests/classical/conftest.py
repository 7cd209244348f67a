import numpy as np
import pandas as pd
import pytest

from protmiss.experiment.dataset import make_experiment


@pytest.fixture(scope="session")
def experiment_for():
    """Make an experiment for the given sample columns, with an effect for every level of each of them."""

    def make(proteins=6, features=4, missing=0.0, seed=0, **columns):
        rng = np.random.default_rng(seed)
        samples = pd.DataFrame(columns)
        abundance = rng.normal(0, 0.2, (proteins, len(samples)))
        for _, column in samples.items():
            codes = pd.factorize(column)[0]
            abundance += rng.normal(0, 0.5, (proteins, codes.max() + 1))[:, codes]
        protein = np.arange(proteins).repeat(features)
        values = rng.normal(20, 1.5, (len(protein), 1)) + abundance[protein]
        values += rng.normal(0, 0.2, values.shape)
        values[rng.random(values.shape) < missing] = np.nan
        samples.insert(0, "run", [f"run{number}" for number in range(len(samples))])
        names = [f"P{number}" for number in protein]
        return make_experiment(values, names, [f"f{row}" for row in range(len(protein))], samples)

    return make

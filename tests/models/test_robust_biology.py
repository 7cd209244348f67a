"""The default model on simulated patients, who vary far more than technical replicates do."""

import numpy as np
import pandas as pd
from scipy import stats

import protmiss
from protmiss.experiment.dataset import make_experiment

PROTEINS, PEPTIDES = 300, 4


def fitted(amount):
    """Fit proteins by patients, the second half of them cases. Return the table in the proteins' order."""
    rng, runs = np.random.default_rng(1), amount.shape[1]
    values = np.repeat(amount + rng.normal(22, 1, (PROTEINS, 1)), PEPTIDES, axis=0)
    values += rng.normal(0, 1, (len(values), 1)) + rng.normal(0, 0.2, values.shape)
    values[values < rng.normal(19, 1, values.shape)] = np.nan
    samples = pd.DataFrame(
        {"run": [f"r{k}" for k in range(runs)], "condition": np.repeat(["A", "B"], runs // 2)}
    )
    names = np.repeat([f"P{number:03}" for number in range(PROTEINS)], PEPTIDES)
    exp = make_experiment(values, names, range(len(names)), samples)
    result = protmiss.fit(exp, draws=300, tune=120, progress=False)
    return protmiss.contrasts(result).sort_values("protein", ignore_index=True)


def individuals(sd, size):
    return np.reshape(sd, (-1, 1)) * np.random.default_rng(0).standard_normal((PROTEINS, 2 * size))


def test_a_change_against_the_majority_is_estimated_as_well_as_one_with_it():
    change = np.concatenate([np.ones(10), -np.ones(70), np.zeros(PROTEINS - 80)])
    table = fitted(individuals(0.4, 8) + np.outer(change, np.repeat([0, 1], 8)))
    kept = table["log2fc"] / table["log2fc_unshrunk"]
    assert abs(kept[:10].median() - kept[10:80].median()) < 0.1
    assert (table["qvalue"][:10] <= 0.05).sum() >= 7


def test_a_large_change_in_a_variable_protein_is_found():
    is_acute = np.arange(PROTEINS) < 8
    amount = individuals(np.where(is_acute, 1.2, 0.25), 6) + np.outer(3 * is_acute, np.repeat([0, 1], 6))
    table = fitted(amount)
    by_t_test = stats.false_discovery_control(stats.ttest_ind(amount[:, 6:], amount[:, :6], axis=1).pvalue)
    assert (table["qvalue"][is_acute] <= 0.05).sum() >= (by_t_test[is_acute] <= 0.05).sum() > 0
    assert (table["log2fc"] / table["log2fc_unshrunk"])[is_acute].median() > 0.7


def test_a_block_that_differs_by_chance_is_not_many_changes():
    in_block = np.arange(PROTEINS) < 70
    common = np.array([-1.0, 0.4, -0.9, 0.1, 0.9, -0.3, 0.9, 0.1])  # t = 1.6 between the groups
    table = fitted(individuals(0.15, 4) + np.outer(in_block, common))
    assert (table["qvalue"] <= 0.05).sum() <= 3


def test_a_protein_that_some_individuals_lack_is_not_called():
    amount = individuals(0.3, 3)
    is_absent = np.random.default_rng(2).random(amount.shape) < 0.5
    amount[:100][is_absent[:100]] = -30
    table = fitted(amount)
    assert (table["status"] == "one_sided").sum() > 15
    assert (table["qvalue"] <= 0.05).sum() <= 2

"""A simulated study of modified sites with its proteome, in which most sites only follow their protein."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from protmiss.experiment.dataset import make_experiment, with_provenance
from protmiss.experiment.sites import with_sites

_MEAN_INTENSITY = 21.0


def simulate_sites(
    proteins: int = 300,
    *,
    conditions: Sequence[str] = ("control", "treated"),
    replicates: int = 4,
    mean_sites: float = 3.0,
    changed_share: float = 0.3,
    regulated_share: float = 0.2,
    drift_sd: float = 0.0,
    unmeasured_share: float = 0.1,
    same_samples: bool = True,
    isobaric: bool = False,
    seed: int = 1,
) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """Simulate the intensities of sites and of their proteins' unmodified peptides, not normalised.

    Parameters
    ----------
    proteins, conditions, replicates, mean_sites
        The size of the study.
    changed_share, regulated_share
        The share of proteins that change, and of sites that change beyond their protein.
    drift_sd
        The standard deviation of the other sites' net changes. At zero they follow their protein exactly.
    unmeasured_share
        The share of proteins that the proteome lacks.
    same_samples
        Whether sites and proteins share each sample's biological variation.
    isobaric
        Put each replicate of all conditions in one batch, from which faint features go missing whole.

    Returns
    -------
    tuple of xarray.Dataset
        The sites; the proteome; and the truth: each site's ``effect`` and ``net_effect``, by condition and
        relative to the first.
    """
    rng = np.random.default_rng(seed)
    condition, replicate = np.divmod(np.arange(len(conditions) * replicates), replicates)
    samples = pd.DataFrame({"condition": np.array(list(conditions), dtype=object)[condition]})
    samples.insert(0, "run", samples["condition"] + [f"_{r + 1}" for r in replicate])
    if isobaric:
        samples = samples.assign(
            batch=[f"B{r + 1}" for r in replicate], channel=[f"{c + 1}" for c in condition]
        )

    def changes(count: int, share: float, other_sd: float) -> np.ndarray:
        sd = np.where(rng.random((count, 1)) < share, 1.2, other_sd)
        return sd * rng.standard_normal((count, len(conditions))) * (np.arange(len(conditions)) > 0)

    def scatter(count: int, typical_sd: float) -> np.ndarray:
        return typical_sd * rng.lognormal(0, 0.4, (count, 1)) * rng.standard_normal((count, len(condition)))

    def measure(amount: np.ndarray, noise_sd: float) -> np.ndarray:
        values = amount + rng.normal(_MEAN_INTENSITY, 1.7, (len(amount), 1)) + scatter(len(amount), noise_sd)
        values += rng.normal(0, 0.3, len(condition))
        chance, luck = values, rng.random(values.shape)
        if isobaric:
            values += rng.normal(0, 0.7, (len(values), replicates))[:, replicate]
            chance, luck = (
                values.reshape(len(values), -1, replicates).mean(axis=1)[:, replicate],
                luck[:, replicate],
            )
        score = 0.65 * (chance - _MEAN_INTENSITY + 1.3) + rng.normal(0, 0.8, (len(values), 1))
        return np.where(luck < ndtr(score), values, np.nan)

    def numbered(labels: np.ndarray) -> np.ndarray:
        return np.arange(len(labels)) - np.searchsorted(labels, labels) + 1

    def experiment(
        values: np.ndarray, unit: np.ndarray, features: np.ndarray, owner: np.ndarray
    ) -> xr.Dataset:
        genes = [f"GENE{number + 1}" for number in owner]
        exp = make_experiment(values, unit, features, samples, peptide=features, gene=genes)
        return with_provenance(exp, format="simulated")

    names = np.array([f"P{number + 1:05d}" for number in range(proteins)], dtype=object)
    effect, variation = changes(proteins, changed_share, 0), scatter(proteins, 0.15)
    measured = np.flatnonzero(rng.random(proteins) >= unmeasured_share)
    owner = np.repeat(measured, rng.geometric(1 / 5, len(measured)))
    peptides = names[owner] + [f"_peptide_{number}" for number in numbered(owner)]
    proteome = experiment(
        measure((effect[:, condition] + variation)[owner], 0.3), names[owner], peptides, owner
    )

    parent = np.repeat(np.arange(proteins), rng.geometric(1 / mean_sites, proteins))
    labels = np.array([f"{'SST'[number % 3]}{17 * number}" for number in numbered(parent)], dtype=object)
    net, site_names = changes(len(parent), regulated_share, drift_sd), names[parent] + "_" + labels
    variation = variation if same_samples else scatter(proteins, 0.15)
    amount = (effect[parent] + net)[:, condition] + variation[parent]
    sites = with_sites(
        experiment(measure(amount, 0.4), site_names, site_names, parent), names[parent], labels
    )

    dims = "protein", "condition"
    truth = xr.Dataset(
        {"effect": (dims, effect[parent] + net), "net_effect": (dims, net)},
        {"protein": site_names, "condition": list(conditions)},
    )
    sites, proteome = (exp.isel(feature=exp["intensity"].notnull().any("run")) for exp in (sites, proteome))
    return sites, proteome, truth

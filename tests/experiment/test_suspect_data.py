"""Reading warns of each planted fault, once, and of nothing in clean data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import protmiss
from protmiss.experiment.dataset import make_experiment, sample_table
from protmiss.experiment.suspect_data import warn_of_suspect_data
from protmiss.models.simulate.robust import simulate_robust

RUNS = ["A1", "A2", "A3", "B1", "B2", "B3"]
SAMPLES = pd.DataFrame({"run": RUNS, "condition": list("AAABBB")})


def warned(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    assert {warning.category for warning in caught} <= {protmiss.ProtmissWarning}
    return [str(warning.message) for warning in caught]


def found_in(values, samples=SAMPLES, protein=None, peptide=None):
    rows = np.arange(len(values))
    protein, peptide = rows // 4 if protein is None else protein, rows if peptide is None else peptide
    return warned(
        warn_of_suspect_data, make_experiment(values, protein, rows, samples, peptide=peptide), "in"
    )


def simulated(proteins=60, seed=1, replicates=3, **settings):
    exp = simulate_robust(proteins, replicates=replicates, seed=seed, **settings)[0]
    values = exp["intensity"].to_numpy()
    return values[~np.isnan(values).all(axis=1)], sample_table(exp)


def without_gaps(rows, runs=6, noise=0.3):
    rng = np.random.default_rng(0)
    return rng.normal(22, 2, (rows, 1)) + rng.normal(0, noise, (rows, runs))


def filled(values, fill):
    return np.where(np.isnan(values), fill, values)


def to_digits(values, digits):
    step = 10 ** (np.floor(np.log10(2**values)) + 1 - digits)
    return np.log2(np.round(2**values / step) * step)


def with_last(values, run):
    return np.column_stack([values[:, :-1], run])


def strongest(run, share):
    return np.where(run > np.nanquantile(run, 1 - share), run, np.nan)


def by_perseus(values):
    mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    return filled(values, np.random.default_rng(0).normal(mean - 1.8 * sd, 0.3 * sd, values.shape))


def by_minprob(values):
    return filled(values, np.random.default_rng(0).normal(np.nanquantile(values, 0.01, 0), 0.3, values.shape))


FAULTS = {
    "copy": (lambda v: with_last(v, v[:, 0]), "runs that are identical:"),
    "rescaled copy": (lambda v: with_last(v, v[:, 0] + 0.7), "but for scale or rounding"),
    "rounded copy": (lambda v: with_last(v, to_digits(v[:, 1] - 0.2, 2)), "but for scale or rounding"),
    "copy in rounded logs": (lambda v: with_last(v, v[:, 1] + 0.333).round(2), "but for scale or rounding"),
    "every row twice": (lambda v: np.repeat(v, 2, axis=0), "duplicated rows"),
    "some rows twice": (lambda v: np.repeat(v, np.where(np.arange(len(v)) % 4, 1, 2), 0), "duplicated rows"),
    "table twice": (lambda v: np.vstack([v, v]), "duplicated rows"),
    "ones": (lambda v: filled(v, 0), "gaps written as the value 1 "),
    "minimum": (lambda v: filled(v, np.nanmin(v)), "gaps written as the value"),
    "half of each run's minimum": (lambda v: filled(v, np.nanmin(v, 0) - 1), "a constant in each run"),
    "ones, then normalised": (lambda v: filled(v, 0) - np.nanmedian(v, 0), "a constant in each run"),
    "MinDet": (lambda v: filled(v, np.nanquantile(v, 0.01, 0)), "a constant in each run"),
    "row minimum": (lambda v: filled(v, np.nanmin(v, 1)[:, None]), "its minimum"),
    "row mean": (lambda v: filled(v, np.nanmean(v, 1)[:, None]), "its mean"),
    "Perseus": (by_perseus, "imputed"),
    "MinProb": (by_minprob, "imputed"),
    "failed run": (lambda v: with_last(v, strongest(v[:, -1], 0.1)), "seems to have failed"),
}
STUDIES = st.fixed_dictionaries(
    {
        "proteins": st.integers(120, 300),
        "replicates": st.integers(2, 8),
        "missing_level": st.floats(18.5, 20.5),
        "seed": st.integers(0, 10_000),
    }
)


@given(STUDIES, st.integers(2, 300), st.sampled_from([3, 5, 15]), st.booleans())
def test_clean_data_draw_no_warning(study, proteins, digits, poor_run):
    values, samples = simulated(**study | {"proteins": proteins}, poor_run=poor_run)
    assert found_in(to_digits(values, digits), samples) == []
    assert found_in(values.round(1), samples) == []


@given(STUDIES)
def test_each_planted_fault_draws_its_own_warning_and_no_other(study):
    values, samples = simulated(**study)
    for name, (plant, words) in FAULTS.items():
        found = found_in(plant(values), samples)
        assert len(found) == 1 and words in found[0], (name, found)


def read_file(folder, values, rows=None, scale=None):
    table = pd.DataFrame(values if scale else np.round(2**values), columns=RUNS)
    table.insert(0, "peptide", [f"PEP{row}" for row in table.index])
    table.insert(0, "protein", [f"P{row // 4}" for row in table.index])
    (table if rows is None else table.iloc[rows]).to_csv(folder / "in.tsv", sep="\t", index=False)
    (message,) = warned(protmiss.read, folder / "in.tsv", SAMPLES, scale=scale)
    assert message.startswith(str(folder / "in.tsv"))
    return message


def test_copied_replicates_are_named_with_the_lack_of_true_ones(tmp_path):
    values = simulated()[0]
    message = read_file(tmp_path, values[:, [0, 0, 0, 3, 3, 3]])
    assert "identical: 'A1' = 'A2' = 'A3'; 'B1' = 'B2' = 'B3'." in message and "no replicates" in message
    message = read_file(tmp_path, values[:, [0, 1, 0, 3, 4, 5]])
    assert "identical: 'A1' = 'A3'." in message and "no replicates" not in message


def test_duplicated_rows_of_a_wide_table_are_counted(tmp_path):
    values = simulated()[0]
    message = read_file(tmp_path, values, rows=np.tile(np.arange(len(values)), 2))
    assert f"{len(values)} of {2 * len(values)} are identical" in message and "'PEP0#2' to 'PEP0'" in message


@pytest.mark.parametrize(("fill", "scale", "words"), [(0, None, "value 1 "), (10, "log2", "(log2 10)")])
def test_gaps_written_as_a_constant_are_counted(tmp_path, fill, scale, words):
    values = simulated()[0]
    message = read_file(tmp_path, filled(values, fill), scale=scale)
    assert words in message and f"fills {np.isnan(values).sum()} cells" in message


def test_a_failed_run_is_named_with_its_count(tmp_path):
    values = simulated()[0]
    values = with_last(values, strongest(values[:, -1], 0.05))
    assert f"'B3' has {np.isfinite(values[:, -1]).sum()} against" in read_file(tmp_path, values)


def test_a_few_ones_far_below_the_rest_are_enough():
    values = without_gaps(400)
    values[[3, 50, 200], [0, 2, 5]] = 0
    (message,) = found_in(values)
    assert "fills 3 cells" in message


def test_a_failed_run_is_found_under_filled_gaps():
    values = simulated()[0]
    constant, failed = found_in(filled(with_last(values, np.full(len(values), np.nan)), 0))
    assert "the value 1 " in constant and "'B3' has 0 against" in failed
    (message,) = found_in(with_last(values, np.zeros(len(values))))
    assert "the value 1 (log2 0) in 'B3'" in message


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES[["run"]]])
def test_controls_that_are_all_sparse_have_not_failed(samples):
    values = simulated(200)[0]
    values[:, :3] = np.column_stack([strongest(run, 0.07) for run in values.T[:3]])
    assert found_in(values, samples) == []


def test_sparse_controls_filled_by_row_are_not_taken_for_copies():
    values = without_gaps(400)
    values[40:, :3] = values[40:, 3:].min(axis=1, keepdims=True) - 1
    (message,) = found_in(values)
    assert "its minimum" in message


def test_a_copy_is_found_after_some_of_its_values_were_changed():
    values = simulated()[0]
    values[::4, -1], values[1::4, -1], values[2::4, -1] = (values[start::4, 0] for start in range(3))
    (message,) = found_in(values)
    assert "most of their values" in message and "'A1' = 'B3'" in message


def test_a_rounded_copy_is_found_among_thousands_of_runs():
    values = without_gaps(120, 3000)
    values[values < 19] = np.nan
    values[:, 2500] = (values[:, 17] + 0.4).round(2)
    (message,) = found_in(values, pd.DataFrame({"run": [f"r{run}" for run in range(3000)]}))
    assert "rounding: 'r17' = 'r2500'." in message


@pytest.mark.parametrize("rows", [25, 120, 400])
def test_precise_replicates_are_not_copies(rows):
    assert found_in(without_gaps(rows, noise=0.02)) == []


def test_shared_peptides_and_ties_of_single_values_are_not_duplicates():
    values = simulated()[0]
    rows = np.arange(len(values))
    assert found_in(np.vstack([values, values]), peptide=np.tile(rows, 2)) == []
    single = np.full((60, 6), np.nan)
    single[:, 0] = np.repeat(np.linspace(18, 22, 30), 2)
    assert found_in(np.vstack([single, values])) == []


def test_counts_tie_by_chance_and_draw_no_warning():
    counts = np.random.default_rng(0).poisson(2 ** (0.7 * without_gaps(2000) - 14))
    assert found_in(np.log2(np.where(counts > 0, counts, np.nan)), protein=np.arange(2000) // 100) == []


def test_random_low_draws_are_seen_in_a_small_table():
    (message,) = found_in(by_perseus(simulated()[0]))
    assert "Perseus" in message


def test_only_a_large_label_free_table_should_have_gaps():
    (message,) = found_in(without_gaps(600))
    assert "no gap at all in 600 rows and 6 runs" in message
    assert found_in(without_gaps(200)) == []
    assert found_in(without_gaps(600), SAMPLES.assign(batch="plex", channel=RUNS)) == []


def test_reference_channels_may_be_equal_between_batches():
    values = without_gaps(300)[:, [0, 1, 2, 0, 4, 5]]
    samples = SAMPLES.assign(
        batch=list("111222"), channel=list("abcabc"), is_reference=[True, False, False] * 2
    )
    assert found_in(values, samples) == []


@pytest.mark.parametrize("name", ["truth/giai2016", "truth/tmt_muntel2019", "biology/eed_pulldown"])
def test_public_studies_draw_no_warning(shared_data, name):
    folder = shared_data / name
    assert warned(protmiss.read, folder / "peptides.tsv.gz", folder / "samples.tsv") == []

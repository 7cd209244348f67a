import numpy as np
import pytest

import protmiss
from protmiss.studies.papers import badmm as study_badmm
from protmiss.studies.replicates import Plan


def test_quick_study_sets_its_tables_beside_the_published_ones():
    tables = study_badmm.run(Plan(quick=True)).tables
    rates = tables["table1"].set_index(["measure", "batches", "variance", "cutoff", "method"])
    assert rates.loc[("power", 200, "small", 0.01, "relative abundance"), "published"] == 0.306
    assert rates["rate"]["power"].mean() > rates["rate"]["type I error"].mean()
    assert np.isfinite(tables["table2"]["relative_mse"]).all()
    assert tables["table3"].query("parameter == 'slope'")["mean"].between(0.07, 0.13).all()


def test_simulation_loses_the_share_of_batches_that_the_paper_states():
    data = study_badmm.simulate(study_badmm.Setting(5000), np.random.default_rng(0))
    assert data.is_missing.mean() == pytest.approx(np.exp(-1 + 0.01 * 4.4 / 2), abs=0.025)


@pytest.mark.filterwarnings("ignore::protmiss.experiment.errors.ProtmissWarning")
def test_spiked_proteins_of_the_tmt_mixture_rise_with_dose(shared_data):
    folder = shared_data / "truth" / "tmt_mixture"
    exp = protmiss.read(folder / "peptides.tsv.gz", folder / "samples.tsv")
    result = protmiss.fit(exp, normalize="none", draws=150, tune=60, chains=1, progress=False)
    table = protmiss.contrasts(result, reference="0.125")
    is_spiked = table["protein"].str.endswith("ups")
    changes = table[is_spiked].pivot(index="protein", columns="condition", values="log2fc")
    assert changes.shape == (5, 3)
    assert (np.diff(changes[["0.5", "0.667", "1"]], prepend=0) > 0).all()
    assert ((table["qvalue"] <= 0.05) == is_spiked).all()

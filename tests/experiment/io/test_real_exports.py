"""Real exports: all of them read, and values picked from the raw text are found in the result."""

# ruff: noqa: E501 (one case a line reads best)

import csv
import gzip

import numpy as np
import pandas as pd
import pytest

from protmiss import read
from protmiss.experiment.dataset import provenance
from protmiss.experiment.io.sample_sheets import read_sample_sheet
from protmiss.experiment.io.tables import Spelling

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

ALPHA = "LFQ_Orbitrap_DDA_Condition_A_Sample_Alpha_01"
MIXTURE = "161117_SILAC_HeLa_UPS1_TMT10_Mixture"

# file, format, line of the raw file (the header is 0), its intensity column, then our feature and run.
PICKED = [
    ("maxquant/ionstar/peptides.txt.gz", "maxquant_peptides", 1, "Intensity c2", "AAAAAAAAAAAAAAAGAGAGAK", "c2"),
    ("maxquant/ProteoBench/MaxQuant_2_5_1_evidence_sample.txt", "maxquant_evidence", 1, "Intensity", "(Acetyl (Protein N-term))AAAAAAAAAAGAAGGR_2", ALPHA),
    ("maxquant_tmt/MSstatsConvert/mq_ev.csv", "maxquant_evidence", 1, "Reporter.intensity.corrected.3", "AMETEVLETR(ar)_2", MIXTURE + "1_01_3"),
    ("maxquant_tmt/MSstatsConvert/mq_pg.csv", "maxquant_proteins", 1, "Reporter.intensity.corrected.2.M1R3", "P62917", "M1R3_2"),
    ("diann/MSstatsConvert/diann_input.tsv", "diann", 1, "Precursor.Normalised", "AADNNIPTK_2", "Run5"),
    ("diann/alphabase/diann_1.9.0_report_head.tsv", "diann", 1, "Precursor.Normalised", "AAAAAAALQAK_2", "CPD_NE_000011_01"),
    ("diann/mspms/diann_report.pr_matrix.tsv", "diann_matrix", 1, r"D:\Charlie\conce_mspms\CS_MSPMS_SpeB_T0_1.raw", "(UniMod:1)AAPYHKLE_2", "CS_MSPMS_SpeB_T0_1"),
    ("diaumpire/MSstatsConvert/dia_frag.csv", "diaumpire", 1, "lgillet_I150211_009_Intensity", "ALVAVNLASEEPYHNALNEK_3_b3+1", "lgillet_I150211_009"),
    ("fragpipe/alphabase/fragpipe.tsv", "fragpipe", 1, "sample_1 Intensity", "ADEMYDK_2", "sample_1"),
    ("fragpipe_tmt/prolfquapp/abundance_peptide_None.tsv", "tmt_integrator", 1, "sample_02", "NLSTFAVDGK", "sample_02"),
    ("openms/MSstatsConvert/openms_input.csv", "msstats", 2, "Intensity", "ALDGQYIEASDIYSK_2", "10"),
    ("openms_tmt/MSstatsTMT/raw.om.csv", "msstats_tmt", 2, "Intensity", ".(TMT6plex)AEAETMYQIK(TMT6plex)_2", "1_1_1_2"),
    ("openswath/MSstatsConvert/openswath_input.csv", "openswath", 2, "Intensity", "IAVAVLEETTR_2", "lgillet_I150211_013"),
    ("progenesis/MSstatsConvert/progenesis_input.csv", "progenesis", 6, "X.29", "NVPYDATEESLAPHFSK_3", "JD_06232014_sample2_A"),
    ("proteome_discoverer/MSstatsConvert/pd_input.csv", "proteome_discoverer_psms", 1, "Precursor.Area", "SLIASTLYR_2", "121219_S_CCES_01_01_LysC_Try_1to10_Mixt_1_1"),
    ("proteome_discoverer/mspms/proteome_discoverer_PeptideGroups.txt", "proteome_discoverer_peptides", 1, "Abundance: F10: Sample", "HNLFRLQDEQATVG", "F10"),
    ("proteome_discoverer_tmt/MSstatsConvert/pdtmt_input.csv", "proteome_discoverer_psms", 1, "Abundance..127C", "aGLVDDFEk_N-Term(TMT6plex); K9(Label)_2", MIXTURE + "4_02_127C"),
    ("sage/ProteoBench/sage_sample_input_lfq.tsv", "sage", 1, ALPHA + ".mzML.gz", "DMEDLLR_2", ALPHA),
    ("skyline/msdap/Skyline_HYE124_TTOF5600_64var_it2.tsv.gz", "skyline", 2, "TotalArea", "ALQLLHC[+57]FPLDIR_3", "lgillet_L150206_010"),
    ("spectromine/MSstatsTMT/raw.mine.csv", "spectromine", 1, "PSM.TMT6_129..Raw.", "[TMT_Nter]AAAGGQGSAVAAEAEPGK[TMT_Lys]EEPPAR_3", "ch_19Jan2017_SM-1-1_Sp-6-2_CID-OT-MS3-Short_HpH_1_TMT6_129"),
    ("spectronaut/MSstatsConvert/spectronaut_input.csv", "spectronaut", 1, "FG.Quantity", "AVDITTPK_2", "lgillet_I150211_008_A"),
    ("spectronaut/MSstatsConvert/spectronaut_input.csv", "spectronaut_fragments", 2, "F.PeakArea", "AVDITTPK_2_y5_1", "lgillet_I150211_008_A"),
]  # fmt: skip

# export, its sample table, and the runs and conditions that they make together.
ANNOTATED = [
    ("maxquant/MSstatsConvert/mq_ev.csv", "annotation.csv", 15, 5),
    ("maxquant_tmt/MSstatsTMT/evidence.csv", "annotation.mq.csv", 150, 5),
    ("diann/mspms/diann_report.pr_matrix.tsv", "diann_colData.csv", 16, 1),
    ("openms/quantms.io/PXD040438_msstats_in.csv", "PXD040438.sdrf.tsv", 2, 1),
    ("openswath/MSstatsConvert/openswath_input.csv", "annot_os.csv", 6, 2),
    ("proteome_discoverer_tmt/MSstatsTMT/raw.pd.csv", "annotation.pd.csv", 150, 5),
    ("spectromine/MSstatsTMT/raw.mine.csv", "annotation.mine.csv", 6, 2),
]


def raw_cell(path, line, column):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as stream:
        lines = [next(stream) for _ in range(line + 1)]
    rows = list(csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ","))
    return float(rows[line][rows[0].index(column)])


@pytest.mark.parametrize("case", PICKED, ids=lambda case: case[1])
def test_a_raw_value_is_found_in_the_result(case, shared_data):
    file, name, line, column, feature, run = case
    path = shared_data / "exports" / file
    exp = read(path, format=name if name == "spectronaut_fragments" else None)
    raw = raw_cell(path, line, column)
    assert provenance(exp)["format"] == name
    expected = raw if name == "tmt_integrator" else np.log2(raw)
    assert exp["intensity"].sel(feature=feature, run=run).item() == pytest.approx(expected)


def test_parquet_and_summed_isotopes(shared_data):
    path = shared_data / "exports/diann/DIA-Aspire-rescore/test_diann2.parquet"
    assert 2 ** read(path)["intensity"].item() == pytest.approx(
        pd.read_parquet(path)["Precursor.Normalised"][0]
    )
    path = shared_data / "exports/skyline/MSstatsConvert/skyline_input.csv"
    raw = pd.read_csv(path)
    areas = raw.groupby(["Peptide.Modified.Sequence", "Precursor.Charge", "File.Name"], sort=False)[
        "Area"
    ].sum()
    assert 2 ** read(path)["intensity"][0, 0].item() == pytest.approx(areas.iloc[0])


def test_every_other_file_is_an_export_or_a_sample_table(shared_data):
    picked = {shared_data / "exports" / case[0] for case in PICKED}
    for path in sorted(set((shared_data / "exports").glob("*/*/*")) - picked):
        if (
            path.name.endswith(("sdrf.tsv", "colData.csv"))
            or path.name.startswith(("annot", "samplem", "samples"))
            or "_annot" in path.name
        ):
            assert {"run", "condition"} <= set(read_sample_sheet(path, Spelling(str(path))).table), path
        else:
            assert read(path)["intensity"].notnull().any(), path


@pytest.mark.parametrize(("file", "samples", "runs", "conditions"), ANNOTATED)
def test_exports_match_their_own_sample_tables(file, samples, runs, conditions, shared_data):
    path = shared_data / "exports" / file
    exp = read(path, path.with_name(samples))
    assert (exp.sizes["run"], len(set(exp["condition"].values))) == (runs, conditions)


def test_log_ratios_without_conditions(shared_data):
    folder = shared_data / "itraq"
    exp = read(folder / "ovarian_logratios.csv.gz", folder / "ovarian_samples.csv", scale="log2")
    raw = pd.read_csv(folder / "ovarian_logratios.csv.gz", index_col=0)
    np.testing.assert_allclose(exp["intensity"], raw[exp["run"].values], atol=1e-12)

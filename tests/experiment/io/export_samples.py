"""One small experiment, written as each program would write it."""

import numpy as np
import pandas as pd

RUNS = ["ctl_1", "ctl_2", "drug_1", "drug_2"]
SAMPLES = pd.DataFrame({"run": RUNS, "condition": ["ctl", "ctl", "drug", "drug"]})
FEATURES = pd.DataFrame(
    {
        "protein": ["P1", "P1", "P2"],
        "sequence": ["AAK", "CCK", "DDK"],
        "gene": ["G1", "G1", "G2"],
        "charge": 2,
    }
)
VALUES = np.array([[1000, 1100, 2000.5, 2100], [np.nan, 510, 900, np.nan], [70, 80, np.nan, 95]])
CHANNELS = ["126", "127N", "127C", "128N"]


def described(**columns):
    """Each keyword is a column of FEATURES, or a constant, and gives that column's header."""
    return pd.DataFrame({header: FEATURES[ours] for ours, header in columns.items()})


def wide(header, gap=np.nan, extra=(), names=RUNS, **columns):
    values = pd.DataFrame(np.nan_to_num(VALUES, nan=gap), columns=[header.format(name) for name in names])
    return pd.concat([described(**columns).assign(**dict(extra)), values], axis=1)


def long(run, intensity, pattern="{}", extra=(), names=RUNS, **columns):
    """Rows without a value are left out, as most programs do."""
    blocks = [
        described(**columns).assign(**dict(extra), **{run: pattern.format(name), intensity: VALUES[:, at]})
        for at, name in enumerate(names)
    ]
    return pd.concat(blocks).sort_index(kind="stable").dropna(subset=intensity)


def progenesis(extra, **columns):
    table = wide("{}", 0, extra, **columns)
    normalised = table[RUNS] * 3
    rows = pd.concat([table.drop(columns=RUNS), normalised, table[RUNS], normalised * 0 + 1], axis=1)
    before = "," * (len(table.columns) - len(RUNS))
    blocks = before + "Normalized abundance,,,,Raw abundance,,,,Spectral counts,,,\n"
    return blocks + before + ",".join(["ctl,,drug,"] * 3) + "\n" + rows.to_csv(index=False)


def mztab(kind, files=RUNS, reagents=["unlabeled sample"] * 4, level="peptide"):
    lines = ["MTD\tmzTab-version\t1.0.0"]
    for number, (file, reagent) in enumerate(zip(files, reagents, strict=True), 1):
        lines.append(f"MTD\tms_run[{number}]-location\tfile:///data/{file}.mzML")
        lines.append(f"MTD\tassay[{number}]-quantification_reagent\t[MS, MS:1, {reagent}, ]")
        lines.append(f"MTD\tassay[{number}]-ms_run_ref\tms_run[{number}]")
        lines.append(f"MTD\tstudy_variable[{number}]-assay_refs\tassay[{number}]")
    header = f"{level}_abundance_{kind}[{{}}]"
    if level == "protein":
        table = wide(header, names="1234", sequence="accession")
        table.insert(0, "PRH", "PRT")
        return "\n".join(lines) + "\n\n" + table.to_csv(sep="\t", index=False, na_rep="null")
    table = wide(header, names="1234", sequence="sequence", protein="accession", charge="charge")
    table.insert(0, "PEH", "PEP")
    table["modifications"] = "null"
    peptides = table.to_csv(sep="\t", index=False, na_rep="null")
    return "\n".join(lines) + "\n\nPRH\taccession\nPRT\tP1\n\n" + peptides + "\nPSH\tsequence\nPSM\tAAK\n"


def peaks(header, **columns):
    """The groups' means follow the samples, under names of the same form."""
    table = wide(header, 0, {"Avg. Area": 700, "Quality": 2.5}, **columns)
    means = {
        header.format(name): np.nanmean(VALUES[:, at : at + 2], axis=1) for name, at in [("c", 0), ("d", 2)]
    }
    profiles = {"Sample Profile (Ratio)": "1:1:2:2", **means, "Group Profile (Ratio)": "1:2"}
    return table.assign(**profiles, Start=3, End=14)


def perseus(header, **columns):
    table = wide(header, extra={"Peptides": 400, "Intensity": 9e9}, **columns)
    table = table[table.columns[::-1]]
    types = ["E"] * len(RUNS) + ["N", "N"] + ["T"] * len(columns)
    groups = [*SAMPLES["condition"][::-1], *[""] * (len(types) - len(RUNS))]
    names, rows = table.to_csv(sep="\t", index=False, na_rep="NaN", lineterminator="\n").split("\n", 1)
    return "\n".join([names, "#!{Type}" + "\t".join(types), "#!{C:Group}" + "\t".join(groups), rows])


def quantms(run, field, channel, pattern="{}", names=RUNS, **columns):
    table = long(run, "value", pattern, names=names, **columns).reset_index(drop=True)
    labels = table[run] if channel is None else [channel] * len(table)
    records = [
        [{field: label, "intensity": value}] for label, value in zip(labels, table.pop("value"), strict=True)
    ]
    table = table.assign(intensities=records, pg_accessions=[[name] for name in table["pg_accessions"]])
    if channel is None:
        table = table.assign(**{run: "plex"})
        table = table.groupby("peptidoform", as_index=False).agg(
            dict.fromkeys(table, "first") | {"intensities": "sum"}
        )
    return table


MAXQUANT = {"protein": "Leading razor protein", "sequence": "Sequence", "gene": "Gene names"}
DIANN = {
    "protein": "Protein.Group",
    "sequence": "Modified.Sequence",
    "charge": "Precursor.Charge",
    "gene": "Genes",
}
SPECTRONAUT = {"protein": "PG.ProteinGroups", "sequence": "EG.ModifiedSequence", "charge": "FG.Charge"}
SKYLINE = {"protein": "Protein Name", "sequence": "Peptide Modified Sequence", "charge": "Precursor Charge"}
DISCOVERER = {"protein": "Master Protein Accessions", "sequence": "Annotated Sequence"}
MSSTATS = {"protein": "ProteinName", "sequence": "PeptideSequence", "charge": "PrecursorCharge"}
FRAGPIPE = {"protein": "Protein", "sequence": "Peptide Sequence", "gene": "Gene"}
OPENSWATH = {"protein": "ProteinName", "sequence": "FullPeptideName", "charge": "Charge"}
PEAKS = {"protein": "Accession", "sequence": "Peptide", "charge": "z"}
QUANTMS = {"protein": "pg_accessions", "sequence": "peptidoform"}
PROGENESIS = {"protein": "Accession", "sequence": "Sequence", "charge": "Charge"}
SAGE = {"protein": "proteins", "sequence": "peptide"}
FILE_NUMBERS = {"names": ["F1", "F2", "F3", "F4"]}

LABEL_FREE = {
    "wide": wide("{}", protein="protein", sequence="peptide"),
    "long": long("run", "intensity", protein="protein", sequence="peptide"),
    "msstats": long("Run", "Intensity", extra={"FragmentIon": "NA", "IsotopeLabelType": "L"}, **MSSTATS),
    "maxquant_peptides": wide("Intensity {}", 0, {"Intensity": 9e9, "LFQ intensity ctl_1": 5e5}, **MAXQUANT),
    "maxquant_evidence": long("Raw file", "Intensity", charge="Charge", **MAXQUANT),
    "diann": long("Run", "Precursor.Normalised", extra={"Precursor.Quantity": 77, "Channel": ""}, **DIANN),
    "diann early": long("File.Name", "Precursor.Quantity", "D:\\raw\\{}.wiff.dia", **DIANN),
    "diann_matrix": wide("/data/{}.d", extra={"Proteotypic": 1, "Protein.Ids": "P9"}, **DIANN),
    "fragpipe": wide(
        "{} Intensity", 0, {"ctl_1 MaxLFQ Intensity": 5e5, "ctl_1 Spectral Count": 3}, **FRAGPIPE
    ),
    "spectronaut": long("R.FileName", "FG.Quantity", **SPECTRONAUT),
    "spectronaut pivot": wide("[1] {}.raw.EG.TotalQuantity (Settings)", **SPECTRONAUT)
    .astype(object)
    .where(pd.notna, "Filtered"),
    "spectronaut_fragments": long("R.FileName", "F.PeakArea", extra={"F.FrgIon": "y4"}, **SPECTRONAUT),
    "skyline": long("File Name", "Total Area", "{}.raw", **SKYLINE),
    "skyline pivot": wide("{} Total Area", **SKYLINE).astype(object).where(pd.notna, "#N/A"),
    "proteome_discoverer_psms": long(
        "Spectrum File", "Precursor Abundance", "{}.raw", {"Intensity": 1e3}, **DISCOVERER
    ),
    "proteome_discoverer_peptides": wide("Abundance: {}: Sample, x", **FILE_NUMBERS, **DISCOVERER),
    "progenesis": progenesis({"Use in quantitation": "True"}, **PROGENESIS),
    "progenesis ions": progenesis(
        {"Variable modifications ([position] description)": ""}, protein="Protein", sequence="Sequence"
    ),
    "openswath": long("filename", "Intensity", "/tmp/{}.mzXML.gz", {"m_score": 0.001}, **OPENSWATH),
    "diaumpire": wide("{}_Intensity", extra={"Fragment Key": "k"}, protein="Protein", sequence="Peptide"),
    "sage": wide(
        "{}.mzML.gz",
        0,
        {"q_value": 0.001, "score": 0.8, "charge": -1},
        protein="proteins",
        sequence="peptide",
    ),
    "mztab assays": mztab("assay"),
    "mztab study variables": mztab("study_variable"),
    "maxquant_peptides modified": wide(
        "Intensity {}", 0, {"Raw file": "ctl_1", "Charges": "2;3", "Intensity": 9e9}, **MAXQUANT
    ),
    "sage parquet": long("filename", "intensity", extra={"q_value": 0.001, "is_decoy": False}, **SAGE),
    "openswath matrix": wide(
        "{}.mzML", extra={"transition_group_id": [7, 8, 9]}, protein="ProteinName", sequence="FullPeptideName"
    ),
    "openswath TRIC": wide(
        "Intensity_{}.mzML_0_0",
        extra={"RT_ctl_1.mzML_0_0": 1800, "RT_mean": 1800, "pg_pvalue": 0.001},
        protein="Protein",
        sequence="Peptide",
    ),
    "peaks features": peaks("{} Normalized Area", **PEAKS),
    "peaks peptides": peaks("Area {}", **PEAKS),
    "peaks bare names": peaks("{}", protein="Protein Accession", sequence="Peptide"),
    "peaks search": wide(
        "Area {}", extra={"-10lgP": 80, "Intensity ctl_1": 9e5, "Source File": "x.raw"}, **PEAKS
    ),
    "perseus": perseus("{}", protein="Proteins", sequence="Sequence"),
    "flashlfq peaks": long(
        "File Name",
        "Peak intensity",
        extra={"Precursor Charge": 2},
        protein="Protein Group",
        sequence="Full Sequence",
    ),
    "flashlfq peptides": wide(
        "Intensity_{}",
        0,
        {"Base Sequence": "K", "Detection Type_ctl_1": "MBR"},
        protein="Protein Groups",
        sequence="Sequence",
    ),
    "alphadia": long(
        "raw.name",
        "precursor.intensity",
        extra={"pg.qval": 0, "pg.intensity": 9e5, "precursor.channel": 0},
        protein="pg.name",
        sequence="precursor.sequence",
    ),
    "alphadia matrix": wide(
        "{}",
        0,
        {"mod_seq_charge_hash": 15481211221274, "decoy": 0},
        protein="genes",
        sequence="sequence",
        charge="charge",
    ),
    "alphapept": long(
        "shortname",
        "ms1_int_sum_apex_dn",
        extra={"sequence_naked": "K"},
        protein="protein",
        sequence="sequence",
        charge="charge",
    ),
    "msaid": long(
        "RAW_FILE_NAME",
        "QUANTIFICATION",
        "{}.raw",
        {"Q_VALUE": 0.001},
        protein="FASTA_HEADERS",
        sequence="MODIFIED_SEQUENCE",
    ),
    "proline": wide(
        "raw_abundance_{}",
        extra={"protein_set_id": 5, "abundance_ctl_1": 9e5, "psm_count_ctl_1": 2},
        protein="accession",
        sequence="sequence",
    ),
    "i2masschroq": long(
        "rawfile", "area", "{}.mzML", protein="proteins", sequence="ProForma", charge="charge"
    ),
    "quantms": quantms("reference_file_name", "channel", "LFQ", **QUANTMS),
}
PROTEIN_LEVEL = {
    "maxquant_proteins": wide("Intensity {}", 0, sequence="Majority protein IDs"),
    "fragpipe_proteins": wide(
        "{} Intensity", 0, {"Protein Probability": 1, "ctl_1 Unique Intensity": 7}, sequence="Protein"
    ),
    "diann_matrix": wide("{}.raw", extra={"N.Sequences": 2}, sequence="Protein.Group"),
    "spectronaut_proteins": wide("[1] {}.raw.PG.Quantity", sequence="PG.ProteinGroups"),
    "wide": wide("{}", sequence="protein"),
    "diann": long("Run", "PG.MaxLFQ", sequence="Protein.Group"),
    "diann_matrix genes": wide("{}", extra={"N.Sequences": 2}, sequence="Genes"),
    "proteome_discoverer_proteins": wide(
        "Abundance: {}: Sample", extra={"Master": "IsMasterProtein"}, **FILE_NUMBERS, sequence="Accession"
    ),
    "progenesis": progenesis({"Peptide count": 3, "Confidence score": 90}, sequence="Accession"),
    "peaks": peaks("{} Area", sequence="Accession"),
    "perseus": perseus("LFQ intensity {}", sequence="Majority protein IDs"),
    "perseus with prefixes": wide("{}", extra={"N: Intensity": 9e9}, sequence="T: Protein IDs"),
    "flashlfq": wide("Intensity_{}", 0, {"Gene Name": "G", "Organism": "yeast"}, sequence="Protein Groups"),
    "flashlfq MetaMorpheus": wide(
        "Intensity_{}",
        0,
        {"Protein Decoy/Contaminant/Target": "T", "IntensityOccupancy_ctl_1": 1},
        sequence="Protein Accession",
    ),
    "alphadia": wide("{}", 0, sequence="pg"),
    "alphadia precursors of version 1": long(
        "run", "intensity", extra={"pg_qval": 0, "sequence": "K"}, sequence="pg"
    ),
    "alphapept": wide("{}", extra={f"{run}_LFQ": 9e5 for run in RUNS}, sequence="Unnamed: 0"),
    "msaid": long("SAMPLE_NAME", "QUANTIFICATION", extra={"PROTEIN_GROUP_ID": 1}, sequence="FASTA_HEADERS"),
    "proline": wide("abundance_{}", extra={"protein_set_score": 500}, sequence="accession"),
    "quantms": quantms("reference_file_name", "channel", "LFQ", sequence="pg_accessions"),
    "mztab": mztab("assay", level="protein"),
}
PLEX = {"names": CHANNELS}
ISOBARIC = {
    "msstats_tmt": long("Channel", "Intensity", extra={"Run": "plex"}, **PLEX, **MSSTATS),
    "maxquant_evidence": wide(
        "Reporter intensity corrected {}", 0, {"Raw file": "plex", "Intensity": 9e9}, "1234", **MAXQUANT
    ),
    "maxquant_peptides": wide(
        "Reporter intensity corrected {} plex", 0, {"Intensity plex": 9e9}, "0123", **MAXQUANT
    ),
    "proteome_discoverer_psms": wide(
        "Abundance: {}", extra={"Spectrum File": "plex.raw"}, **PLEX, **DISCOVERER
    ),
    "proteome_discoverer_peptides": wide("Abundance: F1: {}, Sample", **PLEX, **DISCOVERER),
    "spectromine": wide(
        "PSM.TMT10_{} (Raw)",
        extra={"R.FileName": "plex.raw"},
        **PLEX,
        protein="PG.ProteinAccessions",
        sequence="P.MoleculeID",
    ),
    "tmt_integrator": wide(
        "{}", extra={"Index": "i", "ReferenceIntensity": 9e3}, protein="ProteinID", sequence="Peptide"
    ),
    "mztab": mztab("assay", ["plex"] * 4, [f"TMT reagent {name}" for name in CHANNELS]),
    "quantms": quantms("run_file_name", "label", None, "TMT{}", **PLEX, **QUANTMS),
}


def sample_table(case):
    """The sample table that goes with a case."""
    if case.endswith("isobaric"):
        return SAMPLES.assign(batch="plex", channel=CHANNELS)
    is_numbered = case.startswith(("proteome_discoverer_peptides", "proteome_discoverer_proteins"))
    return SAMPLES.assign(run=FILE_NUMBERS["names"]) if is_numbered else SAMPLES


def saved(table, folder):
    """Write a sample as its program would: as parquet if it has lists in its cells, and otherwise as text."""
    path = folder / "export.txt"
    if isinstance(table, str):
        path.write_text(table, "utf-8", newline="")
    elif table.map(lambda cell: isinstance(cell, list)).any(axis=None):
        table.to_parquet(path, index=False)
    else:
        table.to_csv(path, sep="\t", index=False)
    return path


SITE_LABELS = ["S15", "T20", "Y7"]
SITE_NAMES = ["P1_S15", "P1_T20", "P2_Y7"]
RESIDUES, POSITIONS = ["S", "T", "Y"], [15, 20, 7]
SITES = {
    "wide": wide("{}", extra={"site": SITE_LABELS}, protein="protein"),
    "long": long("run", "intensity", extra={"site": SITE_LABELS}, protein="protein", sequence="peptide"),
    "maxquant_sites": wide(
        "Intensity {}",
        0,
        {"Amino acid": RESIDUES, "Positions within proteins": POSITIONS, "Localization prob": 0.8},
        protein="Proteins",
    ),
    "diann_sites": long(
        "Run",
        "Fragment.Sum",
        extra={"Residue": RESIDUES, "Site": POSITIONS, "Probability": 0.8},
        protein="Protein",
        sequence="Precursor.Id",
    ),
    "diann_site_matrix": wide(
        "/data/{}.d",
        0,
        {"Protein.Names": "N", "Residue": RESIDUES, "Site": POSITIONS},
        protein="Protein",
        sequence="Sequence",
    ),
    "fragpipe_sites": wide(
        "{} Intensity",
        0,
        {
            "Index": SITE_NAMES,
            "Protein": ["sp|P1|A", "sp|P1|A", "sp|P2|B"],
            "Best Localization Probability": 0.8,
            "ctl_1 Localization Probability": 0.1,
        },
        sequence="Peptide",
    ),
    "fragpipe_sites of DIA": wide(
        "/data/{}.mzML",
        extra={"Index": SITE_NAMES, "Multiplicity": 1, "Best Localization": 0.8},
        protein="ProteinID",
        sequence="Peptide",
    ),
    "tmt_integrator_sites": wide(
        "{}",
        extra={"Index": SITE_NAMES, "MaxPepProb": 1, "ReferenceIntensity": 900},
        protein="ProteinID",
        sequence="Peptide",
    ),
    "spectronaut_sites": long(
        "R.FileName",
        "PTM.Quantity",
        extra={"PTM.SiteAA": RESIDUES, "PTM.SiteLocation": POSITIONS, "PTM.SiteProbability": 0.8},
        protein="PTM.ProteinId",
    ),
    "spectronaut_sites pivot": wide(
        "[1] {}.raw.PTM.Quantity", extra={"PTM.CollapseKey": SITE_NAMES}, protein="PG.ProteinGroups"
    ),
}
EVERY_SAMPLE = {
    **LABEL_FREE,
    **{f"{case} of sites": table for case, table in SITES.items()},
    **{f"{case} of proteins": table for case, table in PROTEIN_LEVEL.items()},
    **{f"{case} isobaric": table for case, table in ISOBARIC.items()},
}

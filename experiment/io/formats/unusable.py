"""Files of the search programs that cannot serve: what each is, and what to give instead."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io import mztab
from protmiss.experiment.io.formats import alphax, diann, quantms
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.perseus import untyped_names
from protmiss.experiment.io.formats.run_columns import first_cells
from protmiss.experiment.io.formats.site_column import mostly_match
from protmiss.experiment.io.tables import Table


@dataclass(frozen=True)
class Unusable:
    """A kind of file, recognised as a `Format` is, and by its first rows too if it has a test of `cells`."""

    kind: str
    remedy: str
    signature: tuple[str, ...]
    without: str = ""
    cells: Callable[[Table, Header], bool] | None = None
    is_of_sites: bool = False

    def has_header(self, header: Header) -> bool:
        """Tell whether the columns are those of this kind of file."""
        return all(column in header for column in self.signature) and self.without not in header


def _cells_match(column: str, pattern: str) -> Callable[[Table, Header], bool]:
    def test(table: Table, header: Header) -> bool:
        at = header.find(column)
        return at is not None and any(re.search(pattern, cell) for cell in first_cells(table, at))

    return test


def _are_ratios(table: Table, header: Header) -> bool:
    """Ratios centre on 0 or 1, and abundances on the reference's intensity, which both files have."""
    reference = header.find("ReferenceIntensity") or 0

    def median(columns: range) -> float:
        cells = [cell.replace(",", ".") for at in columns[:100] for cell in first_cells(table, at)]
        numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").dropna()
        return float(np.median(numbers)) if len(numbers) else np.nan

    return median(range(reference + 1, len(header.names))) < 3 < median(range(reference, reference + 1))


_COMBINED = "Give combined_ion.tsv, which has every experiment; for TMT, give abundance_peptide_*.tsv."
_SITE = "site | residue | phosphosite"
_PART_OF_A_SITE = r"[A-Z]|[1-9]\d{0,3}(\.0)?|[A-Za-z].*\d.*"

UNUSABLE = (
    Unusable(
        "a table of modified sites, which would be merged into their proteins",
        "For one result a site, give a wide table whose column site has the residue and the position, as in "
        "S15. If that column is a run, list it in the sample table.",
        ("protein", _SITE),
        "intensity",
        partial(mostly_match, column=_SITE, pattern=_PART_OF_A_SITE),
        is_of_sites=True,
    ),
    Unusable(
        "TMT-Integrator's table of ratios to the reference, which lack the level of the signal",
        "Give abundance_*.tsv from the same folder.",
        ("Index", "ReferenceIntensity"),
        cells=_are_ratios,
    ),
    Unusable(
        "FragPipe's psm.tsv, the spectra of one experiment", _COMBINED, ("Spectrum", "Hyperscore", "Peptide")
    ),
    Unusable("FragPipe's protein.tsv of one experiment", _COMBINED, ("Razor Intensity", "Unique Intensity")),
    Unusable(
        "FragPipe's table of one experiment's peptides or ions",
        _COMBINED,
        ("Spectral Count", "Probability", "Assigned Modifications"),
    ),
    Unusable(
        "FragPipe's table of label ratios, without intensities",
        "Give combined_ion_label_quant.tsv.",
        ("Label Count | Ratios HL | * Ratios HL",),
        "* Intensity",
    ),
    Unusable(
        "MaxQuant's msms.txt, of spectra",
        "Give evidence.txt.",
        ("Scan number", "Evidence ID"),
        "Reporter intensity *",
    ),
    Unusable("MaxQuant's summary.txt", "Give evidence.txt.", ("Raw file", "MS/MS Submitted")),
    Unusable(
        "DIA-NN's matrix of a labelled experiment, in which each label is a precursor of its own",
        "Give its main report.",
        ("Precursor.Id", "Protein.Group"),
        "Run | File.Name",
        _cells_match("Precursor.Id", diann.CHANNEL_TAG),
    ),
    Unusable(
        "Proteome Discoverer's table of peptides, without their proteins",
        "Export it with the column Master Protein Accessions.",
        ("Annotated Sequence", "Abundance F * | Abundances * | Spectrum File"),
        "Master Protein Accessions | Protein Group Accessions | protein",
    ),
    Unusable("DIA-NN's table of run statistics", "Give its main report.", ("Precursors.Identified",)),
    Unusable(
        "Proteome Discoverer's spectra of a SILAC experiment, in which each label is a peptide of its own",
        "Export the Peptide Groups.",
        ("Quan Channel", "Spectrum File | File ID"),
        "Abundance: Light",
        _cells_match("Quan Channel", "(?i)^(light|medium|heavy)$"),
    ),
    Unusable(
        "Skyline's report of ratios or of calibration, without peak areas",
        "Export its MSstats or Transition Results report.",
        ("Ratio To Standard | Calibration Curve", "Peptide | Peptide Sequence"),
        "Area | * Area | * Area Fragment | * Area MS1",
    ),
    Unusable(
        "Sage's table of spectra",
        "For label-free data, give lfq.tsv. Sage's TMT results are not read.",
        ("scannr", "sage_discriminant_score | ion_injection_time"),
    ),
    Unusable(
        "OpenSWATH's table of candidate peaks, which have no q-values yet",
        "Score it with PyProphet, and give what that exports.",
        ("transition_group_id", "main_var_xx_swath_prelim_score | var_xcorr_shape"),
        "m_score",
    ),
    Unusable(
        "MetaMorpheus's table of spectra", "Give AllQuantifiedPeaks.tsv.", ("Full Sequence", "QValue Notch")
    ),
    Unusable(
        "AlphaDIA's matrix without the proteins",
        "Give pg.matrix.tsv, or precursors.tsv.",
        (alphax.HASHES,),
        alphax.GROUP,
    ),
    Unusable(
        "MSAID's table without the proteins' names",
        "Export it with the column FASTA_HEADERS, or give the protein groups.",
        ("QUANTIFICATION", "PROTEIN_IDS", "GLOBAL_Q_VALUE | SE_SCORE"),
        "FASTA_HEADERS | PROTEIN_IDENTIFIERS",
    ),
    Unusable(
        "a quantms table of spectra, without intensities",
        "Give the file of features, *.feature.parquet.",
        (quantms.RUN, "peptidoform"),
        "intensity | intensities",
    ),
    Unusable(
        "an mzTab summary, whose study variables are means over several runs and say nothing of replicates",
        "Export it in the mode Complete, with each assay's abundances. To look at the means, give "
        "--quantity peptide_abundance_study_variable or protein_abundance_study_variable.",
        ("PEH | PRH", f"{mztab.GROUP_MEAN} *"),
        "peptide_abundance_assay * | protein_abundance_assay *",
    ),
)


def is_unusable_header(header: Header) -> bool:
    """Tell whether a row is the header of such a file, so that a title above it does not hide it."""
    return any(kind.has_header(header) for kind in UNUSABLE if mztab.GROUP_MEAN not in kind.signature[-1])


def refuse_unusable(table: Table, is_insisted_on: bool, is_unit_settled: bool) -> None:
    """Refuse a file that cannot serve, or only warn if the user has said how to read it.

    `is_unit_settled` if the sites are read as such, or the user has said what is to have one result.
    """
    header = Header(untyped_names(table), table.name)
    for each in UNUSABLE:
        if each.is_of_sites and is_unit_settled:
            continue
        if each.has_header(header) and (each.cells is None or each.cells(table, header)):
            if not is_insisted_on:
                raise InputError(f"{table.name} is {each.kind}. {each.remedy}")
            warnings.warn(f"{table.name} is {each.kind}. {each.remedy}", ProtmissWarning, stacklevel=2)
            return

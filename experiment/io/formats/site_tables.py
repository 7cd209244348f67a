"""The programs' tables of modified sites."""

from dataclasses import replace
from functools import partial

from protmiss.experiment.io.formats import biognosys, diann, fragpipe, maxquant, perseus, site_names
from protmiss.experiment.io.formats.declaration import (
    EVERY_QUANTITY,
    NO,
    Flag,
    Format,
    Sites,
    every_other_column,
)
from protmiss.experiment.io.formats.header import Header
from protmiss.experiment.io.formats.multiplicities import MULTIPLICITY, stack_multiplicities
from protmiss.experiment.io.formats.reshaping import unpivot_runs
from protmiss.experiment.io.formats.run_columns import first_cells
from protmiss.experiment.io.tables import Table

_POSITIONS = "Position | Positions | Positions within proteins"
_MAXQUANT_SITES = Sites(
    columns=(
        *("Amino acid", MULTIPLICITY),
        *("Protein", "Position"),
        *("Leading proteins", "Positions"),
        *("Proteins", "Positions within proteins"),
    ),
    name=site_names.of_maxquant,
    needs=("Amino acid", _POSITIONS),
    probability="Localization prob",
)
_MAXQUANT = Format(
    "maxquant_sites",
    protein="Protein | Leading proteins | Proteins",
    signature=(
        "Localization prob | Positions within proteins",
        "Positions within proteins | Amino acid",
        "Proteins | Leading proteins | Intensity * | Reporter intensity *",
    ),
    gene=maxquant.PEPTIDES.gene,
    spread=maxquant.PEPTIDES.spread,
    filters=maxquant.FILTERS,
    is_curated=True,
    sites=_MAXQUANT_SITES,
)
MAXQUANT = replace(_MAXQUANT, reshape=partial(stack_multiplicities, layout=_MAXQUANT))


def _in_perseus(layout: Format) -> Format:
    """Declare MaxQuant's site table as Perseus saves it, expanded or not."""
    of_sites = replace(layout, protein=_MAXQUANT.protein, sites=_MAXQUANT_SITES)

    def recognise(table: Table) -> bool:
        header = Header(perseus.untyped_names(table))
        has_sites = "Amino acid" in header and f"Localization prob | {_POSITIONS}" in header
        return has_sites and layout.recognise is not None and layout.recognise(table)

    def reshape(table: Table) -> Table:
        kept = perseus.main_columns(table, also=[*_MAXQUANT_SITES.columns, _MAXQUANT_SITES.probability])
        return stack_multiplicities(kept, of_sites)

    return replace(of_sites, recognise=recognise, reshape=reshape)


DIANN_REPORT = Format(
    "diann_sites",
    protein="Protein",
    signature=("Precursor.Id", "Residue", "Site"),
    gene="Genes | Gene.Names",
    sequence="Precursor.Id",
    run=diann.REPORT.run,
    channel="Channel",
    intensity="Fragment.Sum",
    filters=(
        *diann.REPORT.filters,
        Flag("group member", "Protein.Index.In.Group", "^[1-9]", "is not 0, the group's leading protein"),
        Flag("unoccupied", "Occupied", NO, "is false"),
    ),
    has_copies=True,
    is_curated=True,
    sites=Sites(
        ("Residue", "Site"),
        site_names.by_residue,
        needs=("Residue", "Site"),
        probability="Probability",
        modification="Modification",
        has_features=True,
    ),
)
DIANN_PRECURSORS = replace(
    diann.REPORT,
    name="diann_sites",
    recognise=lambda table: False,  # the main report is of proteins unless this format is named
    filters=(
        Flag("unmodified", "Protein.Sites", f"^(?!.*{site_names.DIANN_RESIDUE})", "has no site but C or M"),
        *diann.REPORT.filters,
    ),
    is_curated=True,
    sites=Sites(
        ("Protein.Sites",),
        site_names.of_diann_precursor,
        needs=("Protein.Sites",),
        probability="PTM.Site.Confidence",
        has_features=True,
    ),
)
DIANN_MATRIX = Format(
    "diann_site_matrix",
    protein="Protein",
    signature=("Protein.Names", "Residue", "Site"),
    without="Precursor.Id | peptide | intensity",
    gene="Gene.Names | Genes",
    spread=(every_other_column("Protein.Names | Sequence", "normalised quantity"),),
    normalised=EVERY_QUANTITY,
    is_curated=True,
    sites=Sites(
        ("Residue", "Site"),
        site_names.by_residue,
        needs=("Residue", "Site"),
        own_filter="DIA-NN has filtered it at 0.9 or 0.99, as the name of its file says.",
    ),
)

_BY_INDEX = Sites(("Index",), site_names.by_index, needs=("Index",), unlocalised=site_names.UNLOCALISED_INDEX)
FRAGPIPE = Format(
    "fragpipe_sites",
    protein="Protein | Protein ID | Index",
    signature=("Index", "Best Localization Probability"),
    gene="Gene",
    sequence="Peptide",
    spread=fragpipe.PEPTIDES.spread,
    normalised=EVERY_QUANTITY,
    is_curated=True,
    sites=replace(_BY_INDEX, probability="Best Localization Probability"),
)
FRAGPIPE_DIA = replace(
    FRAGPIPE,
    signature=("Index", "Best Localization"),
    spread=(
        every_other_column(
            "Protein ID | SequenceWindow | Multiplicity | Best Scan for Localization"
            " | Best Precursor for Quant",
            "abundance",
            needs="Best Localization",
        ),
    ),
    normalised="",
    sites=replace(_BY_INDEX, probability="Best Localization"),
)


def _is_tmt_site_table(table: Table) -> bool:
    """The tables of sites have the header of those of peptides."""
    header = Header(table.header, table.name)
    if not (header.is_signed_by(fragpipe.TMT_INTEGRATOR) and "Peptide" in header):
        return False
    return any(map(site_names.is_index, first_cells(table, header.find("Index") or 0)))


TMT_INTEGRATOR = replace(
    fragpipe.TMT_INTEGRATOR,
    name="tmt_integrator_sites",
    recognise=_is_tmt_site_table,
    sites=replace(_BY_INDEX, own_filter="TMT-Integrator has applied its own minimum site probability."),
)

_KEY = "PTM.CollapseKey"
SPECTRONAUT = replace(
    biognosys.PRECURSORS,
    name="spectronaut_sites",
    protein=f"{biognosys.PRECURSORS.protein} | PTM.ProteinId | {_KEY}",
    signature=(f"PTM.Quantity | {_KEY}", biognosys.PRECURSORS.run),
    sequence=_KEY,
    charge="",
    precursor="",
    trim="",
    intensity="PTM.Quantity",
    raw_intensity="",
    is_curated=True,
    sites=Sites(
        (_KEY, "PTM.ProteinId", "PTM.SiteAA", "PTM.SiteLocation", "PTM.Multiplicity"),
        site_names.of_spectronaut,
        needs=(f"PTM.SiteAA | {_KEY}", f"PTM.SiteLocation | {_KEY}"),
        probability="PTM.SiteProbability",
        modification="PTM.ModificationTitle",
        own_filter="Only Spectronaut's own cutoff applies, unless you export PTM.SiteProbability too.",
        lists_every_member=True,
    ),
)
SPECTRONAUT_PIVOT = replace(
    SPECTRONAUT,
    signature=(f"* PTM.Quantity | PTM.Quantity | {_KEY}",),
    without=SPECTRONAUT.run,
    reshape=partial(
        unpivot_runs, pattern=biognosys.pivoted_header("PG|PEP|EG|FG|PTM"), run_column="R.FileName"
    ),
)

PERSEUS_FORMATS = tuple(map(_in_perseus, perseus.FORMATS))
FORMATS = (
    MAXQUANT,
    DIANN_REPORT,
    DIANN_PRECURSORS,
    DIANN_MATRIX,
    FRAGPIPE,
    FRAGPIPE_DIA,
    TMT_INTEGRATOR,
    SPECTRONAUT,
    SPECTRONAUT_PIVOT,
)

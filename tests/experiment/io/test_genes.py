"""Gene names from ``GN=``, where an export gives none."""

import pytest
from export_samples import LABEL_FREE, SITES, saved

from protmiss import read

pytestmark = pytest.mark.filterwarnings("error::protmiss.ProtmissWarning")

HEADERS = [">sp|P1|A Kinase GN=ABC1 PE=1;>tr|P8|A GN=ABC1;>sp|P9|B GN=H2-K1", "ALIGN=left", "Actin GN=Act5C"]
GENES = ["ABC1;H2-K1", "", "Act5C"]


def with_column(table, name, cells):
    return table.assign(**{name: [cells[row] for row in table.index]})


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (LABEL_FREE["wide"], "description"),
        (LABEL_FREE["wide"], "protein"),
        (LABEL_FREE["long"], "Protein Description"),
        (LABEL_FREE["spectronaut"].drop(columns="PG.Genes", errors="ignore"), "PG.FastaHeaders"),
        (SITES["spectronaut_sites pivot"], "PG.FastaHeaders"),
        (SITES["maxquant_sites"], "Fasta headers"),
    ],
)
def test_genes_come_from_identifiers_and_descriptions(table, column, tmp_path):
    assert "gene" not in read(with_column(table, column, ["a", "b", "c"])).coords
    assert list(read(saved(with_column(table, column, HEADERS), tmp_path))["gene"].values) == GENES


@pytest.mark.parametrize("case", ["maxquant_peptides", "maxquant_evidence"])
def test_the_exports_own_gene_stands_and_only_its_gaps_are_filled(case):
    table = with_column(with_column(LABEL_FREE[case], "Gene names", ["G1", "", ""]), "Fasta headers", HEADERS)
    assert list(read(table)["gene"].values) == ["G1", "", "Act5C"]

"""Rankings of genes for gene set enrichment, as fgsea and GSEApy read them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from protmiss.experiment.identifiers import leading_accession

FILE_NAME = re.compile(r"ranking_[A-Za-z0-9_.-]+\.tsv")

_STEPS = 10**9  # scores are whole numbers of billionths, which any reader tells apart
_LONGEST_STEM = 80
# R's read.table splits at spaces and takes quotes, both programs take # for a comment, and Excel runs =.
_MISREAD = re.compile(r"""[\s#'"\x00-\x1f]+|^[=+\-@]""")


def gene_ranking(rows: pd.DataFrame) -> pd.Series:
    """Return one score a gene, highest first and without ties, from the rows of one contrast.

    The score is ``log2fc / sd``. A gene takes its protein with most values, or its site with the largest
    score. Without any gene names, accessions stand in.
    """
    rows = rows.assign(score=rows["log2fc"] / rows["sd"])
    rows = rows[rows["qvalue"].notna() & np.isfinite(rows["score"]) & rows.get("adjusted", True)]
    has_sites = "parent_protein" in rows
    genes = rows["gene"].fillna("").astype(str) if "gene" in rows else pd.Series("", rows.index)
    names = genes.map(lambda gene: next((each.strip() for each in gene.split(";") if each.strip()), ""))
    if not (names != "").any():
        names = rows["parent_protein" if has_sites else "protein"].map(leading_accession)
    rows = rows.assign(
        ID=names.map(lambda name: _MISREAD.sub("_", name)),
        claim=rows["score"].abs() if has_sites else rows["n_observed"],
    )
    rows = rows[rows["ID"] != ""].sort_values(["claim", "protein"], ascending=[False, True])
    rows = rows.drop_duplicates("ID").sort_values(["score", "log2fc", "ID"], ascending=[False, False, True])
    place = np.arange(len(rows))
    steps = np.rint(rows["score"].to_numpy(float).clip(-1e5, 1e5) * _STEPS).astype(np.int64)
    untied = np.minimum.accumulate(steps + place) - place
    return pd.Series(untied / _STEPS, pd.Index(rows["ID"], name="ID"), name="t")


def ranking_files(contrasts: Iterable[str]) -> dict[str, str]:
    """Return the contrast of each file, under names that every system allows and tells apart."""
    files: dict[str, str] = {}
    taken: set[str] = set()
    for contrast in contrasts:
        stem = re.sub(r"[^A-Za-z0-9.-]+", "_", contrast)[:_LONGEST_STEM].strip("_.") or "contrast"
        name, number = f"ranking_{stem}.tsv", 1
        while name.lower() in taken:
            number += 1
            name = f"ranking_{stem}_{number}.tsv"
        taken.add(name.lower())
        files[name] = contrast
    return files

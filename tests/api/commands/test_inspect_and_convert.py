import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from protmiss.cli import main

PEPTIDES = "Sequence,Proteins,Reverse,Intensity a,Intensity b\nAAK,=P1,,1500,0\nCCK,P2,,0.5,7e9\nKAA,,+,1,1\n"


@pytest.fixture
def protmiss(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "peptides.txt").write_text(PEPTIDES)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_inspect_counts_and_lists_filters(protmiss):
    summary = json.loads(protmiss("inspect peptides.txt --json").stdout)
    keys = ["format", "proteins", "features", "runs", "missing_fraction"]
    assert [summary[key] for key in keys] == ["maxquant_peptides", 2, 2, 2, 0.25]
    assert summary["filters"][0] == {"name": "decoy", "rule": "Reverse is set: dropped", "rows": 1}
    assert "Not detected: 25.0%" in protmiss("inspect peptides.txt").stdout


def test_inspect_writes_a_table_to_fill_in_and_does_not_replace_it(protmiss, tmp_path):
    assert protmiss("inspect peptides.txt --write-samples samples.csv").exit_code == 0
    assert (tmp_path / "samples.csv").read_text() == "run,condition\na,\nb,\n"
    assert protmiss("inspect peptides.txt --write-samples samples.csv").exit_code == 2
    unfilled = protmiss("inspect peptides.txt --samples samples.csv")
    assert unfilled.exit_code == 2 and "no condition for 'a', 'b'" in unfilled.stderr


def test_convert_writes_the_wide_table_and_replaces_it_only_by_force(protmiss, tmp_path):
    assert protmiss("convert peptides.txt --out wide.tsv").exit_code == 0
    expected = "protein\tpeptide\ta\tb\n'=P1\tAAK\t1500.0\t\nP2\tCCK\t0.5\t7000000000.0\n"
    assert (tmp_path / "wide.tsv").read_text() == expected
    assert protmiss("convert peptides.txt --out wide.tsv").exit_code == 2
    assert protmiss("convert peptides.txt --out wide.tsv --force").exit_code == 0


def test_inspect_counts_sites_and_convert_keeps_them(protmiss, tmp_path):
    header = "Proteins,Positions within proteins,Amino acid,Localization prob,Intensity a,Intensity b\n"
    (tmp_path / "sites.txt").write_text(header + "P1,15,S,1,900,0\nP1,20,T,0.8,70,80\nP2,7,Y,0.5,60,90\n")
    assert "Sites: 2   Parent proteins: 1   Features: 2" in protmiss("inspect sites.txt").stdout
    summary = json.loads(protmiss("inspect sites.txt --json --min-localization 0.5").stdout)
    assert [summary[key] for key in ("unit", "sites", "proteins")] == ["site", 3, 2]
    assert protmiss("inspect sites.txt --min-localization 75").exit_code == 2
    assert protmiss("convert sites.txt --out wide.csv --min-localization 0.9").exit_code == 0
    assert (tmp_path / "wide.csv").read_text() == "protein,site,peptide,a,b\nP1,S15,P1_S15,900.0,\n"


def test_a_single_condition_can_be_inspected_but_not_fitted(protmiss, tmp_path):
    (tmp_path / "samples.csv").write_text("run,condition\na,x\nb,x\n")
    assert protmiss("inspect peptides.txt --samples samples.csv").exit_code == 0
    refused = protmiss("fit peptides.txt --samples samples.csv --out results")
    assert refused.exit_code == 2 and "condition" in refused.stderr


@pytest.mark.usefixtures("protmiss")
def test_reading_loads_no_heavy_library():
    script = (
        "import sys; from protmiss.cli import main\n"
        "main(['inspect', 'peptides.txt'], standalone_mode=False)\n"
        "main(['convert', 'peptides.txt', '--out', 'wide.tsv'], standalone_mode=False)\n"
        "sys.exit(sorted({'pymc', 'pytensor', 'numba', 'matplotlib', 'anndata'} & set(sys.modules)) or 0)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr

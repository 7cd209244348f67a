import pandas as pd

from protmiss import read
from protmiss.experiment.dataset import provenance
from protmiss.studies.benchmarks.reading import NEEDED, write_report


def test_the_benchmarks_report_is_read_whole_and_has_the_columns_given_to_pyarrow(tmp_path):
    rows = write_report(tmp_path / "report.tsv", 300_000, 100)
    raw = pd.read_csv(tmp_path / "report.tsv", sep="\t", usecols=NEEDED)
    exp = read(tmp_path / "report.tsv")
    assert len(raw) == rows and provenance(exp)["format"] == "diann"
    assert exp["intensity"].count() == (raw.filter(like="Q.Value") <= 0.01).all(axis=1).sum()

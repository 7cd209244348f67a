from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.experiment.io.acquisition_times import parse_times
from protmiss.experiment.io.qc_series import read_qc_series

SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y/%m/%d %H:%M",
    "%Y%m%d %H%M",
    "%m/%d/%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d/%m/%Y, %H:%M",
    "%d.%m.%Y %H:%M",
    "%d-%m-%y %H:%M",
    "%d-%b-%Y %H:%M",
    "%B %d, %Y %I:%M %p",
]


def parsed(*texts, order=None):
    return parse_times(pd.Series(texts, name="AcquiredTime"), "qc.csv", order).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
@given(time=st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)))
def test_usual_spellings(spelling, time):
    times = [time.replace(second=0, microsecond=0), datetime(2020, 3, 25, 14, 5)]
    assert parsed(*(each.strftime(spelling) for each in times)) == times


@pytest.mark.parametrize(
    ("texts", "reading"), [(["12/1/16", "12/2/16"], "month"), (["1/12/16", "2/12/16"], "day")]
)
def test_an_ambiguous_day_and_month_is_reported(texts, reading):
    with pytest.warns(ProtmissWarning, match=f"ambiguous.*{reading} first"):
        assert parsed(*texts) == [datetime(2016, 12, 1), datetime(2016, 12, 2)]


@pytest.mark.filterwarnings("error")
def test_a_stated_order_and_offsets_are_obeyed():
    assert parsed("12/1/16", order="dmy") == [datetime(2016, 1, 12)]
    assert parsed("16-12-01", order="ymd") == [datetime(2016, 12, 1)]
    assert parsed("2016-12-01T10:00+02:00") == [datetime(2016, 12, 1, 8)]
    assert parsed("10", "9") == [10, 9]


@pytest.mark.parametrize(
    "texts", [["13/1/16", "1/13/16"], ["2016-12-01", ""], ["13:14"], ["31/2/16"], ["soon"]]
)
def test_unreadable_times_are_refused(texts):
    with pytest.raises(InputError, match="qc.csv: cannot read"):
        parsed(*texts)


def test_runs_are_numbered_by_time_across_peptides():
    rows = [("2024-01-02", "A", 3), ("2024-01-01", "A", 1), ("2024-01-01", "A", 2), ("2024-01-02", "B", 4)]
    table = pd.DataFrame([*rows, rows[0]], columns=["Acquired Time", "Precursor", "area"])
    with pytest.warns(ProtmissWarning, match="data row 5"):
        series = read_qc_series(table)
    assert series[["run", "value"]].to_numpy().tolist() == [[1, 1], [2, 2], [3, 3], [3, 4]]
    assert read_qc_series(table, file_order=True)["run"].tolist() == [1, 2, 3, 1, 4]


def test_a_stray_word_in_a_metric_is_reported():
    table = pd.DataFrame({"time": [1, 2, 3], "peptide": "A", "area": ["5", "low", "6"], "operator": "Ann"})
    with pytest.raises(InputError, match="data row 2"):
        read_qc_series(table)

"""Columns added, renamed and reordered in any format give the same data or our error, never other runs."""

import re

import numpy as np
import pandas as pd
import pytest
from export_samples import EVERY_SAMPLE, sample_table, saved
from hypothesis import given, settings
from hypothesis import strategies as st

import protmiss
from protmiss import InputError, read
from protmiss.experiment.dataset import provenance

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")

# Their values lie among the intensities, so that only the name can tell.
DESCRIPTIONS = ["Start", "Position", "Best Score", "RT", "ctl_1 Retention Time", "m/z", "Mass", "MW [kDa]"]
DESCRIPTIONS += ["Mean ctl", "Avg. Intensity", "Intensity mean", "Mean Total Area", "# PSMs", "Total", "id"]
ANY_NAME = st.text(
    st.characters(exclude_categories=["C", "Z"], exclude_characters='"'), min_size=1, max_size=6
)
SPELLINGS = [str.upper, str.lower, lambda name: re.sub(r"[ _]", ".", name)]
OF_A_RUN = re.compile(r"ctl|drug|F\d|12\d|plex|\[\d\]|corrected \d")


class Columns:
    """A sample as its columns, from the header down, and the text above that is no part of the table."""

    def __init__(self, sample):
        self.frame, self.before, self.header_row = None, "", 0
        if not isinstance(sample, str):
            self.frame, self.fixed = sample, 0
            self.columns = [[name, *sample[name]] for name in sample]
            return
        lines = sample.splitlines()
        start = "PEH" if "\nPEH" in sample else "PRH" if "\nPRH" in sample else ""
        table = [
            at for at, line in enumerate(lines) if line.startswith((start, start[:2] + "PT"["R" in start]))
        ]
        self.before, self.fixed = "".join(line + "\n" for line in lines[: table[0]]), int(bool(start))
        self.separator = "\t" if "\t" in sample else ","
        self.header_row = 2 * (self.separator == ",")
        self.columns = list(map(list, zip(*(lines[at].split(self.separator) for at in table), strict=True)))

    def add(self, name, value, place):
        column = [""] * self.header_row + [name] + [value] * (len(self.columns[0]) - self.header_row - 1)
        if any(str(each[1]).startswith("#!") for each in self.columns):
            column[1:3] = ["N", ""]
        self.columns.insert(self.fixed + place % (len(self.columns) - self.fixed + 1), column)

    def rename(self, place, spell):
        names = [
            column for column in self.columns[self.fixed :] if not OF_A_RUN.search(column[self.header_row])
        ]
        column = names[place % len(names)]
        column[self.header_row] = spell(column[self.header_row])

    def shuffle(self, random):
        self.columns[self.fixed :] = random.sample(self.columns[self.fixed :], len(self.columns) - self.fixed)

    def table(self):
        if self.frame is not None:
            frame = pd.DataFrame({at: column[1:] for at, column in enumerate(self.columns)})
            return frame.set_axis([column[0] for column in self.columns], axis=1)
        rows = zip(*self.columns, strict=True)
        return self.before + "".join(self.separator.join(map(str, row)) + "\n" for row in rows)


def edits(has_sample_table, may_shuffle=True):
    """Without a sample table, a column of intensity-like numbers under a name like any run's is a run."""
    place = st.integers(0, 30)
    name = ANY_NAME.filter(lambda name: "," not in name)
    kinds = [
        st.tuples(st.just("add"), st.sampled_from(DESCRIPTIONS), st.just(800), place),
        st.tuples(st.just("add"), name, st.just("some text"), place),
        st.tuples(st.just("rename"), place, st.sampled_from(SPELLINGS)),
    ]
    if may_shuffle:
        kinds.append(st.tuples(st.just("shuffle"), st.randoms(use_true_random=True)))
    if has_sample_table:
        kinds.append(st.tuples(st.just("add"), name, st.just(800), place))
        kinds.append(st.tuples(st.just("rename"), place, name.map(lambda new: lambda old: new)))
    return st.lists(st.one_of(kinds), min_size=1, max_size=3)


def read_edited(case, changes, samples, folder):
    columns = Columns(EVERY_SAMPLE[case])
    for method, *arguments in changes:
        getattr(columns, method)(*arguments)
    table = columns.table()
    if not isinstance(table, str) and table.columns.has_duplicates:  # which parquet cannot store
        table = table.astype(str)
    return read(saved(table, folder), samples)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("changed")


@pytest.mark.parametrize("has_sample_table", [True, False])
@pytest.mark.parametrize("case", EVERY_SAMPLE)
def test_changed_columns_give_the_same_data_or_our_error(case, has_sample_table, folder):
    samples = sample_table(case) if has_sample_table else None
    # Only its place tells a PEAKS group's mean from a sample, and three rows are too few to check it.
    may_shuffle = has_sample_table or not case.startswith("peaks")
    clean = read_edited(case, [], samples, folder)

    @settings(max_examples=8)
    @given(edits(has_sample_table, may_shuffle))
    def check(changes):
        try:
            exp = read_edited(case, changes, samples, folder)
        except InputError:
            return
        assert sorted(exp["run"].values) == sorted(clean["run"].values)
        if provenance(exp)["quantity"] == provenance(clean)["quantity"]:
            np.testing.assert_allclose(exp["intensity"].sel(run=clean["run"]), clean["intensity"])

    check()


@settings(max_examples=12)
@given(st.sampled_from(list(EVERY_SAMPLE)), edits(True))
def test_whatever_is_read_can_be_fitted_saved_and_loaded(tmp_path_factory, case, changes):
    folder = tmp_path_factory.mktemp("fitted")
    try:
        exp = read_edited(case, changes, sample_table(case), folder)
    except InputError:
        exp = read_edited(case, [], sample_table(case), folder)
    result = protmiss.fit(exp, model="msstats", normalize="none", progress=False)
    protmiss.save(result, folder / "out")
    pd.testing.assert_frame_equal(
        protmiss.contrasts(protmiss.load(folder / "out")), protmiss.contrasts(result)
    )

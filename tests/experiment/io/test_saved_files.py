"""Files as people save them give the clean file's result; damaged and oversized ones give our own error."""

import contextlib
import gzip
import hashlib
import io
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from protmiss import InputError, ProtmissWarning, read
from protmiss.experiment import limits
from protmiss.experiment.dataset import provenance
from protmiss.experiment.io import files
from protmiss.experiment.io.tables import load_table, to_numbers

DATA = (
    "protein\tpeptide\t01\t1\tcafé\nNA\tAAK\t1234.5\t\t0.25\nPé\tCCK\t\t2500000.75\t400\nPé\tDDK\t90\t91\t\n"
)
SAMPLES = "run\tcondition\tdose\n1\tcontrôle\t0.5\n01\ttraité\t1.5\ncafé\ttraité\t2\n"
EXPECTED = np.log2([[np.nan, 1234.5, 0.25], [2500000.75, np.nan, 400], [91, 90, np.nan]])


def zipped(content, *more):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("folder/table.txt", "__MACOSX/._table.txt", *more):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def as_frame(text):
    return pd.read_csv(io.StringIO(text), sep="\t", dtype=str, na_filter=False)


def workbook(text):
    packed = io.BytesIO()
    with pd.ExcelWriter(packed) as writer:
        pd.DataFrame({"Read me": ["The table is on the next sheet"]}).to_excel(writer, sheet_name="Notes")
        as_frame(text).to_excel(writer, sheet_name="Table", index=False, startrow=2, startcol=1)
    return packed.getvalue()


def gaps_as(word):
    return lambda text: text.replace("\t\t", f"\t{word}\t").replace("\t\n", f"\t{word}\n")


WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "macOS accents": lambda text: unicodedata.normalize("NFD", text),
    "commas": lambda text: text.replace("\t", ","),
    "quoted with spaces": lambda text: as_frame(text).to_csv(index=False, quoting=1).replace(",", ", "),
    "semicolons and decimal commas": lambda text: text.replace("\t", ";").replace(".", ","),
    "grouped digits": lambda text: text.replace("2500000", "2,500,000").replace("1234", "1,234"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line break": lambda text: text[:-1],
    "title": lambda text: "Experiment, 3 May\n\nExported by\tme\n" + text,
    "empty rows and columns": lambda text: text.replace("\n", "\t\t\n\n") + "\t\t\t\n  \n",
    "header in capitals": lambda text: text.replace("protein", " PROTEIN ").replace("run\tcon", "Run \tCON"),
    "NA": gaps_as("NA"),
    "NaN": gaps_as("NaN"),
    "#N/A": gaps_as("#N/A"),
    "Filtered": gaps_as("Filtered"),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "zip": lambda text: zipped(text),
    "xlsx": workbook,
}


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")

    def write(content, name="data.txt"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize("way", WAYS)
def test_any_way_of_saving_gives_the_clean_result(way, save):
    exp = read(save(WAYS[way](DATA)), save(WAYS[way](SAMPLES), "samples.txt"))
    np.testing.assert_allclose(exp["intensity"], EXPECTED)
    assert list(exp["protein"].values) == ["NA", "Pé", "Pé"]
    assert list(exp["run"].values) == ["1", "01", "café"]
    assert list(exp["condition"].values) == ["contrôle", "traité", "traité"]
    assert list(exp["dose"].values) == [0.5, 1.5, 2]


def test_the_record_has_each_inputs_hash(save):
    inputs = provenance(read(save(DATA), save(SAMPLES, "samples.txt")))["inputs"]
    assert [entry["sha256"] for entry in inputs] == [
        hashlib.sha256(t.encode()).hexdigest() for t in (DATA, SAMPLES)
    ]


def test_a_code_page_is_reported_and_can_be_named(save):
    path = save("protein\ta\nБелок\t1000\n".encode("cp1251"))
    with pytest.warns(ProtmissWarning, match="--encoding"):
        read(path)
    assert read(path, encoding="cp1251")["protein"].item() == "Белок"


@pytest.mark.parametrize(("number", "decimal"), [("1,234", "point"), ("1.234", "comma")])
def test_an_ambiguous_number_is_refused_until_the_mark_is_named(number, decimal, save):
    path = save(f"protein;a;b\nP1;{number};500\n")
    with pytest.raises(InputError, match="ambiguous.*--decimal"):
        read(path)
    assert 2 ** read(path, decimal=decimal)["intensity"].values[0] == pytest.approx([1234, 500])


def test_other_numbers_settle_the_decimal_mark():
    assert list(to_numbers(pd.Series(["1,234", "0,5", "1.000"]), "file")) == [1.234, 0.5, 1000]
    assert list(to_numbers(pd.Series(["1,234", "0.5", "1.000"]), "file")) == [1234, 0.5, 1]


def test_dates_among_gene_names_are_reported(save):
    with pytest.warns(ProtmissWarning, match="'2-Sep', '2024-03-01'.* original export"):
        read(save("protein\tgene\ta\nP1\t2-Sep\t100\nP2\t2024-03-01\t100\nP3\tSEPT2\t100\nP4\tMARCH1\t100\n"))


def test_rows_stripped_of_their_last_separators_are_read_with_a_warning(save):
    with pytest.warns(ProtmissWarning, match="end early"):
        exp = read(save("protein\ta\tb\nP1\t100\nP2\t100\t200\nP3\t300\n"))
    assert list(exp["intensity"][:, 1].isnull().values) == [True, False, True]


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("protein\ta\tb\n", "no rows"),
        ("name\tvalue\nx\t1\n", "unknown format"),
        (DATA.replace("400", "oops"), "'oops' where a number should be, in column 'café', data row 2"),
        (DATA.replace("400", "inf"), "infinite"),
        ("protein\ta\tb\nP1\t21.5\t22.25\n", "already logged.*--scale log2"),
        ("protein\ta\ta\nP1\t100\t200\n", "two columns"),
        ("protein\ta\tb\nP1\t0\t\n", "no intensities"),
        (DATA + "P3\tEEK\t1\t2\t3\t4\n", "6 cells"),
        (DATA + 'P3\tEEK\t1\t2\t"3\nP4\tK\t1\t2\t3\n', "never closed"),
        (DATA.replace("Pé", '"Pé'), "never closed"),
        (DATA[:-6], "truncated"),
        (DATA + "\0" * 50, "zero bytes"),
        (gzip.compress(DATA.encode(), mtime=0)[:-9], "truncated"),
        (zipped(DATA)[:-30], "truncated"),
        (zipped(DATA, "other.txt"), "holds 2 files"),
        (DATA.encode("utf-16")[:-1], "truncated"),
        (as_frame(DATA).to_parquet()[:-20], "truncated"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 30 and value.isprintable() else "",
)
def test_bad_input_names_the_file_and_the_cause(content, message, save):
    with pytest.raises(InputError, match=message) as error:
        read(save(content))
    assert "data.txt" in str(error.value)


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent.tsv")


def test_log2_values_keep_zero_and_negatives_but_must_be_plausible(save):
    exp = read(save("protein\ta\tb\tc\nP1\t-1.5\t0\t2\n"), scale="log2")
    assert exp["intensity"].values[0] == pytest.approx([-1.5, 0, 2])
    with pytest.raises(InputError, match="cannot be log2"):
        read(save(DATA), scale="log2")


@pytest.mark.parametrize("block_bytes", [64, 200])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_result_does_not_depend_on_where_blocks_end(block_bytes, encoding, save, monkeypatch):
    rows = "".join(f'"P\r\né{row % 7}";K{row};{row + 100},5;1,234\r\n' for row in range(60))
    path = save(("protein;peptide;a;b\r\n" + rows).encode(encoding))
    whole = read(path)
    monkeypatch.setattr(files, "BLOCK_BYTES", block_bytes)
    xr.testing.assert_identical(read(path), whole)


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_small_archive_of_a_huge_file_is_refused(pack, save, monkeypatch):
    monkeypatch.setattr(limits, "EXEMPT_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than 200 times"):
        read(save(pack(b"protein\ta\n" + b"P\t100\n" * 200_000)))


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_RUNS", 2, "3 runs"), ("MAX_CELLS", 8, "limit is 8 cells"), ("MAX_COLUMNS", 4, "4 columns")],
)
def test_input_past_a_limit_is_refused(limit, value, message, save, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(save(DATA))


def test_a_sparse_long_table_is_refused_before_its_grid_is_made(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 5000)
    with pytest.raises(InputError, match="100 rows by 100 columns"):
        read(pd.DataFrame({"protein": range(100), "run": range(100), "intensity": 1000}))


def test_an_endless_line_is_refused(save, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 5000)
    with pytest.raises(InputError, match="line longer"):
        read(save(DATA + "x" * 10_000))


def test_load_table_finds_any_header_under_a_title(save):
    table = load_table(save("Dilutions\n\nlevel;area;note\n01;1,5\n2;NA;é\n;;\n"))
    assert table.to_dict("list") == {"level": ["01", "2"], "area": ["1,5", "NA"], "note": ["", "é"]}


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@given(st.integers(0, len(DATA.encode()) - 1))
def test_a_file_cut_within_a_line_is_never_silently_smaller(save, length):
    content = DATA.encode()[:length]
    if content.endswith(b"\n"):
        content = content[:-2]  # a cut between two lines of plain text leaves no trace
    has_every_cell = b"\n" in content and content.split(b"\n")[-1].count(b"\t") == 4
    with pytest.warns(ProtmissWarning, match="cut short") if has_every_cell else pytest.raises(InputError):
        read(save(content))


PACKED = {way: WAYS[way](DATA) for way in ("gzip", "zip", "xlsx")}


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@settings(max_examples=60)
@given(st.sampled_from(list(PACKED)), st.floats(0, 1), st.integers(0, 255), st.booleans())
def test_a_damaged_archive_gives_the_right_data_or_our_error(save, way, where, byte, is_cut):
    at = int(where * (len(PACKED[way]) - 1))
    content = PACKED[way][:at] + (b"" if is_cut else bytes([byte]) + PACKED[way][at + 1 :])
    with contextlib.suppress(InputError):
        np.testing.assert_allclose(read(save(content))["intensity"], EXPECTED[:, [1, 0, 2]])


LONG = "ProteinName,PeptideSequence,Run,Channel,Fraction,Condition,BioReplicate,Intensity\n" + "".join(
    f"P,K{row % 2},r{row // 2 % 2},{126 + row // 4},{row // 2 % 2},c{row // 4},1,{100 + row}\n"
    for row in range(8)
)
JUNK = st.sampled_from(
    [b"", b"\t", b",", b";", b'"', b"\n", b"\r", b"\xff", b"-", b"e9999", b"NA", b" ", b"1"]
)


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@settings(max_examples=150)
@given(
    st.sampled_from([DATA, SAMPLES, LONG]),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 4), JUNK), max_size=3),
)
def test_edited_text_gives_a_sound_dataset_or_our_error(save, text, edits):
    content = text.encode()
    for at, length, junk in edits:
        at %= len(content)
        content = content[:at] + junk + content[at + length :]
    with contextlib.suppress(InputError):
        exp = read(save(DATA), save(content, "samples.txt")) if text == SAMPLES else read(save(content))
        assert exp.indexes["feature"].is_unique and exp.indexes["run"].is_unique
        assert np.isfinite(exp["intensity"]).any() and not np.isinf(exp["intensity"]).any()

"""Every form of every kind of table gives the rows that were written."""

import warnings
from dataclasses import replace
from datetime import date, datetime, timedelta

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mendgym.data.writing import unescape
from mendgym.errors import InputError, MendgymWarning
from tests.data.forms import TODAY, Dialect, read, write_workbook

TABLES = {
    "histories": (
        ["unit", "time", "crack", "load"],
        [
            ("007", datetime(2027, 3, 4, 6, 30), 1.5, 1200),
            ("007", datetime(2027, 3, 14, 18, 0), None, 1250.5),
            ("007", datetime(2027, 4, 2, 0, 15), 2.125, 1234567.25),
            ("NA", datetime(2027, 3, 4, 12, 0), -0.25, None),
            *[("Pümpe 1", datetime(2027, 1, 1) + timedelta(i), i / 8, 900) for i in range(250)],
        ],
    ),
    "status": (
        ["component", "rul_mean", "rul_std", "life", "repairs", "replacements"],
        [
            ("007", -1.5, 2.125, 1200, 0, 1),
            ("NA", 1250.5, 3, 2500, 2, 0),
            ("Pümpe 1", 12, 0.5, 30, 1, 0),
        ],
    ),
    "slots": (
        ["date", "capacity"],
        [(date(2027, 3, 1), 2), (date(2027, 3, 14), 0), (date(2027, 4, 2), 1)],
    ),
    "repairs": (
        ["rul_before", "rul_after", "life", "repairs"],
        [(0, 15000.5, 23076, 0), (8000.25, 12000, 21000, 1), (9076, 17750, 22000, 0)],
    ),
}
DIALECTS = {
    "csv": Dialect(),
    "tsv": Dialect("\t"),
    "spaces": Dialect(" "),
    "aligned spaces": Dialect(" ", padding="  \t"),
    "bars": Dialect("|"),
    "utf-8 with a mark": Dialect(encoding="utf-8-sig"),
    "utf-16": Dialect("\t", encoding="utf-16", line_end="\r\n"),
    "utf-16 without a mark": Dialect(encoding="utf-16-be"),
    "windows line ends": Dialect(line_end="\r\n"),
    "mac line ends": Dialect(line_end="\r"),
    "decimal commas": Dialect(";", ","),
    "quoted decimal commas": Dialect(",", ","),
    "thousands commas": Dialect(thousands=","),
    "thousands points": Dialect(";", ",", "."),
    "thousands spaces": Dialect(";", ",", "\u00a0"),
    "thousands apostrophes": Dialect(";", ".", "'"),
    "quotes": Dialect(quote_all=True),
    "quotes after spaces": Dialect(quote_all=True, padding=" "),
    "title": Dialect(title="Unit life and capacity, by date\n\nDate,2027-01-01\nUnit,mm"),
    "title over spaces": Dialect(" ", title="Unit time date capacity life component rul_mean x"),
    "excel's separator line": Dialect(";", title="sep=;"),
    "empty rows": Dialect(empty_rows=True),
    "trailing separators": Dialect(trailing="header rows"),
    "trailing in the header": Dialect(trailing="header"),
    "trailing in the rows": Dialect(trailing="rows"),
    "gap words": Dialect(gap="#N/A"),
    "day first": Dialect(dates="%d/%m/%Y", clock=" %H:%M"),
    "month first": Dialect(dates="%m/%d/%y", clock=" %I:%M:%S %p"),
    "dotted dates": Dialect(";", dates="%d.%m.%Y"),
    "month names": Dialect(dates="%d-%b-%Y"),
    "dates in words": Dialect(dates="%A, %B %d, %Y"),
    "year first": Dialect(dates="%Y/%m/%d"),
    "compact dates": Dialect(dates="%Y%m%d"),
    "iso with a zone": Dialect(clock="T%H:%M:%S.000Z"),
}

pytestmark = pytest.mark.filterwarnings("error::mendgym.errors.MendgymWarning")
every_kind = pytest.mark.parametrize("kind", TABLES)


@every_kind
@pytest.mark.parametrize("dialect", DIALECTS)
def test_text(tmp_path, kind, dialect):
    header, rows = TABLES[kind]
    assert read(kind, DIALECTS[dialect].write(tmp_path / "table.txt", header, rows)) == rows


@every_kind
def test_windows_code_page(tmp_path, kind):
    header, rows = TABLES[kind]
    path = Dialect(encoding="cp1252", title="Größe für Süd").write(tmp_path / "t.csv", header, rows)
    with pytest.warns(MendgymWarning, match="read as cp125.*Größe für Süd.*--encoding"):
        assert read(kind, path) == rows
    assert read(kind, path, encoding="cp1252") == rows


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Pompe à l'été", "cp1252"),
        ("Łódź główna", "cp1250"),
        ("Редуктор 1", "cp1251"),
        ("ポンプ 1", "cp932"),
        ("水泵一号", "gb18030"),
        ("냉각수 펌프", "cp949"),
    ],
)
def test_code_page_is_told_from_one_name(tmp_path, name, page):
    rows = [(name, 1, 1, 30, 0, 0)]
    path = Dialect(encoding=page).write(tmp_path / "t.csv", TABLES["status"][0], rows)
    with pytest.warns(MendgymWarning, match=page):
        assert read("status", path) == rows


def test_a_byte_order_mark_outranks_the_encoding_of_a_folder(tmp_path):
    header = TABLES["status"][0]
    for name, encoding in [("Młyn", "cp1250"), ("Zawór", "utf-8-sig"), ("Kocioł", "utf-16")]:
        Dialect(encoding=encoding).write(tmp_path / f"{encoding}.csv", header, [(name, *[1] * 5)])
    names = [row[0] for row in read("status", tmp_path, encoding="cp1250")]
    assert names == ["Kocioł", "Młyn", "Zawór"]


@every_kind
def test_header_in_any_case_and_rows_in_any_order(tmp_path, kind):
    header, rows = TABLES[kind]
    header = [f" {name.upper().replace('_', ' ')}  " for name in header]
    assert (
        read(kind, Dialect().write(tmp_path / "t.csv", header, rows[1:][::-1] + rows[:1])) == rows
    )


@every_kind
def test_extra_columns_are_named(tmp_path, kind):
    header, rows = TABLES[kind]
    extended = [(i, *row, 'a "note",\nin two lines') for i, row in enumerate(rows)]
    path = Dialect().write(tmp_path / "t.csv", ["", *header, "remarks"], extended)
    with pytest.warns(MendgymWarning) as caught:
        assert read(kind, path) == rows
    said = " ".join(str(warning.message) for warning in caught)
    assert "'remarks'" in said
    assert "'column_1'" in said


@every_kind
def test_rows_of_units_and_totals_are_no_data(tmp_path, kind):
    header, rows = TABLES[kind]
    framed = [["[d]"] * len(header), *rows, ["Total", *[9] * (len(header) - 1)]]
    with pytest.warns(MendgymWarning) as caught:
        assert read(kind, Dialect().write(tmp_path / "t.csv", header, framed)) == rows
    assert [str(warning.message).split("t.csv, ")[1] for warning in caught] == [
        f"row {len(rows) + 3}: left out as a row of totals.",
    ]


@every_kind
def test_workbook_with_a_title_beside_other_sheets(tmp_path, kind):
    header, rows = TABLES[kind]
    table = [["Plant 4"], [], [None, *header], *[[None, *row] for row in rows]]
    path = write_workbook(tmp_path / "t.xlsx", About=[["Author", "date"]], Blank=[], Data=table)
    assert read(kind, path) == rows
    assert read(kind, path, sheet="data") == rows


def test_workbook_column_of_both_numbers_and_text(tmp_path):
    rows = [(7, 1.234, 1, 30), ("007", "2,5", 1, 30), (12345678901, 3, 1, 30)]
    path = write_workbook(tmp_path / "t.xlsx", Data=[TABLES["status"][0][:4], *rows])
    found = [row[:2] for row in read("status", path)]
    assert found == [("007", 2.5), ("7", 1.234), ("12345678901", 3)]


@every_kind
def test_dataframe_and_parquet(tmp_path, kind):
    header, rows = TABLES[kind]
    frame = pd.DataFrame(rows, columns=header)[::-1]
    before = frame.copy()
    frame.sample(frac=1, random_state=0).to_parquet(tmp_path / "t.parquet")
    for source in (
        frame,
        frame.set_index(header[0]),
        frame.convert_dtypes(),
        frame.astype(object),
        frame.astype({header[0]: "category"}),
        dict(zip(header, map(list, zip(*rows, strict=True)), strict=True)),
        tmp_path / "t.parquet",
    ):
        assert read(kind, source) == rows
    pd.testing.assert_frame_equal(frame, before)


@every_kind
def test_folder_of_files_in_several_forms(tmp_path, kind):
    header, rows = TABLES[kind]
    named = kind in ("histories", "status")  # then the file's name stands for the first column
    groups = {}
    for index, row in enumerate(rows):
        groups.setdefault(row[0] if named else f"part {index}", []).append(row[named:])
    (a, first), (b, second), (c, third) = groups.items()
    Dialect(";", ",").write(tmp_path / f"{a}.csv", header[named:], first)
    write_workbook(tmp_path / f"{b}.XLSX", Data=[header[named:], *second])
    Dialect("\t").write(tmp_path / f"{c}.txt", [name.upper() for name in header[named:]], third)
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    assert read(kind, tmp_path) == rows


NAMES = st.sampled_from(["007", "7", "NA", "nan", "1,5", "1e3", "Pümpe 1", "TRUE"]) | st.text(
    "abü07 ,;|\"'.-", min_size=1, max_size=6
).filter(lambda name: name == name.strip() and not name.startswith("'") and name == unescape(name))
NUMBERS = (
    st.integers(-(10**7), 10**7)
    | st.floats(-1e9, 1e9)
    | st.integers(0, 9999).map(lambda n: n / 1000)
)
POSITIVE, COUNTS = NUMBERS.map(lambda x: abs(x) + 1), st.integers(0, 2000)
MOMENTS = st.integers(0, 10**6).map(lambda n: datetime(2026, 1, 1) + timedelta(minutes=n))
DATES = st.integers(0, 900).map(lambda n: TODAY + timedelta(n))


def _rows(*columns, unique):
    return st.lists(st.tuples(*columns), min_size=1, max_size=8, unique_by=lambda r: r[:unique])


RANDOM_ROWS = {
    "histories": _rows(NAMES, MOMENTS, NUMBERS, NUMBERS, unique=2)
    | _rows(NAMES, NUMBERS, NUMBERS | st.none(), NUMBERS, unique=2),
    "status": _rows(NAMES, NUMBERS, POSITIVE, POSITIVE, COUNTS, COUNTS, unique=1),
    "slots": _rows(DATES, COUNTS, unique=1),
    "repairs": _rows(NUMBERS, NUMBERS, POSITIVE.map(lambda x: x + 1e9), COUNTS, unique=4),
}
RANDOM_DIALECTS = st.builds(
    lambda marks, **rest: replace(Dialect(**rest), decimal=marks[0], thousands=marks[1:]),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    delimiter=st.sampled_from(",;\t| "),
    quote_all=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y"]),
    clock=st.sampled_from([" %H:%M", "T%H:%M:%S", " %I:%M %p"]),
    gap=st.sampled_from(["", "NA", "-"]),
    title=st.sampled_from(["", "Export, plant 4", "Life data\n\nrev; 3"]),
    empty_rows=st.booleans(),
    trailing=st.sampled_from(["", "header", "rows", "header rows"]),
    padding=st.sampled_from(["", " "]),
)


@every_kind
@settings(max_examples=100, phases=[Phase.generate])  # shrinking a dialect takes minutes
@given(data=st.data(), dialect=RANDOM_DIALECTS)
def test_random_table_in_a_random_dialect(tmp_path_factory, kind, data, dialect):
    """Read back equal, or with the one flag that the reader asks for; never misread."""
    rows, header = data.draw(RANDOM_ROWS[kind]), TABLES[kind][0]
    path = dialect.write(tmp_path_factory.getbasetemp() / "random.txt", header, rows)
    options = {"signals": header[2:]} if kind == "histories" else {}
    if dialect.thousands == "." and dialect.delimiter != ";":
        options["decimal"] = ","  # 1.234 alone is a decimal number, outside semicolon files
    if dialect.encoding == "cp1252":
        options["encoding"] = "cp1252"  # random letters are in no language
    order = "mdy" if dialect.dates.startswith("%m") else "dmy"
    answers = {"--decimal": {"decimal": dialect.decimal}, "--date-order": {"date_order": order}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MendgymWarning)
        while True:
            try:
                found = read(kind, path, **options)
                break
            except InputError as error:
                asked = [flag for flag in answers if f"Give {flag}" in str(error)]
                if not asked:
                    raise
                options |= answers.pop(asked[0])
    assert len(found) == len(rows)
    assert set(found) == set(rows)

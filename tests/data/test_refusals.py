"""Bad and ambiguous tables get one message with the file, the place and the remedy."""

import gzip
import io
import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mendgym.cli import main
from mendgym.data import read_histories, read_status
from mendgym.data.tables.options import LIMITS
from mendgym.errors import InputError, MendgymWarning
from mendgym.problem.scenario import MAX_COMPONENTS
from mendgym.settings import read_toml
from tests.data.forms import read, write_workbook

H, STATUS = "unit,time,x\n", "component,rul_mean,rul_std,life\n"
REPAIRS = "rul_before,rul_after,life\n"
CASES = [
    ("histories", "", ["is empty"]),
    ("histories", H, ["no rows"]),
    ("histories", H + "a,03/04/2027,1\n", ["row 2", "2027-04-03 or 2027-03-04", "--date-order"]),
    ("histories", H + "a,27-03-04,1\na,27-03-05,1\n", ["row 2", "--date-order ymd"]),
    ("histories", H + "a,13/04/2027,1\na,04/14/2027,1\n", ["row 3", "order dmy"]),
    ("histories", H + "a,2027-02-30,1\n", ["row 2", "'2027-02-30'"]),
    ("histories", H + "a,2027-02-03 25:00,1\n", ["row 2", "impossible time"]),
    ("histories", H + "a,2027-02-03 10:00Z,1\na,2027-02-04 10:00,1\n", ["row 3", "time zone"]),
    ("histories", H + "a,10:30,1\n", ["row 2", "has no date"]),
    ("histories", H + "a,1,1\nb,1,5\n\na,1,2\n", ["rows 2 and 5", "two values of 'x'", "1 and 2"]),
    ("histories", "unit,tme,x\na,1,1\n", ["Did you mean 'tme'?", "--time"]),
    ("histories", "unti,time,x\n1,1,1\n2,2,1\n", ["Did you mean 'unti'?", "--unit"]),
    ("histories", "panel,time,x\n1,0,1\n2,0,1\n", ["no column 'unit'", "'panel'", "--unit"]),
    ("histories", "pump,time,x\na,1,1\na,2,1\nb,3,1\nb,4,1\n", ["no column 'unit'", "--unit"]),
    ("histories", "1,1,5\n1,2,6\n", ["no header row", "--time column_1"]),
    ("histories", "unit,time,x,x\na,1,1,2\n", ["columns 3 and 4", "Rename"]),
    ("histories", "unit,time\na,1\n", ["no column of numbers"]),
    ("histories", "Title\n\n" + H + "a,1,1\na,2,1O\na,3,3\n", ["row 5", "column 'x'", "'1O'"]),
    ("histories", H + "a,1,1.5 mm\n", ["row 2", "'1.5 mm' is not a number"]),
    ("histories", H + "a,1,inf\na,2,1\na,3,1\n", ["row 2", "finite"]),
    ("histories", H + "a,1,1\n,2,1\n", ["row 3", "column 'unit'", "empty"]),
    ("histories", H + "a,1,1\na,,1\n", ["row 3", "column 'time'", "no value"]),
    ("histories", H + "a,1,1\na,2,1,5\na,3,1\n", ["row 3", "4 cells", "quotes"]),
    ("histories", "unit time x y\na 1 1 1\na 2 1\na 3 1 1\n", ["row 3", "3 cells", "NaN"]),
    ("histories", H + 'a,1,1\na,2,"1\na,3,1\n', ["row 3", "quote"]),
    ("histories", "unit;time;x\na;1;1.234\n", ["row 2", "'1.234'", "--decimal"]),
    ("histories", "unit;time;x\na;1;1,5\na;2;2,5\na;3;3.5\n", ["row 4", "decimal mark"]),
    ("histories", "unit,time,x,repair\na,1,1,2\n", ["row 2", "1 or 0"]),
    ("histories", "unit,time,x,failed\na,1,1,1\nb,1,1,0\nc,1,1,\n", ["row 4", "Write 1 or 0"]),
    ("histories", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), ["not text"]),
    ("histories", H + "a,1,1\n" * 40 + "a,2\0,1\n", ["row 42", "NUL"]),
    ("histories", gzip.compress(H.encode(), mtime=0), ["Unpack"]),
    ("histories", b"PK\x03\x04 cut short", ["damaged"]),
    ("histories", b"PAR1\0 cut short", ["damaged Parquet"]),
    ("status", STATUS, ["no rows"]),
    ("status", STATUS.replace("mean", "maen") + "a,1,1,9\n", ["Did you mean 'rul_maen'?"]),
    ("status", STATUS + "a,1,1,9\nb,1,1,9\na,2,1,9\n", ["rows 2 and 4", "'a' appears twice"]),
    ("status", STATUS + "a,1,1,-9\n", ["row 2", "column 'life'", "above 0"]),
    ("status", STATUS + "a,1,-1,9\n", ["row 2", "column 'rul_std'", "negative"]),
    ("status", STATUS + "a,NaN,1,9\n", ["row 2", "column 'rul_mean'", "no value"]),
    ("status", STATUS.replace("life", "Life (km)") + "a,1,1,9\n", ["'Life (km)' is in km"]),
    ("status", STATUS + "a,1e308,1,9\n", ["row 2", "column 'rul_mean'", "too large"]),
    ("status", STATUS + "a,1,1,1e-300\n", ["row 2", "column 'life'", "too small"]),
    ("status", STATUS + "a,soon,low,long\nb,1,1,9\n", ["row 2", "'soon' is not a number"]),
    ("status", STATUS + "#REF!,1,1,9\n", ["row 2", "column 'component'", "no name"]),
    ("repairs", "rul_before [h],rul_after,life [d]\n1,5,9\n", ["'rul_after' could be in hours"]),
    ("repairs", "rul_before [h],rul_after [h],life [km]\n1,5,9\n", ["cannot be converted"]),
    ("histories", H + "a,24/10/03,1\na,24/11/02,2\na,25/01/04,3\n", ["--date-order ymd"]),
    ("histories", H + "a,24/01/20,1\na,24/02/20,2\n", ["--date-order ymd"]),
    ("histories", H + "a,21/06/15,1\na,22/06/14,2\na,23/06/16,3\n", ["--date-order ymd"]),
    ("histories", "id,2020,2021,2021.0\na,1,2,3\n", ["'2021' and '2021.0' are of one time"]),
    ("histories", "id,01/02/2027,01/03/2027\na,1,2\n", ["heading '01/02/2027'", "--date-order"]),
    ("histories", "unit,time,probe,x\na,1,top,1\na,1,end,2\n", ["If 'probe' is part of"]),
    ("status", "rul_mean,rul_std,life\n1,1,9\n", ["no column 'component'"]),
    ("slots", "date,capacity\n03/04/2027,1\n", ["row 2", "--date-order"]),
    ("slots", "date,capacity\n3,1\n", ["row 2", "column 'date'"]),
    ("slots", "day,capacity\n3,1\n3,2\n", ["rows 2 and 3", "appears twice"]),
    ("slots", "day,capacity\n3,1.5\n", ["row 2", "whole number"]),
    ("slots", "day,capacity\n3,-1\n", ["row 2", "negative"]),
    ("slots", "day,capacity\n1e30,1\n", ["row 2", "too large"]),
    ("slots", "day,capacity [h]\n3,8\n", ["must count jobs"]),
    ("slots", "day,capcity\n3,1\n", ["Did you mean 'capcity'?"]),
    ("slots", "dtae,capacity\n2027-03-04,1\n", ["no column 'date'", "'dtae'"]),
    ("repairs", REPAIRS + "1,5,9\n9,9,9\n", ["row 3", "nothing to give back"]),
    ("repairs", REPAIRS + '"1,000","5,000","9,000"\n', ["row 2", "--decimal"]),
    ("repairs", "rul_before,life\n1,9\n", ["no column 'rul_after'"]),
]


@pytest.mark.parametrize(("kind", "content", "parts"), CASES, ids=[" ".join(c[2]) for c in CASES])
def test_message(tmp_path, kind, content, parts):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError) as caught:
        read(kind, path)
    for part in [str(path), *parts]:
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"delimiter": ";;"}, "one character"),
        ({"encoding": "latin-99"}, "'latin-99' is unknown"),
        ({"encoding": "zlib"}, "'zlib' is unknown"),
        ({"encoding": "ascii"}, "row 2: is not ascii"),
        ({"signals": ["crak"]}, "Did you mean 'crack'"),
        ({"time": "crack", "signals": ["crack"]}, "two purposes"),
        ({"threshold": float("nan")}, "threshold"),
        ({"threshold": 1}, "already at or past"),
    ],
)
def test_bad_option(tmp_path, options, part):
    (tmp_path / "t.csv").write_text("unit,time,crack\nü,1,1\n", "utf-8")
    with pytest.raises(InputError, match=part):
        read_histories(tmp_path / "t.csv", **options)


def test_a_file_of_two_encodings_names_the_guess(tmp_path):
    (tmp_path / "t.csv").write_bytes((H + "Pümpe,1,1\n").encode() + b"P\xfcmpe,2,1\n")
    with pytest.warns(MendgymWarning, match="is not UTF-8 and was read as .*--encoding"):
        read_histories(tmp_path / "t.csv")


def test_source_that_is_no_table(tmp_path):
    for source, part in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "holds no CSV"),
        (None, "got NoneType"),
        ({"unit": [1], "time": [1, 2]}, "same length"),
        (pd.DataFrame(), "no columns"),
        ({"unit": ["\ud800"], "time": [1], "x": [1]}, "cannot be written as text"),
        ({"unit": ["a"], "time": [10**5000], "x": [1]}, "cannot be written as text"),
        (pd.DataFrame({"unit": 1, "time": [1, None], "x": 1}), "DataFrame, row 2, column 'time'"),
    ]:
        with pytest.raises(InputError, match=part):
            read_histories(source)


def test_two_sheets_that_fit(tmp_path):
    header = STATUS.strip().split(",")
    sheets = {"May": [header, ["a", 1, 1, 9]], "June": [["Title"], header, ["a", 1, 1, "x"]]}
    path = write_workbook(tmp_path / "t.xlsx", **sheets)
    for sheet, part in [
        (None, "'May', 'June'. Choose one with --sheet"),
        ("Jun", "Did you mean 'June'"),
        ("June", "sheet 'June', row 3, column 'life'"),
    ]:
        with pytest.raises(InputError, match=part):
            read_status(path, sheet=sheet)


def test_error_in_a_folder_names_its_file(tmp_path):
    (tmp_path / "a.csv").write_text("time,x\n1,1\n2,2\n")
    (tmp_path / "b.csv").write_text("time,x\n1,1\n2,two\n")
    with pytest.raises(InputError, match=r"b\.csv, row 3, column 'x'"):
        read_histories(tmp_path)
    (tmp_path / "b.csv").write_text("tme,x\n1,1\n")
    with pytest.raises(InputError, match=r"b\.csv: has no column 'time'"):
        read_histories(tmp_path)


def test_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(LIMITS["bytes"] + 1)  # sparse, and all NUL: reading it would say so
    with pytest.raises(InputError, match="limit of 1,000,000,000 bytes"):
        read_histories(tmp_path / "huge.csv")


@pytest.mark.parametrize("what", ["bytes", "cells", "columns", "files"])
def test_other_limits(tmp_path, monkeypatch, what):
    monkeypatch.setitem(LIMITS, what, 2000 if what == "bytes" else 2)
    source = tmp_path / "0.csv"
    for index in range(3):
        (tmp_path / f"{index}.csv").write_text(H + f"{index},1,1\n")
    if what == "bytes":
        with zipfile.ZipFile(source, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings.xml", " " * 10_000)
    with pytest.raises(InputError, match=f"limit of .* {what}"):
        read_histories(tmp_path if what == "files" else source)


def test_status_past_the_largest_fleet():
    assert LIMITS["components"] == MAX_COMPONENTS
    ones = np.ones(MAX_COMPONENTS + 1)
    with pytest.raises(InputError, match="limit of 100,000 components"):
        read_status(dict.fromkeys(STATUS.strip().split(","), ones))


@pytest.mark.parametrize("value", ["7" * 6000, "[" * 5000], ids=["digits", "depth"])
def test_extreme_toml(tmp_path, value):
    (tmp_path / "s.toml").write_text(f"horizon = {value}")
    with pytest.raises(InputError, match=r"s\.toml"):
        read_toml(tmp_path / "s.toml")


def test_pickle_is_not_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "frame.pkl").write_bytes(pickle.dumps(Marker()))
    with pytest.raises(InputError):
        read_histories(tmp_path / "frame.pkl")
    assert not (tmp_path / "ran").exists()


def test_command_prints_one_line_and_exits_with_2(tmp_path, capsys):
    (tmp_path / "t.csv").write_text(REPAIRS + "1,x,9\n")
    assert main(["fit-repair", str(tmp_path / "t.csv"), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: {tmp_path / 't.csv'}, row 2, column 'rul_after'")
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    header = ["unit", "date", "rul_mean", "rul_std", "life", "capacity", "failed"]
    rows = [["a", "2027-03-04 10:00", 1.5, 1, 9, 1, 0], ["b", "14/03/2027", 2, 1, 9, 2, 1]]
    frame, parquet = pd.DataFrame(rows, columns=header), io.BytesIO()
    frame.to_parquet(parquet)
    book = write_workbook(tmp_path_factory.mktemp("sound") / "t.xlsx", Data=[header, *rows])
    texts = [frame.to_csv(index=False, sep=sep).encode() for sep in ",; "]
    return [*texts, texts[0].decode().encode("utf-16"), parquet.getvalue(), book.read_bytes()]


@settings(max_examples=300)
@given(data=st.data(), kind=st.sampled_from(["histories", "status", "slots"]))
def test_damage_raises_nothing_but_input_error(tmp_path_factory, sound_files, data, kind):
    content = data.draw(st.sampled_from(sound_files))
    patches = st.binary(max_size=3) | st.text('",; \n-.:/e0T', max_size=3).map(str.encode)
    for _ in range(data.draw(st.integers(1, 3))):
        start, length = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 30))
        content = content[:start] + data.draw(patches) + content[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            rows = read(kind, path)
        except InputError as error:
            assert str(path) in str(error)
        else:
            assert rows or kind == "slots"

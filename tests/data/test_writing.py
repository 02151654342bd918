"""A name stays text whichever separator a spreadsheet splits the file by."""

import csv
import io

from hypothesis import example, given, settings
from hypothesis import strategies as st

from mendgym.data import Status, read_status, write_csv
from mendgym.data.writing import unescape


@settings(max_examples=100)
@given(st.text("=+-@;,|\t\n\r'\" x", max_size=8))
@example('x;"=x')
def test_no_separator_makes_a_formula_and_the_name_comes_back(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_csv(path, {"first": [name], "day": [1], "last": [name]})
    text = path.read_bytes().decode()
    for separator in ",;\t|":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row), separator
    _, (first, _, last) = csv.reader(io.StringIO(text, newline=""))
    assert unescape(first) == unescape(last) == name


def test_the_reader_gives_back_the_names(tmp_path):
    names = ("Hall 2;=A1", "Line A - pump", "x|@y", "it's;'-1")
    write_csv(tmp_path / "status.csv", Status(names, 5, 1, 30).table())
    assert "Line A - pump" in (tmp_path / "status.csv").read_text()
    assert set(read_status(tmp_path / "status.csv").component) == set(names)

"""Feed the table, date and unit parsers damaged and extreme input.

    python scripts/fuzz_tables.py [--minutes 10] [--seed 0]
    python scripts/fuzz_tables.py --seed 0 --case 1234    # one case again, with its traceback

Each case must end in a result or an `InputError`, within a few seconds, and with no warning but
mendgym's own. The seed and its number fix a case. The exit status is 1 if any case did otherwise.
"""

import argparse
import csv
import datetime
import faulthandler
import io
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from mendgym.data import read_histories, read_repairs, read_slots, read_status, units
from mendgym.data.tables import Book, Table
from mendgym.errors import InputError, MendgymWarning

SLOWEST_SECONDS = 5
NAMES = (
    "unit|machine|component|site|serial|id|time|Time (h)|age [yr]|hours|cycle|date|day|year|t|x|"
    "RUL|event|status|failed|censored|repair|Last overhaul|Year built|install date|life|life_weeks|"
    "rul_mean|rul_std [m]|rul_before|repairs|capacity|measure|2019|2020|9999|x 2021|2027-01-01|"
    "31/02/27|Q1 2020|2020-19|Feb-21|500 h|3 km|week 2|0|1000|time_unit||(|[]|a,b|²"
)
CELLS = (
    "| |NA|-|0|1|-1|2|7|0.5|1,5|1.234|1,234|1e308|-1e308|1e-320|1e999|inf|nan|1e18|99999|20270304|"
    "9223372036854775808|1990|2200|1600.5|yes|x|failed|ok|h|[yr]|cycles|3 weeks|1e308 yr|2d 4h|P1Y|"
    "PT|36:30|10:30|99999999999:00|5 km|2027-03-04|0001-01-01|9999-12-31 24:00|0000-00-00|03/04/27|"
    "2027-03-04T10:00+99:99|0001-01-01T00:00+14:00|4 Mar 2027|1.1.1|#DIV/0!|#N/A|=A1+1|Total|٣|²|"
    "\uff11\uff12|٣ h|\"|'|a;b|a\nb|ü|İ|a (life 1)|a / b"
)
TYPED = [None, True, 1e308, float("nan"), 10**30, datetime.datetime(9999, 12, 31), b"\xff", [1]]
TYPED += [datetime.date(1, 1, 1), datetime.time(10, 30), datetime.timedelta(999_999_999), "\ud800"]
PIECES = (
    "1|12|2027|0|000|99999999999999999999|-|/|.|,|:| |T|Z|+|e|^|³|(|)|[|]|_|h|d|m|y|P|wk|days|k|x|"
    "Mar|sept|pm|Q1|cycles|in|per|time|٣|−|年|\n"
)
SPELLINGS = (
    "2027-03-04|2027-03-04T10:30:15.5+01:00|14/03/27 2:30 PM|26.11.15|March 4th, 2027|20270304|"
    "46450.5|1 y 6 mo|3 days 04:30:00|P1DT12H|1.200,5 h|age [10^3 h]|life_hours|BCI 2013|Q4 2020"
)
XML = [b'r="XFD1048576"', b'r="A0"', b'r="a99999999999"', b't="e"', b't="s"', b't="d"', b's="99"']
XML += [b'hidden="1"', b"", b"<f>1</f>", b"<v>1e308</v>", b"<v>-1</v>", b'ref="B9:A1"', b"<c>"]
XML += [b'ref="A1:XFD1048576"', b'count="99999999999"', b'r="99999999999"', b'date1904="1"']
OPTIONS: dict[str, list[Any]] = {
    "date_order": ["dmy", "mdy", "ymd"],
    "decimal": [".", ","],
    "delimiter": [",", ";", "space", "1"],
    "encoding": ["cp1252", "utf-16", "utf-7", "idna", "unicode_escape"],
}
COLUMN_OPTIONS = ("unit", "time", "signals", "repair", "failed", "installed")


def sound_table(rng: random.Random) -> tuple[Callable[..., Any], list[list[Any]]]:
    """A reader, and a table that it takes."""
    kind, count = rng.randrange(9), rng.choice([1, 2, 5, 14])
    day = datetime.date(2027, 3, 1)
    if kind == 0:
        header = ["component", "rul_mean", "rul_std", "life", "repairs"]
        return read_status, [header, *([f"p{i}", i, 1.5, 30, 0] for i in range(count))]
    if kind == 1:
        return read_repairs, [["rul_before", "rul_after", "life"], *[[1, 5.5, 9]] * count]
    if kind == 2:
        rows = [[day + datetime.timedelta(i), 1] for i in range(count)]
        return read_slots, [["date", "capacity"], *rows]
    if kind < 5:
        periods = rng.choice([[2018, 2019, 2020], ["0 h", "9 h", "2 d"], ["1.2.2020", "1.3.2020"]])
        rows = [
            [f"u{i}", 1990 + 3 * i, 2019, *(rng.random() for _ in periods)] for i in range(count)
        ]
        return read_histories, [["id", "Year built", "Last overhaul", *periods], *rows]
    header = ["unit", "site", "date", "hours", "x", "left", "event", "install date"]
    rows = [
        [f"u{u}", "AB"[u % 2], day + datetime.timedelta(i), i % 9, rng.random(), n - i, i == n, day]
        for u, n in enumerate(rng.choices(range(count, count + 5), k=rng.randint(1, 4)))
        for i in range(n + 1)
    ]
    kept = [i for i, name in enumerate(header) if name == "x" or rng.random() < 0.75]
    return read_histories, [[row[i] for i in kept] for row in [header, *rows]]


def odd_text(rng: random.Random) -> str:
    if rng.random() < 0.02:
        return rng.choice(PIECES.split("|")) * 6000
    if rng.random() < 0.6:
        text = rng.choice(SPELLINGS.split("|"))
        start = rng.randrange(len(text))
        patch = rng.choice([str(rng.randrange(10)), rng.choice(PIECES.split("|"))])
        return text[:start] + patch + text[start + rng.randrange(2) :]
    return "".join(rng.choices(PIECES.split("|"), k=rng.randint(1, 7)))


def odd_cell(rng: random.Random) -> Any:
    return rng.choice([*rng.choices(CELLS.split("|"), k=6), rng.choice(TYPED), odd_text(rng)])


def spoil(rng: random.Random, rows: list[list[Any]]) -> list[list[Any]]:
    rows = [list(row) for row in rows]
    for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3, 5])):
        column, step, cell = rng.randrange(len(rows[0])), rng.randrange(8), odd_cell(rng)
        if step == 0:
            rows[0][column] = rng.choice([*NAMES.split("|"), odd_text(rng)])
        elif step == 1:
            for row in rows[1:]:
                row[column] = cell if rng.random() < 0.9 else odd_cell(rng)
        elif step == 2:
            other = odd_cell(rng)
            rows = [[*row, rng.choice([cell, other, row[column]])] for row in rows]
            rows[0][-1] = rng.choice(NAMES.split("|"))
        elif step == 3:
            rows.insert(rng.randint(0, len(rows)), list(rng.choice([*rows, [cell] * len(rows[0])])))
        elif step == 4:
            rows[1:] = rng.sample(rows[1:], rng.randint(0, len(rows) - 1))
        else:
            rng.choice(rows)[column] = cell
    return rows


def damaged(rng: random.Random, content: bytes) -> bytes:
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(content))
        patch = rng.choice([rng.randbytes(2), b"", b'"', b"\n", b",,,", b";", b"\t", b" "])
        content = content[:start] + patch + content[start + rng.choice([0, 1, 2, 30]) :]
    return content


def as_text(rng: random.Random, rows: list[list[Any]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=rng.choice(",,;\t| ")).writerows(rows)
    return buffer.getvalue().encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")


def as_workbook(rng: random.Random, rows: list[list[Any]]) -> bytes:
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            with suppress(ValueError):
                book.active.cell(i, j, value.replace("\ud800", "") if type(value) is str else value)
    for _ in range(rng.choice([0, 0, 1, 3])):
        i, j = rng.randint(1, 4), rng.randint(1, 5)
        book.active.merge_cells(None, i, j, i + rng.randint(0, 2), j + rng.randint(0, 2))
    book.save(saved)
    parts = [*["sheet1"] * 6, "workbook.xml", "sharedStrings", "styles"]
    chosen = rng.choice(parts) if rng.random() < 0.6 else "none"
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w") as new:
        for name in (name for name in old.namelist() if "docProps" not in name):  # holds the time
            xml = old.read(name)
            places = list(re.finditer(rb'\w+="[^"]*"|<v>[^<]*</v>', xml)) if chosen in name else []
            if places:
                place = rng.choice(places)
                xml = xml[: place.start()] + rng.choice(XML) + xml[place.end() :]
                xml = damaged(rng, xml) if rng.random() < 0.2 else xml
            new.writestr(zipfile.ZipInfo(name), xml)
    return edited.getvalue()


def as_parquet(_: random.Random, rows: list[list[Any]]) -> bytes:
    columns = {repr(name).strip("'"): cells for name, *cells in zip(*rows, strict=True)}
    try:
        return pd.DataFrame(columns).to_parquet()
    except (ValueError, TypeError, OverflowError, NotImplementedError):
        return pd.DataFrame({k: list(map(ascii, v)) for k, v in columns.items()}).to_parquet()


def read_as_a_book(source: Any) -> None:
    book = Book({"t": source})
    if (table := book.table("t", NAMES.split("|"))) is not None:
        for name in table.names:
            for read in (table.durations, table.moments, table.truths, table.labels):
                with book.problems.caught():
                    read(name)
    book.problems.raise_all()


def parse_cells(cells: list[Any], name: str) -> None:
    for text in (name, *map(str, cells)):
        units.named(text), units.split_name(text), units.amount(text)
    table = Table.open({"id": ["a"] * len(cells), name or "x": cells}, ["id"])
    with suppress(InputError):
        table.durations(table.names[-1], gaps=True)
    table.moments(table.names[-1], gaps=True)


def make_case(seed: int, number: int, folder: Path) -> Callable[[], Any]:
    rng = random.Random(f"{seed} {number}")
    if rng.random() < 0.2:
        cells = [rng.choice([odd_text, odd_cell])(rng) for _ in range(rng.randint(1, 3))]
        name = odd_text(rng)
        return lambda: parse_cells(cells, name)
    reader, sound = sound_table(rng)
    rows = spoil(rng, sound)
    options = {name: rng.choice(own) for name, own in OPTIONS.items() if rng.random() < 0.04}
    if reader is read_histories:
        options |= {
            name: str(rng.choice(rows[0])) for name in COLUMN_OPTIONS if rng.random() < 0.06
        }
        options |= {"threshold": rng.choice([0.5, 0.99, 1e308])} if rng.random() < 0.1 else {}
        options |= {"time_unit": rng.choice(["h", "yr", "km", "?"])} if rng.random() < 0.1 else {}
    source: Any = {str(name): cells for name, *cells in zip(*rows, strict=True)}
    if rng.random() < 0.8:
        source = Path(tempfile.mkdtemp(dir=folder))
        tables = [rows] if rng.random() < 0.85 else [rows, spoil(rng, sound)]
        for index, table in enumerate(tables):
            content = rng.choice([*[as_text] * 6, as_workbook, as_workbook, as_parquet])(rng, table)
            path = source / f"{index}.csv"
            path.write_bytes(damaged(rng, content) if rng.random() < 0.2 else content)
        source = source if len(tables) > 1 else path
    if rng.random() < 0.08:
        return lambda: read_as_a_book(source)
    return lambda: reader(source, **options)


def run_case(seed: int, number: int) -> str:
    """`result` or `refusal`. Anything else is raised."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = make_case(seed, number, Path(folder))
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", MendgymWarning)
        start, outcome = time.process_time(), "result"
        try:
            case()
        except InputError:
            outcome = "refusal"
        if (seconds := time.process_time() - start) > SLOWEST_SECONDS:
            raise TimeoutError(f"took {seconds:.0f} s")
        return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10, help="default: 10")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--case", type=int, metavar="N", help="run this case alone")
    arguments = parser.parse_args()
    faulthandler.enable()
    if arguments.case is not None:
        print(run_case(arguments.seed, arguments.case))
        return 0
    outcomes: Counter[str] = Counter()
    places, end = set(), time.monotonic() + 60 * arguments.minutes
    while time.monotonic() < end:
        number = outcomes.total()
        try:
            outcomes[run_case(arguments.seed, number)] += 1
        except Exception as error:
            outcomes["fault"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            frame = [frames[-1], *(own for own in frames if "/mendgym/" in own.filename)][-1]
            if (place := f"{Path(frame.filename).name}:{frame.lineno}") not in places:
                places.add(place)
                print(f"case {number}, {place}: {error!a:.200}", flush=True)
    print(
        f"{outcomes.total():,} cases: {outcomes['result']:,} results, "
        f"{outcomes['refusal']:,} refusals and {outcomes['fault']:,} faults"
    )
    return int(outcomes["fault"] > 0)


if __name__ == "__main__":
    sys.exit(main())

"""The four kinds of table, and the ways in which people save them."""

import csv
import datetime
import io
from dataclasses import dataclass

import numpy as np

from mendgym.data import read_histories, read_repairs, read_slots, read_status

TODAY = datetime.date(2027, 3, 1)


def read(kind, source, **options):
    """The rows that the reader found, in the shape of the rows that were written."""
    if kind == "histories":
        histories = read_histories(source, **options)
        rows = [
            (
                unit.unit,
                unit.start + datetime.timedelta(seconds=round(t * 86400)) if unit.start else t,
                *[None if np.isnan(x) else x for x in values],
            )
            for unit in histories
            for t, values in zip(unit.time.tolist(), unit.signals.tolist(), strict=True)
        ]
    elif kind == "slots":
        slots = read_slots(source, today=TODAY, **options)
        rows = [
            (TODAY + datetime.timedelta(day), capacity)
            for day, capacity in zip(slots.day.tolist(), slots.capacity.tolist(), strict=True)
        ]
    elif kind == "status":
        rows = list(zip(*read_status(source, **options).table().values(), strict=True))
    else:
        rows = sorted(zip(*read_repairs(source, **options).table().values(), strict=True))
    return rows


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ","
    decimal: str = "."
    thousands: str = ""
    quote_all: bool = False
    encoding: str = "utf-8"
    line_end: str = "\n"
    dates: str = "%Y-%m-%d"
    clock: str = " %H:%M:%S"
    gap: str = ""
    title: str = ""
    empty_rows: bool = False
    trailing: str = ""
    """Which rows end in a separator: any of 'header' and 'rows'."""
    padding: str = ""

    def cell(self, value):
        if value is None:
            return self.gap or ("NaN" if self.delimiter == " " else "")
        if isinstance(value, datetime.date):
            return value.strftime(self.dates + self.clock * isinstance(value, datetime.datetime))
        if isinstance(value, str):
            return value
        return f"{value:_}".replace(".", self.decimal).replace("_", self.thousands)

    def line(self, row, trailing):
        cells = []
        for value in row:
            buffer = io.StringIO()
            quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
            text = self.cell(value)
            csv.writer(buffer, delimiter=self.delimiter, quoting=quoting).writerow([text])
            cells.append(buffer.getvalue().removesuffix("\r\n") if text else "")
        return (self.delimiter + self.padding).join(cells) + self.delimiter * trailing

    def write(self, path, header, rows):
        lines = [*self.title.splitlines(), self.line(header, "header" in self.trailing)]
        for index, row in enumerate(rows):
            lines.append(self.line(row, "rows" in self.trailing))
            if self.empty_rows:
                lines.append(["", "  ", self.delimiter * (len(header) - 1)][index % 3])
        path.write_bytes((self.line_end.join(lines) + self.line_end).encode(self.encoding))
        return path


def write_workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path

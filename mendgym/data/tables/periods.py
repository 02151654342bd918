"""Headings that stand for a time, as those of a wide table do: `2013`, `BCI 2013`, `500 h`."""

import re
from functools import lru_cache
from typing import NamedTuple

from mendgym.data import units
from mendgym.data.tables.dates import MONTHS

_MONTH = f"(?:{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in MONTHS)}|sept)\\.?"
_YEAR, _NUMBER = r"(?:1[89]|2[01])\d\d", r"\d{1,12}(?:\.\d{1,12})?"
_CLOCK = r"(?:[ T]\d{1,2}:\d\d[\d:.+Z]*)?"
_FORMS = {
    "date": rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|{_YEAR}[01]\d[0-3]\d"
    rf"|\d{{1,2}}[-/. ]+{_MONTH}[-/., ]+\d{{2,4}}|{_MONTH} \d{{1,2}},? \d{{4}}){_CLOCK}",
    "month": rf"{_YEAR}[-/m][01]\d|[01]?\d[-/]{_YEAR}|{_MONTH}[-/_ ]*(?:{_YEAR}|\d\d)"
    rf"|{_YEAR}[-/_ ]*{_MONTH}|q[1-4][-/_ ]*{_YEAR}|{_YEAR}[-/_ ]*q[1-4]",
    "age": rf"{_NUMBER}[ _]*[^\W\d_]+|[^\W\d_]{{2,}}[ _=]*{_NUMBER}",
    "year": rf"(?:fy|year|yr|[xy])?[ _]?{_YEAR}(?:\.0)?",
    "number": rf"(?:(?:(?-i:t)|time|age)[ _=]*)?{_NUMBER}",
}
_GAP = r"[\s_:@(\[-]"
_JOINT = rf"(?:{_GAP}+(?:at |in |after )?|(?<=[^\W\d])(?=\d))"
# The signal's name may stand before the time or after it.
_PATTERNS = [
    (kind, pattern)
    for kind, form in _FORMS.items()
    for pattern in (
        rf"(?P<signal>)(?P<when>{form})",
        rf"(?P<signal>\D.*?){_JOINT}(?P<when>{form})[)\]]?",
        rf"(?P<when>{form}){_GAP}+(?P<signal>\D.*?)",
    )
]
_LONGEST = 100


class Period(NamedTuple):
    kind: str
    """`date`, `year`, `age`, or `number` for a number without a unit."""
    when: str
    signal: str = ""
    unit: str | None = None


@lru_cache(maxsize=4096)
def period(heading: str) -> Period | None:
    if len(heading) > _LONGEST or not re.search("[0-9]", heading):
        return None
    for kind, pattern in _PATTERNS:
        if not (match := re.fullmatch(pattern, heading.strip(), re.IGNORECASE)):
            continue
        when, signal = match["when"], match["signal"].strip(" _()[]")
        if kind in ("date", "month"):
            return Period("date", when if kind == "date" else _first_day(when.lower()), signal)
        number = re.findall(_NUMBER, when)[0]
        if kind != "age":
            return Period(kind, number, signal)
        word = when.replace(number, "").strip(" _=")
        is_year = word.lower() in ("year", "yr") and re.fullmatch(_YEAR, number)
        if (unit := units.named(word)) and word.lower() != "a" and not is_year:
            return Period(kind, number, signal, unit)
    return None


def _first_day(month: str) -> str:
    numbers = sorted(re.findall(r"\d+", re.sub(r"q\d", "", month)), key=len)
    year = numbers[-1] if len(numbers[-1]) == 4 else f"20{numbers[-1]}"
    if quarter := re.search(r"q(\d)", month):
        return f"{year}-{3 * int(quarter[1]) - 2:02}-01"
    named = [place + 1 for place, name in enumerate(MONTHS) if name[:3] in month]
    return f"{year}-{named[0] if named else int(numbers[0]):02}-01"

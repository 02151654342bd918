"""Units of time and of use: how people spell them, and how they convert.

A unit is a plain word such as `hours` or `cycles`, perhaps after a multiplier: `1000 hours`.
"""

import re
import unicodedata
from functools import lru_cache

from mendgym.errors import InputError

_DAY, _YEAR = 86_400, 31_557_600  # a year has 365.25 days
# Each unit's kind, its size, and its other spellings. Units of one kind convert into each other.
_UNITS: dict[str, tuple[str, float, str]] = {
    "nanoseconds": ("time", 1e-9, "ns"),
    "microseconds": ("time", 1e-6, "us μs usec"),
    "milliseconds": ("time", 1e-3, "ms msec millis"),
    "seconds": ("time", 1, "s sec secs sek sekunden secondes segundos 秒"),
    "minutes": ("time", 60, "min mins minuten minutos minuti 分 分钟"),
    "hours": ("time", 3600, "h hr hrs oh eoh fh efh bh std stunde stunden betriebsstunden heure "
              "heures hora horas ore uur uren timmar godz ч час часов 時間 小时"),
    "days": ("time", _DAY, "d dy dys tag tage tagen jour jours día días dia dias giorni dagen "
             "dagar dni дн дней сут 日 天"),
    "weeks": ("time", 7 * _DAY, "w wk wks woche wochen semaine semaines semana semanas "
              "settimane weken 週 周"),
    "fortnights": ("time", 14 * _DAY, ""),
    "months": ("time", _YEAR / 12, "mo mos mon mth mths mnth monat monate monaten mois mes meses "
               "mesi maanden мес"),
    "quarters": ("time", _YEAR / 4, "qtr qtrs"),
    "years": ("time", _YEAR, "a y yr yrs annum jahr jahre jahren an ans année années año años "
              "anos anni jaar år lat лет год 年"),
    "decades": ("time", 10 * _YEAR, ""),
    "km": ("distance", 1, "kms kilometre kilometres kilometer kilometers"),
    "miles": ("distance", 1.609344, "mi"),
    "cycles": ("cycles", 1, "cyc cycs fc zyklus zyklen lastwechsel ciclos cicli"),
    "revolutions": ("revolutions", 1, "rev revs"),
    "working days": ("working days", 1, "workday workdays businessday businessdays weekdays wd "
                     "arbeitstage werktage"),
}  # fmt: skip
_COUNTS = "starts strokes shifts flights landings operations batches runs shots tonnes pieces"
_UNITS |= {name: (name, 1, "") for name in _COUNTS.split()}
_SPELLINGS = {
    spelling: name
    for name, (_, _, others) in _UNITS.items()
    for spelling in (
        name.replace(" ", ""),
        name.replace(" ", "").removesuffix("s"),
        *others.split(),
    )
}
_QUALIFIERS = re.compile(
    r"^(?:(?:in|calendar|operating|operation|op|running|run|service|engine|flight|load)\s+)+(?=\w)"
)
_SCALES = {"k": 1e3, "kilo": 1e3, "thousand": 1e3, "mega": 1e6, "mio": 1e6, "million": 1e6}
_MULTIPLIER = (
    r"[x×*]?\s*(?:(?:10\s*(?:\^|\*\*)|1e\+?)(?P<power>\d)"
    r"|(?P<digits>1[,.' ]?(?:000[,.' ]?){1,3}|100?)'?s?"
    f"|(?P<word>{'|'.join(sorted(_SCALES, key=len, reverse=True))})s?)"
)
_SCALED = [
    re.compile(_MULTIPLIER + r"\s*(?:of\s+)?(?P<unit>\D+)"),
    re.compile(r"(?P<unit>\D+?)[\s,]+" + _MULTIPLIER),
]
_POWERS = str.maketrans({"²": "^2", "³": "^3", "⁴": "^4", "⁵": "^5", "⁶": "^6", "_": " "})

CURRENCY = "[€$£¥₹]|EUR|USD|GBP|CHF|JPY|INR|CNY|SEK|NOK|DKK|PLN"
_CONNECTORS = r"per(?!cent|iod|son)|(?:pro|par|por|je|each|every|an?)(?=[ _]\w)"
PER = re.compile(rf"(?i:/|(?<![a-z])(?:{_CONNECTORS}))|(?<=[a-z])Per(?=[A-Z])")
"""What stands between an amount and its period, as in `€/h`, `costPerDay` or `€ an hour`."""
BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")
_WORD = re.compile(r"[A-Z]?[a-z]+(?![^\W\dA-Z_])|[A-Z]+(?![^\W\dA-Z_])|[^\W\d_]+|\d+")
# At the end of a name, these are far likelier to mean something else: `rul_std`, `sensor_a`.
_NO_SUFFIX = {"a", "an", "w", "us", "oh", "std", "min", "mon", "mi", "lat", "tag", "run", "start"}
_AMOUNT = r"(\d+(?:[.,]\d+)?|[.,]\d+)"
_TERM = re.compile(_AMOUNT + r"\s*([^\W\d_]+(?: days?)?)\.?(?:\s*,|\s+and\b)?\s*")
_CLOCK = re.compile(r"\+?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_ISO = re.compile(
    f"p(?:{_AMOUNT}y)?(?:{_AMOUNT}m)?(?:{_AMOUNT}w)?(?:{_AMOUNT}d)?"
    f"(?:t(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?"
)
_ISO_UNITS = ("years", "months", "weeks", "days", "hours", "minutes", "seconds")
_LONGEST = 100


@lru_cache(maxsize=4096)
def named(text: str) -> str | None:
    """The unit that `h`, `[Yrs.]` or `1000 cycles` spells, or None."""
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text.translate(_POWERS)).casefold().replace("(s)", "s")
    text = _QUALIFIERS.sub("", text.strip("()[]{}. \t"))
    if unit := _SPELLINGS.get(re.sub(r"[\s.-]", "", text)):
        return unit
    for pattern in _SCALED:
        if match := pattern.fullmatch(text):
            unit = _SPELLINGS.get(re.sub(r"[\s.-]", "", _QUALIFIERS.sub("", match["unit"])))
            if unit is None or (match["word"] == "k" and match["unit"] in ("w", "a", "s")):
                return None  # kW and kA
            scale = _SCALES.get(match["word"]) or 10 ** int(match["power"] or 0)
            return f"{int(re.sub(r'[^0-9]', '', match['digits'] or '') or scale)} {unit}"
    return None


def require(text: str, flag: str = "--time-unit") -> str:
    """The unit that a user gave."""
    unit = named(text) if isinstance(text, str) else None
    if unit is None:
        raise InputError(
            f"{flag}: {text!r} is no unit of time or use. Give one such as seconds, minutes, "
            "hours, days, weeks, months, years, cycles or km."
        )
    return unit


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit: `life_hours` gives `life` and `hours`."""
    if len(name) > 2 * _LONGEST:
        return name, None
    if bracket := BRACKETS.search(name):
        stem, unit = split_name(name[: bracket.start()].strip())
        if (stem.casefold(), bracket[1].casefold()) == ("rul", "std"):
            return name, None  # not the German Stunden
        return stem, named(bracket[1]) or unit
    words = list(_WORD.finditer(name))
    if not words or "per" in (word[0].casefold() for word in words):
        return name, None
    for word in words[-4:]:
        stem, tail = name[: word.start()].rstrip(" _-/,.:"), name[word.start() :]
        doubtful = tail.casefold() in _NO_SUFFIX or (not stem and len(tail) == 1)
        if tail.casefold() == "min" and stem.casefold().endswith(("time", "duration")):
            doubtful = False
        if not doubtful and (unit := named(tail)):
            return stem or name, unit
    first = words[0][0].casefold()  # `hours_to_failure`, `cycle count`
    leads = first in _UNITS or first in ("hour", "hrs", "cycle", "day", "week")
    return name, named(first) if leads else None


def factor(unit: str, to: str) -> float | None:
    """How many of `to` make one `unit`, or None if they count different things."""
    (kind, size), (wanted, other) = _size(unit), _size(to)
    return size / other if kind == wanted else None


def _size(unit: str) -> tuple[str, float]:
    scale, _, rest = unit.partition(" ")
    scale, name = (scale, rest) if scale.isdecimal() else ("1", unit)
    kind, size, _ = _UNITS.get(name, (name, 1, ""))
    return kind, size * float(scale)


def amount(text: str) -> tuple[float, str] | None:
    """The number and the unit of `3 weeks`, `1 y 6 mo`, `36:30` or `P2DT4H`, or None.

    A point or a comma is a decimal mark here. A table's reader knows thousands separators too.
    """
    text = text.strip().casefold()
    sign, text = (-1, text[1:].lstrip()) if text.startswith(("-", "−")) else (1, text)
    if len(text) > _LONGEST:
        return None
    terms: list[tuple[str, str | None]] = []
    if iso := _ISO.fullmatch(text):
        terms = [term for term in zip(iso.groups(), _ISO_UNITS, strict=True) if term[0]]
    else:
        while term := _TERM.match(text):
            before = terms[-1][1] if terms else ""
            unit = {"hours": "minutes", "years": "months"}.get(before or "")
            terms.append((term[1], unit if term[2] == "m" else named(term[2])))
            text = text[term.end() :]
        if clock := _CLOCK.fullmatch(text):
            if terms and sign < 0:
                return None  # pandas means -1 days +20:00:00 as minus 4 hours, and others do not
            terms += zip(clock.groups("0"), ("hours", "minutes", "seconds"), strict=True)
        elif text:
            return None
    first = terms[0][1] if terms else None
    total = 0.0
    for number, unit in terms:
        size = factor(unit, first) if unit and first else None
        if size is None or re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
            return None
        total += float(number.replace(",", ".")) * size
    return (sign * total, first) if first else None

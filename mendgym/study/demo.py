"""The bundled example: a study file, synthetic measurements and an invented plant."""

import tempfile
from dataclasses import replace
from pathlib import Path

from mendgym import storage
from mendgym.data import Histories, make_coupons, make_repair_records, write_csv
from mendgym.errors import warn
from mendgym.study.ledger import Ledger
from mendgym.study.today import cut_short

STUDY_FILE = "study.toml"

_TESTED, _REPAIRED = 24, 12
_IN_SERVICE = (  # from the most worn to the least
    *("Screen 1 left beam", "Feeder spring", "Screen 1 right beam"),
    *("Screen 2 right beam", "Screen 2 left beam", "Hopper spring"),
)


def write_demo(out: Path, force: bool = False) -> Path:
    """Write the study file and its tables into `out`, and return the file's path.

    A file that the user has edited is kept. With `force` it is set aside and written anew.
    """
    ledger = Ledger.open(out, out / STUDY_FILE, force)
    ledger.save()
    contents = _contents()
    edited = [
        out / name
        for name, content in contents.items()
        if (out / name).exists() and (out / name).read_bytes() != content
    ]
    if force:
        ledger.set_aside("inputs", edited)
    elif edited:
        warn(f"using {', '.join(map(str, edited))} as edited. --force restores the example.")
    for name, content in contents.items():
        if not (out / name).exists():
            storage.write_atomically(out / name, content)
    return out / STUDY_FILE


def _contents() -> dict[str, bytes]:
    coupons = cut_short(make_coupons(len(_IN_SERVICE), seed=3))
    units = [replace(unit, unit=name) for unit, name in zip(coupons, _IN_SERVICE, strict=True)]
    in_service = Histories(units, coupons.signal_names).table()
    del in_service["failed"]
    tables = {
        "measurements": make_coupons(_TESTED, seed=1).table(),
        "repairs": make_repair_records(_REPAIRED, seed=2, repairs=2).table(),
        "in-service": in_service,
    }
    contents = {STUDY_FILE: Path(__file__).with_name("demo.toml").read_bytes()}
    for path in sorted(Path(__file__).with_name("demo_plant").glob("*.csv")):
        contents[f"inputs/plant/{path.name}"] = path.read_bytes()
    with tempfile.TemporaryDirectory() as scratch:
        for name, table in tables.items():
            write_csv(Path(scratch, name), table)
            contents[f"inputs/{name}.csv"] = Path(scratch, name).read_bytes()
    return contents

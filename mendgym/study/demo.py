"""The bundled example: a study file and synthetic tables, written out as a template."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from mendgym import storage
from mendgym.data import Slots, make_coupons, make_repair_records, write_csv
from mendgym.errors import MendgymWarning
from mendgym.study.ledger import Ledger
from mendgym.study.today import cut_short

STUDY_FILE = "study.toml"

_TESTED, _REPAIRED, _IN_SERVICE = 40, 12, 4
_WEEKS, _PLACES_BY_WEEKDAY = 8, {0: 2, 2: 1, 3: 3, 4: 2}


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
        warnings.warn(
            f"using {', '.join(map(str, edited))} as edited. --force restores the example.",
            MendgymWarning,
            stacklevel=2,
        )
    for name, content in contents.items():
        if not (out / name).exists():
            storage.write_atomically(out / name, content)
    return out / STUDY_FILE


def _contents() -> dict[str, bytes]:
    in_service = cut_short(make_coupons(_IN_SERVICE, seed=3)).table()
    del in_service["failed"]
    in_service["unit"] = np.array([n.replace("coupon", "rig") for n in in_service["unit"]], object)
    days = [7 * week + day for week in range(_WEEKS) for day in _PLACES_BY_WEEKDAY]
    tables = {
        "measurements": make_coupons(_TESTED, seed=1).table(),
        "repairs": make_repair_records(_REPAIRED, seed=2, repairs=2).table(),
        "in-service": in_service,
        "slots": Slots(np.array(days), np.tile(list(_PLACES_BY_WEEKDAY.values()), _WEEKS)).table(),
    }
    contents = {STUDY_FILE: Path(__file__).with_name("demo.toml").read_bytes()}
    with tempfile.TemporaryDirectory() as scratch:
        for name, table in tables.items():
            write_csv(Path(scratch, name), table)
            contents[f"inputs/{name}.csv"] = Path(scratch, name).read_bytes()
    return contents

"""What was learned from the records: a section of a page, and the files beside it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym import storage
from mendgym.data import write_csv
from mendgym.errors import InputError
from mendgym.problem.plant import Plant, writing
from mendgym.problem.plant.columns import RECORDS
from mendgym.problem.site import DAYS_PER_YEAR
from mendgym.report import wording

if TYPE_CHECKING:
    from mendgym.life.learning import Learned, LearnedType

FILLED, REMARKS = "filled", "rows-to-check.csv"
_MOST_TYPES = 40
_FEW = 5  # failures, and signs of a defect
_FAMILIES = {
    "chance": "at random, at any age",
    "age": "by its age",
    "age and chance": "by its age, or at random",
    "defect": "from a defect that gives warning",
    "steady trend": "by wear that shows from the start",
}


def section(learned: "Learned") -> dict[str, Any]:
    """The values of `learned.html`."""
    records, types = learned.records, sorted(learned.types, key=lambda own: -len(own.units))
    return {
        "jobs": np.count_nonzero(records.orders.kind),
        "readings": len(records.readings.values) if records.readings else 0,
        "period": [np.datetime64(int(day), "D") for day in (learned.since, learned.today)],
        "words": said.sentence() if (said := records.orders.form.words) else "",
        "remarks": len(records.remarks),
        "guessed": sum(np.count_nonzero(own.service.unseen[own.service.current]) for own in types),
        "types": [_row(own) for own in sorted(types[:_MOST_TYPES], key=lambda own: own.label)],
        "more": len(types[_MOST_TYPES:]),
    }


def write_learned(plant: Plant, folder: Path, force: bool) -> list[Path]:
    """If the plant was built from records: its tables with the blanks filled, and the remarks."""
    if not plant.learned or any(asset.law for asset in plant.assets):
        return []
    if any(path.stem.lower() in RECORDS for path in (folder / FILLED).glob("*")):
        cause = "holds records, and its tables would be overwritten. Choose another --out"
        raise InputError(f"{folder / FILLED}: {cause}.")
    writing.save(plant, folder / FILLED, force, by_type=True)
    return [folder / FILLED, *write_remarks(plant.learned, folder)]


def write_remarks(learned: "Learned", folder: Path) -> list[Path]:
    """Every row of the records that was left out or is in doubt."""
    storage.remove(folder, REMARKS)
    if remarks := learned.records.remarks:
        write_csv(folder / REMARKS, [remark._asdict() for remark in remarks])
    return [folder / REMARKS] * bool(remarks)


def _row(own: "LearnedType") -> dict[str, Any]:
    law, known = own.law, own.law.columns | own.columns | own.stated
    is_stated = "rul_mean" in own.stated or own.stated.keys() >= {"weibull_shape", "weibull_scale"}
    shape, scale = law.draws["weibull_shape"], law.draws["weibull_scale"]
    family, service = _FAMILIES.get(law.family, law.family), own.service
    family = "as its readings foretell" if own.estimates else family
    renewals = np.count_nonzero(service.renewed & ~service.spans.failed)
    ended = law.failures + np.count_nonzero(service.renewed) * (own.sign is not None)
    habits = [
        text.format(wording.figure(float(f"{known[name]:.3g}")))
        for name, text in [
            ("pm_interval", "replaces at {} days"),
            ("inspection_interval", "inspects every {} days"),
            ("alarm_level", "acts at a reading of {}"),
        ]
        if name in known
    ]
    return {
        "label": own.label,
        "assets": len(own.units),
        "failures": law.failures,
        "renewals": int(renewals),
        "family": "as stated" if is_stated else family if law.columns else "nothing known",
        "details": " ".join(f"{wording.capital(text)}." for text in _details(own, known)),
        "lives": None if is_stated else _median_lives(own, shape, scale),
        "is_unsure": ended < _FEW and not is_stated,
        "habits": wording.capital("; ".join(habits)),
        "contradictions": own.contradictions,
    }


def _details(own: "LearnedType", known: dict[str, Any]) -> Iterator[str]:
    law, is_sized = own.law, bool((own.size != 1).any())
    if own.estimates:
        yield f"the prognostic model {own.estimates.model} estimates its RUL from {own.signal}"
        return
    if (shape := known.get("weibull_shape", 1)) != 1 and "weibull_scale" in known:
        subject = "defects begin with " * ("warning_days" in known)
        scale = _about(known["weibull_scale"]) + " at a size of 1" * is_sized
        yield f"{subject}Weibull shape {shape:.2g} and scale {scale}"
    if "warning_days" in known:
        yield f"the warning lasts about {_about(known['warning_days'])}"
    if own.sign:
        sound, failing = (known[name] for name in ("healthy_level", "failure_level"))
        yield f"{own.signal} is {sound:.3g} when sound and {failing:.3g} at failure"
    if own.sign and "reading_drift" in known:
        yield "a sound part's reading creeps with its age"
    if "random_life" in known and "weibull_scale" in law.columns:
        life = _about(known["random_life"] / own.size.mean())
        yield f"an asset also fails at random, once in {life}"
    if "mended" in law.columns:
        yield "a breakdown is mended, and leaves the asset as old as it was"
    if law.frailty is not None:
        yield "some assets fail more often than their like"
    if law.borrowed:
        yield "with so few failures, the fit leans on the other types"


def _median_lives(own: "LearnedType", shape: np.ndarray, scale: np.ndarray) -> list[str]:
    """By what age half of the new assets of the usual size would fail, and a range."""
    draws, size = own.law.draws, own.size.mean()
    ages = np.geomspace(1e-3, 1e3, 400) * np.median(scale / size ** (1 / shape))
    worn = np.maximum(ages - np.reshape(draws.get("warning_days", 0), (-1, 1)), 0) / scale[:, None]
    hazard = size * (worn ** shape[:, None] + ages / draws["random_life"][:, None])
    lives = ages[np.minimum((hazard < math.log(2)).sum(axis=1), len(ages) - 1)]
    median, low, high = map(_about, np.quantile(lives, [0.5, 0.05, 0.95]))
    return [median, low.removesuffix(f" {high.split()[-1]}"), high]


def _about(days: float) -> str:
    unit = DAYS_PER_YEAR if days >= 3 * DAYS_PER_YEAR else 1
    return wording.span(unit * float(f"{days / unit:.2g}"))

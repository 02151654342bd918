"""The laws that a plant's columns can state, and the few things that go by which it is."""

from collections.abc import Iterable

import numpy as np

from mendgym.compiling import Array, Record, inlined
from mendgym.errors import InputError
from mendgym.laws import defect, estimated, weibull
from mendgym.laws.cohorts import Laws
from mendgym.laws.contract import Law
from mendgym.laws.wear import draw_wear

ESTIMATED_RUL, WEIBULL, DEFECT = estimated.EstimatedRUL(), weibull.Weibull(), defect.Defect()

_FOREVER = 1e30
_ALIKE = 0.4  # in the logarithm. Half of that moves the best interval's cost by under 1 %.


def other_laws(laws: Iterable[Law], known: Iterable[Law] = (ESTIMATED_RUL, WEIBULL)) -> list[str]:
    """The names of the laws that are not among these."""
    return sorted({type(law).__name__ for law in laws if law not in known})


def refuse_other_laws(laws: Iterable[Law], solver: str) -> None:
    """Raise an `InputError` for any law but that of an RUL and that of an age."""
    if names := other_laws(laws):
        raise InputError(f"{solver} cannot take the law {', '.join(names)}")


def as_expected(assets: Array, laws: Laws, believed_rul: Array) -> tuple[Array, Laws]:
    """Terms and laws under which all goes as it is expected to.

    An asset with readings has its believed RUL and wears one day per day, a repair gives back the
    mean, and a new part has its nominal life. An asset that is known by its age does not fail.
    A defect goes its mean way if it is likely today, and no other begins.
    """
    assets, is_read = assets.copy(), np.any([own & law.has_readings for law, own in laws], axis=0)
    assets["rul_std"] = assets["wear_noise"] = assets["spread_of_lives"] = 0
    assets["life_doubt"] = assets["pace_doubt"] = assets["estimate_doubt"] = 0
    assets["shock_rate"] = assets["mended"] = 0
    assets["recovery_quantiles"] = assets["recovery_mean"][:, None]
    assets["weibull_scale"], assets["weibull_shape"] = _FOREVER, 1
    assets["rul_mean"] = believed_rul
    defect.expect_today(assets)
    warns = np.any([own & (law == DEFECT) for law, own in laws], axis=0)
    pairs = ((ESTIMATED_RUL, is_read & ~warns), (WEIBULL, ~is_read), (DEFECT, warns))
    return assets, tuple(pair for pair in pairs if pair[1].any())


def likeness(assets: Array) -> list[np.ndarray]:
    """Positive numbers that are near each other for assets of one law that degrade alike."""
    shapes: tuple[str, ...] = (
        "life",
        "weibull_shape",
        "spread_of_lives",
        "recovery_mean",
        "recovery_decay",
    )
    shapes += ("warning_days", "warning_spread", "detection", "sign_growth", "reading_noise")
    times = (assets[name] / assets["life"] + 0.01 for name in ("rul_std", "wear_noise"))
    shocks = assets["shock_rate"] * assets["life"] + 0.01
    mends = 1 + assets["mended"] * assets["life"] / np.maximum(assets["weibull_scale"], 1e-9)
    traits = [*times, shocks, mends, *(assets[name] + 0.05 for name in (*shapes, "life_doubt"))]
    # A defect's chain is slow to build, so a type gets few, however its assets differ.
    own = assets["warning_days"] > 0
    types = np.unique(assets["type_number"][own], return_inverse=True)[1]
    for trait in traits:
        logs = np.log(trait[own])
        middle = (np.bincount(types, logs) / np.bincount(types))[types]
        trait[own] = np.exp(middle + _ALIKE * np.rint((logs - middle) / _ALIKE))
    return traits


# For the hindsight bound, which follows one part along the draws that it will meet.


@inlined
def _ages(asset: Record) -> bool:
    return asset.weibull_scale > 0


def improves_with_age(assets: Array) -> np.ndarray:
    """Whether a part is the safer the longer it has lasted."""
    return (assets["weibull_scale"] > 0) & (assets["weibull_shape"] < 1)


@inlined
def serve(asset: Record, key: np.uint64, part: Record) -> None:
    """Do the part's job."""
    if _ages(asset):
        weibull.serve(asset, key, part)
    else:
        estimated.serve(asset, key, part)


@inlined
def worn_in(asset: Record, key: np.uint64, step: int, days: int, pace: float) -> float:
    """By how much the RUL falls in so many working days of a step."""
    return 1.0 * days if _ages(asset) else pace * draw_wear(asset, key, step, days)


@inlined
def ageing_in(asset: Record, days: float) -> float:
    """By how much the age rises in so many working days."""
    return days * _ages(asset)


@inlined
def life_used(asset: Record, part: Record) -> float:
    """The days of its life that the part has used."""
    return part.age if _ages(asset) else asset.life - part.rul


@inlined
def most_extra_life(asset: Record, key: np.uint64, part: Record, replacements: int) -> float:
    """By how much the longest-lived of this part and so many more outlives a usual one."""
    longest = part.life
    for number in range(1, 1 + replacements):
        longest = max(longest, part.life_factor * estimated.draw_life(asset, key, number))
    return 0.0 if _ages(asset) else max(0.0, longest - asset.life)

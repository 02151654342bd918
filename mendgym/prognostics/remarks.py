"""What a user is told about a record: readings that were left out, and values never met before."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from mendgym.data import History
from mendgym.errors import MendgymWarning
from mendgym.prognostics.limits import Limits
from mendgym.prognostics.signals.preparation import Preparation

_OUTSIDE, _OLDER = 0.25, 0.1  # shares of the training range and of the oldest age


def remarks(
    history: History,
    names: Sequence[str],
    preparation: Preparation,
    limits: Limits | None,
    prepared: History | None,
) -> dict[str, str]:
    """A sentence for each kind of remark. Without `limits` and `prepared`, only on faults."""
    found, signals = {}, history.signals[:, preparation.used]

    def first(mask: np.ndarray) -> str:
        row, column = np.argwhere(mask)[0]
        name = names[preparation.used[column]]
        return f"{name!r} reads {signals[row, column]:g} at time {history.time[row]:g}"

    if (faults := preparation.faults(history)).any():
        found["faults"] = (
            f"{first(faults)}, which looks like a placeholder or a spike. "
            f"Such readings are left out ({faults.sum()} of this unit)"
        )
    if limits and prepared and preparation.seen is not None:
        low, high = preparation.seen
        beyond = np.maximum(low - signals, signals - high) > _OUTSIDE * (high - low)
        if (outside := beyond & ~faults).any():
            column = np.argwhere(outside)[0, 1]
            found["outside"] = (
                f"{first(outside)}, outside the range in training, {low[column]:.4g} to "
                f"{high[column]:.4g}. Check its unit of measure: the forecast is an extrapolation"
            )
        elif limits.begins_worn(prepared):
            found["worn"] = (
                "is more worn at its first row than any new unit in training. If its record "
                "begins late, give its true age as the time, or the forecast is only a rough guide"
            )
        if limits.overdue(prepared).max() > _OLDER:
            found["old"] = (
                f"is older than any unit in training, where the oldest reached {limits.oldest:g}. "
                "The forecast is an extrapolation"
            )
    return {kind: f"unit {history.unit!r}: {text}" for kind, text in found.items()}


def tell(of_units: Sequence[Mapping[str, str]]) -> None:
    """One warning for each kind of remark, however many units it is made of."""
    for kind in dict.fromkeys(kind for own in of_units for kind in own):
        first, *others = (own[kind] for own in of_units if kind in own)
        warn(f"{first}." + (f" Other units like this: {len(others)}." if others else ""))


def warn(message: str) -> None:
    warnings.warn(message, MendgymWarning, stacklevel=3)

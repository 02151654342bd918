"""Read measurements."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mendgym.data.types import Histories, History


def read_histories(
    source: Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    signals: Sequence[str] | None = None,
    threshold: float | None = None,
    repair: str | None = None,
    **options: Any,
) -> Histories:
    """Measurements from a CSV file, a C-MAPSS file or a DataFrame."""
    import pandas as pd

    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if frame.shape[1] == 1:
        names = ["unit", "cycle", *(f"setting_{i}" for i in (1, 2, 3))]
        names += [f"sensor_{i}" for i in range(1, 22)]
        frame = pd.read_csv(source, sep=r"\s+", names=names)
        signals = signals or names[5:]
    unit = unit or next(c for c in frame if c in ("unit", "specimen"))
    time = time or next(c for c in frame if c in ("time", "cycle", "cycles", "hours"))
    signals = list(signals or [c for c in frame if c not in (unit, time, repair)])
    units = []
    for name, rows in frame.sort_values([unit, time]).groupby(unit):
        times, values, failed = rows[time].to_numpy(float), rows[signals].to_numpy(float), True
        if threshold is not None:
            crossed = np.flatnonzero(values[:, 0] >= threshold)
            failed = bool(len(crossed))
            if failed:
                times, values = times[: crossed[0] + 1], values[: crossed[0] + 1]
        units.append(History(str(name), times, values, failed))
    return Histories(units, signals)

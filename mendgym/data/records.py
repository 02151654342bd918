"""Read repair records, today's status and the slots."""

import datetime
import warnings
from typing import Any

from mendgym.data.types import RepairRecords, Slots, Status
from mendgym.errors import MendgymWarning


def _frame(source: Any) -> Any:
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    return pd.read_csv(source, dtype={"component": str}, keep_default_na=False)


def read_repairs(source: Any, **format_options: Any) -> RepairRecords:
    """Columns `rul_before, rul_after, life` and optionally `repairs`."""
    frame = _frame(source)
    return RepairRecords(**{c: frame[c] for c in RepairRecords.__annotations__ if c in frame})


def read_status(source: Any, **format_options: Any) -> Status:
    """Columns `component, rul_mean, rul_std, life` and optionally `repairs, replacements`."""
    frame = _frame(source)
    return Status(**{c: frame[c] for c in Status.__annotations__ if c in frame})


def read_slots(source: Any, *, today: datetime.date | None = None, **format_options: Any) -> Slots:
    """Columns `day` or `date`, and `capacity`."""
    import pandas as pd

    frame = _frame(source)
    if "day" in frame:
        return Slots(frame["day"], frame["capacity"], today)
    today = today or datetime.date.today()
    day = (pd.to_datetime(frame["date"]) - pd.Timestamp(today)).dt.days
    if (day < 0).any():
        warnings.warn(f"slots before {today} are left out", MendgymWarning, stacklevel=2)
    return Slots(day[day >= 0], frame["capacity"][day >= 0], today)

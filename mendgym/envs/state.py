"""The records in which the simulator keeps the truth about each episode."""

from typing import NamedTuple

from mendgym.compiling import Array, record
from mendgym.laws.records import PART_COUNTS, PART_FLOATS

PART = record(
    ["rul", "life", "nominal", "sigma", "error", "estimate", "spread"],
    ["repairs", "replacements", "max_repairs", "max_replacements", "unit", "failed", "action"],
)
# `cost` is a part's share of the bill so far, and `days_out` what is left of its outage.
PLANT_PART = record([*PART_FLOATS, "cost"], [*PART_COUNTS, "slot", "back_on", "days_out"])
SHELF = record(["cost"], ["stock", "on_order", "ordered"])

TOTALS = ("repairs", "replacements", "workdays", "failures", "days_down")
PLANT_TOTALS = (*TOTALS, "inspections", "setups", "group_days_down", "orders")
BILL = (*PLANT_TOTALS, "holding", "end_value", "tasks")

EPISODE = record(["reward", "cost"], ["rules", "day", "next_slot", "done", *TOTALS], ("key", "u8"))
# In a plant, `day` counts steps. `phase` and `jobs` are those of the step that is being taken, and
# `paid` is the discounted cost so far of each thing.
PLANT_EPISODE = record(
    ["reward", "cost"],
    ["rules", "day", "done", "phase", "jobs", *PLANT_TOTALS],
    ("key", "u8"),
    ("paid", record(BILL, [])),
)


class Workshop(NamedTuple):
    """The state of B episodes of plants, apart from what their laws hide."""

    episodes: Array  # (B,)
    parts: Array  # (B, N)
    shelves: Array  # (B, K)
    free: Array  # (B, K) the spares that today's jobs may take
    rooms: Array  # (B, rooms) one for each of today's slots
    first_worths: Array  # (B, N + K)
    arriving: Array  # (T + 1, B, K), so that one step reads neighbouring memory

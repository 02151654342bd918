"""The records in which the simulator keeps the truth about each episode."""

from typing import NamedTuple

from mendgym.compiling import Array, record
from mendgym.problem.site import Site

_PART = (
    ["rul", "life", "nominal", "sigma", "error", "estimate", "spread"],
    ["repairs", "replacements", "max_repairs", "max_replacements", "unit", "failed", "action"],
)
PART = record(*_PART)
# Within a step, a part works from day `up_from` to before day `up_until`. `cost` is its share of
# the bill so far, `days_out` what is left of its outage, and `unread` the days since a reading.
PLANT_PART = record(
    [*_PART[0], "age", "cost"],
    [*_PART[1], "slot", "back_on", "days_out", "up_from", "up_until", "unread", "fails"],
)
SHELF = record(["cost"], ["stock", "on_order", "ordered"])

TOTALS = ("repairs", "replacements", "workdays", "failures", "days_down")
PLANT_TOTALS = (*TOTALS, "inspections", "setups", "group_days_down", "orders")
BILL = (*PLANT_TOTALS, "holding", "end_value")

_EPISODE = ["rules", "day", "next_slot", "done"]
EPISODE = record(["reward", "cost"], [*_EPISODE, *TOTALS], ("key", "u8"))
# In a plant, `day` counts steps. `paid` is the discounted cost so far of each thing.
PLANT_EPISODE = record(
    ["reward", "cost"], [*_EPISODE, *PLANT_TOTALS], ("key", "u8"), ("paid", record(BILL, []))
)


class Yard(NamedTuple):
    """What one episode of a plant has, and a fleet has not."""

    site: Site
    shelves: Array  # (K,)
    arriving: Array  # (T + 1, K)
    free: Array  # (K,) the spares that today's jobs may take
    rooms: Array  # one for each of today's slots
    first_worths: Array  # (N + K,)
    idle_masks: Array  # of a step without slots
    first_rows: Array  # (N,) of the observation, with the columns that never change
    coming_slots: Array  # (T + 1, columns): and the part that depends on the step alone

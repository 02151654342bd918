"""The rows of `spares` as one row for each part, with all of its open orders."""

from collections import Counter
from collections.abc import Mapping, Sequence

from mendgym.problem.plant.columns import DEFAULTS, TABLES, name_key, whole_days
from mendgym.problem.plant.findings import Findings, Row
from mendgym.problem.plant.rows import Spare


def join_spares(
    table: Sequence[Row], first_rows: Mapping[str, int], found: Findings
) -> tuple[Spare, ...]:
    joined: dict[str, Row] = {key: {} for key in first_rows}
    rows = [(row, c) for row, c in enumerate(table) if "part" in c]
    for row, cells in rows:
        part = joined[name_key(cells["part"])]
        for name in sorted(cells.keys() - {"on_order", "due_day", "later_orders"}):
            if part.setdefault(name, cells[name]) != cells[name] and name != "part":
                cause = "differs from the part's row above. Give it once, on the first row"
                found.refuse("spares", row, name, cause)
    orders: dict[str, Counter[int]] = {key: Counter() for key in first_rows}
    for row, cells in rows:
        key = name_key(cells["part"])
        if row != first_rows[key] and not cells.get("on_order"):
            cause = f"is also on row {found.row_number('spares', first_rows[key])}"
            cause += ". Remove one, or give on_order and due_day for a further order"
            found.refuse("spares", row, "part", cause)
        for day, quantity in _orders(row, cells, joined[key].get("lead_days", 0), found):
            orders[key][day] += quantity
    spares = []
    for key, cells in joined.items():
        if "lead_days" not in cells:
            cause = "is empty, so an order is taken to arrive the next day"
            found.warn("spares", first_rows[key], "lead_days", cause)
        if orders[key].total() > (most := TABLES["spares"]["on_order"].high):
            cause = f"adds up to more than {most:,.0f} over the part's open orders"
            found.refuse("spares", first_rows[key], "on_order", cause)
        cells = DEFAULTS["spares"] | cells
        cells["lead_days"] = whole_days(cells["lead_days"])
        if arrivals := sorted(orders[key].items()):
            cells["due_day"], cells["on_order"] = arrivals[0]
        spares.append(Spare(**cells, later_orders=tuple(arrivals[1:])))
    return tuple(spares)


def _orders(row: int, cells: Row, lead_days: float, found: Findings) -> list[tuple[int, int]]:
    orders = []
    if cells.get("on_order"):
        day = cells.get("due_day")
        if day is None:
            day = max(1, whole_days(lead_days))
            cause = "is empty, so the order is taken to arrive after lead_days"
            found.warn("spares", row, "due_day", cause)
        elif day < 0:
            day = 1
            cause = "is in the past, so the order is taken to arrive tomorrow"
            found.warn("spares", row, "due_day", f"{cause}. If it came, add it to stock")
        orders.append((day, cells["on_order"]))
    elif "due_day" in cells and "on_order" not in cells:
        found.warn("spares", row, "due_day", "has no effect, as on_order is empty")
    count = TABLES["spares"]["on_order"].clean
    try:
        orders += [(count(day) + 0, count(n) + 0) for day, n in cells.get("later_orders", ())]
    except (TypeError, ValueError):
        found.refuse("spares", row, "later_orders", "must be pairs of day and quantity")
    return [order for order in orders if order[1]]

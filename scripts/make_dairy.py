"""Write the synthetic exports of the invented dairy that `mendgym demo --site` plans.

    python scripts/make_dairy.py

Its parts follow laws that the tables do not state, for six years of the dairy's own practice.
"""

import csv
import datetime
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

FOLDER = Path(__file__).parents[1] / "mendgym/problem/plant/examples/dairy"
START, DAYS, ROUTE = datetime.date(2021, 3, 1), 313 * 7, 28
HEALTHY, ALARM, FAILED, NOISE = 2.0, 6.5, 10.0, 0.25


class Part(NamedTuple):
    type: str
    mode: str
    shape: float
    scale: float
    cost: float
    hours: float
    interval: float = np.inf
    warning: float = 0.0


ASSETS = {"Pump": 12, "Fan": 6, "Valve": 10, "Drive": 6, "Separator": 3}
PARTS = (
    Part("Pump", "seal", 3.2, 520, 340, 3, interval=182),
    Part("Pump", "bearing", 2.0, 600, 620, 4, warning=110),
    Part("Fan", "", 2.0, 520, 480, 3, warning=130),
    Part("Valve", "", 3.5, 480, 210, 2),
    Part("Drive", "", 1.0, 900, 1500, 2, interval=364),
    Part("Separator", "", 4.0, 640, 4200, 10, interval=546),
)
TABLES = {
    "types": f"""type,failure_cost,downtime_cost,trade,shutdown_only,failure_level
        Pump,3200,900,mechanical,,
        Fan,2600,400,mechanical,,{FAILED}
        Valve,2100,700,mechanical,,
        Drive,1800,900,electrical,,
        Separator,19000,6000,mechanical,yes,""",
    "modes": f"""type,mode,part,failure_level
        Pump,seal,seal kit,
        Pump,bearing,,{FAILED}""",
    "slots": """date,every,hours,trade,cost,only,shutdown
        2027-03-01,1 week,16,mechanical,,,
        2027-03-03,2 weeks,8,electrical,,,
        2027-04-12,13 weeks,60,,,,yes
        2027-03-01,1 day,24,,350,breakdowns,""",
    "tasks": """component,type,task,every,last_done,hours,cost
        ,Separator,Bowl crack test,1 year,2026-07-13,6,900
        Valve 01,,Relief test,26 weeks,2026-09-14,2,150""",
    "spares": """part,stock,lead_days,holding_cost,order_cost
        seal kit,2,21,0.3,40""",
    "settings": f"""setting,value
        today,{START + datetime.timedelta(DAYS)}
        horizon,26 weeks
        workday_cost,80
        inspection_cost,20
        max_repairs,0
        inspection_hours,0.25
        failed_as,Breakdown
        replaced_as,Planned
        history_since,{START}""",
}


def live(name: str, part: Part, random: np.random.Generator, orders: list, readings: list) -> None:
    """Add the work orders and the readings of one place, part after part."""
    born = 0
    while True:
        onset = born + part.scale * random.weibull(part.shape)
        warning = part.warning * random.gamma(9, 1 / 9)
        failure, planned = onset + warning, np.ceil((born + part.interval) / 7) * 7
        for day in range(born // ROUTE * ROUTE + ROUTE, DAYS, ROUTE) if part.warning else ():
            if day >= min(failure, planned):
                break
            grown = max(0.0, (day - onset) / warning) ** 1.5
            reading = HEALTHY + (FAILED - HEALTHY) * grown + NOISE * random.normal()
            readings.append((day, name, round(reading, 1)))
            planned = day + 7 if reading >= ALARM else planned
        if (born := int(min(failure, planned))) >= DAYS:
            return
        word = "Breakdown" if failure < planned else "Planned"
        cost = round(part.cost * random.lognormal(0, 0.08))
        orders.append((born, name, word, part.mode, cost, part.hours))


def write(name: str, rows: list) -> None:
    with (FOLDER / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def dated(rows: list) -> list:
    return [(name, START + datetime.timedelta(day), *rest) for day, name, *rest in sorted(rows)]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    random, orders, readings = np.random.default_rng(0), [], []
    assets = [(f"{kind} {n + 1:02}", kind) for kind, count in ASSETS.items() for n in range(count)]
    for (name, kind), part in itertools.product(assets, PARTS):
        if part.type == kind:
            live(name, part, random, orders, readings)
    write("assets", [("component", "type", "installed"), *((*own, START) for own in assets)])
    write("history", [("Asset", "Date", "Work type", "Mode", "Cost", "Hours"), *dated(orders)])
    write("readings", [("Asset", "Date", "Vibration (mm/s)"), *dated(readings)])
    for name, text in TABLES.items():
        write(name, [line.strip().split(",") for line in text.splitlines()])

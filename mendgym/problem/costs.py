"""The jobs, and what things cost. `prices` is a scenario, its compiled record or an asset."""

import numpy as np

from mendgym.compiling import Record, formula
from mendgym.laws.records import HOLD as HOLD
from mendgym.laws.records import INSPECT, REPAIR, REPLACE

JOB_NAMES = ("hold", "repair", "replace", "inspect")
ACTION_NAMES = JOB_NAMES[:INSPECT]  # a fleet is measured every day, and has no inspections


@formula
def job_cost(prices: Record, action: Record) -> float:
    """What one job costs, apart from the day on which it is done."""
    work = prices.repair_cost * (action == REPAIR) + prices.replacement_cost * (action == REPLACE)
    return work + prices.inspection_cost * (action == INSPECT)


@formula
def job_hours(asset: Record, action: Record) -> float:
    """The hours of work that one job takes."""
    work = asset.repair_hours * (action == REPAIR) + asset.replacement_hours * (action == REPLACE)
    return work + asset.inspection_hours * (action == INSPECT)


@formula
def outage_days(asset: Record, action: Record) -> int:
    """The days out of service that one job takes."""
    return asset.outage_days * ((action == REPAIR) | (action == REPLACE))


@formula
def visit_cost(prices: Record, workdays: Record = 1) -> float:
    """What days with any work cost, apart from their jobs."""
    return prices.workday_cost * workdays


@formula
def breakdown_cost(prices: Record, failures: Record, days_down: Record) -> float:
    """What failures cost, and the days that are spent down."""
    return prices.failure_cost * failures + prices.downtime_cost * days_down


@formula
def cost_unit(prices: Record) -> float:
    """The size of a typical saving: 1 at the default costs."""
    jobs = job_cost(prices, REPAIR) + job_cost(prices, REPLACE) + visit_cost(prices)
    return np.maximum(1e-9, jobs / 6)


def unit_prices(prices: Record) -> dict[str, float]:
    """What one of each thing costs that an episode counts."""
    return {
        "repairs": job_cost(prices, REPAIR),
        "replacements": job_cost(prices, REPLACE),
        "workdays": visit_cost(prices),
        "failures": breakdown_cost(prices, 1, 0),
        "days_down": breakdown_cost(prices, 0, 1),
    }

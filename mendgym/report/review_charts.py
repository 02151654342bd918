"""A review's charts: the cost against the interval, and the cash in each year."""

import numpy as np

from mendgym.planning.reviewing.budget import Spending, percentiles
from mendgym.planning.reviewing.intervals import RANGE, Advice
from mendgym.planning.reviewing.rule import NEVER
from mendgym.problem.site import DAYS_PER_YEAR
from mendgym.report.charts import grid_lines
from mendgym.report.review_words import money
from mendgym.report.svg import Drawing, Scale
from mendgym.solvers.plant.practice import is_read_in_days

_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 432, 24, 176
_HEADROOM = 1.7  # times the marked costs, above which a curve is cut off
_IN_YEARS = 8 * DAYS_PER_YEAR
_AXES = {
    "pm_interval": "Age at replacement, {}",
    "inspection_interval": "Time between inspections, {}",
    "alarm_level": "RUL at which to replace, {}",
}


def cost_curve(own: Advice) -> Drawing:
    """With the doubt as a band, the best rule as a dot, and today's as a cross or a level."""
    (varied, values, costs), best = own.curve, own.costs.mean()
    before, never = best + own.savings.mean(), own.run_to_failure_costs.mean()
    chosen, today = (getattr(rule, varied, None) for rule in (own.rule, own.practice))
    chosen, today = (None if value == NEVER else value for value in (chosen, today))
    marks = [value for value in (chosen, today) if value is not None]
    is_time = varied != "alarm_level" or is_read_in_days(own.assets[0])
    top = max(_HEADROOM * best, 1.15 * before, 1.1 * own.cost_range[1]) or 1.0
    shown = values[costs.mean(axis=1) <= 1.15 * top].tolist() + marks
    low, high = 0 if is_time else min(values.min(), *marks), max(shown or values)
    unit = DAYS_PER_YEAR if is_time and high > _IN_YEARS else 1
    x = Scale(low / unit, (high + 0.02 * (high - low)) / unit, _LEFT, _RIGHT)
    y = Scale(0, top, _BOTTOM, _TOP)
    axis = _AXES[varied].format("years" if unit > 1 else "days") if is_time else "Alarm level"
    drawing = _frame(f"{own.label}: the cost per year against the rule", "Cost per year", axis)
    dense = np.linspace(values[0], min(values[-1], x.high * unit), 160)
    xs, rows = x(dense / unit), (*np.quantile(costs, RANGE, axis=1), costs.mean(axis=1))
    lower, upper, mean = (np.interp(dense, values, row) for row in rows)
    outline = y(np.minimum([*lower, *upper[::-1]], top))
    drawing.curve("band", [*xs, *xs[::-1]], outline)
    grid_lines(drawing, x, y, y.ticks(5))
    for tick in x.ticks(7):
        drawing.line("axis", x(tick), _BOTTOM, x(tick), _BOTTOM + 4)
        drawing.text("middle small", x(tick), _BOTTOM + 13, f"{tick:,.10g}")
    drawing.curve("mean", xs[mean <= top], y(mean[mean <= top]))
    if never <= top:
        drawing.line("measure", x.start, y(never), x.end, y(never))
    best_at, today_at = (x.end if value is None else x(value / unit) for value in (chosen, today))
    if today is not None:
        drawing.line("today", today_at, _TOP, today_at, _BOTTOM)
    if own.practice_costs is not None:
        drawing.text("middle cross", today_at, y(before), "×", f"Today: {money(before)}")
    drawing.circle("inspect", best_at, y(best), 5, f"Best: {money(best)}")
    return drawing


def cash_by_year(spending: Spending) -> Drawing:
    """The median as a bar, and a line from the 10th to the 90th percentile."""
    low, middle, high = percentiles(spending.cash)
    x = Scale(0.4, len(middle) + 0.6, _LEFT, _RIGHT)
    y = Scale(0, 1.05 * high.max() or 1.0, _BOTTOM, _TOP)
    drawing = _frame("The cash in each year", "Cash", "Year")
    grid_lines(drawing, x, y, y.ticks(5))
    for k, at in enumerate(x(np.arange(len(middle)) + 1)):
        tip = f"Year {k + 1}: {money(middle[k])} ({money(low[k])} to {money(high[k])})"
        drawing.rect(
            "heat2", at - 0.3 * x.unit, y(middle[k]), 0.6 * x.unit, y(0) - y(middle[k]), tip
        )
        drawing.line("observed", at, y(low[k]), at, y(high[k]))
    for year in (tick for tick in x.ticks(16) if tick % 1 == 0):
        drawing.text("middle small", x(year), _BOTTOM + 13, f"{year:.0f}")
    return drawing


def _frame(label: str, height: str, width: str) -> Drawing:
    drawing = Drawing(450, _BOTTOM + 38, label)
    drawing.text("small", 0, 8, height)
    drawing.text("middle", (_LEFT + _RIGHT) / 2, _BOTTOM + 30, width)
    return drawing

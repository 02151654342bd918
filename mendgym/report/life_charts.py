"""A fitted life beside its records: the survival curve and the Weibull probability plot."""

import math

import numpy as np

from mendgym.life import Life
from mendgym.life.checks import Survival
from mendgym.report.svg import Drawing, Scale

_WIDTH, _HEIGHT = 450, 270
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 432, 10, 228
_MOST_POINTS = 250
_PERCENTS = (0.0001, 0.001, 0.01, 0.1, 0.3, 1, 3, 10, 30, 63, 90, 99, 99.99)


class LifeCharts:
    """Draws one type. `oldest` is the greatest age in its records."""

    def __init__(self, life: Life, curve: Survival, oldest: float, unit: str | None) -> None:
        self._life, self._oldest = life, oldest or life.scale
        self._axis = f"Age in {unit}" if unit else "Age"
        # The records say nothing of the ages before the curve starts, so the fit stands in.
        self._start, self._at_start = curve.start, float(life.survival(curve.start))
        before = np.append(1, curve.chance)[:-1]
        columns = np.array([before, curve.chance, curve.low, curve.high]) * self._at_start
        kept = np.flatnonzero(before - curve.chance > 1e-4 / max(len(before), 1))
        if len(kept) > _MOST_POINTS:  # even steps, and finer ones among the first and the last
            ends = np.geomspace(1, len(kept), _MOST_POINTS // 4).astype(int)
            even = np.linspace(0, len(kept) - 1, _MOST_POINTS // 2).astype(int)
            kept = kept[np.unique([*even, *(ends - 1), *(len(kept) - ends)])]
        self._age = curve.age[kept]
        self._before, self._chance, self._low, self._high = columns[:, kept]

    def survival(self) -> Drawing:
        """Kaplan-Meier with its band, and the fit."""
        drawing = self._frame("Survival by age: Kaplan-Meier and the fit", "Still working, %")
        end = 1.1 * self._oldest
        lowest = min(float(self._life.survival(end)), self._low.min(initial=1))
        floor = max(0.0, 1 - max(1.1 * (1 - lowest), 0.01))
        x, y = Scale(0, end, _LEFT, _RIGHT), Scale(floor, 1, _BOTTOM, _TOP)
        ages = x(np.repeat([self._start, *self._age, self._oldest], 2)[1:-1])
        chance, low, high = (
            y(np.repeat([self._at_start, *column], 2))
            for column in (self._chance, self._low, self._high)
        )
        drawing.curve("band", [*ages, *ages[::-1]], [*low, *high[::-1]])
        for age in x.ticks(6):
            _upright(drawing, x(age), age)
        for share in y.ticks(6):
            _level(drawing, y(share), 100 * share)
        drawing.curve("observed", ages, chance, "Kaplan-Meier")
        smooth = np.linspace(0, end, 120)
        drawing.curve("fit", x(smooth), y(self._life.survival(smooth)), "Weibull fit")
        return drawing

    def probability(self) -> Drawing | None:
        """On these axes a Weibull is a straight line. None without a failure to show."""
        shown = self._before > 1e-5
        if not shown.any():
            return None
        drawing = self._frame("Weibull probability plot", "Failed, %")
        ages = np.log(self._age[shown])
        heights = _height(1 - (self._before + self._chance)[shown] / 2)
        margin = max(0.05 * np.ptp(ages), 0.4 - np.ptp(ages) / 2)
        x = Scale(ages.min() - margin, ages.max() + margin, _LEFT, _RIGHT)
        y = Scale(heights.min() - 0.8, heights.max() + 0.8, _BOTTOM, _TOP)
        for age in _log_ticks(x):
            _upright(drawing, x(math.log(age)), age)
        free = _BOTTOM
        for percent in _PERCENTS:
            if _TOP <= (at := y(_height(percent / 100))) <= free:
                _level(drawing, at, percent)
                free = at - 14
        for age, height in zip(ages, heights, strict=True):
            drawing.circle("point", x(age), y(height), 2.4)
        shape, log_scale = self._life.shape, math.log(self._life.scale)
        ends = np.clip(log_scale + np.array([y.low, y.high]) / shape, x.low, x.high)
        drawing.curve("fit", x(ends), y(shape * (ends - log_scale)), "Weibull fit")
        return drawing

    def _frame(self, label: str, height: str) -> Drawing:
        drawing = Drawing(_WIDTH, _HEIGHT, label)
        drawing.line("axis", _LEFT, _BOTTOM, _RIGHT, _BOTTOM)
        drawing.text("middle", (_LEFT + _RIGHT) / 2, _HEIGHT - 9, self._axis)
        drawing.text("middle", 8, (_TOP + _BOTTOM) / 2, height, upright=False)
        return drawing


def _height(failed: np.ndarray | float) -> np.ndarray:
    return np.log(-np.log1p(-np.clip(failed, 1e-15, 1 - 1e-15)))


def _log_ticks(x: Scale) -> list[float]:
    decades = (x.high - x.low) / math.log(10)
    low, high = math.exp(x.low), math.exp(x.high)
    if decades < 0.8:
        return Scale(low, high, 0, 1).ticks(6)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)), math.ceil(decades / 6))
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    return [age for power in powers for step in steps if low <= (age := step * 10.0**power) <= high]


def _upright(drawing: Drawing, x: float, age: float) -> None:
    drawing.line("grid", x, _TOP, x, _BOTTOM)
    drawing.text("middle", x, _BOTTOM + 12, f"{age:,.10g}")


def _level(drawing: Drawing, y: float, percent: float) -> None:
    drawing.line("grid", _LEFT, y, _RIGHT, y)
    drawing.text("end", _LEFT - 6, y, f"{percent:.6g}")

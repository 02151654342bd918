"""The page's charts, after ppdm Fig. 11 and 13 to 15."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mendgym.envs import REPAIR
from mendgym.planning import Schedule
from mendgym.problem.costs import ACTION_NAMES
from mendgym.problem.recovery import recovered_share
from mendgym.repair import Recovery
from mendgym.report.svg import Drawing, Scale
from mendgym.report.wording import capital, is_rule, percent, short_day, when

_Z95 = 1.96
_DAY_STEPS = (1, 2, 7, 14, 28, 56, 91, 182, 364, 728, 1456)
_NAME_LENGTH = 26


class Charts:
    """Draws one schedule. A component is given by its row in the status."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.horizon = schedule.scenario.horizon
        self._tentative, self._confidence = schedule.tentative, schedule.confidence
        self._deadlines = {s.component: s.day for s in schedule.shortfalls}

    def calendar(self, rows: Sequence[int], measure: int | None) -> Drawing:
        """Slots with their places, and each component's jobs (Fig. 14)."""
        schedule, names = self.schedule, [self.schedule.status.component[i] for i in rows]
        pitch, top = (28 if len(schedule.status) <= 16 else 16), 92
        bottom = top + pitch * len(rows)
        left = max(84, 14 + 7 * min(_NAME_LENGTH, max(map(len, names))))
        drawing = Drawing(920, bottom + 24, "Calendar of slots and jobs")
        x = Scale(-0.5, self.horizon - 0.5, left, 866 if schedule.outlook else 910)
        self._places(drawing, x, top, bottom)
        self._day_axis(drawing, x, bottom, 10)
        if measure is not None:
            drawing.line("measure", x(measure), top, x(measure), bottom)
        if schedule.outlook:
            drawing.text("end", 918, top - 11, "Risk")
        for row, (i, name) in enumerate(zip(rows, names, strict=True)):
            y = top + pitch * (row + 0.5)
            drawing.line("grid", 0, y + pitch / 2, 920, y + pitch / 2)
            shown = name if len(name) <= _NAME_LENGTH else f"{name[:13]}…{name[-12:]}"
            drawing.text("name", 0, y, shown, name if shown != name else "")
            self._shade_unavailable(drawing, x, i, y - pitch / 2, pitch)
            self._failures(drawing, x, i, y)
            if name in self._deadlines:
                at, tip = x(self._deadlines[name]), when(schedule, self._deadlines[name])
                corners = [at - 5, at + 5, at], [y - pitch / 2] * 2 + [y - pitch / 2 + 8]
                drawing.curve("failure", *corners, f"{name}: needs work by {tip}")
            for slot, day in enumerate(schedule.days):
                if schedule.likeliest[slot, i]:
                    self._job(drawing, slot, i, x(day), y, 6.5 if pitch > 20 else 5)
                elif self._confidence[slot, i] < schedule.p_thresh:
                    drawing.text("middle doubt", x(day), y, "?", self._tip(slot, i))
            if schedule.outlook:
                drawing.text("end", 918, y, percent(schedule.outlook.component_risk[i]))
        return drawing

    def life(self, i: int, small: bool) -> Drawing:
        """The RUL and its 95 % band through the planned jobs (Fig. 15)."""
        schedule = self.schedule
        width, height = (220, 100) if small else (450, 170)
        days, mean, std = self._life_points(i)
        floor = schedule.scenario.failure_threshold
        low, mean, high = (np.maximum(mean + z * std, floor) for z in (-_Z95, 0, _Z95))
        drawing = Drawing(width, height, f"Remaining life of {schedule.status.component[i]}")
        x = Scale(-0.5, self.horizon - 0.5, 32, width - 8)
        y = Scale(0, 1.05 * max(high.max(), schedule.status.life[i]), height - 22, 6)
        self._shade_unavailable(drawing, x, i, y.end, y.start - y.end)
        for tick in y.ticks(3 if small else 5):
            drawing.line("grid", x.start, y(tick), x.end, y(tick))
            drawing.text("end", x.start - 5, y(tick), f"{tick:g}")
        self._day_axis(drawing, x, y.start, 3 if small else 5)
        drawing.curve("band", x(np.r_[days, days[::-1]]), y(np.r_[high, low[::-1]]))
        drawing.line("threshold", x.start, y(floor), x.end, y(floor))
        drawing.curve("mean", x(days), y(mean))
        self._failures(drawing, x, i, y(floor))
        for slot in np.flatnonzero(schedule.likeliest[:, i]).tolist():
            day = schedule.days[slot]
            before = mean[np.searchsorted(days, day)]
            self._job(drawing, slot, i, x(day), y(before), 3.5 if small else 5)
        return drawing

    def decisions(self, i: int | None) -> Drawing:
        """Probabilities and uncertainty at each slot (Fig. 13). `None` is the fleet's mean."""
        schedule = self.schedule
        chosen = slice(None) if i is None else slice(i, i + 1)
        name = "the fleet" if i is None else schedule.status.component[i]
        drawing = Drawing(450, 172, f"Decision probabilities and uncertainty for {name}")
        x = Scale(-0.5, self.horizon - 0.5, 46, 442)
        width = max(1.0, min(12.0, 0.8 * x.unit * np.diff(schedule.days).min(initial=2)))
        chances = {ACTION_NAMES[a]: schedule.probabilities[..., a] for a in (2, 1, 0)}
        kinds = {"epistemic": schedule.epistemic, "aleatoric": schedule.aleatoric}
        for title, parts, y in (
            ("probability", chances, Scale(0, 1, 74, 6)),
            ("uncertainty", kinds, Scale(0, 1, 150, 90)),
        ):
            drawing.text("middle", 7, y(0.5), title, upright=False)
            for tick in (0, 0.5, 1):
                drawing.line("grid", x.start, y(tick), x.end, y(tick))
                drawing.text("end", x.start - 5, y(tick), f"{tick:g}")
            if i is not None:
                self._shade_unavailable(drawing, x, i, y.end, y.start - y.end)
            tops = np.zeros(len(schedule.days))
            for style, values in parts.items():
                shares = values[:, chosen].mean(axis=1)
                tops += shares
                for slot in np.flatnonzero(shares > 0.003):
                    day, share = schedule.days[slot], shares[slot]
                    tip = f"{capital(when(schedule, day))}: {style} {share:.2f}"
                    drawing.rect(
                        style, x(day) - width / 2, y(tops[slot]), width, -y.unit * share, tip
                    )
        self._day_axis(drawing, x, 150, 5)
        return drawing

    def _places(self, drawing: Drawing, x: Scale, top: float, bottom: float) -> None:
        schedule = self.schedule
        room = x.unit * np.diff(schedule.days).min(initial=self.horizon)
        width = max(1.0, min(16.0, room - 2, 0.9 * x.unit + 2))
        used = np.count_nonzero(schedule.likeliest, axis=1)
        labels = [f"{a}/{b}" for a, b in zip(used, schedule.capacity, strict=True)]
        upright = room >= 6.5 * max(map(len, labels), default=0)
        y = Scale(0, schedule.capacity.max(initial=1), top - 2, top - (62 if upright else 30))
        drawing.text("", 0, top - 26, "Places")
        drawing.text("", 0, top - 11, "used / all")
        for day, jobs, places, label in zip(
            schedule.days, used, schedule.capacity, labels, strict=True
        ):
            tip = f"{capital(when(schedule, day))}: {jobs:,} of {places:,} places used"
            edge = x(day) - width / 2
            drawing.rect("slot", edge, top, width, bottom - top)
            drawing.rect("hold", edge, y(places), width, y.start - y(places), tip)
            drawing.rect("used", edge, y(jobs), width, y.start - y(jobs), tip)
            style = "small strong" if jobs else "small"
            if upright:
                drawing.text(f"middle {style}", x(day), y(places) - 8, label)
            elif room >= 9:
                drawing.text(style, x(day), y(places) - 3, label, upright=False)

    def _day_axis(self, drawing: Drawing, x: Scale, y: float, most: int) -> None:
        step = next(step for step in _DAY_STEPS if self.horizon <= most * step)
        drawing.line("axis", x.start, y, x.end, y)
        for day in range(0, self.horizon, step):
            drawing.line("axis", x(day), y, x(day), y + 4)
            date, label = self.schedule.date(day), short_day(self.schedule, day)
            if date and self.horizon > 365:
                label = f"{date:%Y-%m}"
            if x(day) + 3 * len(label) <= x.end + 8:
                drawing.text("middle", x(day), y + 13, label if day or date else "day 0")

    def _shade_unavailable(self, drawing: Drawing, x: Scale, i: int, y: float, h: float) -> None:
        for slot in np.flatnonzero(self._tentative[:, i])[:1]:
            start = x(self.schedule.days[slot] - 0.5)
            drawing.rect("unavailable", start, y, x.end - start, h)

    def _failures(self, drawing: Drawing, x: Scale, i: int, y: float) -> None:
        changes = np.flatnonzero(np.diff(self.schedule.down[:, i], append=False))
        for failed, mended in changes.reshape(-1, 2):
            drawing.line("down", x(failed), y, x(mended), y)
            name, day = self.schedule.status.component[i], when(self.schedule, failed)
            drawing.text("middle cross", x(failed), y, "×", f"{name}: expected to fail, {day}")

    def _job(self, drawing: Drawing, slot: int, i: int, x: float, y: float, size: float) -> None:
        action, tip = self.schedule.likeliest[slot, i], self._tip(slot, i)
        style = f"job {ACTION_NAMES[action]}{' tentative' if self._tentative[slot, i] else ''}"
        if action == REPAIR:
            drawing.circle(style, x, y, size, tip)
        else:
            drawing.rect(style, x - 0.9 * size, y - 0.9 * size, 1.8 * size, 1.8 * size, tip)

    def _tip(self, slot: int, i: int) -> str:
        schedule = self.schedule
        action, day = ACTION_NAMES[schedule.likeliest[slot, i]], when(schedule, schedule.days[slot])
        chance = "" if is_rule(schedule) else f", probability {self._confidence[slot, i]:.2f}"
        return f"{schedule.status.component[i]}: {action}, {day}{chance}"

    def _life_points(self, i: int) -> np.ndarray:
        """Days, means and spreads (3, points). A job's day has a point before it and one after."""
        schedule = self.schedule
        down = schedule.down[:, i]
        mean = np.where(down, 0, schedule.rul_mean[:, i])
        std = np.where(down, 0, schedule.rul_std[:, i])
        last = int(np.count_nonzero(~np.isnan(mean))) - 1
        jobs = set(schedule.days[schedule.likeliest[:, i] > 0].tolist())
        failing = np.flatnonzero(np.diff(down))
        kept = {*range(0, last, max(1, last // 60)), last, *jobs, *failing, *(failing + 1)}
        points = []
        for day in sorted(kept):
            points.append((day, mean[day], std[day]))
            if day in jobs and day < last:
                points.append((day, mean[day + 1] + 1, std[day + 1]))
        return np.array(points).T


def recovery_chart(recovery: Recovery, repairs: int) -> Drawing:
    """The distribution of what each successive repair gives back (Fig. 11)."""
    bottom = 8 + 40 * repairs
    drawing = Drawing(450, bottom + 24, "Share of the lost life that each repair gives back")
    x = Scale(0, max(1.0, recovery.draws.max(), recovery.observed.max(initial=0)), 62, 430)
    for tick in x.ticks(5):
        drawing.line("grid", x(tick), 4, x(tick), bottom)
        drawing.text("middle", x(tick), bottom + 13, f"{100 * tick:.0f} %")
    counts, edges = np.histogram(recovery.draws, 120, (0, x.high))
    density = gaussian_filter1d(counts.astype(float), 1.5)
    for n in range(repairs):
        base, fade = 48 + 40 * n, recovered_share(1.0, recovery.decay, n)
        xs = x(fade * np.r_[0, (edges[1:] + edges[:-1]) / 2, x.high])
        drawing.curve("density", xs, base - 33 * np.r_[0, density / density.max(), 0])
        drawing.line("axis", x.start, base, x.end, base)
        drawing.text("", 0, base - 10, f"Repair {n + 1}")
    for seen in np.unique(np.maximum(recovery.observed, 0).round(3)):
        drawing.line("observed", x(seen), 38, x(seen), 48)
    return drawing


def interval_bar(mean: float, interval: Sequence[float] | None, most: float, own: bool) -> Drawing:
    """A cost and its interval, for a table's cell."""
    drawing, x = Drawing(150, 14, "Cost"), Scale(0, most or 1, 0, 148)
    drawing.rect("repair" if own else "hold", 0, 1, x(mean), 12)
    if interval:
        drawing.line("observed", x(max(0, interval[0])), 7, x(interval[1]), 7)
    return drawing

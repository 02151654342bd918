"""The page's charts. Those of a fleet follow ppdm Fig. 11 and 13 to 15."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from mendgym.laws.recovery import recovered_share
from mendgym.planning.plant.schedule import PlantJob
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.site import DAYS_PER_YEAR
from mendgym.repair import Recovery
from mendgym.report import load
from mendgym.report.answers import SOON
from mendgym.report.fleet import text_of
from mendgym.report.inputs import describe_law
from mendgym.report.svg import Drawing, Scale
from mendgym.report.wording import MONTHS, NOUNS, AnySchedule, capital, count, percent

_Z95 = 1.96
_SHORT_NAME, _LONGEST_NAME = 30, 56
_MOST_TIPS = 1500  # of jobs in one calendar; with more, the marks are bare
_MOST_BARS, _PERIODS, _MOST_TYPES = 366, 53, 16
_LEAST_SHARE = 0.003  # a lower bar could not be seen
_SUFFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


class Charts:
    """Draws one schedule. An asset or a part is given by its row in the plant."""

    def __init__(self, schedule: AnySchedule) -> None:
        words = text_of(schedule)
        self.words, self.schedule, self.plant = words, words.schedule, words.plant
        self._jobs = words.jobs_on
        self._slot_days = self.schedule.days[self.schedule.slot_steps]

    def calendar(self, rows: Sequence[int], measure: int | None = None) -> Drawing:
        """Each asset's jobs with their windows, the days that it is down, and its risk."""
        names, risk = [self.plant.assets[i].label for i in rows], self.schedule.failure_risk
        pitch, top = (24 if len(rows) <= 20 else 17), 20
        bottom = top + pitch * len(rows)
        drawing = Drawing(920, bottom + 24, "Calendar of jobs")
        x = self._days(_names(drawing, names, top, pitch), 910 if risk is None else 868)
        self._frame(drawing, x, top, bottom)
        if measure is not None:
            drawing.line("measure", x(measure), top, x(measure), bottom)
        if risk is not None:
            drawing.text("end", 918, 9, "Risk")
        has_tips = sum(len(self._jobs[name]) for name in names) <= _MOST_TIPS
        for row, (i, name) in enumerate(zip(rows, names, strict=True)):
            y, jobs = top + pitch * (row + 0.5), self._jobs[name]
            drawing.line("grid", 0, y + pitch / 2, 920, y + pitch / 2)
            self._shade_unavailable(drawing, x, i, y - pitch / 2, pitch)
            self._down(drawing, x, i, y)
            size = min(5.5 if pitch > 20 else 4.5, max(1.2, 250 / max(1, len(jobs))))
            jobs = sorted(jobs, key=lambda job: job.action in ("repair", "replace"))  # on top
            for job in jobs if has_tips else ():
                if job.latest > job.earliest:
                    left, right = x(job.earliest), x(min(job.latest, x.high))
                    drawing.rect(f"window {job.action}", left, y - 2.5, right - left, 5)
            for job in jobs:
                tip = (
                    f"{name}: {job.task or job.action}, {self.words.when(job.day)}"
                    if has_tips
                    else ""
                )
                _mark(drawing, job, x(job.day), y, size, tip)
            if risk is not None:
                drawing.text("end", 918, y, percent(risk[i]))
        return drawing

    @property
    def period(self) -> int:
        """The days in one column of the overview: one, or whole weeks."""
        horizon = self.plant.horizon
        return 1 if horizon <= _PERIODS else 7 * math.ceil(horizon / _PERIODS / 7)

    def overview(self) -> Drawing:
        """The number of jobs in each period, by kind of job and by type of asset or by trade."""
        counts: dict[str, Counter[int]] = defaultdict(Counter)
        names = self._overview_names()
        for job in self.words.jobs:
            counts[capital(f"{NOUNS[job.action]}s")][job.day // self.period] += 1
        for job in self.words.jobs if names else ():
            counts[names[job.component]][job.day // self.period] += 1
        kinds = len({job.action for job in self.words.jobs})
        rows = [*list(counts)[:kinds], *sorted(list(counts)[kinds:])]
        pitch, top = 20, 20
        bottom = top + pitch * len(counts)
        drawing = Drawing(920, bottom + 24, "Jobs in each period")
        x = self._days(_names(drawing, rows, top, pitch), 868)
        self._frame(drawing, x, top, bottom)
        drawing.text("end", 918, 9, "Jobs")
        for row, name in enumerate(rows):
            y, most = top + pitch * row, max(counts[name].values())
            if row == kinds:
                drawing.line("axis", 0, y, 920, y)
            for period, n in counts[name].items():
                day = period * self.period
                left, right = x(day), x(min(day + self.period, x.high))
                tip = f"{name}: {count(n, 'job')} from {self.words.when(day)}"
                shade = f"heat{math.ceil(5 * n / most)}"
                drawing.rect(shade, left, y + 1, max(1, right - left - 1), pitch - 2, tip)
            drawing.text("end", 918, y + pitch / 2, f"{counts[name].total():,}")
        return drawing

    def _overview_names(self) -> dict[str, str]:
        """Each asset's row: its type, or its trade if a few types do not cover most assets."""
        for column in ("type", "trade"):
            own = {asset.component: getattr(asset, column) for asset in self.plant.assets}
            common = dict(Counter(filter(None, own.values())).most_common(_MOST_TYPES))
            if len(common) > 1 and 2 * sum(common.values()) > len(own):
                labels = {name: f"{name} ({count(n, 'asset')})" for name, n in common.items()}
                return {asset: labels.get(name, "other assets") for asset, name in own.items()}
        return {}

    def days_in_a_bar(self, series: load.Series) -> int:
        """The days with slots that one bar of the load adds up: one, unless they are too many."""
        return math.ceil(len(np.unique(series.days)) / _MOST_BARS)

    def load(self, series: load.Series, column: int) -> Drawing:
        """One limit of some slots, and how much of it is used."""
        length = self.days_in_a_bar(series)
        days, bars = np.unique(series.days, return_inverse=True)
        days, bars = days[::length], bars // length
        used, limits = (np.bincount(bars, own[:, column]) for own in (series.used, series.limits))
        label = f"{series.name}: {load.LABELS[column]} used"
        drawing, x, y = self._panel(450, 112, label, limits.max(), whole=column == 0)
        width = _bar_width(x, days)
        for day, own, limit in zip(days.tolist(), used, limits, strict=True):
            tip = f"{capital(self.words.when(day))}: {load.out_of(column, own, limit)}"
            left = x(day) - width / 2
            drawing.rect("hold", left, y(limit), width, y.start - y(limit), tip)
            if own:
                style = "full" if own >= load.NEARLY_FULL * limit else "repair"
                drawing.rect(style, left, y(own), width, y.start - y(own), tip)
        return drawing

    def stock(self, k: int) -> Drawing:
        """The spares on the shelf, and the days on which more are ordered."""
        part, stock = self.plant.spares[k].part, self.schedule.stock[:, k]
        drawing, x, y = self._panel(450, 112, f"Stock of {part}", stock.max(), whole=True)
        changes = np.flatnonzero(np.diff(stock, prepend=-1))
        edges = np.repeat([*self.schedule.days[changes], self.plant.horizon], 2)
        drawing.curve("density", x(edges), y(np.r_[0, np.repeat(stock[changes], 2), 0]))
        for order in self.words.orders:
            if order.part == part:
                at, tip = x(order.day), f"Order {order.quantity:,} {self.words.on(order.day)}"
                drawing.curve("order", [at - 4, at + 4, at], [1, 1, 9], tip)
        return drawing

    def life(self, i: int, small: bool = True, floor: float = 0) -> Drawing:
        """The days of life that are left, through the planned jobs. Below `floor` it has failed."""
        schedule, asset = self.schedule, self.plant.assets[i]
        works = ~schedule.down[:, i]
        mean, std = schedule.rul_mean[:, i] * works, schedule.rul_std[:, i] * works
        jobs, has_band = self._jobs[asset.label], describe_law(asset).has_rul
        steps = np.searchsorted(schedule.days, [job.day for job in jobs], side="right") - 1
        last = int(np.isfinite(mean).sum()) - 1  # a failure may end a fleet's episode
        kept = np.unique(np.r_[0 : last : max(1, last // 50), last, steps, steps + 1].clip(0, last))
        low, mean, high = (np.maximum(mean + z * std, floor) for z in (-_Z95, 0, _Z95))
        label, top = f"Remaining life of {asset.label}", np.nanmax(high if has_band else mean)
        drawing, x, y = self._panel(*((220, 100) if small else (450, 170)), label, top, whole=False)
        self._shade_unavailable(drawing, x, i, y.end, y.start - y.end)
        days = x(schedule.days[kept])
        if has_band:
            drawing.curve("band", np.r_[days, days[::-1]], y(np.r_[high[kept], low[kept][::-1]]))
            drawing.line("threshold", x.start, y(floor), x.end, y(floor))
        drawing.curve("mean", days, y(mean[kept]))
        self._down(drawing, x, i, y(floor))
        for job, step in zip(jobs, steps, strict=True) if len(jobs) <= 40 else ():
            _mark(drawing, job, x(job.day), y(mean[step]), 3 if small else 5, "")
        return drawing

    def decisions(self, i: int | None) -> Drawing:
        """An agent's probabilities and uncertainty at each slot. `None` is the mean of all."""
        chances = self.schedule.probabilities
        doubt = self.schedule.uncertainty
        days = self._slot_days
        assert chances is not None and doubt is not None
        name, chosen = ("all", slice(None)) if i is None else (self.plant.assets[i].label, [i])
        drawing = Drawing(450, 172, f"Decision probabilities and uncertainty for {name}")
        x = self._days(46, 442)
        width = _bar_width(x, days)
        actions = zip(JOB_NAMES, chances.transpose(2, 0, 1), strict=False)
        kinds = [("epistemic", np.nan_to_num(doubt[2])), ("aleatoric", doubt[1])]
        for title, parts, y in (
            ("probability", [*actions][::-1], Scale(0, 1, 74, 6)),
            ("uncertainty", kinds, Scale(0, 1, 150, 90)),
        ):
            drawing.text("middle", 7, y(0.5), title, upright=False)
            grid_lines(drawing, x, y, (0, 0.5, 1))
            if i is not None:
                self._shade_unavailable(drawing, x, i, y.end, y.start - y.end)
            tops = np.zeros(len(days))
            for style, values in parts:
                tops += (shares := values[:, chosen].mean(axis=1))
                for s in np.flatnonzero(shares > _LEAST_SHARE):
                    tip = f"{capital(self.words.when(days[s]))}: {style} {shares[s]:.2f}"
                    left, height = x(days[s]) - width / 2, -y.unit * shares[s]
                    drawing.rect(style, left, y(tops[s]), width, height, tip)
        self._axis(drawing, x, 150)
        return drawing

    def _days(self, left: float, right: float) -> Scale:
        return Scale(0, self.plant.horizon, left, right)

    def _panel(
        self, width: int, height: int, label: str, top: float, whole: bool
    ) -> tuple[Drawing, Scale, Scale]:
        """A small chart with its axes, for values from 0 to `top`."""
        drawing, x = Drawing(width, height, label), self._days(44, width - 8)
        y = Scale(0, max(top, whole) or 1, height - 22, 12)
        grid_lines(drawing, x, y, [tick for tick in y.ticks(4) if not whole or tick == round(tick)])
        self._axis(drawing, x, y.start)
        return drawing, x, y

    def _frame(self, drawing: Drawing, x: Scale, top: float, bottom: float) -> None:
        """A calendar's axis and grid, with the next two weeks shaded where they can be seen."""
        if (width := x.unit * min(SOON, x.high)) >= 5:
            drawing.rect("soon", x.start, top, width, bottom - top)
            drawing.text("small", x.start, 9, "Next two weeks")
        for day in self._axis(drawing, x, bottom):
            drawing.line("grid", x(day), top, x(day), bottom)

    def _axis(self, drawing: Drawing, x: Scale, y: float) -> list[float]:
        drawing.line("axis", x.start, y, x.end, y)
        ticks = self._ticks(max(2, int((x.end - x.start) // 58)))
        for day, label in ticks.items():
            drawing.line("axis", x(day), y, x(day), y + 4)
            if x(day) + 3.2 * len(label) <= x.end + 8:
                drawing.text("middle small", x(day), y + 13, label)
        return list(ticks)

    def _ticks(self, most: int) -> dict[float, str]:
        """Round days, months or years, with their labels."""
        horizon, today = self.plant.horizon, self.plant.today
        if today and horizon >= 120:
            months = horizon * 12 / DAYS_PER_YEAR
            steps = (1, 2, 3, 4, 6, 12, 24, 60, 120, 240, 600, 1200)
            step, now = next(s for s in steps if months <= most * s), 12 * today.year + today.month
            ticks: dict[float, str] = {}
            for month in range((now - 1) // step * step, now + math.ceil(months), step):
                date = datetime.date(month // 12, month % 12 + 1, 1)
                if 0 <= (day := (date - today).days) < horizon:
                    ticks[day] = MONTHS[date.month - 1] if date.month > 1 else str(date.year)
            return ticks
        if today:
            step = next(s for s in (1, 2, 7, 14, 28, 56, 84) if horizon <= most * s)
            dates = {day: today + datetime.timedelta(day) for day in range(0, horizon, step)}
            return {day: f"{date.day} {MONTHS[date.month - 1]}" for day, date in dates.items()}
        unit, form = (DAYS_PER_YEAR, "{:g} yr") if horizon > 3 * DAYS_PER_YEAR else (1, "day {:g}")
        rounds = [tick for tick in Scale(0, horizon / unit, 0, 1).ticks(most) if tick % 1 == 0]
        return {t * unit: form.format(t) if t else "today" for t in rounds}

    def _shade_unavailable(self, drawing: Drawing, x: Scale, i: int, y: float, h: float) -> None:
        for start in x(self._slot_days[self.words.tentative[:, i]][:1]):
            drawing.rect("unavailable", start, y, x.end - start, h, "N/A")

    def _down(self, drawing: Drawing, x: Scale, i: int, y: float) -> None:
        days = np.r_[self.schedule.days, self.plant.horizon]
        changes = np.diff(self.schedule.down[:, i], prepend=False, append=False)
        for failed, mended in days[np.flatnonzero(changes)].reshape(-1, 2).tolist():
            tip = f"{self.plant.assets[i].label}: down from {self.words.when(failed)}"
            drawing.line("down", x(failed), y, x(mended), y)
            drawing.text("middle cross", x(failed), y, "×", tip)


def recovery_chart(recovery: Recovery, repairs: int) -> Drawing:
    """The distribution of what each successive repair gives back (Fig. 11)."""
    from scipy.ndimage import gaussian_filter1d  # slow to import, and only a fleet needs it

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


def grid_lines(drawing: Drawing, x: Scale, y: Scale, ticks: Sequence[float]) -> None:
    for tick in ticks:
        drawing.line("grid", x.start, y(tick), x.end, y(tick))
        drawing.text("end small", x.start - 7, y(tick), _short(tick))


def _bar_width(x: Scale, days: np.ndarray) -> float:
    return min(9.0, max(1.0, 0.8 * x.unit * np.diff(days).min(initial=int(x.high))))


def _mark(drawing: Drawing, job: PlantJob, x: float, y: float, size: float, tip: str) -> None:
    """A circle, a square, a bar or a diamond, so that a page in grey can be read too."""
    style = f"job {job.action}{' tentative' * job.tentative}"
    if job.action == "repair":
        drawing.circle(style, x, y, size, tip)
    elif job.action == "replace":
        drawing.rect(style, x - 0.9 * size, y - 0.9 * size, 1.8 * size, 1.8 * size, tip)
    elif job.action == "task":
        drawing.rect(style, x - 0.3 * size, y - size, 0.6 * size, 2 * size, tip)
    else:
        xs, ys = np.array([[0, 1, 0, -1, 0, 1], [-1, 0, 1, 0, -1, 0]]) * 0.85 * size
        drawing.curve(style, x + xs, y + ys, tip)


def _names(drawing: Drawing, names: Sequence[str], top: float, pitch: float) -> float:
    """Label the rows, in smaller letters if the names are long. Returns the width taken."""
    longest = min(_LONGEST_NAME, max(map(len, names), default=0))
    style, letter = ("name", 7.4) if longest <= _SHORT_NAME else ("name long", 6.0)
    for row, name in enumerate(names):
        shown = name if len(name) <= _LONGEST_NAME else f"{name[:27]}…{name[-28:]}"
        drawing.text(style, 0, top + pitch * (row + 0.5), shown, name if shown != name else "")
    return max(60, 22 + letter * longest)


def _short(value: float) -> str:
    """As in "1.5k", to fit beside an axis."""
    for size, suffix in _SUFFIXES:
        if size <= value < 1e15:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.0e}" if 0 < value < 1e-3 else f"{value:.3g}"

"""The Weibull likelihood of lives that are censored, entered late or repaired, and its maximum.

The parameters are (log shape, log scale, recovery). A repair takes the share `recovery` off the
current age, which is Kijima's second model.
"""

import math

import numpy as np
import scipy  # its parts load when used, and every plant that is read imports this

from mendgym.life.posterior import Prior, even_points
from mendgym.life.records import Spans

SHAPE, SCALE, RECOVERY = range(3)
SHAPES = (0.05, 100.0)
Z95 = 1.959964
_SCALE_RANGE = math.log(1e6)  # how far the scale is searched on either side of the ages
_NEARLY_NORMAL = 0.08  # below this standard error, the quick Wald interval is as good
_LARGEST_LOG = 200.0
_STEP = 1e-5
_CELLS = 64  # of a machine's age; a mean life gets about ten
_SETTLED = 4  # mean lives after which a part's age no longer depends on its machine's


def cumulative_hazard(age: np.ndarray, shape: float, scale: float) -> np.ndarray:
    """Minus the log of the chance of surviving to `age`."""
    with np.errstate(divide="ignore"):
        return np.exp(np.minimum(shape * np.log(age / scale), _LARGEST_LOG))


class _Stretches:
    """Ranges of age, prepared so that the hazard over each is quick to work out."""

    def __init__(self, start: np.ndarray, end: np.ndarray, count: np.ndarray) -> None:
        real = end > start
        start, end, self.count = start[real], end[real], count[real]
        self.log_end, self.from_new = np.log(end), start == 0
        self.log_ratio = np.log(np.where(self.from_new, end, start) / end)

    def hazard(self, shape: float, log_scale: float) -> tuple[np.ndarray, np.ndarray]:
        """The hazard over each range, and its derivative by the log shape."""
        log_at_end = np.minimum(shape * (self.log_end - log_scale), _LARGEST_LOG)
        at_end, log_before = np.exp(log_at_end), shape * self.log_ratio
        within = at_end * np.where(self.from_new, 1.0, -np.expm1(log_before))
        return within, log_at_end * within - log_before * (at_end - within)


class Inherited:
    """Parts that were in place when the records began, in machines of known age.

    A machine's parts form a renewal process. Its risk is the mean over all the ages that the
    part in place could have. The spans are counted into cells by the machine's age at entry (a
    row) and later on (a column), so that the cost does not grow with their number.
    """

    def __init__(self, ages: Spans, mean_life: float) -> None:
        settled = _SETTLED * mean_life
        entry = np.where(ages.entry > settled, settled - ages.entry % mean_life, ages.entry)
        end = entry + ages.end - ages.entry
        self._width = end.max() / (_CELLS - 1)
        entry, end = entry / self._width, end / self._width
        self._cells = entry.astype(int), end.astype(int)

        def tally(age: np.ndarray, weight: np.ndarray) -> np.ndarray:
            cells = self._cells[0] * _CELLS + age.astype(int)
            return np.bincount(cells, ages.count * weight, _CELLS**2).reshape(_CELLS, _CELLS)

        def lived(age: np.ndarray) -> np.ndarray:
            ends = tally(age, np.ones(len(age)))
            return ends.sum(axis=1, keepdims=True) - ends.cumsum(axis=1) + tally(age, age % 1)

        self._failures, self._exposure = tally(end, ages.failed), lived(end) - lived(entry)

    def _weights(self, shape: float, scale: float) -> np.ndarray:
        """The chance of a part that was fitted in a row's cell, and is there in a column's."""
        middles = self._width * (np.arange(_CELLS) + 0.5)
        alive = np.exp(-np.minimum(cumulative_hazard(middles, shape, scale), 30))
        steps = np.tril(scipy.linalg.toeplitz(np.diff(alive, prepend=0)))
        renewals = scipy.linalg.solve_triangular(steps, np.eye(_CELLS)[0], lower=True)
        return renewals[:, None] * np.triu(scipy.linalg.toeplitz(alive))

    def _mean(self, by_age: np.ndarray, shape: float, scale: float) -> np.ndarray:
        """In each cell, the mean of a function of the part's age."""
        weights = self._weights(shape, scale)
        return (weights * scipy.linalg.toeplitz(by_age)).cumsum(axis=0) / weights.cumsum(axis=0)

    def log_likelihood(self, log_shape: float, log_scale: float) -> float:
        law = math.exp(log_shape), math.exp(log_scale)
        by_age = np.diff(cumulative_hazard(self._width * np.arange(_CELLS + 1), *law))
        hazard = np.maximum(self._mean(np.minimum(by_age, 1e3), *law), 1e-300)
        return np.sum(self._failures * np.log(hazard / self._width) - self._exposure * hazard)

    def expected_ages(self, shape: float, scale: float) -> np.ndarray:
        """Of the parts, at the ends of their spans."""
        return self._mean(self._width * (np.arange(_CELLS) + 0.5), shape, scale)[self._cells]

    def drawn_ages(self, shape: float, scale: float) -> np.ndarray:
        """Ages as scattered as the true ones, for parts that were renewed as their spans ended."""
        by_age = np.diff(cumulative_hazard(self._width * np.arange(_CELLS + 1), shape, scale))
        entry, end = self._cells
        weights = (self._weights(shape, scale) * scipy.linalg.toeplitz(np.minimum(by_age, 1e3))).T[
            end
        ]
        so_far = np.cumsum(weights * (np.arange(_CELLS) <= entry[:, None]), axis=1)
        fitted = (so_far < even_points(len(end), 1) * so_far[:, -1:]).sum(axis=1)
        return self._width * (end - fitted + 0.5)


class _Likelihood:
    """Of spans that are counted from new."""

    def __init__(self, ages: Spans) -> None:
        self.inherited = None
        if ages.inherited.any():
            mean_life = ages.exposure / max(ages.failures, 1)
            self.inherited, ages = Inherited(ages[ages.inherited], mean_life), ages[~ages.inherited]
        seen = ages.failed_by == ages.time
        found = ages.failed & ~seen
        self.survived = _Stretches(ages.entry, ages.time, ages.count)
        self.found = _Stretches(ages.time[found], ages.failed_by[found], ages.count[found])
        self.seen = ages.count[seen].sum()
        self.sum_of_logs = ages.count[seen] @ np.log(np.maximum(ages.time[seen], 1e-300))

    def __call__(self, log_shape: float, log_scale: float) -> np.ndarray:
        """The log-likelihood, and its derivatives by the two arguments."""
        shape = math.exp(log_shape)
        logs = shape * (self.sum_of_logs - self.seen * log_scale)
        value = self.seen * log_shape + logs - self.sum_of_logs
        total = np.array([value, self.seen + logs, -shape * self.seen])

        hazard, slope = self.survived.hazard(shape, log_scale)
        expected = self.survived.count @ hazard
        total -= expected, self.survived.count @ slope, -shape * expected

        if len(count := self.found.count):
            hazard, slope = self.found.hazard(shape, log_scale)
            hazard = np.maximum(hazard, 1e-250)
            chance = -np.expm1(-hazard)
            weight = count * np.exp(-hazard) / chance
            total += count @ np.log(chance), weight @ slope, -shape * (weight @ hazard)

        if self.inherited:
            points = np.array([log_shape, log_scale]) + _STEP / 10 * np.eye(3, 2, -1)
            value, *moved = (self.inherited.log_likelihood(*point) for point in points)
            total += value, *((np.array(moved) - value) / (_STEP / 10))
        return total


class Estimate:
    """The likeliest parameters. `recovery` is held at the given value, or fitted if None.

    `cost` is minus the log of the likelihood times the prior, at its least.
    """

    def __init__(self, spans: Spans, recovery: float | None, prior: Prior | None = None) -> None:
        self._spans, self._prior = spans, prior
        self._kept: dict[float, _Likelihood] = {}
        self._weight = max(spans.failures, 1)
        self._free = [SHAPE, SCALE] + [RECOVERY] * (recovery is None)
        tried = (0.1, 0.5, 0.9) if recovery is None else (recovery,)
        start = min(map(self._guess, tried), key=lambda guess: guess[0])[1]
        scales = start[SCALE] + np.array([-_SCALE_RANGE, _SCALE_RANGE])
        self._bounds = np.array([np.log(SHAPES), scales, (0.0, 1.0)])
        self.values, self.cost = self._minimise(start, self._free)

    @property
    def runs_away(self) -> bool:
        """Whether the likelihood has no peak, as when all failures are at one age."""
        if np.isclose(self.values[:2, None], self._bounds[:2], rtol=0, atol=1e-3).any():
            return True
        return bool(np.linalg.eigvalsh(self._curvature([SHAPE, SCALE])).min() < 1e-3)

    def intervals(self) -> list[tuple[float, float]]:
        """95 % intervals of the fitted parameters, from the profile likelihood."""
        curvature = self._curvature(self._free)
        errors = np.ones(len(self._free))
        if np.linalg.eigvalsh(curvature).min() > 1e-9:
            errors = np.sqrt(np.diag(np.linalg.inv(curvature)))
        wald = self.values[self._free, None] + Z95 * np.outer(errors, [-1, 1])
        if errors.max() < _NEARLY_NORMAL:
            wald[RECOVERY:] = wald[RECOVERY:].clip(0, 1)
            return [(low, high) for low, high in wald.tolist()]
        return [(self._end(i, -errors[i]), self._end(i, errors[i])) for i in self._free]

    def _end(self, index: int, error: float) -> float:
        """Where the profile has dropped enough, on the side of `error`'s sign, or the bound."""
        others, point = [i for i in self._free if i != index], self.values.copy()
        known = {self.values[index]: -Z95}

        def excess(value: float) -> float:
            if value not in known:
                point[index] = value
                point[:], cost = self._minimise(point, others, 1e-4)
                known[value] = round(math.sqrt(2 * max(cost - self.cost, 0)) - Z95, 2)
            return known[value]

        inner, step = self.values[index], Z95 * np.clip(error, -0.5, 0.5)
        while True:
            outer = float(np.clip(inner + step, *self._bounds[index]))
            if outer == inner:
                return outer
            if excess(outer) >= 0:
                return scipy.optimize.brentq(excess, inner, outer, xtol=2e-3 * abs(step))
            inner, step = outer, 1.5 * step

    def _guess(self, recovery: float) -> tuple[float, np.ndarray]:
        """The cost and values of the best of a few shapes, each with the scale that suits it."""
        ages = self._spans.as_ages(recovery)
        if self._prior is not None and not (ages.failures and ages.exposure):
            return 0.0, np.append(self._prior.centre, recovery)
        end = np.where(ages.failed, (ages.time + ages.failed_by) / 2, ages.time)
        watched, log_oldest = _Stretches(ages.entry, end, ages.count), math.log(end.max())
        guesses = []
        for shape in (0.5, 1.5, 4.0, 12.0):
            power = 1 if ages.inherited.any() else shape  # a machine's age says little of a life
            expected = max(watched.count @ watched.hazard(power, log_oldest)[0], 1e-9)
            log_scale = log_oldest + math.log(expected / ages.failures) / power
            guesses.append(np.array([math.log(shape), log_scale, recovery]))
        return min(((self._cost(own, [])[0], own) for own in guesses), key=lambda guess: guess[0])

    def _likelihood(self, recovery: float) -> _Likelihood:
        if recovery not in self._kept:
            self._kept = dict(list(self._kept.items())[-1:])
            self._kept[recovery] = _Likelihood(self._spans.as_ages(recovery))
        return self._kept[recovery]

    def _cost(self, values: np.ndarray, free: list[int]) -> tuple[float, np.ndarray]:
        """Minus the log of the likelihood times the prior, and its slopes along `free`."""
        log_shape, log_scale, recovery = values
        cost, *rest = -self._likelihood(recovery)(log_shape, log_scale)
        slopes = np.array([*rest, 0.0])
        if RECOVERY in free:
            step = math.copysign(_STEP / 100, 0.5 - recovery)
            moved = -self._likelihood(recovery + step)(log_shape, log_scale)[0]
            slopes[RECOVERY] = (moved - cost) / step
        if self._prior is not None:
            distance = (values[:2] - self._prior.centre) / self._prior.spread
            cost += distance @ distance / 2
            slopes[:2] += distance / self._prior.spread
        return cost, slopes[free]

    def _minimise(
        self, start: np.ndarray, free: list[int], tolerance: float = 1e-9
    ) -> tuple[np.ndarray, float]:
        values = start.copy()
        floor = self._cost(values, [])[0]

        def objective(chosen: np.ndarray) -> tuple[float, np.ndarray]:
            values[free] = chosen
            cost, slopes = self._cost(values, free)
            # The cost grows doubly exponentially. Tamed, it lets the line search find its way back.
            rise = (cost - floor) / self._weight
            return math.asinh(rise), slopes / self._weight / math.hypot(1, rise)

        for _ in range(5):
            options = {"ftol": max(tolerance / self._weight, 1e-11), "gtol": 2e-6, "maxiter": 200}
            bounds = self._bounds[free]
            result = scipy.optimize.minimize(
                objective, values[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            values[free] = result.x
            floor = self._cost(values, [])[0]
            if result.fun > -3:  # else the start was so poor that taming flattened the peak
                break
        return values, floor

    def _curvature(self, free: list[int]) -> np.ndarray:
        slopes, rows = self._cost(self.values, free)[1], []
        for index in free:
            step = math.copysign(10 * _STEP, 0.5 - self.values[index])
            moved = self.values + step * (np.arange(3) == index)
            rows.append((self._cost(moved, free)[1] - slopes) / step)
        return (np.array(rows) + np.array(rows).T) / 2

"""A type's defect law from its readings, and from how its lives ended.

The likelihood is that of readings and ends together, summed over a grid of each part's progress at
its end and its warning time. So a part that was replaced for its readings counts as one whose
defect had begun, and not as a survivor. A steady trend is a defect that begins at once.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mendgym.life import posterior
from mendgym.life.ageing import Columns, LearnedLaw
from mendgym.life.posterior import FOLDS, Belief, Peak
from mendgym.life.service import Service
from mendgym.life.signs import Sign, noise_of

# All but HEALTHY are logarithms, EARLY of the odds.
# Levels are in a first guess of the way from healthy to failure.
SHAPE, SCALE, EARLY, WARNING, SHARPNESS, RANDOM, HEALTHY, FAILURE, NOISE, OFFSET, GROWTH = range(11)
_NAMES = {"weibull_shape": SHAPE, "weibull_scale": SCALE, "warning_days": WARNING}
_NAMES |= {"random_life": RANDOM, "sign_growth": GROWTH}
_SHARED = [SHAPE, EARLY, SHARPNESS, GROWTH]  # what types of one site are likely to have in common
_STEPS, _WARNINGS, _LAGS = 22, 20, 32
_RESOLVED, _FINER = (
    0.017,
    2.2,
)  # where a life's readings tell its progress better, the grid is finer
_FINEST = 0.015  # of the way: the grid cannot tell less noise from none
_BEYOND = 1.25  # an unknown failure level is guessed at so many times the highest usual rise
_NEVER = -60  # a logarithm below this is that of nothing
_HELD = 1e-3  # the prior's spread for a stated number
_MOST_LIVES = 1500  # more would change little, and cost time and memory
_MOMENTS = 600  # at which the hazard is taken, to score held-out failures
_STEADY = 0.2  # the onset's share of the life, below which the sign is a steady trend


class Lives(NamedTuple):
    """Ages are in days. `life`, `lag` and `value` are of the readings, and a lag is to the end."""

    entry: np.ndarray
    end: np.ndarray
    failed: np.ndarray
    life: np.ndarray
    lag: np.ndarray
    value: np.ndarray

    @property
    def tops(self) -> np.ndarray:
        """Each life's last reading, or 0."""
        last = np.diff(self.life, append=-1) != 0
        return np.bincount(self.life[last], self.value[last], len(self.end))

    def cut(self, lives: np.ndarray, ages: np.ndarray, failed: np.ndarray) -> "Lives":
        """These lives as they were known at these ages."""
        order = self.life - 1j * self.lag
        first = np.searchsorted(self.life, lives)
        counts = np.searchsorted(order, lives + 1j * (ages - self.end[lives]), "right") - first
        life = np.repeat(np.arange(len(lives)), counts)
        rows = first[life] + np.arange(len(life)) - (np.cumsum(counts) - counts)[life]
        lag = self.lag[rows] - (self.end[lives] - ages)[life]
        return Lives(self.entry[lives], ages, failed, life, lag, self.value[rows])


class Likelihood:
    """On a grid of (life, progress, warning time) that suits the parameters `near`."""

    def __init__(self, lives: Lives, near: np.ndarray) -> None:
        self.lives, count = lives, len(lives.end)
        telling = np.count_nonzero(lives.lag < math.exp(near[WARNING])) / count
        finer = np.clip(_RESOLVED * telling**0.5 / math.exp(near[NOISE]), 1, _FINER)
        edges = np.linspace(0, 1, round(finer * _STEPS) + 1)
        self.progress = np.array([0, *(edges[1:] + edges[:-1]) / 2, 1])
        sharpness = min(math.exp(near[SHARPNESS]), 4.0)
        low, high = max(0.02, 0.004 ** (1 / sharpness)), 1.3 * 7 ** (1 / sharpness)
        roots = np.linspace(low**0.4, high**0.4, round(finer * _WARNINGS) + 1)
        self.bounds = math.exp(near[WARNING]) * roots**2.5
        self.warnings = (self.bounds[1:] + self.bounds[:-1]) / 2
        self._onsets = _log(lives.end[:, None, None] - edges[:, None] * self.warnings)
        self._failing = _log(lives.end[:, None] - self.bounds)
        self._entering = _log(lives.entry[:, None] - self.warnings)

        # Readings are shared between two lags, so that their number does not enter the cost.
        lags = np.append(0, np.geomspace(math.exp(near[WARNING]) / 25, self.bounds[-1], _LAGS - 1))
        place = np.minimum(np.interp(lives.lag, lags, np.arange(_LAGS)), _LAGS - 1 - 1e-9)
        cell, far = lives.life * _LAGS + place.astype(int), place % 1

        def tally(own: np.ndarray, next_: np.ndarray) -> np.ndarray:
            sums = np.bincount(np.append(cell, cell + 1), np.append(own, next_), count * _LAGS)
            return sums.reshape(count, _LAGS)

        self._values = tally((1 - far) * lives.value, far * lives.value)
        self._counts = tally(1 - far, far)
        pairs = tally(2 * far * (1 - far), 0 * far)[:, :-1]
        self._squares = np.hstack([tally((1 - far) ** 2, far**2), pairs])
        progress = self.progress[:, None] - lags[:, None, None] / self.warnings
        self._log_progress = _log(progress.reshape(_LAGS, -1))
        sums = (np.bincount(lives.life, lives.value**power, count) for power in range(3))
        self._n, self._sum, self._sum_of_squares = (own[:, None] for own in sums)

    def _chances(self, x: np.ndarray) -> np.ndarray:
        """Of each warning time. The grid's ends take the tails."""
        sharpness = math.exp(x[SHARPNESS])
        scale = math.exp(x[WARNING] - special.gammaln(1 + 1 / sharpness))
        longer = np.exp(-np.minimum((self.bounds[1:-1] / scale) ** sharpness, 50))
        return 1e-8 - np.diff([1, *longer, 0])

    def _terms(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """With g for the sign at each lag, a life's readings have the log-likelihood
        flat + weights · (g, g², g × the next g) + shared × (Σ g)². The offset is integrated out.
        """
        n, healthy, way = self._n, x[HEALTHY], math.exp(x[FAILURE]) - x[HEALTHY]
        variance = math.exp(2 * x[NOISE]) + _FINEST**2
        ratio = math.exp(2 * x[OFFSET]) / variance
        shared, excess = ratio / (1 + n * ratio), self._sum - n * healthy
        flat = self._sum_of_squares - healthy * (self._sum + excess) - shared * excess**2
        flat = flat / variance + n * math.log(variance) + np.log1p(n * ratio)
        linear = self._values - (healthy + shared * excess) * self._counts
        weights = way / variance * np.hstack([linear, -way / 2 * self._squares])
        return -flat[:, 0] / 2, weights, way**2 / variance / 2 * shared[:, 0]

    def weigh(self, x: np.ndarray) -> "Weighed":
        """Single precision is enough on the grid, and three times as fast."""
        (flat, weights, shared), rate = self._terms(x), math.exp(-x[RANDOM])
        sign = np.exp(math.exp(x[GROWTH]) * self._log_progress.clip(-9 / math.exp(x[GROWTH])))
        sign *= self._log_progress > _NEVER
        signs, total = (
            np.vstack([sign, sign**2, sign[1:] * sign[:-1]]),
            self._counts.astype("f") @ sign,
        )
        read = weights.astype("f") @ signs + shared.astype("f")[:, None] * total**2
        most = read.max(axis=1, keepdims=True)
        fits = np.exp(np.maximum(read - most, -35)).reshape(len(read), -1, len(self.warnings))
        fits *= self._chances(x).astype("f")
        fits[:, :-1] *= np.where(self.lives.failed, rate, 1).astype("f")[:, None, None]
        fits[:, -1] *= self.lives.failed[:, None] / np.diff(self.bounds)
        onset, failing = _onset(x, self._onsets), _onset(x, self._failing)
        masses = [onset[0][:, :1], np.diff(onset[0], axis=1), np.diff(failing[0])[:, None]]
        weights = fits * (np.concatenate(masses, axis=1) + 1e-10)
        sums = weights.sum(axis=(1, 2), keepdims=True)
        logs = flat + most[:, 0] + np.log(sums.ravel())
        return Weighed(logs, weights / sums, fits / sums, onset, failing, signs, total)

    def scored(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and each life's gradient by Fisher's identity."""
        lives, own, step = self.lives, self.weigh(x), 1e-5
        scores, moved = np.zeros((len(own.logs), len(x))), x + step * np.eye(len(x))
        chances, entering = self._chances(x), _onset(x, self._entering)
        entered = entering[0] @ chances + 1e-25
        # How the likelihood depends on the onset's survival at each age of the grid.
        pull = own.fits[:, :-1].copy()
        pull[:, :-1] -= own.fits[:, 1:-1]
        failing = -np.diff(own.fits[:, -1], prepend=0, append=0)
        pulls = (pull, own.onset), (failing, own.failing), (-chances / entered[:, None], entering)
        scores[:, :WARNING] = sum(_onset_slopes(x, pull, *onset) for pull, onset in pulls)

        told = own.weights.sum(axis=1) - entering[0] * chances / entered[:, None]
        for index in (WARNING, SHARPNESS):
            scores[:, index] = told @ np.log(self._chances(moved[index]) / chances) / step
        exposure = math.exp(-x[RANDOM]) * (lives.end - lives.entry)
        scores[:, RANDOM] = exposure - lives.failed * (1 - own.weights[:, -1].sum(axis=1))

        weights, terms = own.weights.reshape(own.total.shape), self._terms(x)
        means, totals = weights @ own.signs.T, weights * own.total
        square = np.vecdot(totals, own.total)
        for index in (HEALTHY, FAILURE, NOISE, OFFSET):
            flat, linear, shared = map(np.subtract, self._terms(moved[index]), terms)
            scores[:, index] = (flat + np.vecdot(linear, means) + shared * square) / step
        logs = math.exp(x[GROWTH]) * self._log_progress
        slopes = own.signs * np.vstack([logs, 2 * logs, logs[1:] + logs[:-1]])
        scores[:, GROWTH] = np.vecdot(terms[1], weights @ slopes.T)
        scores[:, GROWTH] += 2 * terms[2] * np.vecdot(self._counts, totals @ slopes[:_LAGS].T)
        return float(np.sum(own.logs - np.log(entered) - exposure)), scores


class Weighed(NamedTuple):
    logs: np.ndarray
    """Each life's log-likelihood, but for its time at risk."""
    weights: np.ndarray
    """The posterior on the grid. The other fields are kept for the gradient."""
    fits: np.ndarray
    onset: tuple[np.ndarray, ...]
    failing: tuple[np.ndarray, ...]
    signs: np.ndarray
    total: np.ndarray


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-30, dtype="f"))


def _onset(x: np.ndarray, log_ages: np.ndarray) -> tuple[np.ndarray, ...]:
    """The chance of no defect by these ages, the hazard, its log, and the early share."""
    logs = np.clip(math.exp(x[SHAPE]) * (log_ages - float(x[SCALE])), -30, 3.4)
    hazard, early = np.exp(logs), np.float32(special.expit(x[EARLY])) * (log_ages > _NEVER)
    return (1 - early) * np.exp(-hazard), hazard, logs, early


def _onset_slopes(x: np.ndarray, pull: np.ndarray, *onset: np.ndarray) -> np.ndarray:
    """Of the sum of `pull` times that chance, for each life, by the first three parameters."""
    pull, lasting, hazard, logs, early = (own.reshape(len(pull), -1) for own in (pull, *onset))
    density = (pull := pull * lasting) * hazard
    by_scale = math.exp(x[SHAPE]) * density.sum(axis=1)
    return np.column_stack([-np.vecdot(density, logs), by_scale, -np.vecdot(pull, early)])


class DefectFit:
    """One type's fit, on the readings as they are or on their logarithms."""

    def __init__(self, service: Service, sign: Sign, stated: Columns, in_logs: bool) -> None:
        self.sign, self.stated, self.in_logs, self.service = sign, stated, in_logs, service
        value = self._scaled(sign.value)
        self.zero = float(np.median(value[sign.first]))
        noise, rises = noise_of(value, sign.first), sign.direction * (value - self.zero)
        way = _BEYOND * max(np.quantile(rises[sign.last], 0.95), 10 * noise)
        if "failure_level" in stated:
            way = abs(self._scaled(stated["failure_level"]) - self.zero)
        self.way, spans = sign.direction * way, service.spans
        unseen = np.minimum(service.unseen, spans.entry)
        lag, value = np.maximum(spans.time[sign.span] - sign.age, 0), rises / way
        self.all = Lives(
            spans.entry - unseen, spans.time - unseen, spans.failed, sign.span, lag, value
        )
        used = np.flatnonzero(service.watched)
        self.used = used = used[:: math.ceil(len(used) / _MOST_LIVES)]
        self.lives = lives = self.all.cut(used, self.all.end[used], spans.failed[used])
        # Without this, the likelihoods of readings on the two scales could not be compared.
        logs = np.sum(self.zero + self.way * lives.value) * in_logs
        self._jacobian = -len(lives.value) * math.log(way) - logs
        self.prior = self._prior(noise / way)
        self.peak = self._climb(self._start(), 5)

    def _scaled(self, readings: Any) -> Any:
        return np.log(readings) if self.in_logs else readings

    @property
    def evidence(self) -> float:
        return self.peak.log_posterior + self._jacobian

    def _prior(self, noise: float) -> Belief:
        lives = self.lives
        exposure, ends = np.sum(lives.end - lives.entry) + 1, ~self.service.current[self.used]
        life = max(exposure / (1 + ends.sum()), lives.end.mean())
        random = exposure / (1 + np.sum(lives.failed & (lives.tops < 0.5))) + life
        centre = np.log([2, life, 0.04, 0.3 * life, 3, random, 1, 1, noise, noise, 1.2])
        spread = np.array([0.5, 1.2, 1, 1, 0.5, 1, 0.3, 0.3, 1, 1, 0.5])
        held = {_NAMES[name]: self.stated[name] for name in _NAMES.keys() & self.stated.keys()}
        for index, value in (
            held | {FAILURE: 1} if "failure_level" in self.stated else held
        ).items():
            centre[index], spread[index] = math.log(value), _HELD
        return Belief(centre, spread)

    def _start(self) -> np.ndarray:
        """The warning time is guessed from how long the lives that rose took to do so."""
        lives, start = self.lives, self.prior.centre.copy()
        top, risen, start[SHARPNESS] = lives.tops, np.zeros(len(lives.end)), math.log(1.7)
        np.maximum.at(risen, lives.life, lives.lag * (lives.value > 0.3 * top[lives.life]))
        clear = top > max(0.25, 5 * math.exp(start[NOISE]))
        if clear.any() and self.prior.spread[WARNING] > _HELD:
            start[WARNING] = math.log(1 + np.median((1.2 * risen / top.clip(0.25, 1))[clear]))
            onset = np.mean(lives.end - clear * top.clip(0, 1) * math.exp(start[WARNING]))
            if self.prior.spread[SCALE] > _HELD:
                start[SCALE] = math.log(max(onset / clear.mean() ** 0.5, 0.2 * lives.end.mean()))
        if self.prior.spread[FAILURE] > _HELD:  # from above, all failures could pass for chance
            start[FAILURE] -= math.log(_BEYOND)
            start[WARNING] -= math.log(_BEYOND) * (self.prior.spread[WARNING] > _HELD)
        return start

    def _climb(self, start: np.ndarray, steps: int) -> Peak:
        return posterior.climb(Likelihood(self.lives, start).scored, self.prior, start, steps)

    def settle(self) -> None:
        """Climb on, with a new grid each time that the warning time has moved off the old one."""
        for _ in range(4):
            before, self.peak = self.peak.values, self._climb(self.peak.values, 12)
            if np.abs(self.peak.values - before)[[WARNING, SHARPNESS]] @ [1, 0.3] < 0.25:
                break

    def borrow(self, others: Sequence["DefectFit"]) -> None:
        """Take as the prior what the other types of this signal have in common."""
        others = [fit for fit in others if fit.sign.signals[0] == self.sign.signals[0]]
        if not others:
            return
        alike = [fit for fit in others if fit.in_logs == self.in_logs]
        centre, spread = (own.copy() for own in self.prior)
        for index in [*_SHARED, SCALE, WARNING, RANDOM, FAILURE]:
            fits = alike if index in (GROWTH, FAILURE) else others
            if spread[index] == _HELD or not fits:
                continue
            values = np.array([fit.peak.values[index] for fit in fits])
            if index == FAILURE:
                values += np.log([abs(fit.way / self.way) for fit in fits])
            errors = np.array([fit.peak.covariance[index, index] for fit in fits])
            between = values.var() + (0.15 if index in (*_SHARED, FAILURE) else 0.5) ** 2
            weights = 1 / (errors + between)
            variance = between + 3 / weights.sum()  # a few types are a poor sample of all
            if variance < spread[index] ** 2:
                centre[index], spread[index] = weights @ values / weights.sum(), variance**0.5
        self.prior = Belief(centre, spread)
        self.settle()

    def held_out(self) -> float:
        """The log-likelihood of each fold's failures, from the readings before each moment."""
        lives, counted = self.all, self.service.spans.count > 0
        so_far = np.cumsum((lives.end - lives.entry) * counted)
        moments = (np.arange(_MOMENTS) + 0.5) / _MOMENTS * so_far[-1]
        at_risk, failures = np.searchsorted(so_far, moments), np.flatnonzero(counted & lives.failed)
        life = np.append(at_risk, failures)
        age = lives.end[life] - np.append(so_far[at_risk] - moments, 0 * failures)
        folds, logs = (
            np.searchsorted(np.unique(self.service.unit), self.service.unit) % FOLDS,
            0 * age,
        )
        for fold in np.unique(folds[life]):
            own, x = folds[life] == fold, self.peak.without(folds[self.used] == fold)
            likelihood = Likelihood(lives.cut(life[own], age[own], own[own]), x)
            logs[own] = likelihood.weigh(x).logs
            likelihood.lives = likelihood.lives._replace(failed=~own[own])
            logs[own] -= likelihood.weigh(x).logs
        return float(logs[_MOMENTS:].sum() - so_far[-1] * np.exp(logs[:_MOMENTS]).mean())

    def states(self, chance: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the progress and the warning time of the parts in service, (draws, units)."""
        current, x = np.flatnonzero(self.service.current), self.peak.values
        likelihood = Likelihood(self.all.cut(current, self.all.end[current], current < 0), x)
        weights = likelihood.weigh(x).weights.reshape(len(current), -1).astype(float)
        cells = [chance.choice(len(own), posterior.DRAWS, p=own / own.sum()) for own in weights]
        progress, warning = np.divmod(np.transpose(cells), len(likelihood.warnings))
        return likelihood.progress[progress], likelihood.warnings[warning]

    def heeded(self, alarm: float) -> tuple[float, float, np.ndarray]:
        """The alarm's level, the usual days from it to the job, and the units that have rung it."""
        sign, x, service = self.sign, self.peak.values, self.service
        rung = sign.last & (sign.direction * (sign.value - alarm) >= 0)
        waits = self.all.lag[rung & ~(service.current | service.spans.failed)[sign.span]]
        level = (self._scaled(alarm) - self.zero) / self.way - x[HEALTHY]
        is_due = np.isin(np.flatnonzero(service.current), sign.span[rung])
        return level / (math.exp(x[FAILURE]) - x[HEALTHY]), waits.sum() / max(len(waits), 1), is_due

    def contradicted(self) -> dict[str, float]:
        """The records' own value of each stated number that they rule out."""
        held, scores = self.prior.spread == _HELD, self.peak.scores[:, FAILURE]
        # A failure level that the records do not pull at needs no second fit.
        if held.sum() == held[FAILURE] * (abs(scores.sum()) < 2 * np.linalg.norm(scores)):
            return {}
        free = DefectFit(self.service, self.sign, {}, self.in_logs)
        free.settle()
        draws, names = free.columns(free.peak.draws()), {*_NAMES, "failure_level"}
        return {
            name: float(np.median(draws[name]))
            for name in sorted(names & self.stated.keys())
            if not draws[name].min() < self.stated[name] < draws[name].max()
        }

    def columns(self, x: np.ndarray) -> Columns:
        values, healthy = np.exp(x.T), x.T[HEALTHY]
        levels = self.zero + self.way * np.array([healthy, values[FAILURE]])
        levels, way = np.exp(levels) if self.in_logs else levels, np.abs(values[FAILURE] - healthy)
        moments = special.gammaln(1 + np.multiply.outer([1, 2], 1 / values[SHARPNESS]))
        return {name: values[index] for name, index in _NAMES.items()} | {
            "warning_spread": np.sqrt(np.expm1(moments[1] - 2 * moments[0])),
            "early_defects": special.expit(x.T[EARLY]),
            "healthy_level": levels[0],
            "failure_level": levels[1],
            "reading_noise": np.hypot(values[NOISE], _FINEST) / way,
            "reading_offset": values[OFFSET] / way,
        }

    def law(self, ageing: LearnedLaw, held_out: float, size: float) -> LearnedLaw:
        law, draws = self.columns(self.peak.values), self.columns(self.peak.draws())
        law = {name: float(value) for name, value in law.items()}
        errors = np.diag(self.peak.covariance)
        if "random_life" not in self.stated:  # its mean rate is what a bill depends on
            law["random_life"] *= math.exp(-errors[RANDOM] / 2)
        law["warning_spread"] = math.sqrt(law["warning_spread"] ** 2 + errors[WARNING])
        law |= {"life_doubt": min(1.0, math.sqrt(errors[SCALE])), "log_readings": self.in_logs}
        onset = law["weibull_scale"] * (1 - law["early_defects"])
        family = "steady trend" if onset < _STEADY * (onset + law["warning_days"]) else "defect"
        if (self.service.spans.repairs > 0).any():  # each job was taken to renew the part
            law |= {"recovery_mean": 1.0, "recovery_std": 0.0, "recovery_decay": 0.0}
        own = {"age": self.all.end[self.service.current]}
        # The fit is of an asset of the usual size, and a plant's numbers are of one of size 1.
        for own_law in (law, draws):
            own_law["weibull_scale"] *= size ** (1 / own_law["weibull_shape"])
            own_law["random_life"] *= size
        scores, lends = ageing.held_out | {family: held_out}, np.zeros(0)
        return LearnedLaw(family, law, own, draws, scores, ageing.failures, lends=lends)

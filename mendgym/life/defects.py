"""A type's defect law from its readings. A steady trend is a defect that begins at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from mendgym.laws.defect_belief import DRIFT_DAYS, creep, without_creep
from mendgym.life import posterior
from mendgym.life.ageing import Columns, LearnedLaw, is_overdispersed
from mendgym.life.defect_likelihood import (
    DETECTION,
    EARLY,
    FAILURE,
    FINEST,
    GAIN,
    GROWTH,
    HEALTHY,
    NOISE,
    OFFSET,
    RANDOM,
    SCALE,
    SHAPE,
    SHARPNESS,
    WARNING,
    Likelihood,
    Lives,
)
from mendgym.life.posterior import FOLDS, Peak, Prior
from mendgym.life.service import Service
from mendgym.life.signs import Sign, noise_of, quiet_limit, rounding_of

_NAMES = {"weibull_shape": SHAPE, "weibull_scale": SCALE, "warning_days": WARNING}
_NAMES |= {"random_life": RANDOM, "sign_growth": GROWTH, "failure_spread": GAIN}
_SHARED = [
    SHAPE,
    EARLY,
    SHARPNESS,
    GROWTH,
    GAIN,
]  # what types of one site are likely to have in common
_BEYOND = 1.25  # an unknown failure level is guessed at so many times the highest usual rise
_HELD = 1e-3  # the prior's spread for a stated number
_MOST_LIVES = 1500  # more would change little, and cost time and memory
_MOMENTS = 600  # at which the hazard is taken, to score held-out failures
_STEADY = 0.2  # the onset's share of the life, below which the sign is a steady trend
_IN_THE_RACE = 0.12  # log-likelihood for each reading, that further climbing may still make up
_STILL_CLIMBING = 10.0  # a gain in log-likelihood
_WIDENINGS = (3.5, 10.0)  # tried for the readings' scatter at a failure, over that when healthy
_CREEPS = 0.06, 0.7  # of the way in a life. Less is not worth a second fit, and more is the defect.
_FRAILTIES = np.geomspace(0.02, 5, 30)[:, None]  # the variances that are tried
_FRAILTY_ROUNDS = 5
_ALIKE = 0.2  # assets whose log scales differ by less get one, and so share the planner's tables


def fit_defects(service: Service, size: np.ndarray, sign: Sign, stated: Columns) -> "DefectFit":
    """On the scale that makes the readings likeliest, and with a drift if that helps."""
    fits = [DefectFit(service, size, sign, stated, origin) for origin in _origins(sign, stated)]
    drifts = [(fit.origin, _drift(fit.lives)) for fit in fits if "reading_drift" not in stated]
    fits += [DefectFit(service, size, sign, stated, *own) for own in drifts if own[1]]
    leading = max(fit.evidence for fit in fits) - _IN_THE_RACE * len(fits[0].lives.value)
    for fit in (fits := [fit for fit in fits if fit.evidence >= leading]):
        fit.settle()
    return max(fits, key=lambda fit: fit.evidence)


def _drift(lives: Lives) -> float:
    """The median pace of the readings in the first halves of lives, in ways per year, or 0."""
    first = np.searchsorted(lives.life, lives.life)
    days, rises = lives.lag[first] - lives.lag, lives.value - lives.value[first]
    if not (early := (days > 0) & (2 * lives.lag > lives.end[lives.life])).any():
        return 0.0
    pace = np.quantile(rises[early] / days[early], 0.5, weights=days[early], method="inverted_cdf")
    is_creep = _CREEPS[0] < pace * np.quantile(lives.end, 0.75) < _CREEPS[1]
    return float(is_creep * pace * DRIFT_DAYS)


def _origins(sign: Sign, stated: Columns) -> list[float | None]:
    """The readings from which ratios might be counted. None stands for differences.

    Many signs scatter more as they grow. In ratios to the right origin, the noise is even.
    """
    healthy, turned = np.median(sign.value[sign.first]), sign.direction * sign.value
    level = stated.get("failure_level", sign.direction * np.quantile(turned[sign.last], 0.95))
    if "log_readings" in stated:
        origins = [stated.get("log_origin", 0.0)] * stated["log_readings"]
    elif sign.is_graded:
        origins = []
    else:
        plain = level / healthy if level * healthy > 0 else 1
        ratios = [ratio for ratio in _WIDENINGS if not 0.5 < ratio / plain < 2]
        origins = [0.0, *(healthy - (level - healthy) / (ratio - 1) for ratio in ratios)]
    low, high = min(sign.value.min(), level), max(sign.value.max(), level)
    origins = [float(origin) for origin in origins if not low <= origin <= high]
    return origins if origins and "log_readings" in stated else [None, *origins]


class DefectFit:
    """One type's fit, on the readings as they are, or on their log distances from an `origin`."""

    def __init__(
        self,
        service: Service,
        size: np.ndarray,
        sign: Sign,
        stated: Columns,
        origin: float | None,
        drift: float = 0,
    ) -> None:
        self.service, self.size, self.sign, self.stated = service, size, sign, stated
        self.origin, self._side = origin, np.sign(sign.value[0] - (origin or 0))
        self.unit = np.cumsum(service.current) - service.current
        self.frailty: np.ndarray | None = None
        value = self._scaled(sign.value)
        self.zero = float(np.median(value[sign.first]))
        noise, rises = noise_of(value, sign.first), sign.direction * (value - self.zero)
        way = _BEYOND * max(np.quantile(rises[sign.last], 0.95), 10 * noise)
        quiet = quiet_limit(rises, sign.first) if sign.misses else -np.inf
        if sign.is_graded:  # dithered, or a healthy grade that never varies would seem exact
            noise = rounding_of(value)
            rises += noise * 12**0.5 * (posterior.even_points(len(value), 1)[:, 0] - 0.5)
        if "failure_level" in stated:
            way = abs(self._scaled(stated["failure_level"]) - self.zero)
        self.way, spans = sign.direction * way, service.spans
        unseen = np.minimum(service.unseen, spans.entry)
        ends, lag = spans.time - unseen, np.maximum(spans.time[sign.span] - sign.age, 0)
        self.drift = stated.get("reading_drift", drift)
        self.all = Lives(
            *(spans.entry - unseen, ends, spans.failed, sign.span, lag),
            value=without_creep(self.drift, ends[sign.span] - lag, rises / way),
            log_weakness=np.log(size / size.mean())[self.unit],
            quiet=quiet / way,
        )
        used = np.flatnonzero(service.watched)
        self.used = used = used[:: math.ceil(len(used) / _MOST_LIVES)]
        self.lives = lives = self.all.cut(used, self.all.end[used], spans.failed[used])
        # Without this, the likelihoods of readings on different scales could not be compared.
        crept = creep(self.drift, lives.end[lives.life] - lives.lag)
        levels = crept + (1 - crept) * lives.value
        logs = 0 if origin is None else self._side * np.sum(self.zero + self.way * levels)
        self._jacobian = -np.log(way * (1 - crept)).sum() - logs
        self.prior = self._prior(noise / way)
        self.peak = self._climb(self._start(), 5)

    def _scaled(self, readings: Any) -> Any:
        if self.origin is None:
            return readings
        return self._side * np.log(self._side * (readings - self.origin))

    def _unscaled(self, values: np.ndarray) -> np.ndarray:
        if self.origin is None:
            return values
        return self.origin + self._side * np.exp(self._side * values)

    @property
    def evidence(self) -> float:
        return self.peak.log_posterior + self._jacobian

    def _prior(self, noise: float) -> Prior:
        lives = self.lives
        exposure, ends = np.sum(lives.end - lives.entry) + 1, ~self.service.current[self.used]
        life = max(exposure / (1 + ends.sum()), lives.end.mean())
        random = exposure / (1 + np.sum(lives.failed & (lives.tops < 0.5))) + life
        centre = np.log([2, life, 0.04, 0.3 * life, 3, random, 1, 1, noise, noise, 1.2, 4, 0.05])
        spread = np.array([0.5, 1.2, 1, 1, 0.5, 1, 0.3, 0.3, 1, 1, 0.5, 1, 0.8])
        held = {_NAMES[name]: self.stated[name] for name in _NAMES.keys() & self.stated.keys()}
        if "failure_level" in self.stated:
            held[FAILURE] = 1
        if self.stated.get("detection", 1) < 1:
            held[DETECTION] = self.stated["detection"] / (1 - self.stated["detection"])
        for index, value in held.items():
            centre[index], spread[index] = math.log(max(value, 1e-3)), _HELD
        return Prior(centre, spread)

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
        """Climb on, with a new grid, while that gains much or the warning time leaves the grid."""
        for _ in range(4):
            before, self.peak = self.peak, self._climb(self.peak.values, 12)
            moved = np.abs(self.peak.values - before.values)[[WARNING, SHARPNESS]] @ [1, 0.3]
            if moved < 0.25 and self.peak.log_posterior < before.log_posterior + _STILL_CLIMBING:
                break

    def borrow(self, others: Sequence["DefectFit"]) -> None:
        """Take as the prior what the other types of this signal have in common."""
        others = [fit for fit in others if fit.sign.signals[0] == self.sign.signals[0]]
        if not others:
            return
        alike = [fit for fit in others if fit.origin == self.origin]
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
        self.prior = Prior(centre, spread)
        self.settle()

    def held_out(self) -> float:
        """The log-likelihood of each fold's failures, from the readings before each moment."""
        lives, counted = self.all, self.service.spans.count > 0
        so_far = np.cumsum((lives.end - lives.entry) * counted)
        moments = (np.arange(_MOMENTS) + 0.5) / _MOMENTS * so_far[-1]
        at_risk, failures = np.searchsorted(so_far, moments), np.flatnonzero(counted & lives.failed)
        life = np.append(at_risk, failures)
        age = lives.end[life] - np.append(so_far[at_risk] - moments, 0 * failures)
        folds, logs = self.unit % FOLDS, 0 * age
        for fold in np.unique(folds[life]):
            own, x = folds[life] == fold, self.peak.without(folds[self.used] == fold)
            likelihood = Likelihood(lives.cut(life[own], age[own], own[own]), x)
            logs[own] = likelihood.weigh(x).logs
            likelihood.lives = likelihood.lives._replace(failed=~own[own])
            logs[own] -= likelihood.weigh(x).logs
        return float(logs[_MOMENTS:].sum() - so_far[-1] * np.exp(logs[:_MOMENTS]).mean())

    def allow_for_frailty(self) -> None:
        """If some units get defects clearly more often than their like, give each its own factor.

        The factors are gamma, and are found by turns with the law (expectation-maximisation).
        """
        unit, factor, by_size = self.unit[self.used], np.ones(len(self.size)), self.all.log_weakness
        for turn in range(_FRAILTY_ROUNDS):
            x = self.peak.values
            begun = 1 - Likelihood(self.lives, x).weigh(x).weights[:, 0].sum(axis=1)
            hazard = begun + self.peak.scores[:, SCALE] / math.exp(x[SHAPE])  # by Fisher's identity
            counts = np.bincount(unit, begun, len(factor))
            expected = np.bincount(unit, hazard, len(factor)).clip(0) / factor
            if not turn and not is_overdispersed(counts, expected):
                return
            shapes = 1 / _FRAILTIES
            logs = special.gammaln(shapes + counts) - special.gammaln(shapes)
            logs += shapes * np.log(shapes) - (shapes + counts) * np.log(shapes + expected)
            shape = shapes[logs.sum(axis=1).argmax()]
            self.frailty = factor = (shape + counts) / (shape + expected)
            self.all = self.all._replace(log_weakness=by_size + np.log(factor)[self.unit])
            self.lives = self.lives._replace(log_weakness=self.all.log_weakness[self.used])
            self.peak = self._climb(x, 4)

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
        free = DefectFit(self.service, self.size, self.sign, {}, self.origin, self.drift)
        free.settle()
        draws, names = free.columns(free.peak.draws()), {*_NAMES, "failure_level", "detection"}
        return {
            name: float(np.median(draws[name]))
            for name in sorted(names & self.stated.keys() & draws.keys())
            if not draws[name].min() < self.stated[name] < draws[name].max()
        }

    def columns(self, x: np.ndarray) -> Columns:
        values, healthy = np.exp(x.T), x.T[HEALTHY]
        failure = values[FAILURE] + (1 - values[FAILURE]) * creep(self.drift, self.lives.end.mean())
        levels = self._unscaled(self.zero + self.way * np.array([healthy, failure]))
        way = np.abs(values[FAILURE] - healthy)
        moments = special.gammaln(1 + np.multiply.outer([1, 2], 1 / values[SHARPNESS]))
        named = {name: values[index] for name, index in _NAMES.items()}
        if self.sign.misses:
            named["detection"] = special.expit(x.T[DETECTION])
        if self.drift:
            named["reading_drift"] = self.drift / np.abs(failure - healthy)
        return named | {
            "warning_spread": np.sqrt(np.expm1(moments[1] - 2 * moments[0])),
            "early_defects": special.expit(x.T[EARLY]),
            "healthy_level": levels[0],
            "failure_level": levels[1],
            "reading_noise": np.hypot(values[NOISE], FINEST) / way,
            "reading_offset": values[OFFSET] / way,
        }

    def law(self, ageing: LearnedLaw, held_out: float) -> LearnedLaw:
        law, draws = self.columns(self.peak.values), self.columns(self.peak.draws())
        law = {name: float(value) for name, value in law.items()}
        errors = np.diag(self.peak.covariance)
        if "random_life" not in self.stated:  # its mean rate is what a bill depends on
            law["random_life"] *= math.exp(-errors[RANDOM] / 2)
        law["warning_spread"] = math.sqrt(law["warning_spread"] ** 2 + errors[WARNING])
        law |= {"life_doubt": min(1.0, math.sqrt(errors[SCALE]))}
        law |= {"log_readings": self.origin is not None, "log_origin": self.origin or None}
        onset = law["weibull_scale"] * (1 - law["early_defects"])
        family = "steady trend" if onset < _STEADY * (onset + law["warning_days"]) else "defect"
        if (self.service.spans.repairs > 0).any():  # each job was taken to renew the part
            law |= {"recovery_mean": 1.0, "recovery_std": 0.0, "recovery_decay": 0.0}
        # The fit is of an asset of the usual size, and a plant's numbers are of one of size 1.
        for own_law in (law, draws):
            own_law["weibull_scale"] *= self.size.mean() ** (1 / own_law["weibull_shape"])
            own_law["random_life"] *= self.size.mean()
        own = {"age": self.all.end[self.service.current]}
        if self.frailty is not None:
            steps = np.round(np.log(self.frailty) / law["weibull_shape"] / _ALIKE)
            own["weibull_scale"] = law["weibull_scale"] * np.exp(-_ALIKE * steps)
        scores = ageing.held_out | {family: held_out}
        return LearnedLaw(family, law, own, draws, scores, ageing.failures, self.frailty)

"""A type's law from its failures alone: chance, age, or both, and assets that differ lastingly.

Each family is weighted by how well it predicts held-out assets. The law that is stated is the
simplest one that forecasts as their mixture does, also at ages that the records do not reach.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, special

from mendgym.life import posterior
from mendgym.life.fitting import FEW_FAILURES, FEW_REPAIRS, USUAL_RECOVERY, USUAL_SHAPE
from mendgym.life.posterior import DRAWS, FOLDS, Prior, Sample
from mendgym.life.service import Service
from mendgym.life.weibull import cumulative_hazard

SHAPE, SCALE, RANDOM, FRAILTY, VINTAGE, BEND = range(6)
# Each family's parameters, which are logarithms, and its chance before any record is seen.
_FAMILIES = {
    "chance": ([SCALE], 0.25),
    "age": ([SHAPE, SCALE], 0.3),
    "age and chance": ([SHAPE, SCALE, RANDOM], 0.45),
}
LAW = ("weibull_shape", "weibull_scale", "random_life")
_SHAPES = (0.2, 20.0)
_WEAR_SHAPE = 2.8  # the usual one of the failures that chance does not explain
_CELLS, _BEYOND = 48, 12  # of age, within the records and after; in each the hazard is constant
_RECOVERIES = np.array([0.0, 0.2, 0.4, 0.6, 0.8, 1.0])
_CLOSE = 0.005  # Kullback-Leibler divergence for each failure: hazards that differ by a tenth
_LEANING = 3e-4  # the same, for a standard deviation of the prior
_NODES, _CHANCES = np.polynomial.hermite_e.hermegauss(7)
_SCATTERED = 2.5  # standard errors of the test for assets that differ
_MANY = 30  # failures, without which a vintage cannot be told from age
_OLDER = 1.25  # times the ages on record, at which the doubt is measured
_WORTH = 2.0  # in held-out log-likelihood, for one more way in which assets differ
_REACH = 2.0  # times the oldest age on record, up to which the stated law must forecast well

Columns = dict[str, Any]


@dataclass
class LearnedLaw:
    """What the records say of one type, in the columns of a plant."""

    family: str
    columns: Columns
    own: Columns
    """Columns with a value for each unit."""
    draws: Columns
    """Equally likely values of the columns that are in doubt. An absent `random_life` is inf."""
    held_out: dict[str, float]
    """Each family's log-likelihood of held-out failures."""
    failures: int
    frailty: np.ndarray | None = None
    """How often each unit fails, beside its like. It is included in `own`, and not in `draws`."""
    borrowed: bool = False
    lends: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """What types with fewer failures may borrow: the log shape, and the log scale for size 1."""


def hazard_so_far(law: Mapping[str, Any], age: np.ndarray) -> np.ndarray:
    """The cumulative hazard of an asset of size 1."""
    worn = cumulative_hazard(age, law["weibull_shape"], law["weibull_scale"])
    return worn + age / law.get("random_life", np.inf)


class Exposure:
    """The failures and the time at risk of each unit in each cell of age."""

    def __init__(self, service: Service, size: np.ndarray, recovery: float) -> None:
        entry, end = service.ages(recovery)
        unit, count = np.cumsum(service.current) - service.current, service.spans.count
        self.age, self.size = end[service.current], size
        self.oldest = max(float((end * count).max()), 1.0)
        self.edges = self.oldest * np.linspace(0, 1, _CELLS + 1) ** 2
        self.widths = np.diff(self.edges)

        def cell(age: np.ndarray) -> np.ndarray:
            return np.clip(np.searchsorted(self.edges, age) - 1, 0, _CELLS - 1)

        def tally(age: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
            places = unit * _CELLS + cell(age)
            return np.bincount(places, count * weight, len(size) * _CELLS).reshape(-1, _CELLS)

        def lived(age: np.ndarray) -> np.ndarray:
            ends = tally(age, 1.0)
            beyond = ends.sum(axis=1, keepdims=True) - ends.cumsum(axis=1)
            return beyond * self.widths + tally(age, age - self.edges[cell(age)])

        self.failures = tally(end, service.spans.failed)
        self.time = size[:, None] * np.maximum(lived(end) - lived(entry), 0)
        self.counts, self.total = self.failures.sum(axis=1), int(self.failures.sum())
        self._laid = np.clip((self.age - self.age.mean()) / (self.age.std() + 1), -2.5, 2.5)
        self._folds = np.eye(FOLDS)[np.arange(len(size)) % FOLDS]
        self._by_fold = self.failures.T @ self._folds, self.time.T @ self._folds

    def hazards(self, law: Columns) -> np.ndarray:
        return np.maximum(np.diff(hazard_so_far(law, self.edges)) / self.widths, 1e-200)

    def expected(self, law: Columns) -> np.ndarray:
        """Each unit's failures, in the last axis."""
        return self.hazards(law) @ self.time.T

    def by_vintage(self, law: Columns) -> np.ndarray:
        """The log of the factor by which the assets of each unit's time differ from the others."""
        if "vintage" not in law:
            return np.zeros(len(self.size))
        return np.hstack([law["vintage"], law["bend"]]) @ [self._laid, self._laid**2 - 1]

    def log_likelihood(self, law: Columns) -> np.ndarray:
        """Of each fold, in the last axis. A gamma `frailty` has this variance."""
        hazards, (failures, time) = self.hazards(law), self._by_fold
        if "frailty" not in law:
            return np.log(hazards) @ failures - hazards @ time
        variance, logs = law["frailty"], self.by_vintage(law)
        counts = self.counts[:, None] * self._folds
        own = np.minimum(variance * hazards, 1e9).astype("f") @ self.time.T.astype("f")
        own = np.log1p(own * np.exp(logs, dtype="f"))
        own = logs @ counts - own @ counts.astype("f") - own @ self._folds.astype("f") / variance
        again = np.arange(1, int(self.counts.max()))
        repeats = np.log1p(variance * again) @ ((self.counts > again[:, None]) @ self._folds)
        return np.log(hazards) @ failures + own + repeats

    def frailty(self, draws: Columns) -> np.ndarray:
        """The factor by which each unit is expected to fail more often than the draws say."""
        usual, factor = self.expected(draws) + 1e-30, np.exp(self.by_vintage(draws))
        factor = (
            factor * (1 + draws["frailty"] * self.counts) / (1 + draws["frailty"] * factor * usual)
        )
        return np.average(factor, axis=0, weights=usual)

    def scale_for(self, shape: float) -> float:
        """The log scale at which assets of the usual size would have had their failures, or one."""
        law = {"weibull_shape": shape, "weibull_scale": self.oldest}
        expected = max(self.expected(law).sum() / self.size.mean(), 1e-3)
        return math.log(self.oldest) + math.log(expected / max(self.total, 1)) / shape


def learn_ageing(
    service: Service, size: np.ndarray, stated: Columns, lenders: Sequence[LearnedLaw]
) -> LearnedLaw:
    """`stated` numbers are held, and `lenders` are the laws of types with more failures."""
    recovery = stated.get("recovery_mean", _recovery(service, size))
    records = Exposure(service, size, recovery)
    held = {name: stated[name] for name in LAW if name in stated}
    lent = [law.lends for law in lenders if law.failures >= FEW_FAILURES]
    fit = Families(records, held, np.reshape(lent, (-1, 2)))
    samples = fit.samples([])
    expected = records.expected(fit.draws(samples)).mean(axis=0)
    ways = [[FRAILTY]] * is_overdispersed(records.counts, expected)
    # Old pipes may break more for how they were made, and then new ones will not come to do so.
    ways += [[FRAILTY, VINTAGE, BEND]] * (service.is_mended and records.total >= _MANY)
    for differing in map(fit.samples, ways):
        before, after = (max(s.held_out for s in own.values()) for own in (samples, differing))
        samples = differing if after > before + _WORTH else samples
    draws = fit.draws(samples)
    best = max(samples, key=lambda name: samples[name].held_out)
    family, law = fit.simplest(draws, best, renews=not service.is_mended)

    own, frailty = {"age": records.age}, None
    if "frailty" in draws:
        frailty = records.frailty(draws)
        own["weibull_scale"] = law["weibull_scale"] * frailty ** (-1 / law["weibull_shape"])
        own |= {"random_life": law["random_life"] / frailty} if "random_life" in law else {}
    if service.is_mended:
        law["mended"] = True
    if (planned := (service.spans.repairs > 0) & ~service.mended).any():
        life = np.cumsum(service.spans.repairs == 0) - 1
        own["repairs"] = np.bincount(life, planned)[life[service.current]].astype(int)
        law |= {"recovery_mean": recovery, "recovery_decay": 0.0}
    return LearnedLaw(
        family,
        law,
        own,
        {name: values[:, 0] for name, values in draws.items() if name in LAW},
        {name: sample.held_out for name, sample in samples.items()},
        records.total,
        frailty,
        borrowed=bool(lent) and records.total < FEW_FAILURES,
        lends=np.log([law["weibull_shape"], law["weibull_scale"]]),
    )


class Families:
    """The parameters are those of an asset of the usual size."""

    def __init__(self, records: Exposure, held: Columns, lent: np.ndarray) -> None:
        self.records, self.held, self.lent = records, held, lent
        self.log_size = math.log(records.size.mean())
        needs = [SHAPE] * ("weibull_shape" in held or "weibull_scale" in held)
        needs += [RANDOM] * ("random_life" in held)
        self.families = [name for name, (free, _) in _FAMILIES.items() if {*needs} <= {*free}]
        if held.keys() >= {"weibull_shape", "weibull_scale"}:  # nothing is added to a stated law
            self.families = self.families[:1]

    def law(self, free: list[int], points: np.ndarray) -> Columns:
        given = dict(zip(free, np.clip(points, -30, 30).T[..., None], strict=True))
        shape = np.exp(given.get(SHAPE, 0 * given[SCALE])).clip(*_SHAPES)
        shape = self.held.get("weibull_shape", shape)
        law = {
            "weibull_shape": shape,
            "weibull_scale": np.exp(given[SCALE] + self.log_size / shape),
        }
        if RANDOM in given:
            law["random_life"] = np.exp(given[RANDOM] + self.log_size)
        if FRAILTY in given:
            law["frailty"] = np.exp(given[FRAILTY].clip(-10, 4))
        if VINTAGE in given:
            law |= {"vintage": given[VINTAGE].clip(-5, 5), "bend": given[BEND].clip(-3, 3)}
        law |= self.held
        return {name: value + 0 * given[SCALE] for name, value in law.items()}

    def prior(self, free: list[int]) -> Prior:
        shapes, scales = self.lent.T
        usual = math.log(_WEAR_SHAPE if RANDOM in free else USUAL_SHAPE)
        shapes = shapes[shapes > 0] if RANDOM in free else shapes
        shape = (usual + shapes.sum()) / (1 + len(shapes)) if SHAPE in free else 0.0
        scale, spread = self.records.scale_for(math.exp(shape)), 1.0
        if len(scales) and self.records.total < FEW_FAILURES:
            scales = scales - self.log_size / np.exp(self.lent[:, SHAPE])
            # Were the scale too short for the assets' own service, wear would be invented.
            scale = scales.mean() if self.records.total else max(scales.mean(), scale)
            spread = math.hypot(scales.std(), 0.7)
        random = max(self.records.scale_for(1.0), scale) + math.log(2)
        centre = np.array([shape, scale, random, -0.5, 0, 0])
        spreads = np.array([0.4, spread, 1, 1, 0.5, 0.25])
        return Prior(centre[free], spreads[free])

    def samples(self, ways: list[int]) -> dict[str, Sample]:
        def sample(free: list[int]) -> Sample:
            return posterior.importance_sample(
                lambda points: self.records.log_likelihood(self.law(free, points)), self.prior(free)
            )

        return {name: sample(_FAMILIES[name][0] + ways) for name in self.families}

    def draws(self, samples: dict[str, Sample]) -> Columns:
        """From the mixture of the families. Each column is (draws, 1)."""
        shares = special.softmax(
            [s.held_out + math.log(_FAMILIES[n][1]) for n, s in samples.items()]
        )
        weights = [share * s.weights for share, s in zip(shares, samples.values(), strict=True)]
        laws = []
        for name, sample in samples.items():
            free = [*_FAMILIES[name][0], FRAILTY, VINTAGE, BEND][: sample.points.shape[1]]
            law = self.law(free, sample.points)
            laws.append({"random_life": np.inf * law["weibull_shape"]} | law)
        chosen = posterior.resample(np.concatenate(weights))
        return {name: np.concatenate([law[name] for law in laws])[chosen] for name in laws[0]}

    def simplest(self, draws: Columns, best: str, renews: bool) -> tuple[str, Columns]:
        """The first family with a law that, under its `life_doubt`, forecasts as the draws do.

        The family that predicted `best` may be twice as far from them as another.
        """
        records, size, doubt = self.records, math.exp(self.log_size), _doubt(self.records, draws)
        reach = _REACH * records.oldest
        if renews and records.total < FEW_FAILURES:  # the records may be far shorter than a life
            life = np.median(draws["weibull_scale"] / size ** (1 / draws["weibull_shape"]))
            reach = max(reach, life)
        edges = np.append(records.edges, np.linspace(records.oldest, reach, _BEYOND + 1)[1:])

        def mixed(so_far: np.ndarray, chances: np.ndarray) -> np.ndarray:
            """The hazard in each cell. Where a failure ends a life, the weak laws die out."""
            least = so_far.min(axis=0)
            lasting = np.tensordot(chances, np.exp(least - so_far), 1)
            so_far = least - np.log(lasting) if renews else np.tensordot(chances, so_far, 1)
            return np.maximum(np.diff(so_far), 1e-200)

        target = mixed(size * hazard_so_far(draws, edges), np.full(DRAWS, 1 / DRAWS))
        seen = np.append(records.time.sum(axis=0), np.zeros(_BEYOND)) + 1e-300
        lived = np.exp(-np.cumsum(target)) * np.diff(edges) + 1e-300
        weights = (seen / seen.sum() + renews * lived / lived.sum()) / np.diff(edges)
        weights /= weights @ target
        ages = edges * np.exp(doubt * _NODES)[:, None, None]

        def divergence(point: np.ndarray, free: list[int], prior: Prior) -> tuple[float, Any]:
            points = point + 1e-6 * np.eye(len(free) + 1, len(free), -1)
            own = mixed(
                size * hazard_so_far(self.law(free, points), ages), _CHANCES / _CHANCES.sum()
            )
            # Under much doubt, many laws forecast alike. The prior chooses among them.
            far = _LEANING * np.sum(((points - prior.centre) / prior.spread) ** 2, axis=1)
            here, *moved = np.log(1e-4 + far + special.kl_div(target, own) @ weights)
            return here, (moved - here) / 1e-6

        found: list[tuple[float, str, np.ndarray]] = []
        for name in self.families:
            prior = self.prior(free := _FAMILIES[name][0])
            least = optimize.minimize(
                divergence, prior.centre, (free, prior), "L-BFGS-B", jac=True, tol=1e-4
            )
            found.append((math.exp(least.fun) - _CLOSE * (name == best), name, least.x))
            if found[-1][0] < _CLOSE:
                break
        _, name, point = next(own for own in found if own[0] < min(found)[0] + _CLOSE)
        law = self.law(_FAMILIES[name][0], point)
        return name, {k: v.item() for k, v in law.items()} | {"life_doubt": doubt}


def _recovery(service: Service, size: np.ndarray) -> float:
    """The share of the age that a planned repair takes off: its posterior mean, on a grid."""
    if np.count_nonzero((service.spans.repairs > 0) & ~service.mended) < FEW_REPAIRS:
        return USUAL_RECOVERY
    shapes, logs = np.geomspace(0.5, 8, 25), []
    for recovery in _RECOVERIES:
        records = Exposure(service, size, recovery)
        scales = np.exp([records.scale_for(k) + math.log(size.mean()) / k for k in shapes])
        law = {"weibull_shape": shapes[:, None], "weibull_scale": scales[:, None]}
        logs.append(special.logsumexp(records.log_likelihood(law).sum(axis=1)))
    return float(special.softmax(logs - 2 * (_RECOVERIES - USUAL_RECOVERY) ** 2) @ _RECOVERIES)


def is_overdispersed(counts: np.ndarray, expected: np.ndarray) -> bool:
    """Dean's test that counts scatter more than Poisson's."""
    error = math.sqrt(2 * expected @ expected + 1e-12)
    return bool(np.sum((counts - expected) ** 2 - counts) > _SCATTERED * error)


def _doubt(records: Exposure, draws: Columns) -> float:
    """The doubt about the log life that gives the draws' doubt about the number of failures."""

    def log_failures(stretch: float) -> np.ndarray:
        hazards = np.diff(hazard_so_far(draws, stretch * records.edges)) / records.widths
        return np.log(hazards @ (records.time.sum(axis=0) + 1e-9) + 1e-300)

    logs = log_failures(_OLDER)
    slopes = (log_failures(1.01 * _OLDER) - logs) / math.log(1.01)
    # Far fewer failures than expected would cost nothing, so the upper side counts.
    shorter = np.quantile((logs - np.median(logs)) / np.maximum(slopes, _SHAPES[0]), 0.95)
    return float(min(shorter / special.ndtri(0.95), 1.0))

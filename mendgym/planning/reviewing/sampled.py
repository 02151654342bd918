"""The parts of a type with any law: new ones are read until they fail, and all rules meet them."""

import functools
import math

import numpy as np

from mendgym.envs.state import PLANT_EPISODE, PLANT_PART
from mendgym.laws.contract import Cohort
from mendgym.laws.defect import TOP_LEVEL
from mendgym.laws.records import HOLD, LIVING, REPLACE, STARTING
from mendgym.planning.reviewing.rule import NEVER, Cycle, Rule, discounted_days, in_slots
from mendgym.planning.reviewing.variants import Variants
from mendgym.solvers.plant.practice import alarm_as_level

_STEPS_PER_LIFE, _MOST_PER_LIFE, _STEPS_PER_WARNING = 100, 1500, 12
_READINGS_PER_PART, _FEWEST_PARTS = 100, 2000  # with finer steps, there are fewer parts
_LONGEST = 20  # mean lives, after which a part is taken out


class Sampled:
    """About `count` parts. Slots are `gap` days apart, and those for readings `inspection_gap`."""

    def __init__(
        self, variants: Variants, gap: float, inspection_gap: float, count: int, seed: int
    ) -> None:
        first, life = variants.assets[0], float(np.median(variants.terms.life))
        fine = min(life / _STEPS_PER_LIFE, (first.warning_days or NEVER) / _STEPS_PER_WARNING)
        self.step = int(in_slots(max(fine, life / _MOST_PER_LIFE), inspection_gap))
        count = max(_FEWEST_PARTS, int(count * min(1, _READINGS_PER_PART * self.step / life)))
        self._variants, self._gap = variants, gap
        self._is_inspected = first.inspection_cost is not None
        # What an inspection finds is dealt with at the next slot. A sensor is read in that slot.
        self._lag = inspection_gap * self._is_inspected
        self._variant = np.arange(2 * variants.terms.size * -(-count // (2 * variants.terms.size)))
        self._variant %= variants.terms.size
        # An estimate of the RUL is counted down until the next one. A defect's sign is not.
        self._drift = (first.warning_days is None) / variants.terms.life.ravel()[self._variant]
        self._last_age = math.ceil(_LONGEST * life / self.step) * self.step
        self._life, self._readings = self._live(seed)
        self._read_every = functools.lru_cache(1)(self._readings_at)
        self._alarmed_at = functools.lru_cache(1)(self._due)

    def _live(self, seed: int) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """Each part's life, and for each step the parts that still work and their levels."""
        variants, count = self._variants, len(self._variant)
        law, terms = variants.assets[0].degradation, np.array(variants.terms).reshape(-1, 1)
        terms["monitored"], terms["correlation"] = law.has_readings, 0
        episodes: np.ndarray = np.zeros(count, PLANT_EPISODE)
        parts: np.ndarray = np.zeros((count, 1), PLANT_PART)
        cohort = Cohort(law, np.ones(terms.shape, bool), np.zeros(parts.shape, list(law.state)))
        episodes["key"] = np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
        episodes["rules"], episodes["phase"] = self._variant, STARTING
        parts["estimate"] = usual = terms["life"][self._variant]
        law.step(cohort, terms, episodes, parts)
        for name in ("life_factor", "pace", "bias"):
            parts[name] = getattr(variants, name).reshape(-1, 1)[self._variant]
        episodes["phase"], parts["action"], parts["replacements"] = LIVING, REPLACE, 1
        parts["unread"] = parts["up_until"] = self.step
        top = TOP_LEVEL if variants.assets[0].warning_days else 1.0
        alive, life = np.arange(count, dtype=np.int32), np.full(count, NEVER)
        readings = [(alive, np.zeros(count, np.float32))]
        for age in range(0, self._last_age, self.step):
            law.step(cohort, terms, episodes, parts)
            fails = parts["fails"][:, 0] > 0
            # The law counts the day of a failure as a whole day of work.
            life[alive[fails]] = age + parts["up_until"][fails, 0] - 0.5
            if not len(kept := np.flatnonzero(~fails)):
                break
            alive, usual = alive[kept], usual[kept]
            episodes, parts, cohort.state = (
                own.take(kept, axis=0) for own in (episodes, parts, cohort.state)
            )
            episodes["day"] += 1
            parts["action"] = HOLD
            readings.append((alive, (top * (1 - parts["estimate"] / usual))[:, 0].astype("f")))
        return life, readings

    def _readings_at(self, interval: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The part, the level and the age of each reading that is taken at this interval."""
        times = np.arange(0, len(self._readings) - 0.5, max(1, interval / self.step))
        steps = np.floor(times + 0.5).astype(int)
        parts, levels = zip(*(self._readings[step] for step in steps), strict=True)
        ages = np.repeat(np.float32(self.step * steps), list(map(len, parts)))
        return np.concatenate(parts), np.concatenate(levels), ages

    def _due(self, interval: float, alarm: float | None) -> np.ndarray:
        """The age at which the alarm has each part replaced."""
        due = np.full(len(self._life), NEVER)
        if alarm is None:
            return due
        interval = min(interval, self._last_age) if self._is_inspected else self.step
        parts, levels, ages = self._read_every(interval)
        limits = np.array([alarm_as_level(a, alarm) for a in self._variants.assets])[self._variant]
        reach = interval - self._gap * (not self._is_inspected)  # until a new reading overrules it
        rings = np.flatnonzero(levels >= (limits - self._drift * reach).astype("f")[parts])
        parts = parts[rings]
        wait = (limits[parts] - levels[rings]) / (self._drift[parts] + 1e-30)
        np.minimum.at(due, parts, ages[rings] + np.clip(wait, self._lag, max(reach, self._lag)))
        return self._gap * np.ceil(due / self._gap)

    def cycle(self, rule: Rule, discount: float, late: float = 0) -> Cycle:
        return Cycle(*self.halves(rule, discount, late).mean(axis=1))

    def halves(self, rule: Rule, discount: float, late: float = 0) -> np.ndarray:
        """The `Cycle` of each half of the parts, (4, 2, classes, draws)."""
        due = np.minimum(self._alarmed_at(*rule[1:]), rule.pm_interval) + late
        end = np.minimum(np.minimum(self._life, due), self._last_age)
        failed, worth = self._life <= due, np.exp(-discount * end)
        inspections = np.zeros(len(end))
        if (interval := rule.inspection_interval) < NEVER:
            lived = interval * np.ceil(end / interval)  # the part's end takes the place of the last
            inspections = discounted_days(lived, discount) / discounted_days(interval, discount) - 1
        each = np.array(
            [worth * failed, worth * ~failed, inspections, discounted_days(end, discount)]
        )
        return each.reshape(4, 2, -1, *self._variants.terms.shape).mean(axis=2)

"""Causal trend features: smoothed levels, slopes, offsets from a unit's baseline, and age."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.compiling import cached
from mendgym.data import History
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import fill_gaps, typical_life

# Memories of the exponential windows, in typical lives.
_MEMORIES = (0.03, 0.08, 0.2, 0.5)
_GROWTH_TIME = 0.3  # in typical lives, chosen by cross-validation on FD001's training engines


@cached()
def local_lines(time: np.ndarray, values: np.ndarray, memory: float) -> np.ndarray:
    """[3, T, S]: the mean, the level now and the slope of a line through each row's past.

    A row's weight falls as exp(−time since / memory). The slope is drawn to 0 while rows are few.
    """
    out = np.zeros((3, *values.shape))
    weight = sum_t = sum_tt = 0.0
    sum_y, sum_ty = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    last = time[0]
    for row in range(len(time)):
        if np.isnan(values[row, 0]):
            if row:
                out[:, row] = out[:, row - 1]
            continue
        step, last = (time[row] - last) / memory, time[row]
        keep = math.exp(-step)
        # Time is counted back from the present row.
        sum_tt = keep * (sum_tt - 2 * step * sum_t + step * step * weight)
        sum_t = keep * (sum_t - step * weight)
        scatter = sum_tt - sum_t * sum_t / (keep * weight + 1) + 0.1
        for s in range(values.shape[1]):
            sum_ty[s] = keep * (sum_ty[s] - step * sum_y[s])
            sum_y[s] = keep * sum_y[s] + values[row, s]
            mean = sum_y[s] / (keep * weight + 1)
            slope = (sum_ty[s] - sum_t * mean) / scatter
            out[0, row, s] = mean
            out[1, row, s] = mean - slope * sum_t / (keep * weight + 1)
            out[2, row, s] = slope
        weight = keep * weight + 1
    return out


@cached()
def growth_curves(time: np.ndarray, values: np.ndarray, scale: float) -> np.ndarray:
    """[2, T, S]: the floor and the height now of floor + c exp(time / scale), through all the past.

    This tells a unit's own level from its wear, even if it was not measured when new. The height
    is drawn to 0 while rows are few.
    """
    out = np.zeros((2, *values.shape))
    count = sum_e = sum_ee = 0.0
    sum_y, sum_ey = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    last = time[0]
    for row in range(len(time)):
        if np.isnan(values[row, 0]):
            if row:
                out[:, row] = out[:, row - 1]
            continue
        # The exponential is 1 at the present row, so it cannot overflow.
        keep, last = math.exp((last - time[row]) / scale), time[row]
        count, sum_e, sum_ee = count + 1, keep * sum_e + 1, keep * keep * sum_ee + 1
        for s in range(values.shape[1]):
            sum_y[s] += values[row, s]
            sum_ey[s] = keep * sum_ey[s] + values[row, s]
            height = (sum_ey[s] - sum_e * sum_y[s] / count) / (sum_ee - sum_e**2 / count + 0.3)
            out[0, row, s], out[1, row, s] = (sum_y[s] - height * sum_e) / count, height
    return out


@dataclass(frozen=True)
class Trends:
    """Turns a unit into standardised features [T, F], each from its row's past."""

    fusion: Fusion
    life: float
    components: np.ndarray
    """[S, C]: the directions in which the signals move by more than their noise."""
    centre: np.ndarray
    scale: np.ndarray
    late: bool = False
    """For units that were not measured when new. The last feature then tells how much was seen."""
    motion: bool = False
    """Whether it has the features of how far and how fast the components have moved together."""
    limits: np.ndarray | None = None
    """[2, F]: features are held within their range in training, where a regression is sound."""
    growth: bool = False
    """Whether it has the features of `growth_curves`. A model saved without them must stay so."""

    @classmethod
    def fit(cls, units: Sequence[History], most_components: int, late: bool = False) -> "Trends":
        components = _components(units, most_components)
        fusion = Fusion.fit(units).without_baseline() if late else Fusion.fit(units)
        unscaled = fusion, typical_life(units), components, np.zeros(1), np.ones(1)
        raw = cls(*unscaled, late, motion=True, growth=True)
        features = np.concatenate([raw(unit) for unit in units])
        scale = features.std(axis=0)
        return replace(raw, centre=features.mean(axis=0), scale=np.where(scale > 1e-9, scale, 1.0))

    def within(self, features: np.ndarray) -> "Trends":
        return replace(self, limits=np.array([features.min(axis=0), features.max(axis=0)]))

    @property
    def groups(self) -> np.ndarray:
        """A number for each feature, shared by those of a kind."""
        own = [0, 1, 2, 2, 2, 3, 4, 4]  # age, latest reading, levels, recent slope, long slopes
        count = self.components.shape[1]
        motion = [8] * count + [9, 9] + [12, 13, 14] * self.growth if self.motion and count else []
        return np.r_[own, np.repeat([5, 6, 7], count), motion, ([10] * count + [11]) * self.late]

    def __call__(self, unit: History) -> np.ndarray:
        age, indicator = unit.time / self.life, self.fusion(unit)[:, None]
        short, medium, long, whole = (local_lines(age, indicator, m) for m in _MEMORIES)
        early = self.fusion.baseline(unit)
        usual = self.fusion.baseline.usual
        moved = (unit.signals - usual) @ self.components
        early = (early - usual) @ self.components
        if self.late:
            early = local_lines(age, moved, 0.5)[0]
        features = np.c_[
            age,
            fill_gaps(indicator, 0.0),
            short[0],
            medium[1],
            long[1],
            medium[2],
            long[2],
            whole[2],
            early,
            local_lines(age, moved, 0.05)[0] - early,
            local_lines(age, moved, 0.2)[2],
        ]
        if self.motion and self.components.size:
            level, speed = local_lines(age, moved, 0.1)[1], local_lines(age, moved, 0.2)[2]
            lengths = np.linalg.norm([level - early * (not self.late), speed], axis=2)
            features = np.c_[features, local_lines(age, moved, 3.0)[2], lengths.T]
            if self.growth:
                features = np.c_[features, self._growth(unit, moved)]
        if self.late:
            features = np.c_[
                features, local_lines(age, moved, 0.3)[1], np.sqrt(np.minimum(age - age[0], 0.5))
            ]
        features = (features - self.centre) / self.scale
        return features if self.limits is None else np.clip(features, *self.limits)

    def _growth(self, unit: History, moved: np.ndarray) -> np.ndarray:
        """The indicator's floor, and about the logs of its height and that of the components."""
        values = np.c_[self.fusion.without_baseline()(unit), moved]
        floor, height = growth_curves(unit.time / self.life, values, _GROWTH_TIME)
        heights = np.c_[10 * height[:, 0], np.linalg.norm(height[:, 1:], axis=1)]
        return np.c_[floor[:, 0], np.arcsinh(heights)]


def _components(units: Sequence[History], most: int) -> np.ndarray:
    """Principal components of the signals, each signal measured in its own row-to-row noise."""
    seen = [unit.signals[~np.isnan(unit.signals[:, 0])] for unit in units]
    signals, steps = np.concatenate(seen), np.concatenate([np.diff(s, axis=0) for s in seen])
    if signals.shape[1] == 1 or len(steps) < 2:  # one signal is its own indicator
        return np.zeros((signals.shape[1], 0))
    noise = np.maximum(steps.std(axis=0), 0.05 * signals.std(axis=0))
    noise[noise == 0] = np.inf
    variances, vectors = np.linalg.eigh(np.cov((signals / noise).T))
    keep = np.flatnonzero(variances > 1.0)[::-1][:most]  # pure noise has 1/2
    return vectors[:, keep] / noise[:, None]

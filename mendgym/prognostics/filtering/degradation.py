"""Degradation towards a threshold, and its particle filter (dtw §2.4, §3.3–3.4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mendgym.prognostics.filtering.particles import effective_size, resample, reweighted

Path = tuple[np.ndarray, np.ndarray]
"""Time since the alarm, in typical lives, and the indicator."""

# How far below the indicator at the alarm an exponential may level off, in rises to failure.
_DEPTHS = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.2)


@dataclass(frozen=True)
class Degradation:
    """A state z that grows at a unit's own rate. The indicator is z (Eq. 25–26), or with a `floor`
    it is floor + exp(z) (Eq. 30–31). Each pair is a mean and a standard deviation over units."""

    floor: float | None
    start: np.ndarray
    """z at the alarm."""
    rate: np.ndarray
    threshold: np.ndarray
    """z at failure."""
    noise: float
    """Of a reading."""
    duration: float
    """The usual time from alarm to failure."""

    @classmethod
    def fit(cls, paths: Sequence[Path]) -> "Degradation":
        """The form that fits the paths best. An exponential must cut the error by a tenth."""
        first = np.mean([values[: len(values) // 10 + 1].mean() for _, values in paths])
        rise = max(np.mean([values[-1] for _, values in paths]) - first, 1e-3)
        linear = cls._fit_form(paths, None)
        curves = (cls._fit_form(paths, float(first - depth * rise)) for depth in _DEPTHS)
        curved = min(curves, key=lambda form: form.noise)
        return curved if curved.noise < 0.9 * linear.noise else linear

    @classmethod
    def _fit_form(cls, paths: Sequence[Path], floor: float | None) -> "Degradation":
        lines, errors = [], []
        for time, values in paths:
            design = np.c_[np.ones(len(time)), time]
            if floor is None:
                line = np.linalg.lstsq(design, values)[0]
                errors.append(values - design @ line)
            else:
                curve = np.maximum(values - floor, 1e-3)
                line = np.linalg.lstsq(design * curve[:, None], np.log(curve) * curve)[0]
                for _ in range(3):  # Gauss–Newton, since the noise is on the reading, not its log
                    curve = np.exp(np.clip(design @ line, -20, 5))
                    line = (
                        line + np.linalg.lstsq(design * curve[:, None], values - floor - curve)[0]
                    )
                errors.append(values - floor - np.exp(np.clip(design @ line, -20, 5)))
            lines.append([*line, line[0] + line[1] * time[-1]])
        mean, duration = np.mean(lines, axis=0), float(np.mean([time[-1] for time, _ in paths]))
        mean[1] = max(mean[1], 1e-3)
        # Few units understate the scatter: inflate it as for a new draw, and keep it above 0.
        least = 0.02 * mean[1] * np.array([duration, 2.0, duration])
        std = np.maximum(np.std(lines, axis=0) * (1 + 2 / len(lines)), least)
        noise = max(float(np.sqrt(np.mean(np.concatenate(errors) ** 2))), 2e-3)
        start, rate, threshold = np.c_[mean, std]
        return cls(floor, start, rate, threshold, noise, duration)

    def reading(self, state: np.ndarray) -> np.ndarray:
        return state if self.floor is None else self.floor + np.exp(np.minimum(state, 20))

    def follow(
        self, path: Path, particles: int, drift: float, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Particles' states, rates and weights after each reading (Eq. 13–16).

        The rate is a random walk, which over `duration` moves by `drift` times its scatter among
        units. The state is one too, by `drift` times its scatter at the alarm.
        """
        start, first = self.start[0], path[1][0]
        if first > self.reading(start + 3 * self.start[1]) + 3 * self.noise:
            # First seen well past the alarm, where no particle would be.
            start = first if self.floor is None else np.log(first - self.floor)
        state = rng.normal(start, self.start[1], particles)
        rate = rng.normal(self.rate[0], self.rate[1], particles)
        weights = np.full(particles, 1 / particles)
        for step, value in zip(np.diff(path[0], prepend=0), path[1], strict=True):
            shocks = rng.normal(0, drift * np.sqrt(step / self.duration), (2, particles))
            state = state + rate * step + self.start[1] * shocks[0]
            rate = rate + self.rate[1] * shocks[1]
            if not np.isnan(value):
                squared = ((value - self.reading(state)) / self.noise) ** 2
                # Normal to 5 deviations and slowly falling beyond, so that an outlier cannot
                # empty the swarm, and a swarm that has lost the signal is still drawn back to it.
                beyond = 25 + np.log(np.maximum(squared, 25) / 25)
                weights = reweighted(weights, -0.5 * np.minimum(squared, beyond))
            if effective_size(weights) < particles / 2:
                keep = resample(weights, rng)
                state, rate, weights = state[keep], rate[keep], np.full(particles, 1 / particles)
            yield state, rate, weights

    def time_left(self, state: np.ndarray, rate: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Until each particle meets its own threshold (Eq. 17), from standard normal `draws`."""
        threshold = self.threshold[0] + self.threshold[1] * draws
        return np.maximum(threshold - state, 0) / np.maximum(rate, 0.2 * self.rate[0])

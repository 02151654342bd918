"""A prognostic model in place of a type's law, where it predicts held-out failures better.

It can, where several signals tell of wear. It is tried only where most parts ran to failure: the
models take a part that was replaced for its readings for a survivor.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mendgym.data import Histories, History
from mendgym.errors import InputError, MendgymWarning
from mendgym.life import habits
from mendgym.life.ageing import Columns
from mendgym.life.service import Service

# The accurate ones that are quick, with settings that suit a few lives.
_MODELS: dict[str, dict[str, Any]] = {"path": {}, "gpr": {"inducing": 48, "sweeps": 1}}
_CLEAR, _MOST_SIGNALS = 5.0, 8  # standard errors of a signal's correlation with the days left
_FEWEST, _MOST_PLANNED = 12, 0.25  # failures with readings, and planned jobs for each of them
_FOLDS, _MOST_LIVES, _MOST_ROWS = 2, 40, 60  # of a life. More would cost the plan too much time.
_MARGIN = 5.0  # in held-out log-likelihood. The two numbers below are fitted to those records.
_WIDTHS = np.geomspace(0.6, 2.5, 8)[:, None]  # factors on a model's standard deviation
_UNFORETOLD = np.geomspace(0.01, 0.5, 6)[:, None, None]  # shares of the failures
_LEAST_STD = 0.5  # days, as the records have only dates


class Estimates(NamedTuple):
    model: str
    signals: list[int]
    held_out: float
    """The log-likelihood of held-out failures, as a law's."""
    cells: Columns
    """Each has a value for each unit."""


def best_estimates(
    service: Service, span: np.ndarray, time: np.ndarray, values: np.ndarray, to_beat: float
) -> Estimates | None:
    """From the readings of one type, which stand in the order of their spans and times."""
    spans, read = service.spans, np.unique(span)
    failures, planned = spans.failed[read].sum(), np.sum(~service.current & ~spans.failed)
    if failures < max(_FEWEST, planned / _MOST_PLANNED) or spans.repairs.any():
        return None
    failed = spans.failed[span]
    signals = _telling(((service.start + spans.time)[span] - time)[failed], values[failed])
    if len(signals) < 2:
        return None
    lives = _Lives(service, span, time, values[:, signals])
    found = []
    with warnings.catch_warnings(action="ignore", category=MendgymWarning):
        for model in _MODELS:
            try:
                found.append((*lives.held_out(model), model))
            except InputError:  # the model cannot learn from these records
                continue
        if not found or max(found)[0] < to_beat + _MARGIN:
            return None
        score, width, rate, model = max(found)
        cells = lives.today(model, width, rate)
    if gap := habits.usual_gap(span, time):
        cells["inspection_interval"] = np.full(service.current.sum(), gap)
    return Estimates(model, signals, score, cells)


def _telling(days_left: np.ndarray, values: np.ndarray) -> list[int]:
    """The signals that move most clearly as a failure nears."""
    clarity = np.zeros(values.shape[1])
    for signal, column in enumerate(values.T):
        if len(np.unique(read := column[~np.isnan(column)])) > 1:
            nearness = np.sqrt(days_left[~np.isnan(column)].clip(0))
            clarity[signal] = abs(np.corrcoef(nearness, read)[0, 1]) * len(read) ** 0.5
    best = np.argsort(-clarity, kind="stable")[:_MOST_SIGNALS]
    return best[clarity[best] > _CLEAR].tolist()


class _Lives:
    """A forecast is an array of the ages at which it changes, the mean RUL and its deviation."""

    def __init__(
        self, service: Service, span: np.ndarray, time: np.ndarray, values: np.ndarray
    ) -> None:
        self.service, self.signals = service, [f"signal {i}" for i in range(values.shape[1])]
        self.entry, self.end = service.ages(0.0)
        self.failed = service.spans.failed
        logs = np.log(self.end[self.failed].clip(1))
        self.life, self.spread = float(np.exp(logs).mean()), float(logs.std())
        self.histories: dict[int, History] = {}
        ages = time - (service.start + service.spans.time - self.end)[span]
        for life in np.unique(span).tolist():
            rows = slice(*np.searchsorted(span, [life, life + 1]))
            age, first = np.unique(ages[rows].clip(0, self.end[life] - 0.01), return_index=True)
            step = -(-len(age) // _MOST_ROWS)
            age, first = age[::-step][::-1], first[::-step][::-1]
            # The last row is the life's end, at which nothing was read.
            signals = np.vstack([values[rows][first], np.full(len(self.signals), np.nan)])
            own = str(life), np.append(age, self.end[life]), signals, self.failed[life]
            self.histories[life] = History(*own, from_new=True)

    def _forecasts(self, model: str, known: np.ndarray, asked: np.ndarray) -> list[np.ndarray]:
        from mendgym import prognostics  # most plants need none of it

        units = [own for life, own in self.histories.items() if known[life]]
        units = units[:: -(-len(units) // _MOST_LIVES) or 1]
        fitted = prognostics.fit(
            Histories(units, self.signals), model, clock="age", **_MODELS[model]
        )
        forecasts = []
        for life in np.flatnonzero(asked).tolist():
            rows = np.array([[0.0], [self.life], [self.life * self.spread]])
            if history := self.histories.get(life):
                own = fitted.predict(history.head(len(history) - 1))
                rows = np.hstack([rows, [own.time, own.mean, own.std]])
            forecasts.append(rows)
        return forecasts

    def held_out(self, model: str) -> tuple[float, float, float]:
        """The score of the normal RUL that a plan would get, the best factor on its deviation, and
        the best rate of failures that it does not foretell.
        """
        folds, stretches = np.arange(len(self.end)) % _FOLDS, []
        for fold in range(_FOLDS):
            asked = (folds == fold) & (self.service.spans.count > 0)
            forecasts = self._forecasts(model, folds != fold, asked)
            for life, (age, mean, std) in zip(np.flatnonzero(asked), forecasts, strict=True):
                ends = np.append(age, self.end[life]).clip(self.entry[life])
                fails = self.failed[life] * (np.arange(len(age)) == len(age) - 1)
                stretches.append([age + mean - ends[:-1], age + mean - ends[1:], std, fails])
        before, after, std, fails = np.hstack(stretches)
        std, exposure = _WIDTHS * std.clip(_LEAST_STD), np.sum(before - after)
        lasts, rates = special.log_ndtr(after / std), _UNFORETOLD * fails.sum() / exposure
        hazard = np.exp(-((after / std) ** 2) / 2 - lasts) / std / np.sqrt(2 * np.pi)
        logs = lasts - special.log_ndtr(before / std) + fails * np.log(hazard + rates)
        logs = logs.sum(axis=-1) - rates[..., 0] * exposure
        rate, width = np.unravel_index(logs.argmax(), logs.shape)
        return float(logs.max()), _WIDTHS[width].item(), rates[rate].item()

    def today(self, model: str, width: float, rate: float) -> Columns:
        current = self.service.current
        forecasts = self._forecasts(model, np.ones(len(current), bool), current)
        age, mean, std = np.transpose([own[:, -1] for own in forecasts])
        shared = {"life": self.life, "life_spread": self.spread, "random_life": 1 / rate}
        shared["life_doubt"] = self.spread / self.failed.sum() ** 0.5
        cells = {name: np.full(len(age), value) for name, value in shared.items()}
        std = width * std.clip(_LEAST_STD)
        return cells | {"rul_mean": age + mean - self.end[current], "rul_std": std}

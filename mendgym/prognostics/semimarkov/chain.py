"""The hidden chain: filtering, decoding and forecasting, whatever the emissions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mendgym.data import History
from mendgym.prognostics.forecast import LEVELS, RULForecast
from mendgym.prognostics.semimarkov import recursions
from mendgym.prognostics.semimarkov.durations import Durations
from mendgym.prognostics.signals.preparation import typical_life

_ROWS_AT_ONCE = 2000  # each takes a value for every cell ahead


def cell_width(units: Sequence[History], cells: int) -> float:
    """The width that cuts a typical life into about `cells`, and the longest into 3 times that."""
    width = max(typical_life(units), max(unit.time[-1] for unit in units) / 3) / cells
    spacing = float(np.median(np.concatenate([np.diff(unit.time) for unit in units])))
    # Regular rows then fall in the middles of cells, and equally many in each.
    return spacing * round(width / spacing) if width > spacing else spacing / round(spacing / width)


def to_cells(age: np.ndarray, width: float) -> np.ndarray:
    """Cell k is centred on the age k × width."""
    return np.floor(np.minimum(age / width, 1e15) + 0.5 + 1e-9).astype(np.int64)


@dataclass(frozen=True)
class Chain:
    """Where units start, and how long they stay in each state."""

    start: np.ndarray
    durations: Durations
    width: float
    """Of a cell, in the data's time unit."""
    horizon: int
    """Cells that a forecast looks ahead."""
    midlife: bool = False
    """Whether the first state was entered at some unknown time before cell 0."""

    @cached_property
    def after_repair(self) -> "Chain":
        """The chain of a unit that may be anywhere in its life, so that its signal must tell."""
        durations = replace(self.durations, ageing=0 * self.durations.ageing, n_ages=2)
        start = durations.tail_mean - 1
        return replace(self, start=start / start.sum(), durations=durations, midlife=True)

    def cells(self, age: np.ndarray) -> np.ndarray:
        """The cell of each row. Far past any life in training, the clock slows, to bound work."""
        cells, limit = to_cells(age, self.width), 2 * self.horizon
        beyond = np.diff(np.maximum(cells, limit), prepend=limit)
        return np.minimum(cells, limit) + np.minimum(np.cumsum(beyond > 0), limit)

    def tables(self, n_cells: int) -> tuple[np.ndarray, ...]:
        """pmf, log pmf, log survival and `by_exit`, enough to forecast from any of `n_cells`."""
        return self._usual_tables if n_cells <= self.horizon // 2 else self._tables(n_cells)

    @cached_property
    def _usual_tables(self) -> tuple[np.ndarray, ...]:
        return self._tables(self.horizon // 2)

    def _tables(self, n_cells: int) -> tuple[np.ndarray, ...]:
        log_pmf, log_surv = self._log_tables(n_cells + self.horizon + 1)
        laid = recursions.by_exit(np.ascontiguousarray(log_pmf[..., : n_cells + 1]))
        return np.exp(log_pmf), log_pmf, log_surv, laid

    def _log_tables(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        if not self.midlife:
            return self.durations.tables(length)
        # What is left of a stay met at a random moment is distributed as its survival function.
        log_pmf, log_surv = self.durations.tables(length + 8 * self.horizon)
        log_pmf[:, 0, 1:] = log_surv[:, 0, 1:]
        log_pmf[:, 0] -= np.logaddexp.reduce(log_pmf[:, 0], axis=1, keepdims=True)
        log_surv[:, 0] = np.logaddexp.accumulate(log_pmf[:, 0, ::-1], axis=1)[:, ::-1]
        return log_pmf, log_surv

    @cached_property
    def _rest(self) -> np.ndarray:
        return recursions.remaining_lives(self._usual_tables[0], self.horizon)

    def filter(
        self, age: np.ndarray, loglik: np.ndarray, start: int = 0, best_path: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the rows from `start` on: P(failure r cells ahead) [rows, R], P(state) [rows, N]."""
        cells = self.cells(age)
        pmf, log_pmf, log_surv, laid = self.tables(cells[-1] + 1)
        evidence = recursions.accumulate(loglik, cells)
        entered = recursions.forward(evidence, np.log(self.start), log_pmf, laid, best_path)
        seen = np.cumsum(loglik, axis=0)[start:]
        ahead, states = recursions.failure_cells(
            seen, cells[start:], entered, pmf, log_pmf, log_surv, self._rest, best_path
        )
        ahead[:, -1] += np.maximum(1 - ahead.sum(axis=1), 0)
        return ahead, states

    def forecast(
        self, age: np.ndarray, loglik: np.ndarray, start: int = 0, best_path: bool = False
    ) -> RULForecast:
        """The RUL at the rows from `start` on."""
        parts = []
        for first in range(start, len(age), _ROWS_AT_ONCE):
            stop = first + _ROWS_AT_ONCE
            ahead = self.filter(age[:stop], loglik[:stop], first, best_path)[0]
            parts.append(self.in_time(age[first:stop], ahead))
        return RULForecast.concatenate(parts)

    def in_time(self, age: np.ndarray, ahead: np.ndarray) -> RULForecast:
        """From P(failure r cells ahead). A failure is anywhere in its cell, but not in the past."""
        into_cell = np.clip(age / self.width + 0.5 - to_cells(age, self.width), 0, 1)
        edges = np.arange(ahead.shape[1] + 1.0)
        cdf = np.c_[np.zeros(len(age)), ahead.cumsum(axis=1)]
        quantiles = np.array([np.interp(LEVELS, row, edges) for row in cdf]) - into_cell[:, None]
        middles = edges[1:-1] + 0.5 - into_cell[:, None]
        left = 1 - into_cell
        mean = ahead[:, 0] * left**2 / 2 + (ahead[:, 1:] * middles).sum(axis=1)
        square = ahead[:, 0] * left**3 / 3 + (ahead[:, 1:] * (middles**2 + 1 / 12)).sum(axis=1)
        std = np.sqrt(np.maximum(square - mean**2, 0))
        return RULForecast(age, *(self.width * v for v in (mean, std, np.maximum(quantiles, 0))))

    def viterbi(self, age: np.ndarray, loglik: np.ndarray, failed: bool) -> np.ndarray:
        """The state of each row on the likeliest path through all of them (Eq. B.4–B.9)."""
        cells = self.cells(age)
        end = cells[-1] + 1
        _, log_pmf, log_surv, laid = self.tables(end)
        evidence = recursions.accumulate(loglik, cells)
        entered = recursions.forward(evidence, np.log(self.start), log_pmf, laid, True)

        def stays(table: np.ndarray, state: int, end: int) -> np.ndarray:
            entry = np.arange(end)
            ages = np.minimum(entry, table.shape[1] - 1)
            return entered[state, :end] + table[state, ages, end - entry] + evidence[state, end]

        state, table = len(self.start) - 1, log_pmf if failed else log_surv
        if not failed:
            state = int(np.argmax([stays(table, j, end).max() for j in range(state + 1)]))
        path = np.empty(end, np.int64)
        while end:
            entry = stays(table, state, end).argmax()
            path[entry:end] = state
            state, end, table = state - 1, entry, log_pmf
        return path[cells]

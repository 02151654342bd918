"""Expectation-maximisation for the chain and its emissions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from mendgym.data import History
from mendgym.prognostics.semimarkov import recursions
from mendgym.prognostics.semimarkov.chain import Chain, to_cells
from mendgym.prognostics.semimarkov.durations import Durations
from mendgym.prognostics.semimarkov.emissions import Emissions

E = TypeVar("E", bound=Emissions)


@dataclass(frozen=True)
class Series:
    """The training units' indicators, end to end."""

    values: np.ndarray
    cells: np.ndarray
    bounds: np.ndarray
    """Unit k has the rows from bounds[k] up to bounds[k + 1]."""
    failed: np.ndarray

    @classmethod
    def of(cls, units: Sequence[History], values: Sequence[np.ndarray], width: float) -> "Series":
        cells = to_cells(np.concatenate([unit.time for unit in units]), width)
        bounds = np.cumsum([0, *map(len, units)])
        return cls(np.concatenate(values), cells, bounds, np.array([u.failed for u in units]))

    @property
    def lengths(self) -> np.ndarray:
        """Of each unit, in cells."""
        return self.cells[self.bounds[1:] - 1] + 1

    def rows(self, unit: int) -> slice:
        return slice(self.bounds[unit], self.bounds[unit + 1])


@dataclass(frozen=True)
class Estimate(Generic[E]):
    chain: Chain
    emissions: E
    loglik: float = -np.inf
    """Of the parameters that the last step started from."""

    def bic(self, n_rows: int) -> float:
        free = self.chain.durations.n_parameters + self.emissions.n_parameters
        return (free + len(self.chain.start) - 1) * np.log(n_rows) - 2 * self.loglik


def first_guess(
    series: Series, blank: E, n_states: int, width: float, age_dependent: bool
) -> Estimate[E]:
    """States that share out each life, partly by time and partly by the rise of the indicator."""
    lengths, sizes = series.lengths, np.diff(series.bounds)
    life = lengths[series.failed].mean()
    used = series.cells / np.repeat(
        np.where(series.failed, lengths, np.maximum(lengths, life)), sizes
    )
    grid, seen = np.linspace(0, 1, 101), ~np.isnan(series.values)
    bins = (used[seen] * 100).astype(int)
    counts = np.bincount(bins, minlength=101)
    progress = grid
    if counts.any():
        level = np.bincount(bins, series.values[seen], 101)[counts > 0] / counts[counts > 0]
        level = np.maximum.accumulate(np.interp(grid, grid[counts > 0], level))
        progress = grid + (level - level[0]) / (np.ptp(level) or 1.0)
    edges = np.interp(np.linspace(0, progress[-1], n_states + 1), progress, grid)
    state = np.searchsorted(edges[1:-1], used, side="right")
    emissions = blank.refit(series.values, np.eye(n_states)[state])
    longest = int(lengths.max())
    durations = Durations.around(
        np.maximum(np.diff(edges) * life, 1), longest if age_dependent else 1
    )
    start = np.r_[1.0, np.full(n_states - 1, 0.01)]
    return Estimate(Chain(start / start.sum(), durations, width, 2 * longest + 2), emissions)


def em_step(
    series: Series, estimate: Estimate[E], weibull: bool, weights: np.ndarray
) -> Estimate[E]:
    """One iteration on Σ weight × log-likelihood of the units (slhsmm Eq. 3–4)."""
    chain, emissions = estimate.chain, estimate.emissions
    tables = chain.durations.tables(int(series.lengths.max()) + 1)
    log_start, stays = np.log(chain.start), np.zeros((2, *tables[0].shape))
    occupied = np.zeros((len(series.values), len(chain.start)))
    laid = recursions.by_exit(tables[0])
    total, starts = 0.0, np.zeros(len(chain.start))
    for unit in np.flatnonzero(weights).tolist():
        rows, weight = series.rows(unit), float(weights[unit])
        cells = series.cells[rows]
        evidence = recursions.accumulate(emissions.loglik(series.values[rows]), cells)
        entered = recursions.forward(evidence, log_start, tables[0], laid, False)
        loglik, states = recursions.smooth(
            evidence, entered, *tables, laid, bool(series.failed[unit]), weight, stays
        )
        total += weight * loglik
        starts += weight * states[:, 0]
        occupied[rows] = weight * states[:, cells].T
    if (entries := series.cells[series.bounds[:-1]]).any():
        lasted, unseen = _add_unseen(
            np.bincount(entries, weights), log_start, (*tables, laid), stays
        )
        total, starts = total - lasted, starts + unseen
    starts += 0.01  # a unit may first be measured at any point of its life
    durations = chain.durations.refit(stays, tables, weibull)
    chain = replace(chain, start=starts / starts.sum(), durations=durations)
    return Estimate(chain, emissions.refit(series.values, occupied), total)


def _add_unseen(
    entries: np.ndarray, log_start: np.ndarray, tables: tuple[np.ndarray, ...], stays: np.ndarray
) -> tuple[float, np.ndarray]:
    """Add the stays of the units that failed before their records could begin (Turnbull, 1976).

    `entries` counts the records that begin in each cell. Returns the log of the chance that they
    all lasted so long, and the number of unseen units that started in each state.
    """
    silent = np.zeros((len(log_start), len(entries)))
    entered = recursions.forward(silent, log_start, tables[0], tables[2], False)
    failing = np.exp(entered[-1])  # just before each cell
    lasting = np.maximum(1 - failing.cumsum(), 0.02)
    unseen = failing * (entries / lasting)[::-1].cumsum()[::-1]
    starts = np.zeros(len(log_start))
    for end in np.flatnonzero(unseen > 1e-3):
        before = (np.ascontiguousarray(own[:, : end + 1]) for own in (silent, entered))
        starts += (
            unseen[end] * recursions.smooth(*before, *tables, True, unseen[end], stays)[1][:, 0]
        )
    return float(entries @ np.log(lasting)), starts


def learn(
    series: Series,
    estimate: Estimate[E],
    weibull: bool,
    iterations: int,
    tolerance: float,
    weights: np.ndarray | None = None,
) -> Estimate[E]:
    """Iterate until the log-likelihood gains less than `tolerance` a row."""
    weights = np.ones(len(series.failed)) if weights is None else weights
    for _ in range(iterations):
        before, estimate = estimate.loglik, em_step(series, estimate, weibull, weights)
        if estimate.loglik - before < tolerance * len(series.values):
            break
    return estimate


def choose_states(series: Series, most: int, fit: Callable[[int], Estimate[E]]) -> Estimate[E]:
    """Raise the number of states, by about half each time, for as long as the BIC falls."""
    most = min(most, max(int(series.lengths[series.failed].min()) // 2, 2))
    counts = [2, 3]
    while counts[-1] < most:
        counts.append(2 * counts[-2])
    best, misses = fit(min(2, most)), 0
    for count in counts[1:] if most > 2 else ():
        candidate = fit(min(count, most))
        if candidate.bic(len(series.values)) < best.bic(len(series.values)):
            best, misses = candidate, 0
        elif (misses := misses + 1) == 2:
            break
    return best

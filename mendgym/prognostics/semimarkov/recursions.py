"""The compiled recursions of a left-to-right HSMM (imperfect-repair Appendix B).

Time is cut into cells. A state entered in cell a for a duration d >= 1 fills the cells a to
a + d - 1, and the unit fails in the last cell of the last state. The arguments are:

    log_start[N]           the state in cell 0
    log_pmf[N, A, L]       log P(duration = d) by state, entry cell (the last stands for all later)
    log_surv[N, A, L]      log P(duration >= d), likewise
    laid                   `by_exit(log_pmf)`
    evidence[N, T + 1]     the log-likelihood of all observations before each cell, in each state

Results are kept in logarithms, so nothing can underflow. The long sums are taken in plain numbers
relative to a running scale, which needs no exponential a term, and again in logarithms whenever
that could have lost anything.
"""

import math

import numpy as np

from mendgym.compiling import cached

NEGLIGIBLE = -36.0
# Factors below _TINY count as 0. A sum above _TRUSTED has lost less by that than by rounding.
_TINY, _TRUSTED = 1e-150, 1e-110
_HEADROOM = 30.0  # how far, in logarithms, a factor may rise above the scale


@cached()
def accumulate(row_loglik: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """`evidence`, from the log-likelihood [rows, N] of rows that lie in `cells`."""
    evidence = np.zeros((row_loglik.shape[1], cells[-1] + 2))
    for state in range(len(evidence)):
        for row in range(len(cells)):
            evidence[state, cells[row] + 1] += row_loglik[row, state]
        for cell in range(1, evidence.shape[1]):
            evidence[state, cell] += evidence[state, cell - 1]
    return evidence


@cached(inline="always")
def _terms(entered: np.ndarray, table: np.ndarray, end: int, out: np.ndarray) -> float:
    """Fill `out[a]` with the weight of a stay from cell a up to `end`, and return the largest."""
    last_age, largest = table.shape[0] - 1, -np.inf
    for a in range(end):
        out[a] = entered[a] + table[min(a, last_age), end - a]
        largest = max(largest, out[a])
    return largest


@cached(inline="always")
def _log_sum(terms: np.ndarray, count: int, largest: float) -> float:
    if largest == -np.inf:
        return largest
    total = 0.0
    for a in range(count):
        if terms[a] - largest > NEGLIGIBLE:
            total += math.exp(terms[a] - largest)
    return largest + math.log(total)


@cached()
def by_exit(log_pmf: np.ndarray) -> np.ndarray:
    """The pmf [N, E, L], laid out so that `_stays_up_to` is a plain slice."""
    n_states, n_ages, length = log_pmf.shape
    laid = np.zeros((n_states, 1 if n_ages == 1 else length, length))
    for state in range(n_states):
        for row in range(laid.shape[1]):
            end = length - 1 if n_ages == 1 else row
            for a in range(end):
                p = math.exp(log_pmf[state, min(a, n_ages - 1), end - a])
                laid[state, row, length - 1 - end + a] = p if p > _TINY else 0.0
    return laid


@cached(inline="always")
def _stays_up_to(laid: np.ndarray, end: int) -> np.ndarray:
    """For each cell a before `end`, P(a stay from a ends just before `end`)."""
    return laid[min(end, len(laid) - 1), laid.shape[1] - 1 - end : laid.shape[1] - 1]


@cached()
def _extend(scaled: np.ndarray, entered: np.ndarray, cell: int, scale: float) -> float:
    """Keep scaled[a] = exp(entered[a] - scale) up to `cell`. Returns the scale, which may rise."""
    if entered[cell] > scale + _HEADROOM:
        shrink, scale = math.exp(scale - entered[cell]), entered[cell]
        shrink = shrink if shrink > _TINY else 0.0
        for a in range(cell):
            value = scaled[a] * shrink
            scaled[a] = value if value > _TINY else 0.0
    value = math.exp(entered[cell] - scale)
    scaled[cell] = value if value > _TINY else 0.0
    return scale


@cached(fastmath={"contract", "reassoc"})
def _dot(short: np.ndarray, long: np.ndarray) -> float:
    total = 0.0
    for index in range(len(short)):
        total += short[index] * long[index]
    return total


@cached()
def forward(
    evidence: np.ndarray,
    log_start: np.ndarray,
    log_pmf: np.ndarray,
    laid: np.ndarray,
    best_path: bool,
) -> np.ndarray:
    """entered[j, a] = log P(observations before cell a, j is entered in a) - evidence[j, a].

    Row N is the failure, with no evidence taken off. This is Eq. B.2, or with `best_path` Eq. B.6.
    """
    n_states, n_edges = evidence.shape
    entered = np.full((n_states + 1, n_edges), -np.inf)
    terms, scaled = np.empty(n_edges), np.empty(n_edges)
    for state in range(n_states):
        entered[state, 0] = scale = log_start[state]
        before, table, pmf = entered[state], log_pmf[state], laid[state]
        for end in range(1, n_edges):
            scale = _extend(scaled, before, end - 1, scale)
            total = 0.0 if best_path else _dot(_stays_up_to(pmf, end), scaled)
            if total > _TRUSTED:
                total = scale + math.log(total)
            else:
                total = _terms(before, table, end, terms)
                if not best_path:
                    total = _log_sum(terms, end, total)
            following = evidence[state + 1, end] if state + 1 < n_states else 0.0
            entered[state + 1, end] = total + evidence[state, end] - following
    return entered


@cached()
def smooth(
    evidence: np.ndarray,
    entered: np.ndarray,
    log_pmf: np.ndarray,
    log_surv: np.ndarray,
    laid: np.ndarray,
    failed: bool,
    weight: float,
    stays: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The log-likelihood and each cell's state probabilities [N, T] (Eq. B.13 and B.15).

    Adds `weight` times the expected number of stays to `stays[cut short?, state, entry, duration]`.
    Works back from the end, sharing each exit's probability among the entries that lead to it.
    """
    n_states, n_cells = evidence.shape[0], evidence.shape[1] - 1
    terms, scaled = np.empty(n_cells), np.empty(n_cells)
    running = np.full(n_states, -np.inf)
    entries = np.zeros((n_states + 1, n_cells + 1))
    if failed:
        loglik = entered[n_states, n_cells]
        entries[n_states, n_cells] = 1.0
    else:
        for state in range(n_states):
            largest = _terms(entered[state], log_surv[state], n_cells, terms)
            running[state] = _log_sum(terms, n_cells, largest) + evidence[state, n_cells]
        loglik = _log_sum(running, n_states, running.max())
    occupied = np.zeros((n_states, n_cells))
    for state in range(n_states - 1, -1, -1):
        before, into, scale = entered[state], entries[state], entered[state, 0]
        for edge in range(1, n_cells + 2):
            cut_short, end = int(edge > n_cells), min(edge, n_cells)
            scale = _extend(scaled, before, end - 1, scale)
            mass = math.exp(running[state] - loglik) if cut_short else entries[state + 1, end]
            if mass < 1e-15:
                continue
            pmf = _stays_up_to(laid[state], end)
            total = 0.0 if cut_short else _dot(pmf, scaled)
            if total > _TRUSTED:
                for a in range(end):
                    terms[a] = pmf[a] * scaled[a]
            else:
                table = log_surv[state] if cut_short else log_pmf[state]
                log_total = _log_sum(terms, end, _terms(before, table, end, terms))
                total = 1.0
                for a in range(end):
                    terms[a] = math.exp(max(terms[a] - log_total, 2 * NEGLIGIBLE))
            counts, factor = stays[cut_short, state], mass / total
            for a in range(end):
                share = terms[a] * factor
                if share > 1e-17:
                    into[a] += share
                    counts[min(a, len(counts) - 1), end - a] += weight * share
        inside = entries[state, 0]
        occupied[state, 0] = inside
        for cell in range(1, n_cells):
            inside += entries[state, cell] - entries[state + 1, cell]
            occupied[state, cell] = max(inside, 0.0)
    return loglik, occupied


@cached(fastmath=True)
def remaining_lives(pmf: np.ndarray, horizon: int) -> np.ndarray:
    """rest[j, a, k] = P(states j and later last k cells in all | j is entered in cell a)."""
    n_states, n_ages, length = pmf.shape
    rest = np.zeros((n_states + 1, n_ages, horizon))
    rest[n_states, :, 0] = 1.0
    for state in range(n_states - 1, -1, -1):
        for a in range(n_ages):
            for d in range(1, min(length, horizon)):
                p = pmf[state, a, d]
                if p > 1e-12:
                    target, source = rest[state, a, d:], rest[state + 1, min(a + d, n_ages - 1)]
                    for k in range(horizon - d):
                        target[k] += p * source[k]
    return rest


@cached()
def believe(
    seen: np.ndarray, entered: np.ndarray, log_surv: np.ndarray, cell: int, out: np.ndarray
) -> None:
    """out[j, a] = P(the unit is in j, entered in cell a), given `seen[N]`, the evidence so far."""
    largest = -np.inf
    for state in range(len(seen)):
        top = _terms(entered[state], log_surv[state], cell + 1, out[state])
        largest = max(largest, top + seen[state])
    total = 0.0
    for state in range(len(seen)):
        for a in range(cell + 1):
            log_weight = out[state, a] + seen[state] - largest
            out[state, a] = math.exp(log_weight) if log_weight > NEGLIGIBLE else 0.0
            total += out[state, a]
    for state in range(len(seen)):
        for a in range(cell + 1):
            out[state, a] /= total


@cached(fastmath={"contract", "reassoc"})
def failure_cells(
    seen: np.ndarray,
    cells: np.ndarray,
    entered: np.ndarray,
    pmf: np.ndarray,
    log_pmf: np.ndarray,
    log_surv: np.ndarray,
    rest: np.ndarray,
    best_path: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, P(failure lies r cells ahead) [rows, R] and P(state) [rows, N]."""
    n_states, n_ages, horizon = len(pmf), rest.shape[1], rest.shape[2]
    ahead, states = np.zeros((len(cells), horizon)), np.zeros((len(cells), n_states))
    belief, exits = np.empty((n_states, cells[-1] + 1)), np.empty(horizon)
    for row in range(len(cells)):
        cell, result = cells[row], ahead[row]
        believe(seen[row], entered, log_surv, cell, belief)
        best = np.argmax(belief[:, : cell + 1]) if best_path else -1
        for state in range(n_states):
            exits[:] = 0.0  # by the cells that the state lasts beyond this one
            for a in range(cell + 1):
                mass, age, spent = belief[state, a], min(a, n_ages - 1), cell + 1 - a
                if best_path:
                    mass = 1.0 if best == state * (cell + 1) + a else 0.0
                if mass < 1e-12:
                    continue
                states[row, state] += mass
                survival = log_surv[state, age, spent]
                if best_path:  # Eq. 4–6: the shifted duration, and what has passed leaves now
                    exits[0] += 1 - math.exp(survival)
                    survival = 0.0
                if survival > -500:
                    scale, tail = mass * math.exp(-survival), pmf[state, age, spent:]
                    for r in range(horizon):
                        exits[r] += scale * tail[r]
                else:
                    for r in range(horizon):
                        exits[r] += mass * math.exp(log_pmf[state, age, spent + r] - survival)
            for r in range(horizon):
                p = exits[r]
                if p > 1e-12:
                    target, source = result[r:], rest[state + 1, min(cell + 1 + r, n_ages - 1)]
                    for k in range(horizon - r):
                        target[k] += p * source[k]
    return ahead, states

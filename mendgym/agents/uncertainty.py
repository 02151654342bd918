"""Decision probabilities from MC-dropout passes, and their uncertainty (ppdm §2.6)."""

import math

import numpy as np
from scipy.special import entr

from mendgym._moved import moved_names
from mendgym.compiling import Array, compiled
from mendgym.envs import HOLD, REPAIR
from mendgym.solvers.policy import Decision

__getattr__ = moved_names(__name__)
_NEGLIGIBLE = 1e-9


def decompose(passes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Mean probabilities, and total, aleatoric and epistemic uncertainty, of passes (T, ..., A).

    Total is the entropy of the mean, aleatoric the mean entropy, and epistemic their difference
    (ppdm Eq. 12), each over log A (Lemma 1).
    """
    mean = passes.mean(axis=0, dtype=np.float64)
    most = math.log(passes.shape[-1])
    total = np.minimum(entr(mean).sum(axis=-1) / most, 1.0)
    aleatoric = entr(passes).sum(axis=-1).mean(axis=0, dtype=np.float64) / most
    aleatoric = np.minimum(aleatoric, total)  # only rounding can put it above
    return mean, total, aleatoric, total - aleatoric


def without_epistemic(decision: Decision) -> Decision:
    """Without dropout there are no passes to disagree, so that part is unknown: NaN, and not 0."""
    return decision._replace(epistemic=np.full_like(decision.epistemic, np.nan))


def highest_accepted_uncertainty(p_thresh: float) -> float:
    """The most total uncertainty of a decision that passes `p_thresh` ≥ 1/3 (ppdm Lemma 2)."""
    return float((entr(p_thresh) + 2 * entr((1 - p_thresh) / 2)) / math.log(3))


def likeliest_actions(probabilities: np.ndarray) -> np.ndarray:
    """Hold if that has half the chance or more, and else the likelier of repair and replace."""
    served = probabilities[..., HOLD] < 0.5
    return served * (REPAIR + probabilities[..., REPAIR:].argmax(axis=-1))


def gated(gate: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Chances (..., N, 3) given that the slot is opened, with the gate (...) summed out."""
    summed = chances * gate[..., None, None]
    summed[..., HOLD] += 1 - gate[..., None]
    return summed


def granted(requests: np.ndarray, priority: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """The chances of what is done (T, M, N, 3), from those of independent requests.

    A request is granted if fewer than `capacity` (M,) of higher `priority` (M, N) are made.
    """
    done = np.array(requests, np.float32, order="C")
    _grant(done, np.argsort(-priority, axis=1, kind="stable"), capacity.astype(np.int64))
    return done


@compiled
def _grant(chances: Array, order: Array, capacity: Array) -> None:
    n = chances.shape[2]
    taken = np.empty(n + 1)  # the distribution of the places taken so far, short of capacity
    for m in range(chances.shape[1]):
        if capacity[m] >= n:
            continue
        for t in range(chances.shape[0]):
            taken[0], low, high = 1.0, 0, min(1, capacity[m])
            for i in order[m]:
                asks = chances[t, m, i, 1] + chances[t, m, i, 2]
                room, carried = 0.0, 0.0
                for k in range(low, high):
                    room += taken[k]
                    taken[k], carried = taken[k] * (1 - asks) + carried, taken[k] * asks
                if high < capacity[m] and carried > _NEGLIGIBLE:
                    taken[high] = carried
                    high += 1
                while low < high and taken[low] < _NEGLIGIBLE:
                    low += 1
                room = min(room, 1.0)
                chances[t, m, i, 0] += asks * (1 - room)
                chances[t, m, i, 1] *= room
                chances[t, m, i, 2] *= room

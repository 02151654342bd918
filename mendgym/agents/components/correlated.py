"""What one component's reading tells of the others, where their cracks share a cause."""

import numpy as np

from mendgym.agents.components.hidden_inputs import HELD, READ, REPLACED
from mendgym.compiling import Array, lean
from mendgym.envs.hidden_simulator import HiddenSimulator
from mendgym.problem.causes import NO_LEADER
from mendgym.problem.costs import HOLD, INSPECT
from mendgym.problem.groups import chance_of_at_least, spare_members
from mendgym.problem.hidden import risk_cost


class Counterfactuals:
    """A step of B episodes, had one of the N components met another of its outcomes.

    `now` and `after` are the episodes before and after the step. `weights` (B, N, outcomes, A) are
    those of the causes after it, and `odds` (B, N, outcomes) the chances of the readings.
    """

    def __init__(self, now: HiddenSimulator, after: HiddenSimulator, jobs: np.ndarray) -> None:
        self.now, self.after, self.jobs, system = now, after, jobs, now.system
        ages, given = np.minimum(now.parts["age"], system.wear.shape[1] - 1), now.given_causes()
        by_state = np.stack([system.wear[0] @ system.sight[0, 1], system.doom[0, :, 1]], axis=1)
        self.found, self.failed = np.moveaxis(by_state.astype(np.float32)[ages] @ given, 2, 0)
        chances = np.ones((*jobs.shape, READ + 2, given.shape[-1]))
        chances[:, :, READ:] = np.stack([1 - self.found, self.found], axis=2).clip(1e-30)
        self.odds = np.einsum("bnka,ba->bnk", chances, now.weights) * (np.arange(READ + 2) >= READ)
        met = np.where(jobs == INSPECT, READ + after.parts["reading"], HELD)[..., None, None]
        told = np.take_along_axis(chances, met, axis=2)
        self.weights = _shares(after.weights[:, None, None] / told * chances)
        # Each belief before the step, given what the *other* components read in it.
        self.beliefs = (given @ self.weights[:, :, HELD, :, None].astype(np.float32))[..., 0]
        is_first = _shares((now.parts["leader"] != NO_LEADER) + 1e-9)
        self._find = find = np.einsum("bna,bn->ba", self.found, is_first).clip(1e-9, 1 - 1e-9)
        # One more miss, one more find, and a miss in place of a find.
        self._anchors = _shares(after.weights * np.stack([1 - find, find, (1 - find) / find]))

    def risk_costs(self) -> np.ndarray:
        """The step's charge for risk under the source's shortcuts, (B, N, outcomes)."""
        (b, n), own = self.jobs.shape, np.arange(self.jobs.shape[1])
        unread = np.einsum("bna,ba->bn", self.failed, self.now.weights)
        held = self.weights.reshape(b, -1, self.failed.shape[2]) @ self.failed.swapaxes(1, 2)
        is_held, not_held = (self.jobs == HOLD)[:, None], (unread * (self.jobs == INSPECT))[:, None]
        failed = np.where(is_held, held, not_held).reshape(b, n, -1, n)
        failed[:, own, HELD, own] = held.reshape(failed.shape)[:, own, HELD, own]
        failed[:, own, REPLACED, own] = self.now.system.renewed[-1]
        failed[:, own, READ, own] = failed[:, own, READ + 1, own] = unread
        costs, before = np.empty(failed.shape[:3]), self.now.episodes["risk"].copy()
        _charge(self.now.system.rules, before, failed, np.empty(n + 1), costs)
        return costs

    def anchors(self) -> np.ndarray:
        """The beliefs (3, B, N, S) after the step, had a usual first part told something else."""
        weights = self._anchors.astype(np.float32).transpose(1, 2, 0)[:, None]
        return np.moveaxis(self.after.given_causes() @ weights, 3, 0)

    def told_of_others(self, gains: np.ndarray) -> np.ndarray:
        """What each outcome adds to the value through the others, from the `anchors`' gains (3, B).

        All these weights lie close to one line, along which the chance of a find rises. So a cubic
        through four values stands in for N × outcomes values of N components each.
        """
        shift = self._find - (self.after.weights * self._find).sum(axis=1, keepdims=True)
        nodes = (self._anchors * shift).sum(axis=2) + 1e-9 * np.c_[[-1, 1, -3]]  # never equal
        nodes, place = nodes[..., None, None], np.einsum("bnka,ba->bnk", self.weights, shift)
        told = np.zeros_like(place)
        for k, node in enumerate(nodes):  # Lagrange's form. The step's own weights are at 0.
            others = np.delete(nodes, k, axis=0)
            basis = place / node * ((place - others) / (node - others)).prod(axis=0)
            told += gains[k, :, None, None] * basis
        first_parts = np.count_nonzero(self.after.parts["leader"] != NO_LEADER, axis=1)
        return told * (1 - 1 / np.maximum(1, first_parts))[:, None, None]


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)


@lean
def _charge(rules: Array, before: Array, failed: Array, counts: Array, out: Array) -> None:
    for b, i, k in np.ndindex(out.shape):
        down = chance_of_at_least(spare_members(rules[0]) + 1, failed[b, i, k], counts)
        out[b, i, k] = risk_cost(rules[0], before[b], down)

"""The reader of the published problems. Its beliefs can say what every other choice would bring."""

from typing import Any

import numpy as np
import torch

from mendgym.agents.components import hidden_inputs
from mendgym.agents.components.correlated import Counterfactuals
from mendgym.agents.components.hidden_inputs import HELD, READ, REPLACED
from mendgym.agents.components.reader import CHOICES, CLOSED, OPEN, ComponentReader, Inputs
from mendgym.agents.ppo.policy import Foresight, Reading
from mendgym.beliefs.hidden import HiddenBelief
from mendgym.envs.hidden_simulator import HiddenSimulator
from mendgym.problem.costs import HOLD, INSPECT, REPLACE
from mendgym.problem.hidden import JOBS
from mendgym.problem.published import Published

_ACTIONS = np.array([JOBS.index(job) if job in JOBS else 0 for job in range(CHOICES)])
VALUE_SCALE = 4.0


class HiddenReader(ComponentReader):
    """Every step is a decision. Money counts in tenths of the mean replacement cost."""

    OWN, CONTEXT, SHARED = hidden_inputs.OWN, hidden_inputs.CONTEXT, hidden_inputs.SHARED

    def __init__(self, problem: Published, n_envs: int) -> None:
        self.belief = HiddenBelief(problem, n_envs)
        system = self.belief.system
        self.unit = float(system.components["replacement_cost"].mean()) / 10 or 1.0
        self.legal = np.zeros((1 + problem.n_components, CHOICES), bool)
        self.legal[1:, JOBS] = self.legal[0, OPEN] = True
        self.legal[0, CLOSED] = system.rules[0]["workday_cost"] > 0

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step."""
        self.belief.update(observations, starts)
        rows = np.arange(len(observations))
        return Reading(rows, self._inputs(), np.tile(self.legal, (len(rows), 1, 1)))

    def _inputs(self) -> Inputs:
        inputs = self.blank(*self.belief.ages.shape)
        named = (self.OWN.named(inputs.own), self.CONTEXT.named(inputs.context))
        to = (*named, self.SHARED.named(inputs.shared), inputs.guesses)
        hidden_inputs.describe(*self._known(), to)
        inputs.scales[:] = VALUE_SCALE
        return inputs

    def actions(self, reading: Reading, choices: np.ndarray) -> np.ndarray:
        """The jobs, if the gate is open."""
        return _ACTIONS[choices[:, 1:] * choices[:, :1]]

    def credit(self, env: Any, rewards: np.ndarray) -> np.ndarray:
        """Each component's part of the reward."""
        return env.shares / self.unit

    @staticmethod
    def value_loss(errors: Any) -> Any:
        """Foresight compares sums of values, so the error of the sum counts most."""
        return errors.sum(dim=1).square().mean() / errors.shape[1] + 0.2 * errors.square().mean()

    def foresee(
        self, policy: Any, env: Any, log_probabilities: np.ndarray, choices: np.ndarray
    ) -> Foresight | None:
        """Each head's advantage of every choice, with the other heads' choices as they were drawn.

        A choice's worth is its exact cost, and the critic's value over the readings to come.
        Jobs are judged as if the gate were open, so that they keep learning behind a closed one.
        There is no foresight without the ages, or without the shortcuts of correlated cracks.
        """
        problem, rules = self.belief.problem, self.belief.system.rules[0]
        if not ((rules["shows_age"] or rules["endless"]) and rules["independent"]):
            return None
        jobs, chances = np.ascontiguousarray(choices[:, 1:]), np.exp(log_probabilities)
        ahead = problem.discount * (rules["endless"] | (self.belief.steps_left > 1))
        if env.simulator.weights.size:
            outlook = self._imagine_correlated(policy, jobs, env.simulator, ahead)
        else:
            outlook = self._imagine(policy, jobs, env.simulator.luck(), ahead)
        odds, met, costs, whole, own, idle = outlook

        worth = -costs
        worth[..., HOLD] += whole[..., HELD]
        worth[..., REPLACE] += whole[..., REPLACED]
        worth[..., INSPECT] += (odds * whole).sum(axis=-1)
        advantages = np.zeros(chances.shape)
        advantages[:, 1:] = worth - (chances[:, 1:] * worth).sum(axis=-1, keepdims=True)

        # The luck of each reading, and of each draw of a choice, has a mean of 0. Taking it off
        # leaves the returns as they are on average, and far quieter.
        inspected = jobs == INSPECT
        luck = inspected * (_pick(whole, met) - (odds * whole).sum(axis=-1))
        own_luck = inspected * (_pick(own, met) - (odds * own).sum(axis=-1)) * ahead[:, None]
        own_luck += (luck - own_luck).mean(axis=1, keepdims=True)
        drawn = _pick(advantages[:, 1:], jobs)
        opened = (_pick(whole, met) - _pick(costs, jobs))[:, 0] - (luck + drawn).sum(axis=1)
        gain = opened - idle
        advantages[:, 0, OPEN] = gain * chances[:, 0, CLOSED]
        advantages[:, 0, CLOSED] = -gain * chances[:, 0, OPEN]
        of_gate = _pick(advantages[:, :1], choices[:, :1]) / jobs.shape[1]
        return Foresight(advantages * self.legal, (own_luck + drawn) * choices[:, :1] + of_gate)

    def _known(self) -> tuple[Any, ...]:
        belief = self.belief
        return tuple(belief.system), self.unit, (belief.chances, belief.ages, belief.steps_left)

    @torch.no_grad()
    def _imagine(
        self, policy: Any, jobs: np.ndarray, luck: np.ndarray, ahead: np.ndarray
    ) -> tuple[Any, ...]:
        """See `hidden_inputs.imagine` and `Critic.what_if`. `ahead` weighs the next step."""
        shape = (*jobs.shape, READ + self.belief.system.sight.shape[1])
        own = np.empty((*shape, self.OWN.size), np.float32)
        shared = np.empty((*shape, self.SHARED.size), np.float32)
        idle = np.empty((len(jobs), self.SHARED.size), np.float32)
        (guesses, odds), met = np.zeros((2, *shape)), np.empty_like(jobs)
        costs = np.zeros((*jobs.shape, CHOICES))
        idle_guesses, idle_costs = np.empty((2, len(jobs)))
        to = (self.OWN.named(own), self.SHARED.named(shared), guesses, odds, met, costs)
        to_idle = (self.SHARED.named(idle), idle_guesses, idle_costs)
        hidden_inputs.imagine(*self._known(), jobs, luck, to + to_idle)
        tensors = (
            torch.as_tensor(array, device=policy.device) for array in (own, shared, idle, met)
        )
        whole, one, held = (VALUE_SCALE * v.cpu().numpy() for v in policy.critic.what_if(*tensors))
        whole, held = (whole + guesses) * ahead[:, None, None], (held + idle_guesses) * ahead
        return odds, met, costs, whole, one, held - idle_costs

    def _imagine_correlated(
        self, policy: Any, jobs: np.ndarray, now: HiddenSimulator, ahead: np.ndarray
    ) -> tuple[Any, ...]:
        """The same where a reading moves the others' beliefs, and with them the charge for risk."""
        rows, system = np.arange(len(jobs)), now.system
        after, idle, informed = now.copy(rows), now.copy(rows), self.copy()
        after.step(_ACTIONS[jobs])
        idle_costs = idle.step(0 * jobs).costs - system.rules[0]["workday_cost"] * jobs.any(axis=1)
        step = Counterfactuals(now, after, jobs)
        informed.belief.chances = step.beliefs.astype(float)
        forced = after.parts["reading"].astype(float)  # a draw of 0 finds nothing, and of 1 a crack
        _, met, costs, whole, own, _ = informed._imagine(policy, jobs, forced, ahead)

        later = self.copy(np.tile(rows, 4))
        later.belief.chances[:] = np.concatenate([*step.anchors(), idle.beliefs])
        later.belief.ages[:] = np.concatenate([each.parts["age"] for each in (*[after] * 3, idle)])
        later.belief.steps_left -= 1
        inputs = later._inputs()
        seen = (torch.as_tensor(part, device=policy.device) for part in (inputs.own, inputs.shared))
        values = policy.critic(*seen)[0].detach().sum(dim=1).cpu().numpy().reshape(4, -1)
        values = VALUE_SCALE * ahead * values
        whole += step.told_of_others(values[:-1] - _pick(whole, met)[:, 0])

        costs[:] = 0
        costs[..., REPLACE] = system.components["replacement_cost"] / self.unit
        costs[..., INSPECT] = system.components["inspection_cost"] / self.unit
        paid = _pick(costs, jobs)
        costs += (paid.sum(axis=1, keepdims=True) - paid)[..., None]
        whole -= step.risk_costs() / self.unit
        return step.odds, met, costs, whole, own, values[-1] - idle_costs / self.unit


def _pick(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, places[..., None], axis=-1)[..., 0]

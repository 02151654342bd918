"""A trained network that reads the planner's advice, at work on a plant."""

import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor

from mendgym.agents.advised.layout import GATE, JOB, Heads
from mendgym.agents.advised.network import TEMPERATURE, AdvisedPolicy, preferences
from mendgym.agents.advised.reader import AdvisedReader
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.reader import CHOICES, OPEN
from mendgym.agents.ppo.policy import DIVERGED
from mendgym.agents.uncertainty import decompose, gated
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.errors import InputError
from mendgym.problem.costs import HOLD, INSPECT
from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import PlantPlanner, tuned_planner
from mendgym.solvers.plant.search import episodes_for, is_better
from mendgym.solvers.policy import PASSES, TUNING_SEEDS, Decision, play

_LOYALTIES, _ALWAYS, _SEARCH_STEPS = (0.02, 0.07), 100.0, 1_500_000


class Judgement(NamedTuple):
    """What the network makes of the R heads of a step."""

    heads: Heads
    hidden: Tensor
    savings: np.ndarray  # (R, 4)
    choices: np.ndarray  # (R,)


@dataclass(eq=False, repr=False)
class AdvisedAgent(ComponentAgent):
    """Follows the planner, except where it expects another choice to save money."""

    network: AdvisedPolicy  # type: ignore[assignment]
    NETWORK = AdvisedPolicy
    loyalty: float = _LOYALTIES[0]
    """What a departure from the advice must save, as the best of some estimates is too high."""
    adviser: PlantPlanner | None = None
    """A planner that is tuned for one plant. On others, the untuned one advises."""
    caution: float = 2.0
    """A departure must also save so many times the spread that training has left in the priors."""

    @property
    def planner(self) -> PlantPlanner:
        """The planner that advises it in the present episodes."""
        return self.reader.planner

    def reset(self, scenario: Any, n_episodes: int, seed: int = 0) -> None:
        """Get ready for these episodes. `seed` fixes the dropout masks of `deliberate`."""
        self._check_playable(scenario)
        self.reader, self._seed = AdvisedReader(scenario, n_episodes, self.adviser), seed
        self.belief, size = self.planner.belief, self.network.settings["memory_size"]
        shape = (n_episodes, 1 + len(self.belief.layout.heads), 2, size)
        self._memory = torch.zeros(shape, device=self.network.device)

    def tuned(self, plant: Plant, effort: float = 1.0, adviser: PlantPlanner | None = None) -> Self:
        """The agent after a search on this plant, on seeds that evaluation never uses.

        Unless one is given, its adviser is tuned as the `planner` baseline is. Then the loyalty is
        chosen that costs least. If none clearly beats the adviser alone, the agent follows that.
        """
        adviser = adviser or tuned_planner(plant, effort)
        episodes, seed = episodes_for(plant, effort * _SEARCH_STEPS), TUNING_SEEDS + 2**33
        best, least = _ALWAYS, play(copy.copy(adviser), plant, episodes, seed)["cost"]
        for loyalty in reversed(_LOYALTIES):
            costs = play(replace(self, loyalty=loyalty, adviser=adviser), plant, episodes, seed)
            if is_better(costs["cost"], least, 0.5):
                best, least = loyalty, costs["cost"]
        return replace(self, loyalty=best, adviser=adviser)

    def copy(self, rows: Rows = ALL) -> Self:
        """An agent for these episodes that goes its own way from here, with the same network."""
        twin, numbers = copy.copy(self), np.arange(len(self._memory))[rows]
        twin.reader = self.reader.copy(rows)
        twin._memory = self._memory.index_select(0, self.network.tensor(numbers))
        twin.belief = twin.planner.belief
        return twin

    @torch.no_grad()
    def judge(self, observations: np.ndarray) -> Judgement:
        """Take in a step, with dropout off."""
        heads, network = self.reader.read(np.asarray(observations)), self.network
        if not len(about := heads.about):
            return Judgement(heads, self._memory, np.zeros((0, CHOICES)), np.zeros(0, np.int64))
        places = network.tensor(about["episode"] * np.int64(self._memory.shape[1]) + about["head"])
        memory = self._memory.flatten(0, 1)
        hidden, new = network.remember(network.tensor(heads.rows), memory.index_select(0, places))
        memory.index_copy_(0, places, new)
        savings = network.savings(hidden, about).cpu().numpy()
        if not np.isfinite(savings).all():
            raise InputError(DIVERGED)
        choices = preferences(savings, about, self.loyalty).argmax(axis=1)
        if self.caution and len(own := np.flatnonzero(choices != about["advised"])):
            needed = self._needed(heads.rows[own])
            choices[own] = preferences(savings[own], about[own], needed).argmax(axis=1)
        return Judgement(heads, hidden, savings, choices)

    def _needed(self, rows: np.ndarray) -> np.ndarray:
        """What a departure must save, (R, 1)."""
        spread = self.network.priors.spread(self.network.tensor(rows)).cpu().numpy()
        return np.maximum(self.loyalty, self.caution * spread)[:, None]

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The choices that save most. They fit the slots and the stock."""
        self._last = judged = self.judge(observations)
        return self.reader.actions(self.reader.changes(judged.heads, judged.choices))

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """The actions of `act`, with the probabilities (B, N, 4) and uncertainty of MC dropout."""
        actions, n = self.act(observations, masks), self.belief.layout.n_assets
        (heads, hidden, _, choices), network = self._last, self.network
        done, about = np.eye(CHOICES, dtype=np.float32)[actions[:, :n]], heads.about
        jobs, gates = about["kind"] == JOB, about["kind"] == GATE
        if not jobs.any():
            return Decision(actions, done.astype(float), *np.zeros((3, *done.shape[:2])))
        # Every decision meets the same masks, so that none depends on the rest of the batch.
        noise = network.draw_noise(passes, np.random.default_rng(self._seed))
        noise = hidden.new_ones(passes, 1) if noise is None else noise
        savings = network.savings_by_pass(hidden, heads, noise)
        preferred = preferences(savings, about, self._needed(heads.rows))
        by_pass = softmax(preferred / TEMPERATURE, axis=-1)
        opens, is_open = np.ones((passes, len(done)), np.float32), np.ones(len(done), bool)
        opens[:, about["episode"][gates]] = by_pass[:, gates, OPEN]
        is_open[about["episode"][gates]] = choices[gates] == OPEN
        episode, asset = about["episode"][jobs], about["head"][jobs] - 1
        asked = gated(opens[:, episode], by_pass[:, jobs, None])[:, :, 0]
        # Where the planner has fitted a job to the others' choices, that job takes the chance of
        # the choice that it replaces.
        chosen = np.eye(CHOICES, dtype=np.float32)[choices[jobs] * is_open[episode]]
        asked += (asked * chosen).sum(axis=-1, keepdims=True) * (done[episode, asset] - chosen)
        results = (done.astype(float), *np.zeros((3, *done.shape[:2])))
        for whole, part in zip(results, decompose(np.maximum(0, asked)), strict=True):
            whole[episode, asset] = part
        return Decision(actions, *results)

    def inspection_savings(self) -> np.ndarray:
        """What inspecting each asset saves in the step just decided, (B, N), after its price.

        It is NaN where the asset cannot be inspected. Where the planner sees no use in any job,
        the network is not asked, and the figure is the planner's.
        """
        savings, about = self.planner.inspection_savings(), self._last.heads.about
        asked = (about["kind"] == JOB) & np.isfinite(about["thought"][:, INSPECT])
        own, about = self._last.savings[asked], about[asked]
        money = about["scale"] * site_of(self.belief.plant).rules[0]["money_unit"]
        savings[about["episode"], about["head"] - 1] = (own[:, INSPECT] - own[:, HOLD]) * money
        return savings

"""A trained network that reads the planner's advice, at work on a plant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mendgym import storage
from mendgym.agents.advised.network import AdvisedPolicy
from mendgym.agents.advised.reader import AdvisedReader
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.network import flat_spaces
from mendgym.agents.components.problems import unpacked
from mendgym.agents.components.reader import OPEN, Inputs
from mendgym.agents.ppo.policy import Reading
from mendgym.agents.uncertainty import decompose, gated
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES
from mendgym.solvers.plant.planner import PlantPlanner
from mendgym.solvers.policy import PASSES, Decision


@dataclass(eq=False, repr=False)
class AdvisedAgent(ComponentAgent):
    """Follows the planner, except where it expects another choice to save money."""

    network: AdvisedPolicy

    @property
    def planner(self) -> PlantPlanner:
        """The untuned planner that advises it in the present episodes."""
        return self._reader.planner

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The choices that save most, with dropout off. They fit the slots and the stock."""
        return self._act(self._reading(observations, masks))

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """The actions of `act`, with the probabilities (B, N, 4) and uncertainty of MC dropout."""
        reading = self._reading(observations, masks)
        actions, n = self._act(reading), self.belief.layout.n_assets
        done = np.eye(len(JOB_NAMES))[actions[:, :n]]
        if not self.belief.has_slots:
            return Decision(actions, done, *np.zeros((3, *done.shape[:2])))
        # Every decision meets the same masks, so that none depends on the rest of the batch.
        noise = self.network.draw_noise(passes, np.random.default_rng(self._seed))
        by_pass = self._actor.passes(self._recalled, reading, noise)
        asked = gated(by_pass[:, :, 0, OPEN], by_pass[:, :, 1 : 1 + n])
        # Where the planner has fitted a job to the others' choices, that job takes the chance of
        # the choice that it replaces.
        chosen = np.eye(len(JOB_NAMES))[self._choices[:, 1 : 1 + n] * self._choices[:, :1]]
        moved = (asked * chosen).sum(axis=-1, keepdims=True) * (done - chosen)
        return Decision(actions, *decompose(np.maximum(0, asked + moved)))

    def inspection_savings(self) -> np.ndarray:
        """What inspecting each asset saves in the step just decided, (B, N), after its price.

        It is NaN where the asset cannot be inspected. Where the planner sees no point in any job,
        the network is not asked, and the figure is the planner's.
        """
        savings, n = self.planner.inspection_savings(), self.belief.layout.n_assets
        if not self.belief.has_slots:
            return savings
        with torch.no_grad():
            own = self.network.savings(self._recalled, None)[:, 1 : 1 + n].cpu().numpy()
        money = Inputs(*self._last.inputs).scales[:, 1 : 1 + n] * self._reader.unit
        is_asked = self._last.masks[:, 1 : 1 + n, [HOLD, INSPECT]].all(axis=2)
        return np.where(is_asked, (own[..., INSPECT] - own[..., HOLD]) * money, savings)

    @classmethod
    def rebuilt(cls, saved: storage.Saved, folder: Path) -> tuple[Any, Any]:
        """The saved agent's network, with new weights, and what it was trained on."""
        settings = saved.settings
        network = AdvisedPolicy(*flat_spaces(), **settings["network_settings"])
        return network, unpacked(settings["env_id"], settings["scenario"])

    @property
    def _reader(self) -> AdvisedReader:
        return self._actor.reader  # type: ignore[return-value]

    def _act(self, reading: Reading) -> np.ndarray:
        self._last, self._choices = reading, np.zeros((0, 1), np.int64)
        if len(reading.rows):
            self._recalled = self._actor.recall(reading)
            output = self._actor.decide(self._recalled, reading.masks, None)
            self._choices = self.network.likeliest(output.log_probabilities)
        return self._reader.actions(reading, self._choices)

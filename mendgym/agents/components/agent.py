"""A trained component network at work, on a plant or on a published problem."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch

from mendgym import storage
from mendgym.agents.agent import Agent
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.agents.components.reader import OPEN, Inputs
from mendgym.agents.components.surprise import Surprise
from mendgym.agents.ppo.actor import Actor
from mendgym.agents.ppo.policy import Reading
from mendgym.agents.uncertainty import decompose, gated, without_epistemic
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.envs.catalogue import ENVIRONMENTS, RANDOM, make_task
from mendgym.errors import InputError
from mendgym.problem.costs import HOLD, JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.solvers.policy import PASSES, Decision


@dataclass(eq=False, repr=False)
class ComponentAgent(Agent):
    """Decides for a batch of episodes. Observations, masks and actions are flat.

    An agent that was trained on one plant can play any plant, of any size.
    """

    network: ComponentPolicy
    scenario: Any
    """The plant or the published problem that it was trained on, or "random" for random plants."""
    belief: Any = None
    _surprise: Surprise | None = field(default=None, init=False)
    NETWORK: ClassVar[Any] = ComponentPolicy

    @property
    def plays_plants(self) -> bool:
        """Whether it is for plants, and not for a published problem."""
        return self.task.family == "plant"

    def reset(self, scenario: Any, n_episodes: int, seed: int = 0) -> None:
        """Get ready for these episodes. `seed` fixes the dropout masks of `deliberate`."""
        self._check_playable(scenario)
        self.network.problem = scenario
        self._actor, self._seed = Actor(self.network, n_episodes), seed
        self._starts = np.zeros(n_episodes, bool)  # its readers know their first step
        reader: Any = self._actor.reader
        self.belief = reader.whole_belief()
        if getattr(self.network, "memory", None):
            self._surprise = Surprise(n_episodes, reader.is_noisy)

    def copy(self, rows: Rows = ALL) -> Self:
        """An agent for these episodes that goes its own way from here, with the same network."""
        twin = super().copy(rows)
        twin._surprise = self._surprise and self._surprise.copy(rows)
        return twin

    def surprise(self) -> np.ndarray | None:
        """How badly each asset's latest readings and failures fit what the agent expected, (B, N).

        At 3, so bad a fit has a chance of 1 in 1,000. It is NaN before any news, and None for an
        agent that predicts nothing, since it reads a belief or has no memory.
        """
        return self._surprise.level() if self._surprise else None

    @torch.no_grad()
    def surprise_at(
        self, plant: Plant, series: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray | None:
        """`surprise` (N,) today, from each asset's days ago and estimates since its last job."""
        if not getattr(self.network, "memory", None):
            return None
        twin: Any = copy.copy(self)
        twin.reset(plant, 1)
        for inputs in twin._actor.reader.replay(series):
            twin._recall(Reading(np.arange(1), inputs, np.ones(0)))
        return twin.surprise()[0]

    def _recall(self, reading: Reading) -> tuple[torch.Tensor, ...]:
        actor, memory = self._actor, self.network.memory
        if memory and self._surprise:
            seen = Inputs(
                *(torch.as_tensor(own, device=self.network.device) for own in reading.inputs)
            )
            chances = memory.check(seen, actor.memory[reading.rows])
            self._surprise.note(reading.rows, chances.cpu().numpy())
        return actor.recall(reading)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The likeliest actions, with dropout off. They fit the slots and the stock."""
        actor = self._actor
        reading = actor.read(np.asarray(observations), masks, self._starts)
        choices = np.zeros(reading.masks.shape[:2], np.int64)
        if len(reading.rows):
            output = actor.decide(self._recall(reading), reading.masks, None)
            choices = self.network.likeliest(np.exp(output.log_probabilities))
        return actor.reader.actions(reading, choices)

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """Like `act`, but by the mean of MC-dropout passes.

        The probabilities (B, N, 4) are of asking to hold, repair, replace and inspect. A request
        for which the slots or the stock have no room is not among the actions.
        """
        actor = self._actor
        reading = actor.read(np.asarray(observations), masks, self._starts)
        shape = (len(observations), self.belief.layout.n_assets)
        probabilities = np.tile(np.eye(len(JOB_NAMES))[HOLD], (*shape, 1))
        results, choices = (probabilities, *np.zeros((3, *shape))), reading.masks.argmax(axis=-1)
        if len(reading.rows):
            # Every decision meets the same masks, so that none depends on the rest of the batch.
            noise = self.network.draw_noise(passes, np.random.default_rng(self._seed))
            by_pass = actor.passes(self._recall(reading), reading, noise)
            asked = gated(by_pass[:, :, 0, OPEN], by_pass[:, :, 1 : 1 + shape[1]])
            for whole, part in zip(results, decompose(asked), strict=True):
                whole[reading.rows] = part
            choices = self.network.likeliest(by_pass.mean(axis=0))
        decision = Decision(actor.reader.actions(reading, choices), *results)
        return decision if self.network.dropout else without_epistemic(decision)

    def outside_range(self, scenario: Any) -> list[str]:
        """A phrase for each thing that training did not meet. Random plants stand for any."""
        own, is_varied, sizes = self.scenario, *map(self.training.get, ("vary", "sizes"))
        if self.plays_plants:
            is_varied = is_varied and self.env_id in (Plant.env_id, scenario.env_id)
            is_met = own == RANDOM or is_varied or own.sorted() == scenario.sorted()
            return [] if is_met else [f"the plant differs from its own, {own.name!r}"]
        met = [*map(own.resized, sizes or [own.n_components]), *(own.table() if is_varied else ())]
        return [
            f"{name} is {value} (trained on {', '.join(map(str, known))})"
            for name, value in scenario
            if value not in (known := dict.fromkeys(getattr(other, name) for other in met))
        ]

    @classmethod
    def rebuilt(cls, saved: storage.Saved, folder: Path) -> tuple[Any, Any]:
        """The saved agent's network, with new weights, and what it was trained on."""
        env_id, values = saved.settings["env_id"], saved.settings["scenario"]
        if env_id not in ENVIRONMENTS:
            raise InputError(f"this agent is for {env_id}, which this mendgym does not know")
        network = cls.NETWORK(*flat_spaces(), **saved.settings["network_settings"])
        keywords = {"plant": RANDOM} if values == RANDOM else values
        is_tables = "assets" in keywords
        return network, Plant.from_dict(values) if is_tables else make_task(env_id, keywords).source

    def _check_playable(self, scenario: Any) -> None:
        if not isinstance(scenario, self.task.environment.kind):
            remedy = "--plant PLANT" if self.plays_plants else f"--env {self.env_id}"
            raise InputError(
                f"this agent was trained on {self.env_id}, and plays only with {remedy}"
            )

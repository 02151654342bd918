"""A trained network at work, and the run folder that holds it."""

import copy
import hashlib
import pkgutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from mendgym import storage
from mendgym.agents import experience
from mendgym.agents.ppo import saving
from mendgym.agents.ppo.actor import Actor
from mendgym.agents.ppo.flat_policies import LstmPolicy, PaperPolicy, StockPolicy
from mendgym.agents.ppo.fleet_policy import FleetPolicy, FleetReader
from mendgym.agents.ppo.policy import Reading, RecurrentPolicy
from mendgym.agents.uncertainty import (
    decompose,
    gated,
    granted,
    likeliest_actions,
    without_epistemic,
)
from mendgym.beliefs.fleet import ALL, Belief, Rows
from mendgym.envs import Scenario
from mendgym.envs.catalogue import DEFAULT_ENV, Task, full_id, make_task
from mendgym.envs.env import spaces_of
from mendgym.envs.layout import layout_of
from mendgym.errors import InputError, warn
from mendgym.repair.recovery import save_evidence, with_evidence
from mendgym.solvers.policy import PASSES, Decision, certain

FORMAT_VERSION = 1
PRETRAINED = Path(__file__).with_name("pretrained")
NETWORKS: dict[str, Any] = {
    network.__name__: network for network in (FleetPolicy, PaperPolicy, LstmPolicy, StockPolicy)
}

# These build on this module, and are slow to import.
_AGENTS = {
    "ComponentPolicy": "mendgym.agents.components.agent:ComponentAgent",
    "AdvisedPolicy": "mendgym.agents.advised.agent:AdvisedAgent",
}


@dataclass(eq=False, repr=False)
class Agent:
    """Decides for a batch of episodes: call `reset`, then `act` or `deliberate` once a day.

    A NaN in place of the estimates and their spreads means that nothing was measured that day.
    """

    network: RecurrentPolicy
    scenario: Scenario
    """The scenario that it was trained on."""
    env_id: str = DEFAULT_ENV
    training: dict[str, Any] = field(default_factory=dict)
    """The training's settings."""
    steps: int = 0
    trained_range: experience.Range = field(default_factory=dict)
    folder: Path | None = None
    """Where it was loaded from or last saved."""

    def __repr__(self) -> str:
        return f"Agent({type(self.network).__name__}, {self.steps:,} steps on {self.env_id})"

    @property
    def task(self) -> Task:
        """What it was trained on, in its environment."""
        return Task(self.env_id, self.scenario)

    def reset(self, scenario: Scenario, n_episodes: int, seed: int = 0) -> None:
        """Get ready for these episodes. `seed` fixes the dropout masks of `deliberate`."""
        if not isinstance(scenario, Scenario):
            raise InputError(
                f"this agent was trained on {self.env_id}, and plays only fleets. Train one for "
                f"this problem with mendgym train, and --plant or --env."
            )
        if isinstance(self.network, FleetPolicy):
            self.network.scenarios = [scenario]
        elif _layout(scenario) != _layout(self.scenario):
            raise InputError(
                f"this agent serves only {self.scenario.n_components} components with the "
                f"observations of {self.env_id}. The default --algo serves any fleet."
            )
        self._actor = Actor(self.network, n_episodes)
        self.belief = getattr(self._actor.reader, "belief", None) or Belief(scenario, n_episodes)
        self._starts = np.ones(n_episodes, bool)
        self._seed = seed

    def copy(self, rows: Rows = ALL) -> Self:
        """An agent for these episodes that goes its own way from here, with the same network."""
        twin = copy.copy(self)
        twin._actor, twin._starts = self._actor.copy(rows), self._starts[rows]
        twin.belief = getattr(twin._actor.reader, "belief", None) or self.belief.copy(rows)
        return twin

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The likeliest actions (B, N), with dropout off."""
        reading, priority = self._read(observations, masks)
        output = self._actor.decide(self._actor.recall(reading), reading.masks, None)
        gate, requests = self.network.gate_and_requests(np.exp(output.log_probabilities))
        actions = np.zeros(priority.shape, np.int64)
        actions[reading.rows] = likeliest_actions(gated(gate, requests))
        return self.belief.within_capacity(actions, priority)

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """Like `act`, but by the mean of MC-dropout passes, which run as one batch.

        The probabilities are of what is done, so they allow for a slot that fills up.
        """
        reading, priority = self._read(observations, masks)
        decision = certain(np.zeros(priority.shape, np.int64))
        # Every decision meets the same masks, so that none depends on the rest of the batch.
        noise = self.network.draw_noise(passes, np.random.default_rng(self._seed))
        by_pass = self._actor.passes(self._actor.recall(reading), reading, noise)
        gate, requests = self.network.gate_and_requests(by_pass)
        rows = reading.rows
        done = gated(gate, granted(requests, priority[rows], self.belief.capacity[rows]))
        for whole, part in zip(decision[1:], decompose(done), strict=True):
            whole[rows] = part
        actions = self.belief.within_capacity(likeliest_actions(decision.probabilities), priority)
        decision = decision._replace(actions=actions)
        return decision if self.network.dropout else without_epistemic(decision)

    def outside_range(self, scenario: Scenario) -> list[str]:
        """A phrase for each trait of the scenario that training did not cover."""
        return experience.outside(self.trained_range, scenario)

    def warn_outside_range(self, scenario: Scenario) -> None:
        """Say what training did not cover, and how to train for it."""
        if traits := self.outside_range(scenario):
            is_shipped = self.folder and self.folder.parent == PRETRAINED
            start = "pretrained" if is_shipped else self.folder
            flag = "--plant PLANT" if self.task.family == "plant" else "--scenario SCENARIO.toml"
            warn(
                f"this lies outside the agent's training range: {'; '.join(traits)}. Train for it "
                f"with: mendgym train --env {self.env_id} {flag} "
                f"{f'--init {start} ' if start else ''}--out RUN"
            )

    def fingerprint(self) -> str:
        """A hash of the weights, by which a VoI surrogate knows its agent."""
        weights = saving.weights_of(self.network).values()
        return hashlib.sha256(b"".join(array.tobytes() for array in weights)).hexdigest()[:16]

    def save(self, folder: str | Path) -> None:
        """Write a folder that `load_agent` opens."""
        save_agent(self, folder, {}, {})

    def packed_scenario(self) -> tuple[Any, dict[str, np.ndarray]]:
        """What it was trained on, as JSON values and arrays."""
        return self.scenario.pack()

    @classmethod
    def rebuilt(cls, saved: storage.Saved, folder: Path) -> tuple[Any, Any]:
        """The saved agent's network, with new weights, and what it was trained on."""
        settings = saved.settings
        scenario = Scenario.unpack(settings["scenario"], saved.arrays)
        scenario = scenario.replace(recovery=with_evidence(scenario.recovery, folder))
        kind = NETWORKS[settings["network"]]
        return kind(*spaces_of(scenario), **settings["network_settings"]), scenario

    def _read(self, observations: np.ndarray, masks: np.ndarray) -> tuple[Reading, np.ndarray]:
        """The network's inputs, and who goes first at a full slot."""
        starts, self._starts = self._starts, np.zeros_like(self._starts)
        reader, masks = self._actor.reader, np.asarray(masks)
        if isinstance(reader, FleetReader):
            return self._actor.read(observations, masks, starts), reader.priority
        self.belief.update(observations)
        filled = self.belief.filled(observations)
        priority = -filled[:, self.belief.layout["estimate"]]
        rescaled = _rescaled(filled, self.belief.scenario, self.scenario)
        return self._actor.read(rescaled, masks, starts), priority


def load_agent(source: str | Path, env_id: Any = DEFAULT_ENV, device: str = "cpu") -> Agent:
    """Open a run folder, or with "pretrained" the agent that ships for `env_id`.

    Give the environment or the problem in place of its id to get the agent of its variant.
    """
    if source == "pretrained":
        task = Task(full_id(env_id))
        variant = make_task(env_id).problem.variant if task.family == "published" else ""
        source = PRETRAINED / f"{task.env_id.removeprefix('mendgym/')}-{variant}".rstrip("-")
        if not source.is_dir():
            raise InputError(
                f"no pretrained agent ships for {source.name}. Train one with: mendgym train "
                f"--env {task.env_id}{' --scenario SCENARIO.toml' * bool(variant)}"
            )
    return open_agent(Path(source), device)[0]


def save_agent(
    agent: Agent, folder: str | Path, progress: dict[str, Any], moments: saving.Arrays
) -> None:
    """Save an agent, in one atomic step with what resuming its training needs."""
    scenario, scenario_arrays = agent.packed_scenario()
    settings = {
        "env_id": agent.env_id,
        "steps": agent.steps,
        "training": agent.training,
        "network": type(agent.network).__name__,
        "network_settings": agent.network.settings,
        "scenario": scenario,
        "trained_range": agent.trained_range,
        "progress": progress,
    }
    arrays = saving.weights_to_save(agent.network) | scenario_arrays | moments
    storage.save(folder, "agent", FORMAT_VERSION, settings, arrays)
    save_evidence(getattr(agent.scenario, "recovery", None), folder)
    agent.folder = Path(folder)


def open_agent(folder: Path, device: str) -> tuple[Agent, storage.Saved]:
    """The agent in a folder, and all that was saved with it."""
    saved = storage.load(folder, "agent", FORMAT_VERSION)
    target = torch_device(device)
    with storage.reading(folder / "agent.json"):
        settings = saved.settings
        kind: Any = pkgutil.resolve_name(_AGENTS.get(settings["network"], f"{__name__}:Agent"))
        with torch.random.fork_rng(devices=[]):
            network, scenario = kind.rebuilt(saved, folder)
        saving.set_weights(network, saved.arrays)
        known = {name: (low, high) for name, (low, high) in settings["trained_range"].items()}
        described = (settings["env_id"], settings["training"], settings["steps"], known, folder)
        return kind(network.to(target), scenario, *described), saved


def torch_device(name: str) -> torch.device:
    """The device for "cpu", "cuda", "cuda:1", "mps", or "auto": a GPU where there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.zeros(1, device=name).add(1).device
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"device: {name!r} is not available to torch here; try cpu") from None


def _layout(scenario: Scenario) -> tuple[object, ...]:
    return scenario.n_components, scenario.observation, scenario.visible_slots


def _rescaled(observations: np.ndarray, given: Scenario, trained: Scenario) -> np.ndarray:
    """Observations on the scales of days and places that a flat network was trained on."""
    rescaled = observations.copy()
    seen, per_day = layout_of(given).named(rescaled), given.horizon / trained.horizon
    for name in ("estimate", "spread", "nominal_life"):
        seen[name] *= given.days_scale / trained.days_scale
    seen["slot_days"][seen["slot_places"] > 0] *= per_day
    seen["slot_places"] *= given.max_capacity / trained.max_capacity
    seen["days_left"] *= per_day
    return np.minimum(rescaled, 1)

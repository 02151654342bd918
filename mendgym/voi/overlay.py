"""A component agent at work, while something else chooses its inspections."""

import copy
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np

from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.reader import CHOICES, OPEN, Inputs
from mendgym.agents.ppo.actor import Actor
from mendgym.agents.ppo.policy import Reading
from mendgym.envs.catalogue import view_of
from mendgym.errors import InputError
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES
from mendgym.problem.site import NONE, site_of
from mendgym.solvers.plant.limits import types_of

# On a plant, copies of an episode soon drift apart by luck, and that drowns what an inspection
# saved. So at each decision the agent's critic stands in for a share of the rest, as in TD(λ).
TRACE, LEAST_TRACE = 0.85, 0.05


class Assets(NamedTuple):
    """What the rules need to know of a plant's or a published problem's N assets."""

    is_inspected: np.ndarray
    prices: np.ndarray
    scales: np.ndarray  # the money in which a saving is counted
    accounts: np.ndarray  # numbers. Assets that bear a risk together share one.
    types: np.ndarray  # numbers
    type_names: list[str]
    lives: np.ndarray  # in days. A published problem states none, so there it is the horizon.


def assets_of(problem: Any) -> Assets:
    """A problem in which nothing can be inspected is refused."""
    if problem.family == "plant":
        rows, (types, names) = site_of(problem).assets, types_of(problem)
        is_inspected, lives = rows["inspectable"] > 0, rows["life"]
        machines = np.unique([asset.component for asset in problem.assets], return_inverse=True)[1]
        sets = np.where(rows["group"] == NONE, -1 - machines, rows["group"])
    else:
        rows = problem.system().components
        types, sets = rows["kind"], 0 * rows["kind"]
        names = [f"component_{i}" for i in types] if types.any() else ["all"]
        is_inspected, lives = np.ones(len(rows), bool), np.full(len(rows), problem.horizon)
    if not is_inspected.any():
        raise InputError("no asset of this plant has an inspection_cost, so none is inspected")
    prices = np.where(is_inspected, rows["inspection_cost"], 0.0)
    scales = np.maximum(1e-9, prices + rows["replacement_cost"] / 20)
    accounts = np.unique(sets, return_inverse=True)[1]
    return Assets(is_inspected, prices, scales, accounts, types, names, lives)


def takes_overlay(policy: Any) -> bool:
    """Whether it is an agent that decides alone. The planner has its own value of inspections."""
    return isinstance(policy, ComponentAgent) and not hasattr(policy, "adviser")


class Moment(NamedTuple):
    """What the agent makes of a step, in the M episodes that have a decision."""

    reading: Reading
    choices: np.ndarray  # (M, heads)
    chances: np.ndarray  # (M, heads, choices)
    hidden: np.ndarray  # (M, N, width)
    values: np.ndarray  # (M, N), the critic's, in the reader's unit

    @property
    def jobs(self) -> np.ndarray:
        """The agent's own, (M, N)."""
        return self.choices[:, 1 : 1 + self.hidden.shape[1]] * self.choices[:, :1]

    @property
    def is_free(self) -> np.ndarray:
        """Which assets (M, N) can be inspected, and get no other job."""
        is_legal = self.reading.masks[:, 1 : 1 + self.hidden.shape[1], INSPECT]
        return is_legal & ~self.has_work

    @property
    def has_work(self) -> np.ndarray:
        """Which assets (M, N) get a repair or a replacement."""
        return (self.jobs != HOLD) & (self.jobs != INSPECT)

    def features(self) -> np.ndarray:
        """The surrogate's inputs (M, N, F). It knows what the agent knows, and nothing more."""
        seen, n, work = Inputs(*self.reading.inputs), self.hidden.shape[1], self.has_work
        shared = np.column_stack([seen.shared, self.chances[:, 0, OPEN], work.any(axis=1)])
        own = seen.own, seen.context, self.hidden, self.chances[:, 1 : 1 + n], work[..., None]
        return np.concatenate([*own, shared[:, None].repeat(n, axis=1)], axis=2, dtype=np.float32)


class Overlay:
    """Keeps the agent's other jobs and its orders. This base class keeps its inspections too."""

    def __init__(self, agent: ComponentAgent) -> None:
        self.agent = agent

    def reset(self, problem: Any, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.agent.reset(problem, 1)
        view, self.actor = view_of(problem), Actor(self.agent.network, n_episodes)
        self.problem, self.days, self.step = problem, view.days(), -1
        self.inspect = view.jobs.index(JOB_NAMES[INSPECT])  # as the environment numbers it

    def fork(self, rows: np.ndarray) -> Self:
        """These episodes, to go their own way from here."""
        twin = copy.copy(self)
        twin.actor = self.actor.copy(rows)
        return twin

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The agent's actions, with the overlay's inspections."""
        return self._decided(self.consult(observations, masks))

    def _decided(self, moment: Moment) -> np.ndarray:
        return self.actions(moment, self.inspections(moment) if len(moment.choices) else False)

    def consult(self, observations: np.ndarray, masks: np.ndarray, world: Any = None) -> Moment:
        """Let the agent take in a step. Only its critic sees the `world`."""
        actor, self.step = self.actor, self.step + 1
        reading = actor.read(np.asarray(observations), masks, np.zeros(len(observations), bool))
        chances, hidden = np.zeros(reading.masks.shape), Inputs(*reading.inputs).own
        values = hidden[..., 0]
        if len(reading.rows):
            if world is not None:
                actor.reader.reveal(SimpleNamespace(simulator=world), reading)
            recalled = actor.recall(reading)
            output, hidden = actor.decide(recalled, reading.masks, None), recalled[1].cpu().numpy()
            chances, values = np.exp(output.log_probabilities), output.values[:, : hidden.shape[1]]
        return Moment(reading, self.agent.network.likeliest(chances), chances, hidden, values)

    def inspections(self, moment: Moment) -> np.ndarray:
        """Which assets (M, N) to inspect."""
        return moment.jobs == INSPECT

    def actions(self, moment: Moment, inspections: Any) -> np.ndarray:
        """The actions with these inspections, as far as they are free and find room."""
        jobs = np.where(inspections & moment.is_free, INSPECT, moment.jobs * moment.has_work)
        self.choices = choices = moment.choices.copy()
        choices[:, 0], choices[:, 1 : 1 + jobs.shape[1]] = OPEN, jobs
        return self.actor.reader.actions(moment.reading, choices)

    def live(self, world: Any, actions: np.ndarray) -> tuple[Any, np.ndarray]:
        """Take the step that was just decided. Returns it, and its cost by asset (B, N).

        Where the agent can foresee a step, the luck of the readings is taken off the cost. That
        leaves its mean as it is, however wrong the agent's values are, and removes most noise.
        """
        n, reader = world.parts.shape[1], self.actor.reader
        costs, rows = -world.shares()[:, :n], np.flatnonzero((actions == self.inspect).any(axis=1))
        if len(rows) and self.problem.family == "published":
            choices, env = self.choices[rows], SimpleNamespace(simulator=world.copy(rows))
            certain = np.where(choices[..., None] == np.arange(CHOICES), 0.0, -np.inf)
            if foresight := reader.copy(rows).foresee(self.agent.network, env, certain, choices):
                costs[rows] += foresight.luck * reader.unit  # type: ignore[attr-defined]
        day = world.step(actions)
        return day, costs + world.shares()[:, :n]

    def cost_to_go(self, world: Any, actions: np.ndarray, steps: int) -> np.ndarray:
        """Each asset's discounted cost (B, N) over these actions and up to `steps` in all."""
        day, total = self.live(world, actions)
        trace, unit = np.ones((len(total), 1)), self.actor.reader.unit  # type: ignore[attr-defined]
        for step in range(1, steps):
            if day.done.all() or not trace.any():
                break
            moment = self.consult(day.observations, day.masks, world)
            if self.problem.family == "plant":
                left = trace[rows := moment.reading.rows]
                trace[rows] = TRACE * left * (left > LEAST_TRACE)
                total[rows] -= (left - trace[rows]) * moment.values * unit
            day, costs = self.live(world, self._decided(moment))
            total += getattr(self.problem, "discount", 1.0) ** step * trace * costs
        return total

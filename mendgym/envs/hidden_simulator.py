"""The batched simulator of the published problems, and the columns of its observations."""

from typing import Any

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.envs.layout import Layout, TableLayout
from mendgym.envs.simulator import MAX_PARTS, Simulator, checked_actions
from mendgym.errors import InputError
from mendgym.laws import chance
from mendgym.problem.costs import INSPECT, JOB_NAMES, REPLACE, job_cost, visit_cost
from mendgym.problem.groups import chance_of_at_least, spare_members
from mendgym.problem.hidden import (
    JOBS,
    System,
    draw_reading,
    risk_cost,
    take_reading,
    work_and_wear,
)
from mendgym.problem.published import Published

ACTIONS = tuple(JOB_NAMES[job] for job in JOBS)
TOTALS = ("replacements", "inspections", "workdays")
BILL = (*TOTALS, "risk")
# `cost` and `paid` are discounted by `weight`. `risk` is the chance that the system is down.
EPISODE = record(
    ["reward", "cost", "weight", "risk"],
    ["day", "done", *TOTALS],
    ("key", "u8"),
    ("paid", record(BILL, [])),
)
# `cost` is the component's share of the bill so far, without discount.
PART = record(["cost"], ["age", "action", "reading"])


class HiddenLayout(TableLayout):
    """A problem without an end shows neither ages nor the time, so those columns are empty.

    Where the belief is hidden, a row is one symbol: 1 in the column of the action plus the reading.
    """

    def __init__(self, problem: Published) -> None:
        system, n = problem.system(), problem.n_components
        rules = system.rules[0]
        component = Layout(
            belief=len(system.start), age=int(rules["shows_age"]), last_action=(), reading=()
        )
        shared = Layout(risk=(), time=1 - int(rules["endless"]))
        if problem.hides_belief:
            readings = (f"read_{name}" for name in problem.reading_names)
            component, shared = Layout.of("held", "replaced", *readings), Layout()
        super().__init__(n, component, shared, np.full(n, len(JOBS)))


class HiddenSimulator(Simulator):
    """`n_episodes` systems that step together. Observations and masks are flat."""

    layout: HiddenLayout  # type: ignore[assignment]
    scenario: Published  # type: ignore[assignment]

    def __init__(self, problem: Published, n_episodes: int = 1) -> None:
        self.system, n = problem.system(), problem.n_components
        most = MAX_PARTS // len(self.system.start)
        if not 1 <= n_episodes <= most // n:
            raise InputError(
                f"a batch holds from 1 episode to {most:,} components in all, "
                f"got {n_episodes:,} episodes of {n:,}"
            )
        self.scenario, self.layout = problem, HiddenLayout(problem)
        self.scenarios = [problem] * n_episodes  # type: ignore[list-item]
        self.endless = bool(self.system.rules[0]["endless"])
        self.episodes = np.zeros(n_episodes, EPISODE)
        self.parts = np.zeros((n_episodes, n), PART)
        self.beliefs = np.zeros((n_episodes, n, len(self.system.start)))
        self._scratch = np.zeros((2, n + 1))

    def observe(self) -> tuple[np.ndarray, np.ndarray]:
        """Observations (B, size), and masks (B, 3N), in which every action is legal."""
        count, layout = len(self.episodes), self.layout
        masks = np.ones((count, len(JOBS) * layout.n_assets), np.int8)
        if self.scenario.hides_belief:
            symbols = np.eye(layout.component.size, dtype=np.float32)
            shown = symbols.take(self.parts["action"] + self.parts["reading"], axis=0)
            return shown.reshape(count, -1), masks
        observations = np.empty((count, layout.size), np.float32)
        _observe(*self._state(), layout.component.starts, layout.shared.starts, observations)
        return observations, masks

    def checked(self, actions: Any) -> np.ndarray:
        """A batch of actions as `advance` needs them, or an `InputError`."""
        return checked_actions(actions, self.parts.shape, ACTIONS)

    def advance(self, requests: np.ndarray, restart: bool) -> tuple[np.ndarray, ...]:
        """`step` for `checked` actions, with reward, cost and done in one array."""
        executed, outcome = requests.copy(), np.zeros((3, len(requests)))
        _step(*self._state(), self._scratch, executed, restart, outcome)
        return *self.observe(), executed, outcome

    def totals(self) -> dict[str, np.ndarray]:
        """Each episode's return, its discounted cost, its counts and what each thing has cost."""
        episodes = self.episodes
        names = {"return": "reward", "cost": "cost", "days": "day"} | {own: own for own in TOTALS}
        paid = {f"cost_of_{name}": episodes["paid"][name].copy() for name in BILL}
        return {name: episodes[field].copy() for name, field in names.items()} | paid

    def luck(self) -> np.ndarray:
        """The uniform draws (B, N) that decide the next step's readings, whatever is inspected."""
        shares = np.empty(self.parts.shape)
        _luck(self.episodes, shares)
        return shares

    def shares(self) -> np.ndarray:
        """Each component's share of the bill so far, without discount, (B, N)."""
        return self.parts["cost"].copy()

    def start(self, rows: np.ndarray) -> None:
        """Start the next episode where `rows`, a checked (B,), is true."""
        _start(*self._state(), self._scratch, rows)

    def _state(self) -> tuple[Any, ...]:
        return tuple(self.system), self.episodes, self.parts, self.beliefs


@inlined
def _share(episode: Record, component: int) -> float:
    return chance.uniform(episode.key, chance.ERROR, component, episode.day)


@lean
def _luck(episodes: Array, shares: Array) -> None:
    for b, episode in enumerate(episodes):
        for i in range(shares.shape[1]):
            shares[b, i] = _share(episode, i)


@inlined
def _risk(rules: Record, beliefs: Array, scratch: Array) -> float:
    for i in range(len(beliefs)):
        scratch[0, i] = beliefs[i, -1]
    return chance_of_at_least(spare_members(rules) + 1, scratch[0, : len(beliefs)], scratch[1])


@lean
def _begin(system: System, episode: Record, parts: Array, beliefs: Array, scratch: Array) -> None:
    episode.key, paid = chance.scramble(episode.key), episode.paid
    episode.reward, episode.cost, episode.weight, episode.day, episode.done = 0.0, 0.0, 1.0, 0, 0
    episode.replacements = episode.inspections = episode.workdays = 0
    paid.replacements = paid.inspections = paid.workdays = paid.risk = 0.0
    for i, part in enumerate(parts):
        part.cost, part.age, part.action, part.reading = 0.0, 0, 0, 0
        for state in range(len(system.start)):
            beliefs[i, state] = system.start[state]
    episode.risk = _risk(system.rules[0], beliefs, scratch)


@lean
def _start(
    arrays: tuple, episodes: Array, parts: Array, beliefs: Array, scratch: Array, rows: Array
) -> None:
    for b, episode in enumerate(episodes):
        if rows[b]:
            _begin(System(*arrays), episode, parts[b], beliefs[b], scratch)


@inlined
def _live(system: System, episode: Record, parts: Array, beliefs: Array, scratch: Array) -> float:
    """Do each part's action, and return the step's cost."""
    rules, paid, weight = system.rules[0], episode.paid, episode.weight
    cost, jobs, inspections = 0.0, 0, 0
    for i, part in enumerate(parts):
        component, job = system.components[i], JOBS[part.action]
        own = job_cost(component, job)
        part.cost, cost, jobs = part.cost + own, cost + own, jobs + (part.action > 0)
        inspections += job == INSPECT
        paid.replacements += weight * own * (job == REPLACE)
        paid.inspections += weight * own * (job == INSPECT)
        part.age, part.reading = work_and_wear(system, component, beliefs[i], part.age, job), 0
    worn, failed = _risk(rules, beliefs, scratch), 0.0
    risk, visit = risk_cost(rules, episode.risk, worn), visit_cost(rules, jobs > 0)
    for i in range(len(parts)):
        failed += beliefs[i, -1] + 1e-30
    for i, part in enumerate(parts):
        # The risk is shared by the chance of being failed, and the visit among its jobs.
        part.cost += risk * (beliefs[i, -1] + 1e-30) / failed
        part.cost += visit / jobs if part.action else 0.0
        if JOBS[part.action] == INSPECT:
            component = system.components[i]
            part.reading = draw_reading(system, component, beliefs[i], _share(episode, i))
            take_reading(system, component, beliefs[i], part.reading)
    episode.risk = _risk(rules, beliefs, scratch) if inspections else worn
    episode.inspections += inspections
    episode.replacements += jobs - inspections
    episode.workdays += jobs > 0
    paid.workdays, paid.risk = paid.workdays + weight * visit, paid.risk + weight * risk
    return cost + visit + risk


@lean
def _step(
    arrays: tuple,
    episodes: Array,
    parts: Array,
    beliefs: Array,
    scratch: Array,
    actions: Array,
    restart: bool,
    outcome: Array,
) -> None:
    system = System(*arrays)
    for b, episode in enumerate(episodes):
        for i, part in enumerate(parts[b]):
            actions[b, i] *= not episode.done
            part.action = part.action if episode.done else actions[b, i]
        if not episode.done:
            cost = _live(system, episode, parts[b], beliefs[b], scratch)
            episode.reward -= cost
            episode.cost += episode.weight * cost
            episode.weight, episode.day = episode.weight * system.rules[0].discount, episode.day + 1
            episode.done = episode.day == system.rules[0].horizon
            outcome[0, b], outcome[1, b] = -cost, cost
        elif restart:
            _begin(system, episode, parts[b], beliefs[b], scratch)
        outcome[2, b] = episode.done


@lean
def _observe(
    arrays: tuple,
    episodes: Array,
    parts: Array,
    beliefs: Array,
    own_starts: Array,
    shared_starts: Array,
    observations: Array,
) -> None:
    system, own, shared = System(*arrays), own_starts[0], shared_starts[0]
    rules, states = system.rules[0], np.uint64(beliefs.shape[2])
    width, per_step = own.reading + np.uint64(1), 1 / rules.horizon
    for b, episode in enumerate(episodes):
        out, first = observations[b], np.uint64(0)
        for i, part in enumerate(parts[b]):
            row, belief = out[first + own.belief :], beliefs[b, i]
            for state in range(states):
                row[state] = belief[state]
            if rules.shows_age:
                out[first + own.age] = part.age * per_step
            out[first + own.last_action] = part.action / (len(JOBS) - 1)
            out[first + own.reading] = part.reading / (system.sight.shape[1] - 1)
            first += width
        out[first + shared.risk] = episode.risk
        if not rules.endless:
            out[first + shared.time] = episode.day * per_step

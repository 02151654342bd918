"""The batched simulator of the published problems, and the columns of its observations."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.envs.layout import Layout, TableLayout
from mendgym.envs.simulator import MAX_PARTS, Simulator, checked_actions
from mendgym.errors import InputError
from mendgym.laws import chance
from mendgym.problem import causes
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, REPLACE, job_cost, visit_cost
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
# `cost` is the component's share of the bill so far, without discount. `failed` is its chance of
# being failed, as the last step's charge for risk counted it. For `leader`, see `causes`.
PART = record(["cost", "failed"], ["age", "action", "reading", "leader"])
_PARTS_A_LEADER = 8  # as a rule, and only a leader's memory is ever touched


class Batch(NamedTuple):
    """The state of B episodes. Without a shared cause, A is 0."""

    episodes: Array  # (B,)
    parts: Array  # (B, N)
    beliefs: Array  # (B, N, S)
    weights: Array  # (B, A)
    given: Array  # (B, N, S, A)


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
        n_causes = system.start_by_cause.shape[1]
        shared = Layout(risk=(), time=1 - int(rules["endless"]), weight=n_causes)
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
        states, n_causes = self.system.start_by_cause.shape
        most = MAX_PARTS // (states * max(1, min(n_causes, 80) // _PARTS_A_LEADER))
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
        self.beliefs = np.zeros((n_episodes, n, states))
        self.weights = np.zeros((n_episodes, n_causes))
        self.given = np.zeros((n_episodes, n, states, n_causes), np.float32)
        self._scratch = np.zeros((2, n + 1)), np.zeros((n, n_causes), np.float32)

    def copy(self, rows: np.ndarray) -> Self:
        """These episodes as they stand. Each meets the same chance as the one that it copies."""
        twin = copy.copy(self)
        for name in Batch._fields:
            setattr(twin, name, getattr(self, name).take(rows, axis=0))
        return twin

    def given_causes(self) -> np.ndarray:
        """Each component's belief given each value of the shared cause, (B, N, S, A)."""
        leaders = self.parts["leader"]
        given = self.given[np.arange(len(leaders))[:, None], leaders]
        given[leaders == causes.NO_LEADER] = self.beliefs[leaders == causes.NO_LEADER][..., None]
        return given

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
        batch = self.episodes, self.parts, self.beliefs, self.weights, self.given
        return tuple(self.system), batch


@inlined
def _share(episode: Record, component: int) -> float:
    return chance.uniform(episode.key, chance.ERROR, component, episode.day)


@lean
def _luck(episodes: Array, shares: Array) -> None:
    for b, episode in enumerate(episodes):
        for i in range(shares.shape[1]):
            shares[b, i] = _share(episode, i)


@inlined
def _risk(system: System, batch: Batch, b: int, counts: Array) -> float:
    """The chance that the system is down, under the present beliefs."""
    rules, parts, beliefs = system.rules[0], batch.parts[b], batch.beliefs[b]
    if not rules.independent:
        return causes.chance_down(system, parts, batch.given[b], batch.weights[b], beliefs, counts)
    return _independent_risk(rules, beliefs[:, -1], counts)


@inlined
def _independent_risk(rules: Record, failed: Array, counts: Array) -> float:
    for i in range(len(failed)):
        counts[0, i] = failed[i]
    return chance_of_at_least(spare_members(rules) + 1, counts[0, : len(failed)], counts[1])


@lean
def _begin(system: System, batch: Batch, b: int, counts: Array) -> None:
    episode, n_causes = batch.episodes[b], batch.weights.shape[1]
    episode.key, paid = chance.scramble(episode.key), episode.paid
    episode.reward, episode.cost, episode.weight, episode.day, episode.done = 0.0, 0.0, 1.0, 0, 0
    episode.replacements = episode.inspections = episode.workdays = 0
    paid.replacements = paid.inspections = paid.workdays = paid.risk = 0.0
    for i, part in enumerate(batch.parts[b]):
        part.cost, part.age, part.action, part.reading = 0.0, 0, 0, 0
        part.leader = 0 if n_causes else causes.NO_LEADER
        for state in range(len(system.start)):
            batch.beliefs[b, i, state] = system.start[state]
    for cause in range(n_causes):
        batch.weights[b, cause] = 1 / n_causes
    causes.assign(batch.given[b, 0], system.start_by_cause)
    episode.risk = _risk(system, batch, b, counts)


@lean
def _start(arrays: tuple, state: tuple, scratch: tuple, rows: Array) -> None:
    for b in range(len(rows)):
        if rows[b]:
            _begin(System(*arrays), Batch(*state), b, scratch[0])


@inlined
def _wear_and_read(system: System, batch: Batch, b: int, scratch: tuple) -> float:
    """Take the beliefs through a step. Returns the chance of being down that is charged for."""
    episode, parts, beliefs = batch.episodes[b], batch.parts[b], batch.beliefs[b]
    rules, weights, given, counts = system.rules[0], batch.weights[b], batch.given[b], scratch[0]
    for i, part in enumerate(parts):
        age = work_and_wear(system, system.components[i], beliefs[i], part.age, JOBS[part.action])
        part.age, part.reading, part.failed = age, 0, beliefs[i, -1]
    if len(weights):
        causes.regroup(parts, given)
        causes.wear(system, parts, given, episode.day)
    worn, cause, inspects = _risk(system, batch, b, counts), 0, False
    if not rules.independent:
        # A cause that is drawn anew from the weights gives the readings the same chances as one
        # that was drawn at the start, and leaves no truth to hide.
        cause = causes.draw_cause(weights, _share(episode, len(parts)))
    for i, part in enumerate(parts):
        if JOBS[part.action] == INSPECT:
            component, share, inspects = system.components[i], _share(episode, i), True
            if rules.independent or part.leader == causes.NO_LEADER:
                part.reading = draw_reading(system, component, beliefs[i], share)
            else:
                part.reading = draw_reading(system, component, given[part.leader, :, cause], share)
            take_reading(system, component, beliefs[i], part.reading)
    if inspects and len(weights):
        causes.learn(system, parts, given, weights, beliefs, scratch[1])
        if rules.independent:  # the source counts a held part under the new weights
            for i, part in enumerate(parts):
                part.failed = beliefs[i, -1] if JOBS[part.action] == HOLD else part.failed
            worn = _independent_risk(rules, parts["failed"], counts)
    episode.risk = _risk(system, batch, b, counts) if inspects else worn
    return worn


@inlined
def _pay(system: System, episode: Record, parts: Array, risk: float) -> float:
    """Book each part's action and the charge for risk, and return the step's cost."""
    paid, weight = episode.paid, episode.weight
    cost, jobs, inspections, failed = 0.0, 0, 0, 0.0
    for i, part in enumerate(parts):
        job = JOBS[part.action]
        own = job_cost(system.components[i], job)
        part.cost, cost, jobs = part.cost + own, cost + own, jobs + (part.action > 0)
        inspections, failed = inspections + (job == INSPECT), failed + (part.failed + 1e-30)
        paid.replacements += weight * own * (job == REPLACE)
        paid.inspections += weight * own * (job == INSPECT)
    visit = visit_cost(system.rules[0], jobs > 0)
    for part in parts:
        # The risk is shared by the chance of being failed, and the visit among its jobs.
        part.cost += risk * (part.failed + 1e-30) / failed
        part.cost += visit / jobs if part.action else 0.0
    episode.inspections += inspections
    episode.replacements += jobs - inspections
    episode.workdays += jobs > 0
    paid.workdays, paid.risk = paid.workdays + weight * visit, paid.risk + weight * risk
    return cost + visit + risk


@lean
def _step(
    arrays: tuple, state: tuple, scratch: tuple, actions: Array, restart: bool, outcome: Array
) -> None:
    system, batch = System(*arrays), Batch(*state)
    for b, episode in enumerate(batch.episodes):
        for i, part in enumerate(batch.parts[b]):
            actions[b, i] *= not episode.done
            part.action = part.action if episode.done else actions[b, i]
        if not episode.done:
            before = episode.risk
            risk = risk_cost(system.rules[0], before, _wear_and_read(system, batch, b, scratch))
            cost = _pay(system, episode, batch.parts[b], risk)
            episode.reward -= cost
            episode.cost += episode.weight * cost
            episode.weight, episode.day = episode.weight * system.rules[0].discount, episode.day + 1
            episode.done = episode.day == system.rules[0].horizon
            outcome[0, b], outcome[1, b] = -cost, cost
        elif restart:
            _begin(system, batch, b, scratch[0])
        outcome[2, b] = episode.done


@lean
def _observe(
    arrays: tuple, state: tuple, own_starts: Array, shared_starts: Array, observations: Array
) -> None:
    episodes, parts, beliefs, weights, _ = state
    system, own, shared = System(*arrays), own_starts[0], shared_starts[0]
    rules, states = system.rules[0], np.uint64(beliefs.shape[2])
    width, per_step = own.reading + np.uint64(1), 1 / rules.horizon
    for b, episode in enumerate(episodes):
        out, first = observations[b], np.uint64(0)
        for i, part in enumerate(parts[b]):
            row, belief = out[first + own.belief :], beliefs[b, i]
            for k in range(states):
                row[k] = belief[k]
            if rules.shows_age:
                out[first + own.age] = part.age * per_step
            out[first + own.last_action] = part.action / (len(JOBS) - 1)
            out[first + own.reading] = part.reading / (system.sight.shape[1] - 1)
            first += width
        out[first + shared.risk] = episode.risk
        if not rules.endless:
            out[first + shared.time] = episode.day * per_step
        row = out[first + shared.weight :]
        for cause in range(weights.shape[1]):
            row[cause] = weights[b, cause]

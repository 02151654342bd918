"""Is the uncertainty worth anything? Measured on the pretrained Fleet-v0 agent."""

import itertools

import numpy as np

from mendgym.agents import Agent, load_agent, train
from mendgym.beliefs.fleet import unmeasured
from mendgym.envs import Scenario, make_scenario
from mendgym.envs.simulator import Simulator
from mendgym.evaluation.statistics import mean_interval
from mendgym.planning.projection import project
from mendgym.voi.closed_loop import Daily, Fixed, live

EPISODES = 1000
CASES = {
    "Fleet-v0": {},
    "in range: lives 60–120 days, failure 30": {"life": (60, 120), "failure_cost": 30},
    "in range: 30 components": {"n_components": 30},
    "outside: RUL noise 25–35 days": {"rul_noise": (25, 35)},
    "outside: failure cost 5,000": {"failure_cost": 5000},
    "outside: lives 3–5 days": {"life": (3, 5), "rul_noise": (0.2, 0.6)},
    "outside: scatter of lives 0.6": {"life_spread": 0.6},
}


def start(agent: Agent, scenario: Scenario, episodes: int) -> tuple[Simulator, tuple]:
    simulator = Simulator(scenario, episodes)
    simulator.seed(0)
    agent.reset(scenario, episodes)
    return simulator, simulator.reset()


def with_interval(values: np.ndarray, digits: int = 4) -> str:
    low, high = mean_interval(values)
    return f"{values.mean():.{digits}f} ± {(high - low) / 2:.{digits}f}"


def mean_uncertainty(agent: Agent, scenario: Scenario) -> str:
    simulator, seen = start(agent, scenario, 300)
    sums, slots = np.zeros((2, 300)), np.zeros(300)
    for _ in range(scenario.horizon):
        decision = agent.deliberate(*seen)
        sums += [decision.epistemic.mean(axis=1), decision.aleatoric.mean(axis=1)]
        slots += agent.belief.capacity > 0
        seen = simulator.step(decision.actions)[:2]
    return "epistemic {}, aleatoric {}".format(*(with_interval(own / slots) for own in sums))


def stability(agent: Agent, gap: int) -> None:
    """Measured every `gap` days: does the plan for the day of the next measurement survive it?"""
    scenario = agent.scenario
    simulator, (observations, masks) = start(agent, scenario, EPISODES)
    rows, planned = [], None
    for day in range(scenario.horizon):
        seen = unmeasured(observations, 4) if day % gap else observations
        decision = agent.deliberate(seen, masks)
        if day % gap == 0:
            if planned is not None:
                stated = (planned.confidence, planned.actions, planned.actions == decision.actions)
                rows.append(np.stack(stated)[:, agent.belief.capacity > 0].reshape(3, -1))
            ahead = next(itertools.islice(project(agent, simulator, decision), gap, None), None)
            planned = ahead and ahead.decision
        observations, masks = simulator.step(decision.actions)[:2]
    confidence, actions, kept = np.hstack(rows)
    for low, high in ((0, 0.6), (0.6, 0.85), (0.85, 0.95), (0.95, 1.01)):
        band = (confidence >= low) & (confidence < high)
        print(
            f"  next measurement in {gap} days, stated {low}–{min(high, 1)}: kept "
            f"{with_interval(100 * kept[band], 1)} % of {band.sum()}; services alone "
            f"{with_interval(100 * kept[band & (actions > 0)], 1)} %"
        )


def thresholds(agent: Agent) -> None:
    scenario = agent.scenario
    simulator, seen = start(agent, scenario, EPISODES)
    days = list(project(agent, simulator, agent.deliberate(*seen)))
    lowest = np.minimum.accumulate([day.decision.confidence.min(axis=1) for day in days])
    has_slot = np.array([day.capacity > 0 for day in days])
    for p_thresh in (0, 0.6, 0.8, 0.9, 0.99):
        held = live(agent, scenario, Daily(), EPISODES, 0, p_thresh, "hold")
        asked = live(agent, scenario, Fixed(6), EPISODES, 0, p_thresh, "measure")
        blank = (lowest < p_thresh)[has_slot].mean()
        na_days = held["na_days"].sum() / held["slot_days"].sum()
        print(
            f"  p_thresh {p_thresh}: day-0 schedule {100 * blank:.0f} % N/A; measured daily, N/A "
            f"on {100 * na_days:.1f} % of slot days, cost if held {with_interval(held['cost'], 2)};"
            f" 6 fixed measurements and one more on N/A: {asked['acquisitions'].mean():.1f}, "
            f"cost {with_interval(asked['cost'], 2)}"
        )


def main() -> None:
    agent, plain = load_agent("pretrained"), load_agent("pretrained")
    plain.network.widening = 0
    print("barely trained:", mean_uncertainty(train(steps=20_000, n_envs=64), agent.scenario))
    for name, fields in CASES.items():
        scenario = make_scenario(**fields)
        print(f"{name}: {mean_uncertainty(agent, scenario)}")
        print(f"  plain dropout: {mean_uncertainty(plain, scenario)}")
    for gap in (1, 7):
        stability(agent, gap)
    thresholds(agent)


if __name__ == "__main__":
    main()

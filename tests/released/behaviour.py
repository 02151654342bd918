"""Runs on fixed seeds, each giving named arrays. They use only what the release offered."""

import datetime
import warnings
from collections import defaultdict
from functools import partial

import gymnasium as gym
import numpy as np
from mendgym.agents.baselines.planner import Planner

from mendgym import MendgymWarning
from mendgym.agents import load_agent, make_baseline
from mendgym.data import Slots, Status
from mendgym.envs import make_scenario
from mendgym.planning import hindsight_bound, plan
from mendgym.repair import Recovery

STATUS = Status(
    ("Pump", "Fan", "Gearbox", "Valve", "Belt"),
    rul_mean=[6, 19, -1, 11, 30],
    rul_std=[1.5, 2.5, 1, 3, 4],
    life=[28, 24, 35, 18, 40],
    repairs=[0, 1, 0, 4, 2],
    replacements=[0, 0, 1, 0, 2],
)
SLOTS = Slots([0, 3, 4, 9, 15, 16, 22, 27], [1, 2, 1, 3, 2, 1, 2, 2], datetime.date(2027, 3, 1))
COSTS = {"repair_cost": 0.7, "replacement_cost": 5.5, "workday_cost": 1.25, "failure_cost": 40}

ENVIRONMENTS = ("Fleet-v0", "PPDM-v0", "PPDMRandom-v0", "Coupons-v0")
RULES = ("corrective", "random", "periodic", "threshold", "grouping")
VARIANTS = {
    "status": {"status": STATUS, "slots": SLOTS, "horizon": 30, "max_replacements": 3},
    "slots": {"slots": SLOTS, "horizon": 25, "visible_slots": 3, "life": (8, 20), **COSTS},
    "budgets": {"max_repairs": (0, 2), "max_replacements": (0, 2), "life": (10, 25), "horizon": 40},
    "threshold": {"failure_threshold": 3, "noise_correlation": 0.3, "recovery_std": 0, **COSTS},
    "recovery": {"recovery": Recovery(np.linspace(0.2, 0.9, 50), 0.3), "horizon": 40},
    "sudden-end": {"failure_ends_episode": True, "reward": "ppdm", "horizon": 30},
    "one": {"n_components": 1, "slots_per_week": 1.5, "downtime_cost": 0.5},
    "twelve": {"n_components": 12, "capacity": (1, 2), "horizon": 30},
}
SCENARIOS = {name: (name, {}) for name in ENVIRONMENTS} | {
    name: ("Fleet-v0", fields) for name, fields in VARIANTS.items()
}
TOTALS = ("cost", "return", "success", "days")
TOTALS += ("repairs", "replacements", "workdays", "failures", "days_down")


class Log(defaultdict):
    def __init__(self):
        super().__init__(list)

    def add(self, **values):
        for name, value in values.items():
            self[name].append(np.array(value))


def requests(day, shape):
    """A fixed jumble of actions, many of them illegal or beyond the slot's capacity."""
    places = np.arange(np.prod(shape)).reshape(shape)
    return np.array([0, 0, 1, 0, 2, 0, 0, 1, 0, 0, 2])[(day * day + 3 * day + 7 * places) % 11]


def episodes(env_id, fields):
    """Two seeded episodes, and one that follows without a seed."""
    env, log = gym.make(f"mendgym/{env_id}", **fields), Log()
    for seed in (0, 2027, None):
        observation, info = env.reset(seed=seed)
        log.add(observation=observation, mask=info["action_mask"])
        day, done = 0, False
        while not done:
            observation, reward, done, _, info = env.step(requests(day, env.action_space.shape))
            log.add(observation=observation, mask=info["action_mask"], reward=reward)
            log.add(cost=info["cost"], executed=info["executed"])
            day += 1
        log.add(**{f"total {name}": info["totals"][name] for name in TOTALS})
    return log


def vector_episodes(env_id):
    """Long enough for every episode to end and the next to start."""
    envs, log = gym.make_vec(f"mendgym/{env_id}", num_envs=2), Log()
    envs.reset(seed=5)
    for day in range(70):
        observations, rewards, done, _, info = envs.step(requests(day, envs.action_space.shape))
        log.add(observation=observations, reward=rewards, done=done, mask=info["action_mask"])
    return log


def play(decide, env_id, fields, n_episodes):
    """Call `decide(observations, masks)` on each day of episodes that start together."""
    envs = [gym.make(f"mendgym/{env_id}", **fields) for _ in range(n_episodes)]
    seen = [env.reset(seed=11 + index) for index, env in enumerate(envs)]
    running = set(range(n_episodes))
    while running:
        observations = np.array([observation for observation, _ in seen])
        actions = decide(observations, np.array([info["action_mask"] for _, info in seen]))
        for index in sorted(running):
            observation, _, done, _, info = envs[index].step(actions[index])
            seen[index] = observation, info
            if done:
                running.remove(index)


def decisions(policy, env_id, fields):
    log = Log()

    def decide(observations, masks):
        log.add(actions=policy.act(observations, masks))
        return log["actions"][-1]

    policy.reset(make_scenario(env_id, **fields), 4)
    play(decide, env_id, fields, 4)
    return log


def baseline_decisions(name, env_id, fields):
    baseline = make_baseline(name, make_scenario(env_id, **fields), effort=0.005)
    return {**decisions(baseline, env_id, fields), "settings": list(baseline.settings.values())}


def planner_decisions(env_id, fields):
    """With its default settings, since tuning it takes seconds."""
    return decisions(Planner(), env_id, fields)


def agent_decisions(env_id, fields):
    return decisions(load_agent("pretrained", env_id), env_id, fields)


def deliberations(env_id, fields):
    agent, log = load_agent("pretrained", env_id), Log()

    def decide(observations, masks):
        decision = agent.deliberate(observations, masks, passes=8)
        names = ("actions", "probabilities", "aleatoric", "epistemic")
        log.add(**{name: getattr(decision, name) for name in names})
        return decision.actions

    agent.reset(make_scenario(env_id, **fields), 1)
    play(decide, env_id, fields, 1)
    return log


def network_inputs(env_id, fields):
    """What the shipped weights were trained to read. Every third day goes unmeasured."""
    agent, scenario = load_agent("pretrained", env_id), make_scenario(env_id, **fields)
    agent.reset(scenario, 1)
    reader, log = agent.network.reader(1), Log()

    def decide(observations, masks):
        if len(log["actions"]) % 3 == 2:
            observations[:, : 2 * scenario.n_components] = np.nan
        reading = reader.read(observations, masks, np.array([not log["actions"]]))
        for name, rows in zip(("components", "fleet", "guess"), reading.inputs, strict=True):
            log[name].extend(np.array(rows))
        log.add(actions=agent.act(observations, masks))
        return log["actions"][-1]

    play(decide, env_id, fields, 1)
    return log


def bound(env_id, fields):
    least = hindsight_bound(make_scenario(env_id, **fields), episodes=3, seed=11)
    cost = "cost" if least.exact else "relaxed cost"
    return {cost: least.cost, "winnable": least.winnable, "exact": least.exact}


def schedule(policy):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MendgymWarning)
        made = plan(policy, STATUS, SLOTS, horizon=30, episodes=20, baselines=["corrective"])
    names = ("days", "capacity", "likeliest", "probabilities", "tentative", "rul_mean", "rul_std")
    fixed = made.outlook.summary()["fixed"]
    return {name: getattr(made, name) for name in (*names, "down")} | {
        "shortfalls": len(made.shortfalls),
        "fixed cost": fixed["cost"],
        "fixed risk": fixed["risk"],
    }


RUNS = {f"vector/{name}": partial(vector_episodes, name) for name in ("Fleet-v0", "PPDM-v0")}
RUNS |= {f"plan/{policy}": partial(schedule, policy) for policy in ("pretrained", "planner")}
RUNS["planner/Fleet-v0"] = partial(baseline_decisions, "planner", "Fleet-v0", {})
RUNS["bound/forty"] = partial(bound, "Fleet-v0", {"n_components": 40, "horizon": 30})
for label, scenario in SCENARIOS.items():
    for run in (episodes, planner_decisions, agent_decisions, deliberations, network_inputs, bound):
        RUNS[f"{run.__name__}/{label}"] = partial(run, *scenario)
    for rule in RULES:
        RUNS[f"{rule}/{label}"] = partial(baseline_decisions, rule, *scenario)

"""Runs of what 0.2.0 added: plants and the published problems. They use only what it offered."""

import datetime
from functools import partial

import gymnasium as gym
import numpy as np

from mendgym.agents import load_agent
from mendgym.planning import evaluate
from mendgym.problem.plant import Asset, Group, Pin, Plant, Slot, Spare, random_plant, read_plant
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.policy import play
from tests.released.behaviour import Log

BUNDLED = ("bottling_line", "wind_farm", "drainage_district")

_PUMP = {"rul_std": 3, "life": 40, "group": "pumps", "part": "seal", "wear_noise": 0.8}
_GEAR = {"rul_std": 5, "life": 55, "inspection_cost": 0.3, "outage_days": 3, "group": "drive"}
_BELT = {"weibull_shape": 2.5, "weibull_scale": 45, "part": "belt", "trade": "civil"}
# An invented plant with every feature.
WORKS = Plant(
    [
        Asset("Pump A", rul_mean=9, **_PUMP),
        Asset("Pump B", rul_mean=0, failed=True, **_PUMP),
        Asset("Gear A", rul_mean=20, wear_noise=0.5, noise_correlation=0.5, **_GEAR),
        Asset("Gear B", rul_mean=-1, repairs=1, recovery_std=0, **_GEAR),
        Asset("Belt", age=30, max_repairs=2, group="drive", **_BELT),
        Asset("Lamp", age=5, weibull_shape=0.9, weibull_scale=60, outage_days=1),
    ],
    [
        Slot(0, 4, capacity=2, hours=9, cancel_chance=0.2),
        Slot(2, 7, capacity=1, trade="civil"),
        Slot(4, 12, budget=25, cost=6),
    ],
    [Group("pumps", 1, 9, 0.5, correlation=0.6), Group("drive", setup_cost=2, correlation=0.3)],
    [
        Spare("seal", 1, lead_days=6, holding_cost=0.02, order_cost=1, on_order=1, due_day=3),
        Spare("belt", 0, lead_days=9, holding_cost=0.01),
    ],
    [Pin("Gear A", 8, "inspect"), Pin("Pump A", 12, "hold"), Pin("Belt", 23, "replace")],
    name="works",
    warn=False,
    horizon=90,
    today=datetime.date(2027, 3, 1),
    discount_rate=0.1,
    workday_cost=1.5,
    replacement_cost=10,
    repair_cost=3,
    failure_cost=30,
    downtime_cost=0.5,
    replacement_hours=4,
    repair_hours=2,
    inspection_hours=0.5,
)

PLANTS = {name: {"plant": name} for name in BUNDLED} | {
    "works": {"plant": WORKS},
    "works-long-steps": {"plant": WORKS, "step_days": 5},
    "works-no-end-value": {"plant": WORKS, "end_value": False, "discount_rate": 0},
    "random": {"plant": "random", "n_assets": 7, "horizon": 60},
    "random-long-steps": {"plant": "random", "n_assets": 7, "horizon": 900, "step_days": 20},
}
PLANTS |= {f"random-{n}": {"plant": random_plant(n, 5 + n, horizon=70)} for n in range(10)}
PUBLISHED = {
    "KOutOfN": ("KOutOfN-v0", {}),
    "KOutOfN-series": ("KOutOfN-v0", {"needed": 4, "accuracy": 0.7}),
    "Cracks": ("Cracks-v0", {}),
    "Cracks-campaign": ("Cracks-v0", {"n_components": 3, "needed": 2, "campaign": True}),
}
SCENARIOS = {name: ("Plant-v0", fields) for name, fields in PLANTS.items()} | PUBLISHED


def requests(step, shape, n_assets, choices, rarity):
    """A fixed jumble of jobs and small orders, one in `rarity`. Many are illegal or do not fit."""
    places = np.arange(np.prod(shape)).reshape(shape)
    jumble = (7919 * step * step + 104_729 * step * places + 1299 * places**2 + 31 * step) % 10_007
    highest = np.where(np.arange(shape[-1]) < n_assets, choices - 1, 2)
    return np.where(jumble // 6 % rarity == 0, 1 + jumble % highest, 0)


def blend(observation):
    """Each column of `components` as one weighted sum, which keeps the recording small."""
    rows = observation["components"].astype(float)
    sums = np.linspace(1, 2, rows.shape[-2]) @ rows
    return {"blend": sums.astype(np.float32), "shared": observation["shared"]}


def episodes(env_id, fields):
    """A busy episode, and one without a seed in which so little is done that assets fail."""
    env, log = gym.make(f"mendgym/{env_id}", **fields), Log()
    n_assets, choices = env.observation_space["components"].shape[0], env.action_space.nvec[0]
    for seed, rarity in ((2027, 3), (None, 14)):
        observation, info = env.reset(seed=seed)
        log.add(rows=observation["components"])
        step, done = 0, False
        while not done:
            log.add(**blend(observation), mask=np.concatenate(info["action_mask"][:n_assets]))
            action = requests(step, env.action_space.shape, n_assets, choices, rarity)
            observation, reward, terminated, truncated, info = env.step(action)
            log.add(reward=reward, cost=info["cost"], executed=info["executed"])
            step, done = step + 1, terminated or truncated
        log.add(rows=observation["components"], steps=step, truncated=truncated)
        log.add(**{f"total {name}": value for name, value in info["totals"].items()})
    return log


def vector_episodes(env_id, fields):
    """Long enough for every episode to end and the next to start."""
    envs, log = gym.make_vec(f"mendgym/{env_id}", num_envs=2, **fields), Log()
    n_assets = envs.reset(seed=5)[0]["components"].shape[1]
    choices = envs.single_action_space.nvec[0]
    for step in range(100):
        actions = requests(step, envs.action_space.shape, n_assets, choices, 6)
        observations, rewards, terminated, truncated, info = envs.step(actions)
        log.add(**blend(observations), reward=rewards, terminated=terminated, truncated=truncated)
        log.add(mask=info["action_mask"].reshape(2, -1)[:, : n_assets * choices])
    return log


def many_totals(env_id, fields):
    """The mean bill of many episodes, which shows a change in a rare event."""
    envs, log = gym.make_vec(f"mendgym/{env_id}", num_envs=50, **fields), Log()
    n_assets = envs.reset(seed=100)[0]["components"].shape[1]
    step, info = 0, {}
    while "totals" not in info:
        shape, choices = envs.action_space.shape, envs.single_action_space.nvec[0]
        step, info = step + 1, envs.step(requests(step, shape, n_assets, choices, 9))[-1]
    log.add(**{f"total {k}": np.mean(v) for k, v in info["totals"].items() if k[0] != "_"})
    return log


def deliberations(agent, env_id, fields):
    """What an agent makes of an episode that it does not steer."""
    env, log = gym.make(f"mendgym/{env_id}", **fields), Log()
    observation, _ = env.reset(seed=3)
    n_assets, choices = len(observation["components"]), env.action_space.nvec[0]
    agent.reset(env.unwrapped.scenario, 1)
    for step in range(20):
        flat = np.concatenate([observation["components"].ravel(), observation["shared"]])
        decision = agent.deliberate(flat[None], env.unwrapped.action_masks()[None], passes=4)
        log.add(probabilities=decision.probabilities)
        observation = env.step(requests(step, env.action_space.shape, n_assets, choices, 3))[0]
    return log


def shipped_deliberations(env_id, fields):
    return deliberations(load_agent("pretrained", env_id), env_id, fields)


def planner_costs(name, episodes):
    """Each episode's cost under the untuned planner, which is the one that `plan` uses."""
    return play(plant_baseline("planner"), read_plant(name).sorted(), episodes, 0)["cost"]


def agent_costs(agent, plant, episodes):
    """The same for an agent that reads the planner's advice."""
    alone = {"baselines": (), "bound": False, "search": False}
    return evaluate(agent, plant=plant, episodes=episodes, **alone).totals["agent"]["cost"]


RUNS = {f"episodes/{name}": partial(episodes, *own) for name, own in SCENARIOS.items()}
for label in ("works", "works-long-steps", "random", "KOutOfN", "Cracks"):
    RUNS[f"vector/{label}"] = partial(vector_episodes, *SCENARIOS[label])
for label in (*BUNDLED, "works", "works-long-steps", *PUBLISHED):
    RUNS[f"many_totals/{label}"] = partial(many_totals, *SCENARIOS[label])
for label in ("KOutOfN", "Cracks"):
    RUNS[f"deliberations/{label}"] = partial(shipped_deliberations, *SCENARIOS[label])

# A solver may get better, so these are ceilings.
COSTS = {f"planner/{name}": partial(planner_costs, name, 400) for name in BUNDLED}
COSTS["pretrained/works"] = partial(agent_costs, "pretrained", WORKS, 1000)

"""Field-v0: its worlds are as described, nothing gives them away, and its baselines rank."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from mendgym import InputError
from mendgym.envs.catalogue import make_task, view_of
from mendgym.planning import evaluate, plan_plant
from mendgym.problem.field import FieldPlant
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.solvers import make_baseline
from mendgym.solvers.plant.robust import Informed
from mendgym.solvers.policy import get_ready, play

FIELD, EPISODES = "mendgym/Field-v0", 1000


def left_alone(world, days):
    """The truth on day 0, and each day's true RULs and estimates."""
    simulator = view_of(FieldPlant.of(world=world), EPISODES).simulator
    simulator.reset(seeds=0)
    truth, parts = simulator.truth(), [simulator.parts.copy()]
    for _ in range(days):
        simulator.step(np.zeros((EPISODES, 8), int))
        parts.append(simulator.parts.copy())
    return truth, np.array(parts)["rul"], np.array(parts)["estimate"]


def test_pace():
    _, ruls, _ = left_alone("pace", 1)
    logs = np.log(ruls[0] - ruls[1])
    assert np.ptp(logs, axis=1).max() < 1e-9
    assert stats.kstest(logs[:, 0], "uniform", (-0.5, 1)).pvalue > 0.01


def test_bias():
    _, ruls, estimates = left_alone("bias", 3)
    noise = np.array([asset.rul_std for asset in FieldPlant.of().assets])
    covariance = np.cov((estimates - ruls)[-1].T) - np.diag(noise**2)
    shared = covariance[~np.eye(8, dtype=bool)].mean()
    assert shared == pytest.approx(16, abs=2)
    assert np.diag(covariance).mean() - shared == pytest.approx(4, abs=1)


def test_defects():
    truth, ruls, estimates = left_alone("defects", 5)
    drops = ruls[:-1] - ruls[1:] > 1.001
    assert drops.sum() / (ruls[:-1] > 11).sum() == pytest.approx(0.01, abs=0.002)
    assert np.isclose(ruls[1:], truth["drop_to"])[drops].all()
    assert stats.kstest(truth["drop_to"][:, 0], "uniform", (5, 5)).pvalue > 0.01
    assert abs((estimates - ruls)[1:][drops].mean()) < 0.6


def test_stuck():
    truth, ruls, estimates = left_alone("stuck", 25)
    assert (np.isfinite(truth["stuck_from"]).sum(axis=1) == 2).all()
    is_stuck = np.arange(1, 26)[:, None, None] >= truth["stuck_from"]
    shown = (estimates[1:] > 0) & (ruls[1:] > 0)
    assert (is_stuck & shown).any()
    assert ((estimates[1:] == estimates[:-1]) == is_stuck)[shown].all()


def test_the_start_gives_nothing_away():
    first = gym.make("mendgym/Plant-v0", plant=FieldPlant.of().as_stated())
    expected, _ = first.reset(seed=0)
    for seed, world in enumerate(("all", "stuck", "none")):
        env = gym.make(FIELD, world=world)
        observation, info = env.reset(seed=seed)
        assert env.observation_space == first.observation_space and list(info) == ["action_mask"]
        assert all((observation[name] == expected[name]).all() for name in expected)
        assert env.unwrapped.plant == FieldPlant.of(world=world)


def test_keywords_files_and_saving(tmp_path):
    (file := tmp_path / "field.toml").write_text('world = "bias"\nn_components = 3\n')
    plant = gym.make(FIELD, scenario=file, n_components=5).unwrapped.plant
    assert plant == FieldPlant.of(world="bias", n_components=5) != FieldPlant.of(n_components=5)
    assert make_task(FIELD, plant.pack()[0]).source == plant
    assert plant.with_slot(0, capacity=1).keywords.world == "bias"
    for keywords, message in (({"world": "pase"}, "'pace'"), ({"plant": "wind_farm"}, "Plant-v0")):
        with pytest.raises(InputError, match=message):
            gym.make(FIELD, **keywords)


def test_the_baselines_rank():
    summary = evaluate("robust", FIELD, episodes=60, effort=0.002).summary()
    costs = {name: own["cost"] for name, own in summary["policies"].items()}
    assert costs["informed"] < 0.92 * costs["robust"] < 0.8 * costs["planner"]
    assert summary["bound"] is None


def test_informed_can_take_over():
    plant = FieldPlant.of(n_components=3, horizon=50)
    informed, other = Informed(haste=0), make_baseline("corrective", plant)
    simulator = view_of(plant, 30).simulator
    observations, masks = simulator.reset(seeds=0)
    informed.reset(plant, 30)
    with pytest.raises(InputError, match="be_told"):
        informed.act(observations, masks)
    for policy in (informed, other):
        get_ready(policy, plant, simulator)
    for _ in range(45):
        informed.act(observations, masks)
        believed, true = informed.belief.components["rul"], simulator.truth()["rul"]
        observations, masks, *_ = simulator.step(other.act(observations, masks))
    assert simulator.totals()["replacements"].mean() > 2
    assert np.median(abs(believed - true)[true > 0]) < 2


def test_robust_plans_any_plant_with_doubts():
    assets = [Asset(f"A{i}", "pump", rul_mean=15 + 5 * i, rul_std=1, life=30) for i in range(3)]
    plant = Plant(assets, [Slot(0, 3, 3)], horizon=60, pace_doubt=0.3, estimate_doubt=4)
    for name in ("robust", "informed"):
        plan = plan_plant(plant, name, episodes=0)
        assert plan.policy_name == name and plan.jobs and not plan.down.any()
    rivals = (make_baseline(name, plant, effort=0.01) for name in ("planner", "robust"))
    trusting, robust = (play(rival, plant, 200, 0)["cost"].mean() for rival in rivals)
    assert robust < 0.95 * trusting


def test_the_splits_of_the_coupons_share_no_unit():
    envs = [gym.make_vec("mendgym/Coupons-v0", 300, split=own) for own in ("train", "test", "all")]
    for env in envs:
        env.reset(seed=0)
    train, test, whole = (set(env.simulator.parts["life"].ravel()) for env in envs)
    assert train | test == whole and len(train) > len(test) > 20
    units = [{row.tobytes() for row in env.simulator.given} for env in envs]
    assert not units[0] & units[1] and units[0] | units[1] == units[2]
    assert envs[0].scenario.nominal_life == envs[1].scenario.nominal_life
    assert make_task(envs[0].scenario, {"split": "test"}).source == envs[1].scenario
    with pytest.raises(InputError, match="split"):
        gym.make("mendgym/Fleet-v0", split="test")

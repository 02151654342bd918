"""The suite's scores, its two tracks, and what becomes of a run that fails or is stopped."""

import itertools
import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from mendgym import InputError, MendgymWarning, benchmark
from mendgym.benchmark import TASKS, Factory, results, running, suite
from mendgym.cli import main
from mendgym.solvers import solvers_for
from mendgym.solvers.policy import TUNING_SEEDS

QUICK = ["fleet", "k-out-of-n"]


@pytest.fixture
def short(monkeypatch):
    for name, task in TASKS.items():
        monkeypatch.setitem(TASKS, name, replace(task, episodes=20))


def hold(observation, mask):
    return np.zeros(len(mask) // 3, int)


def holding_trainer(make_env, budget, seed):
    env = make_env()
    env.reset()
    for _ in range(seed + 1):
        env.step(np.zeros(env.action_space.shape, int))
    return hold


def test_the_frozen_rule_scores_zero_in_each_block():
    marks, problem = suite.marks()["fleet"], TASKS["fleet"].split("train").problem
    rule = type(solvers_for(problem).tuned(marks["rule"], 0.001))(**marks["rule_settings"])
    found = benchmark.run(rule, tasks=["fleet"])
    assert found.track == "told"
    assert found.tasks["fleet"]["scores"] == pytest.approx([0] * suite.BLOCKS, abs=1e-3)
    best = np.full(suite.BLOCKS, marks["yardstick_cost"])
    assert suite.scores_by_block("fleet", best).mean() == pytest.approx(1)


def test_the_interval_is_that_of_all_the_stratified_resamples():
    runs = [[0.1, 0.9, 0.4], [-2.0, 0.3, 0.2], [1.0, 0.7]]

    def middle_half(values):
        return np.mean(sorted(values)[2:6])

    draws = itertools.product(*(itertools.product(own, repeat=len(own)) for own in runs))
    exact = np.quantile([middle_half(sum(draw, ())) for draw in draws], [0.025, 0.975])
    score, interval = results.interquartile_mean(runs)
    assert score == pytest.approx(middle_half(np.concatenate(runs)))
    assert interval == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("task", TASKS)
def test_a_blind_trainer_gets_only_observations_masks_and_rewards_of_training(task):
    factory = Factory(TASKS[task].split("train"), 10**6, 0, is_told=False)
    assert {name for name, value in vars(factory).items() if name[0] != "_" and value} == {
        "discount"
    }
    single, vector, sb3 = factory(), factory.vector(2, autoreset_mode="SameStep"), factory.sb3(2)
    sb3.seed(0)
    seen = [single.reset(seed=0)[1], vector.reset(seed=0)[1]]
    sb3.reset()
    idle, done = np.zeros((2, *single.action_space.shape), int), False
    while not done:
        _, _, *ends, info = single.step(idle[0])
        seen, done = [*seen, info, vector.step(idle)[-1], *sb3.step(idle)[-1]], any(ends)
    last = {"final_obs", "_final_obs", "terminal_observation", "TimeLimit.truncated", "episode"}
    assert {key for info in seen for key in info} == {"action_mask", "_action_mask", *last}
    assert set(seen[-1]["episode"]) == set("rlt")
    for env in (single, vector, sb3):
        assert env.unwrapped is env
        assert not any(hasattr(env, name) for name in ("scenario", "plant", "simulator", "view"))


@pytest.mark.parametrize("seed", [0, 1, None, -3, 2**55, 2**70])
def test_no_seed_gives_a_test_episode(seed):
    task = TASKS["fleet"]
    factory = Factory(task.split("train"), 100, 0, is_told=False)
    assert factory.training_seed(seed) > TUNING_SEEDS > max(own.episodes for own in TASKS.values())
    tested = task.split("test").view(task.episodes).simulator
    tested.seed(0)
    tests = {row.tobytes() for row in tested.reset()[0]}
    seed = None if seed is None else abs(seed)
    (sb3 := factory.sb3(3)).seed(seed)
    met = [factory().reset(seed=seed)[0], *factory.vector(3).reset(seed=seed)[0], *sb3.reset()]
    assert not tests & {row.tobytes() for row in met}


def test_a_blind_policy_gets_no_scenario_and_a_told_one_no_test_unit(short):
    class Spy:
        def reset(self, scenario, n_episodes):
            self.scenario = scenario

        def act(self, observations, masks):
            return np.zeros(masks.shape[:2], int)

    spy = Spy()
    assert benchmark.run(spy, tasks=["coupons"], track="blind").track == "blind"
    assert spy.scenario is None
    assert benchmark.run(spy, tasks=["coupons"]).track == "told"
    played = TASKS["coupons"].split("test").problem
    assert played.split == "test" and played.days_scale == spy.scenario.days_scale
    told, tested = spy.scenario.forecasts, played.forecasts.part("test")
    assert len(told.lives) > len(tested.lives) > 0
    assert not {*told.lives} & {*tested.lives}
    with pytest.raises(InputError, match="its track is told"):
        benchmark.run("planner", track="blind")


def test_a_trainer_runs_for_each_seed_within_its_budget(short):
    found = benchmark.run(holding_trainer, tasks=QUICK, budget=3)
    assert (found.track, found.budget, found.tasks["fleet"]["steps"]) == ("blind", 3, [1, 2, 3])
    assert found.tasks["fleet"]["cost"] == benchmark.run(hold, tasks=QUICK).tasks["fleet"]["cost"]
    with pytest.warns(MendgymWarning, match="past its budget of 2 steps"):
        assert benchmark.run(holding_trainer, tasks=["fleet"], budget=2).score is None


@pytest.mark.parametrize("name", benchmark.entrants.TRAINERS)
def test_the_reference_trainers_play_blind(short, name):
    found = benchmark.run(name, tasks=["fleet", "k-out-of-n-hidden"], budget=128, seeds=1)
    assert not found.errors
    assert all(0 < task["steps"][0] <= 128 for task in found.tasks.values())


def test_our_trainer_shows_an_order_its_stock_and_blames_it_for_its_users():
    training = TASKS["plant"].split("train")
    factory = Factory(training, 128, 0, is_told=False)
    policy = benchmark.entrants.resolve("components")(factory, 128, 0).policy
    seen = Factory(training, 1, 0, is_told=False).sb3(2).reset()
    reading = policy.reader(2).read(seen, None, np.ones(2, bool))
    stock = reading.inputs.parts[0, :, policy.reader_class.PART["counts"]][:, 0]
    spares = training.problem.spares
    assert (stock > stock.min()).tolist() == [spare.stock > 0 for spare in spares]

    groups = ["", *(own.group for own in training.problem.groups)]
    shown = [groups[number] for number in reading.inputs.links[0, 0]]
    assert shown == [asset.group for asset in training.problem.assets]

    advantages = np.zeros(reading.inputs.scales.shape)
    advantages[0, 3] = -1  # an asset that stood idle, in the first episode alone
    choices = np.ones(reading.masks.shape[:2], int)
    blamed, _ = policy.blame(reading.inputs, advantages, choices, reading.masks)
    is_blamed = blamed[0, -len(spares) :] < blamed[1, -len(spares) :]
    assert is_blamed.tolist() == [own.part == training.problem.assets[3].part for own in spares]


def test_a_failed_task_is_named_and_the_others_are_kept(short, tmp_path, monkeypatch, capsys):
    (tmp_path / "my_policy.py").write_text(
        "def act(observation, mask):\n"
        "    if isinstance(observation, dict) and len(mask) == 12:\n"
        "        return 1 / 0\n"
        "    return [0, 0, 0, 0]\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    assert main(["benchmark", "my_policy:act", "--out=out", "--tasks", *QUICK, "cracks"]) == 2
    said = capsys.readouterr().err
    assert "k-out-of-n: ZeroDivisionError: division by zero (my_policy.py, line 3)" in said
    saved = json.loads((tmp_path / "out/results.json").read_text())
    assert saved["score"] is None and saved["tasks"]["fleet"]["score"] < -1
    assert "shape" in saved["tasks"]["cracks"]["error"]
    assert (tmp_path / "out/results.png").exists() and (tmp_path / "out/results.csv").exists()


def test_a_stopped_run_goes_on_and_another_policy_is_refused(short, tmp_path, monkeypatch):
    whole, worked, work = benchmark.run(holding_trainer, tasks=QUICK, seeds=2), [], running._work

    def stopping(job):
        worked.append(job.name)
        if len(worked) == 3:
            raise KeyboardInterrupt
        return work(job)

    monkeypatch.setattr(running, "_work", stopping)
    with pytest.raises(KeyboardInterrupt):
        benchmark.run(holding_trainer, tmp_path, tasks=QUICK, seeds=2)
    again = benchmark.run(holding_trainer, tmp_path, tasks=QUICK, seeds=2)
    assert worked[3:] == ["fleet-seed1", "k-out-of-n-seed1"]
    assert (again.score, again.score_interval) == (whole.score, whole.score_interval)
    with pytest.raises(InputError, match="differs in"):
        benchmark.run(hold, tmp_path, tasks=QUICK)

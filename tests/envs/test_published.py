"""The published problems against their sources' figures, and against brute force."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from mendgym import InputError
from mendgym.agents import load_agent, train
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.agents.ppo.actor import Actor, think
from mendgym.agents.training.components import Arena
from mendgym.cli import main
from mendgym.envs.multiagent import parallel_env
from mendgym.envs.sb3 import make_vec_env
from mendgym.planning import evaluate
from mendgym.problem.groups import criticalities
from mendgym.problem.hidden import JOBS
from mendgym.problem.published import Cracks, KOutOfN
from mendgym.solvers import make_baseline
from mendgym.solvers.policy import play, simulator_of

both = pytest.mark.parametrize("env_id", [KOutOfN.env_id, Cracks.env_id])


def cost_of(name, problem, episodes, effort=0.1):
    return play(make_baseline(name, problem, effort=effort), problem, episodes, 0)["cost"].mean()


@pytest.mark.parametrize(
    ("needed", "idle", "rule"),
    [(1, 222.23, 70.19), (2, 640.79, 159.32), (3, 1231.83, 358.51), (4, 2039.27, 913.03)],
)
def test_k_out_of_n_has_the_published_costs(needed, idle, rule):
    assert cost_of("idle", KOutOfN(needed=needed), 1) == pytest.approx(idle, abs=0.01)
    assert cost_of("published", KOutOfN(needed=needed), 4000) == pytest.approx(rule, rel=0.02)


def test_cracks_fail_and_cost_as_published():
    system = Cracks().system()
    failed = [
        own[-1] for own in itertools.accumulate(system.wear[0], np.matmul, initial=system.start)
    ]
    assert [failed[10], failed[20], failed[30]] == pytest.approx([0.004, 0.0266, 0.063], rel=0.03)
    assert system.start @ system.doom[0, 0, 10] == pytest.approx(failed[10])
    env = gym.make("mendgym/Cracks-v0")
    env.reset(seed=0)
    shown = [env.step([0] * 5)[0]["components"][0, 29] for _ in range(30)]
    assert shown == pytest.approx(failed[1:], rel=1e-5)
    campaign = Cracks(n_components=10, campaign=True)
    assert cost_of("published", campaign, 2000) == pytest.approx(64.55, rel=0.04)


def test_a_fall_in_risk_is_charged_in_full():
    env = gym.make("mendgym/Cracks-v0", n_components=2, needed=1, campaign=True).unwrapped
    env.reset(seed=0)
    risks, rewards = [0.0], []
    for action in [[0, 0]] * 20 + [[1, 0]]:
        seen, reward, *_ = env.step(action)
        risks, rewards = [*risks, seen["components"][:, 29].prod()], [*rewards, reward]
    assert rewards[:20] == pytest.approx(-1e4 * np.diff(risks[:21]), abs=1e-5)
    assert (risks[-1], rewards[-1]) == pytest.approx((0, -25), abs=1e-6)
    env = gym.make("mendgym/Cracks-v0", n_components=2, needed=2).unwrapped
    env.reset(seed=0)
    for action in [[0, 0]] * 20 + [[1, 0]]:
        seen, reward, *_ = env.step(action)
    assert reward == pytest.approx(-20 - 1e4 * seen["components"][1, 29], rel=1e-5)


def test_criticalities_agree_with_enumeration():
    chances, out = np.random.default_rng(0).random(5), np.empty(5)
    events = np.array(list(itertools.product((0, 1), repeat=5)))

    def at_least(number, own):
        return np.where(events, own, 1 - own).prod(axis=1) @ (events.sum(axis=1) >= number)

    for number in range(7):
        whole = criticalities(number, chances, np.empty((6, 7)), out)
        assert whole == pytest.approx(at_least(number, chances))
        assert out == pytest.approx([at_least(number, chances + own) - whole for own in np.eye(5)])


@both
def test_the_faces_play_the_same_episode(env_id):
    single, vector = gym.make(env_id, render_mode="ansi"), gym.make_vec(env_id, 1)
    sb3, agents = make_vec_env(env_id, 1, seed=3), parallel_env(env_id, credit="component")
    single.reset(seed=3), vector.reset(seed=3), sb3.reset(), agents.reset(seed=3)
    single.action_space.seed(0)
    problem, cost = single.unwrapped.scenario, 0
    for step in range(problem.horizon):
        action = single.action_space.sample()
        _, reward, terminated, truncated, info = single.step(action)
        batched, stacked = vector.step(action[None]), sb3.step(action[None])
        shares = agents.step(dict(zip(agents.agents, action, strict=True)))[1]
        assert [batched[1][0], stacked[1][0], sum(shares.values())] == pytest.approx([reward] * 3)
        assert (batched[2][0], batched[3][0]) == (terminated, truncated)
        cost -= reward * problem.discount**step
    assert truncated == stacked[3][0]["TimeLimit.truncated"] == ("KOutOfN" in env_id) != terminated
    assert info["totals"]["cost"] == pytest.approx(cost)
    assert single.render().count("% failed") == problem.n_components
    assert single.unwrapped.view.picture(0).shape == (480, 640, 3)


def test_what_is_hidden_is_not_in_the_observation():
    endless = gym.make("mendgym/KOutOfN-v0").unwrapped.view.columns
    assert (endless["shared"], "age_0" in endless["components"]) == (("risk",), False)
    shapes = [gym.make("mendgym/Cracks-v0", show_ages=own).observation_space for own in (1, 0)]
    assert [own["components"].shape for own in shapes] == [(5, 33), (5, 32)]


def test_without_the_belief_only_five_symbols_are_shown():
    told, blind = (gym.make(KOutOfN.env_id, show_belief=own).unwrapped for own in (True, False))
    vector = gym.make_vec(KOutOfN.env_id, 1, show_belief=False)
    sb3 = make_vec_env(KOutOfN.env_id, 1, seed=3, show_belief=False)
    agents = parallel_env(KOutOfN.env_id, show_belief=False)
    check_env(blind, skip_render_check=True)
    told.reset(seed=3), vector.reset(seed=3), sb3.reset(), agents.reset(seed=3)
    assert blind.reset(seed=3)[0]["components"].tolist() == [[1, 0, 0, 0, 0]] * 4
    for action in np.random.default_rng(0).integers(3, size=(19, 4)):
        (full, paid, *_), (seen, reward, *_) = told.step(action), blind.step(action)
        symbols = np.eye(5)[action + (2 * full["components"][:, -1]).astype(int)]
        assert (list(seen), reward) == (["components"], paid)
        rows = agents.step(dict(zip(agents.agents, action, strict=True)))[0].values()
        batched = [face.step(action[None])[0]["components"][0] for face in (vector, sb3)]
        for own in (seen["components"], *batched, [row["observation"] for row in rows]):
            np.testing.assert_array_equal(own, symbols)


@pytest.mark.parametrize("name", ["published", "planner"])
def test_baselines_rebuild_a_hidden_belief(name):
    policy = make_baseline(name, KOutOfN(), effort=0.02)
    told, blind = (play(policy, KOutOfN(show_belief=own), 200, 0)["cost"] for own in (True, False))
    assert np.isclose(told, blind).mean() > 0.95  # a shown belief is rounded, which breaks ties


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        ("KOutOfN-v0", {"needed": 5}, "needed: must be at most"),
        ("KOutOfN-v0", {"n_components": 3}, "has 4 values for 3 components"),
        ("KOutOfN-v0", {"accuracy": 1.5}, "accuracy"),
        ("Cracks-v0", {"campain": True}, "campaign"),
        ("Cracks-v0", {"scenario": KOutOfN()}, "expected a Cracks"),
    ],
)
def test_bad_settings_are_refused(env_id, settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(f"mendgym/{env_id}", **settings)


def test_our_baselines_beat_the_published_rule_where_it_is_weak():
    problem = KOutOfN(needed=4)
    assert cost_of("threshold", problem, 1000) < 800 > cost_of("planner", problem, 1000)
    with pytest.raises(InputError, match="no rule for 6 of 7"):
        make_baseline("published", Cracks(n_components=7))
    with pytest.raises(InputError, match="no baseline of the published problems"):
        evaluate("grouping", "Cracks-v0")


@pytest.mark.parametrize("problem", [KOutOfN(), Cracks(n_components=3)], ids=["k", "cracks"])
def test_foresight_agrees_with_taking_each_choice(problem):
    """Many rows share a past. Each takes one choice, so the means give each choice's worth."""
    torch.manual_seed(0)
    network, rows, n = (
        ComponentPolicy(*flat_spaces(), "hidden", 16, 0, 0),
        600,
        problem.n_components,
    )
    torch.nn.init.normal_(network.critic.pricing[-1].weight)
    arena = Arena(problem, 3 * rows, 0)
    network.attach(arena)
    actor, observations, starts = Actor(network, 3 * rows), arena.reset(), np.zeros(3 * rows, bool)
    for _ in range(15):
        observations = arena.step(np.zeros((3 * rows, n), int))[0]
    reading = actor.read(observations, None, starts)
    choices = np.zeros((3 * rows, 1 + n), int)
    choices[:, 0], choices[:, 1], choices[:, 2] = 1, np.repeat(JOBS, rows), JOBS[1]
    chances = think(actor, reading, None).log_probabilities
    foreseen = actor.reader.foresee(network, arena, chances, choices).advantages[0, 1, list(JOBS)]
    observations, rewards, *_ = arena.step(actor.reader.actions(reading, choices))
    later = think(actor, actor.read(observations, None, starts), None).values.sum(axis=1)
    worths = (rewards / actor.reader.unit + problem.discount * later).reshape(3, rows)
    errors = np.abs(worths.mean(axis=1) - worths[0, 0] - (foreseen - foreseen[0]))
    assert (errors < 1e-3 + 4 * worths.std(axis=1) / rows**0.5).all()


@pytest.mark.parametrize(
    ("problem", "episodes", "theirs"),
    [
        (KOutOfN(needed=3), 4000, 309.16),
        (Cracks(n_components=10, needed=9, campaign=True), 300, 58.9),
        (Cracks(n_components=50, needed=48), 100, 212.5),
    ],
    ids=["k", "campaign", "large"],
)
def test_the_pretrained_agents_match_the_best_published_learners(problem, episodes, theirs):
    agent = load_agent("pretrained", problem.env_id)
    assert play(agent, problem, episodes, 0)["cost"].mean() < theirs


def test_the_agent_cannot_tell_that_the_scored_steps_are_ending():
    problem, agent, newcomer = KOutOfN(), *(load_agent("pretrained", "KOutOfN-v0") for _ in "ab")
    world = simulator_of(problem, 50)
    observations, masks = world.reset(seeds=0)
    agent.reset(problem, 50)
    for _ in range(problem.horizon):
        newcomer.reset(problem, 50)
        actions = agent.act(observations, masks)
        np.testing.assert_array_equal(newcomer.act(observations, masks), actions)
        observations, masks = world.step(actions)[:2]
    assert actions.any()


def test_training_and_scoring_on_the_command_line(tmp_path, capsys):
    run, scenario, scores = (str(tmp_path / name) for name in ("run", "k.toml", "scores.json"))
    (tmp_path / "k.toml").write_text("needed = 4\n")
    flags = ["--steps", "25000", "--set", "width=32", "--set", "n_envs=100", "--out", run]
    main(["train", "--env", "KOutOfN-v0", "--scenario", scenario, *flags])
    main(["evaluate", run, "--episodes", "300", "--baselines", "idle", "--json", scores])
    policies = json.loads((tmp_path / "scores.json").read_text())["policies"]
    assert policies["agent"]["cost"] < 0.6 * policies["idle"]["cost"]
    assert sum(policies["agent"]["cost_parts"].values()) == pytest.approx(policies["agent"]["cost"])
    assert "discounted by 0.8" in capsys.readouterr().out
    assert load_agent(run).scenario == KOutOfN(needed=4)
    with pytest.raises(InputError, match="cannot go on"):
        train("Cracks-v0", init=run)

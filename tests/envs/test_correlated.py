"""Correlated cracks against a plain reading of their rules, and against the source's figures."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from mendgym.agents import load_agent
from mendgym.agents.ppo.actor import Actor, think
from mendgym.agents.training.components import Arena
from mendgym.problem.costs import HOLD, INSPECT
from mendgym.problem.published import Cracks
from mendgym.solvers import make_baseline
from mendgym.solvers.policy import play, simulator_of


def down(failed, needed):
    """By enumeration, from chances (..., N)."""
    events = np.array(list(itertools.product((False, True), repeat=failed.shape[-1])))
    chances = np.where(events, failed[..., None, :], 1 - failed[..., None, :]).prod(axis=-1)
    return chances @ ((~events).sum(axis=1) < needed)


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_an_episode_follows_the_rules_without_any_sharing(shortcuts, seed):
    env = gym.make(Cracks.env_id, correlated=True, shortcuts=shortcuts).unwrapped
    system, edges = env.scenario.system(), np.array([0, *np.geomspace(1e-4, 20, 29), np.inf])
    alpha = stats.norm.ppf((np.arange(80) + 0.5) / 80)[:, None]
    below = stats.norm.cdf((stats.norm.isf(np.exp(-edges)) - 0.9092 * alpha) / 0.41635)
    given, weights, ages = np.tile(np.diff(below), (5, 1, 1)), np.full(80, 1 / 80), np.zeros(5, int)

    def risk(failed, weights):
        return down(failed @ weights, 4) if shortcuts else weights @ down(failed.T, 4)

    env.reset(seed=seed)
    for action in np.random.default_rng(seed).choice(3, (30, 5), p=(0.7, 0.03, 0.27)):
        seen, reward, *_ = env.step(action)
        before, old = risk(given[..., -1], weights), weights
        given, ages = given @ system.wear[0, ages], (ages + 1) * (action != 1)
        given[action == 1] = np.diff(stats.expon.cdf(edges))
        worn = given[..., -1].copy()
        for i in np.flatnonzero(action == 2):
            given[i] *= system.sight[0, int(seen["components"][i, -1])]
            weights = weights * given[i].sum(axis=1) / (weights @ given[i].sum(axis=1))
            given[i] /= given[i].sum(axis=1, keepdims=True)
        as_published = down(np.where(action == 0, worn @ weights, worn @ old), 4)
        after = as_published if shortcuts else risk(worn, old)
        charged = 1e4 * (after if after < before else after - before)
        assert -reward == pytest.approx(charged + np.array([0, 20, 1])[action].sum(), 2e-3, 1e-4)
        assert seen["components"][:, :30] == pytest.approx(weights @ given, abs=1e-4)
        assert seen["shared"][2:] == pytest.approx(weights, abs=1e-4)


@pytest.mark.parametrize("shortcuts", [True, False])
def test_readings_go_together_only_without_the_shortcuts(shortcuts):
    world = simulator_of(problem := Cracks(correlated=True, shortcuts=shortcuts), 4000)
    world.reset(seeds=0)
    world.step(np.full((4000, 5), 2))
    system, found = problem.system(), world.parts["reading"]
    by_cause = system.start_by_cause.T @ system.wear[0, 0] @ system.sight[0, 1]
    both = by_cause.mean() ** 2 if shortcuts else (by_cause**2).mean()
    assert found.mean() == pytest.approx(by_cause.mean(), rel=0.06)
    assert (found * np.roll(found, 1, axis=1)).mean() == pytest.approx(both, rel=0.17)


def test_foresight_knows_that_one_inspection_tells_of_the_others():
    """Row 0 holds, and the others inspect one of ten components and meet either reading."""
    problem, rows = Cracks(n_components=10, correlated=True), 40
    network, arena = load_agent("pretrained", Cracks.env_id).network, Arena(problem, rows, 0)
    network.attach(arena)
    actor, observations, starts = Actor(network, rows), arena.reset(), np.zeros(rows, bool)
    for _ in range(9):
        observations = arena.step(np.zeros((rows, 10), int))[0]
    reading, choices = actor.read(observations, None, starts), np.zeros((rows, 11), int)
    choices[:, 0], choices[1:, 1], system = 1, INSPECT, problem.system()
    odds = system.sight[0] @ (arena.simulator.beliefs[0, 0] @ system.wear[0, 9])
    chances = think(actor, reading, None).log_probabilities
    foreseen = actor.reader.foresee(network, arena, chances, choices).advantages[0, 1]
    observations, rewards, *_ = arena.step(actor.reader.actions(reading, choices))
    later = think(actor, actor.read(observations, None, starts), None).values.sum(axis=1)
    worths = rewards / actor.reader.unit + problem.discount * later
    by_reading = [worths[1:][arena.simulator.parts["reading"][1:, 0] == k][0] for k in (0, 1)]
    exact = odds @ by_reading - worths[0]
    assert foreseen[INSPECT] - foreseen[HOLD] == pytest.approx(exact, rel=0.25)


def test_the_published_costs():
    for problem, idle in zip(
        Cracks(correlated=True).table(), (34.66, 106.92, 398.29), strict=False
    ):
        own = play(make_baseline("idle", problem), problem, 1, 0)["cost"]
        assert own == pytest.approx(idle, rel=0.01)
    problem = Cracks(correlated=True, n_components=3)
    rule = play(make_baseline("published", problem), problem, 2000, 0)["cost"]
    assert rule.mean() == pytest.approx(13.00, rel=0.04)

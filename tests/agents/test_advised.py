"""The agent that reads the planner's advice, and the paired rollouts from which it learns."""

import json

import numpy as np
import pytest
import torch

from mendgym.agents import load_agent, train
from mendgym.agents.advised.agent import AdvisedAgent
from mendgym.agents.advised.comparing import PAIR, compare
from mendgym.agents.advised.layout import JOB
from mendgym.agents.advised.network import AdvisedPolicy
from mendgym.agents.advised.updating import expected_savings, loss_of, minibatches
from mendgym.agents.components.network import flat_spaces
from mendgym.cli import main
from mendgym.planning import plan_plant
from mendgym.problem.costs import HOLD, REPLACE
from mendgym.problem.plant import Asset, Plant, Slot, random_plant
from mendgym.problem.site import site_of
from mendgym.report import write_report
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play, simulator_of

PLANT = random_plant(4, 6, horizon=40, n_parts=2)
TINY = {"steps": 6000, "n_envs": 2, "width": 8, "memory_size": 4}


def agent_with(spread=0.0, **settings):
    """With a spread, its random weights often depart from the advice."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = AdvisedPolicy(*flat_spaces(), width=16, **settings)
        torch.nn.init.normal_(network.heads.weight, std=spread)
    return AdvisedAgent(network, "random", "mendgym/Plant-v0", caution=0)


@pytest.fixture(scope="module")
def pretrained():
    return load_agent("pretrained", "Plant-v0")


def test_before_training_it_is_the_planner():
    own, base = (play(p, PLANT, 20, 0)["cost"] for p in (agent_with(), prepared_planner(PLANT)))
    np.testing.assert_array_equal(own, base)


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 7), (2, 30), (7, 12)])
def test_whatever_it_changes_fits_the_slots_and_the_stock(seed, size):
    plant, agent, departures = random_plant(seed, size, horizon=40), agent_with(3), 0
    world = simulator_of(plant, 4)
    observations, masks = world.reset(seeds=0)
    agent.reset(plant, 4)
    for _ in range(len(site_of(plant).steps) - 1):
        actions = agent.act(observations, masks)
        departures += (
            agent.reader.advice is not None and (actions != agent.reader.advice.actions).any()
        )
        observations, masks, done, *_ = world.step(actions)
        np.testing.assert_array_equal(done[:, :size], actions[:, :size])
    assert departures or size == 1


def test_a_copy_of_the_simulator_meets_the_same_chance():
    planner, world = prepared_planner(PLANT), simulator_of(PLANT, 3)
    observations, masks = world.reset(seeds=5)
    planner.reset(PLANT, 3)
    for step in range(len(site_of(PLANT).steps) - 1):
        if step == 9:
            rows = np.array([2, 0, 2])
            planner, world, observations = planner.copy(rows), world.copy(rows), observations[rows]
        observations = world.step(planner.act(observations, masks)).observations
    whole = play(prepared_planner(PLANT), PLANT, 3, 5)["cost"]
    np.testing.assert_array_equal(world.totals()["cost"], whole[rows])


def test_pairs_find_a_saving_that_is_known_in_closed_form():
    """One slot, and then 20 days: a replacement buys the difference of two Weibull risks."""
    prices = {"replacement_cost": 7.5, "failure_cost": 20, "downtime_cost": 0, "max_repairs": 0}
    pump = Asset("A", age=20, weibull_shape=3, weibull_scale=40, **prices)
    plant = Plant(
        [pump], [Slot(0, capacity=1)], horizon=20, workday_cost=0, end_value=False, warn=False
    )
    played = compare(agent_with(), plant, 4000, 1, np.random.default_rng(0), 0)
    pairs, about = played.pairs, played.heads.about[played.pairs["row"]]
    assert set(about["kind"]) == {JOB} and {*pairs["choice"], *pairs["instead_of"]} == {
        HOLD,
        REPLACE,
    }
    money = pairs["saving"] * about["scale"] * site_of(plant).rules[0]["money_unit"]
    replacing = money * np.where(pairs["choice"] == REPLACE, 1, -1)
    exact = 20 * (np.exp(-(0.5**3)) - np.exp(0.5**3 - 1)) - 7.5
    assert abs(replacing.mean() - exact) < 4 * replacing.std() / len(pairs) ** 0.5 + 0.02
    assert replacing.std() < 0.25 * 20 * 0.5  # half the failure's cost, without the bets


def test_the_update_replays_the_memory_and_settles_on_the_mean_saving():
    agent, generator = agent_with(1, dropout=0), np.random.default_rng(0)
    world, seen, policy = simulator_of(PLANT, 1), [], agent.network
    observations, masks = world.reset(seeds=3)
    agent.reset(PLANT, 1)
    for _ in range(len(site_of(PLANT).steps) - 1):
        seen.append(agent.copy().judge(observations).savings)
        observations, masks = world.step(agent.act(observations, masks))[:2]
    played = compare(agent, PLANT, 1, 10, generator, 3)
    (batch,), pairs, seen = (
        minibatches([played], policy, 10**6, generator),
        played.pairs,
        np.vstack(seen),
    )
    in_play = seen[pairs["row"], pairs["choice"]] - seen[pairs["row"], pairs["instead_of"]]
    assert len(pairs) > 10 and pairs.dtype == PAIR
    np.testing.assert_allclose(expected_savings(policy, batch).detach(), in_play, atol=1e-4)

    batch = batch._replace(savings=torch.as_tensor(in_play, dtype=torch.float32) + 0.3)
    optimizer = torch.optim.Adam(policy.parameters(), 2e-3)
    for _ in range(150):
        optimizer.zero_grad()
        loss_of(policy, batch, expected_savings(policy, batch).detach(), 1.0)[0].backward()
        optimizer.step()
    assert (expected_savings(policy, batch) - batch.savings).abs().mean() < 0.1


def test_deliberating_acts_as_act_does_and_doubts_only_at_slots(pretrained):
    world, doubts = simulator_of(PLANT, 3), []
    observations, masks = world.reset(seeds=0)
    pretrained.reset(PLANT, 3)
    for _ in range(20):
        plain, twin = pretrained.copy(), pretrained.copy(np.array([2]))
        decision = pretrained.deliberate(observations, masks)
        np.testing.assert_array_equal(decision.actions, plain.act(observations, masks))
        alone = twin.deliberate(observations[2:], masks[2:])
        np.testing.assert_allclose(alone.probabilities[0], decision.probabilities[2], atol=1e-3)
        np.testing.assert_allclose(decision.probabilities.sum(axis=-1), 1, atol=1e-5)
        assert pretrained.belief.has_slots or not decision.total.any()
        doubts.append(decision.epistemic.max())
        observations, masks = world.step(decision.actions)[:2]
    assert max(doubts) > 0


def test_training_has_cancelled_the_priors_only_where_it_has_been(pretrained):
    rows = torch.as_tensor(compare(pretrained, PLANT, 4, 0, np.random.default_rng(0), 0).heads.rows)
    noise = torch.randn(rows.shape, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        known, strange = (pretrained.network.priors(own).std() for own in (rows, rows + noise))
        assert 10 * known < min(strange, agent_with().network.priors(rows).std())


def test_size_alone_does_not_make_a_plant_unfamiliar(pretrained):
    plant = random_plant(7200, 200, horizon=20)
    rows = torch.as_tensor(compare(pretrained, plant, 1, 0, np.random.default_rng(0), 0).heads.rows)
    assert pretrained.network.priors.spread(rows).median() < 0.05


def test_where_training_has_not_been_it_follows_the_planner():
    wild, base = agent_with(0.3), play(prepared_planner(PLANT), PLANT, 20, 0)["cost"]
    assert (play(wild, PLANT, 20, 0)["cost"] != base).any()
    wild.caution = AdvisedAgent.caution
    np.testing.assert_array_equal(play(wild, PLANT, 20, 0)["cost"], base)


def test_a_search_drops_a_network_that_does_harm():
    harmful, plant = agent_with(3), PLANT.sorted()
    found, planner = harmful.tuned(plant, 0.01, prepared_planner(plant)), prepared_planner(plant)
    before, after, base = (play(own, plant, 50, 0)["cost"] for own in (harmful, found, planner))
    assert before.mean() > 1.05 * base.mean()
    np.testing.assert_array_equal(after, base)


def test_a_stopped_run_resumes_to_the_same_weights(tmp_path):
    def stop(agent, share):
        raise KeyboardInterrupt

    settings = TINY | {"steps": 25_000}
    whole = train(plant=PLANT, **settings)
    with pytest.raises(KeyboardInterrupt):
        train(plant=PLANT, out=tmp_path, on_round=stop, checkpoint_seconds=0, **settings)
    assert 0 < load_agent(tmp_path).steps < whole.steps
    assert train(out=tmp_path, resume=True).fingerprint() == whole.fingerprint()


def test_adapting_that_does_harm_is_undone(pretrained):
    wild = {"steps": 20_000, "n_envs": 2, "learning_rate": 1.0, "clip_range": 1e6}
    changed = []
    adapted = train(
        plant=PLANT, init=pretrained, on_round=lambda a, _: changed.append(a.fingerprint()), **wild
    )
    assert changed[0] != pretrained.fingerprint() == adapted.fingerprint()


@pytest.mark.parametrize("spread", [3, None])
def test_a_plan_with_no_agent_named_is_by_a_clear_winner(spread, pretrained, monkeypatch, tmp_path):
    """One case has an agent that does harm, and the other a planner that does."""
    if spread:
        monkeypatch.setattr("mendgym.agents.load_agent", lambda *_: agent_with(spread))
    else:
        reckless = prepared_planner(PLANT.sorted())
        reckless = reckless.assuming(reckless.settings | {"caution": 0.01})
        monkeypatch.setattr(
            "mendgym.planning.plant.scheduling.prepared_planner", lambda _: reckless
        )
    schedule = plan_plant(PLANT, episodes=4, baselines=())
    assert set(schedule.choice) == {"planner", "pretrained", "grouping", "corrective"}
    cheapest = min(schedule.choice, key=schedule.choice.get)
    assert schedule.policy_name == ("planner" if spread else cheapest)
    assert (schedule.choice["pretrained"] > schedule.choice["planner"]) == bool(spread)
    write_report(schedule, tmp_path)
    assert "In a check on other simulated futures" in (tmp_path / "report.html").read_text("utf-8")


def test_the_pretrained_agent_beats_the_planner_on_plants_that_it_has_not_met(pretrained):
    ratios = []
    for seed in range(100, 112):
        plant = random_plant(seed, 4)
        own, base = (play(p, plant, 400, 0)["cost"] for p in (pretrained, prepared_planner(plant)))
        ratios.append(own.mean() / base.mean())
    assert np.mean(ratios) < 1 and max(ratios) < 1.03


def test_from_the_pretrained_agent_to_one_plant_on_the_command_line(tmp_path, pretrained):
    plant, run, scores = (str(tmp_path / name) for name in ("p", "run", "s.json"))
    PLANT.sorted().save(plant)
    main(["train", "--plant", plant, "--init", "pretrained", "--steps", "1", "--out", run])
    flags = ["--episodes", "3", "--baselines", "--no-bound", "--no-search", "--json", scores]
    main(["evaluate", run, *flags])
    cost = json.loads((tmp_path / "s.json").read_text())["policies"]["agent"]["cost"]
    adapted = load_agent(run)
    assert cost == pytest.approx(play(adapted, PLANT.sorted(), 3, 0)["cost"].mean())
    assert adapted.network.settings == pretrained.network.settings

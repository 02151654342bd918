"""The agent that reads no belief: its inputs, its memory, its surprise and its training."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mendgym import InputError
from mendgym.agents import load_agent, make_baseline, train
from mendgym.agents.components import logbook
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.agents.components.reader import Inputs
from mendgym.agents.components.surprise import ALARM, Surprise
from mendgym.agents.training.components import ComponentTrainer
from mendgym.agents.training.settings import settings_for
from mendgym.envs.catalogue import make_task
from mendgym.envs.plant_layout import first_rows
from mendgym.planning import plan_plant
from mendgym.planning.plant.trained import trained_for
from mendgym.problem.field import FieldPlant
from mendgym.problem.plant import Asset, Plant, Slot, random_plant
from mendgym.problem.site import site_of
from mendgym.report import write_report
from mendgym.solvers.policy import live_through, play, simulator_of

PUMP = {"rul_mean": 15, "rul_std": 2, "life": 20, "pace_doubt": 0.3, "failure_cost": 20}
PUMPS = Plant(
    [Asset("A1", "a", **PUMP), Asset("A2", "a", **PUMP), Asset("B", "b", **PUMP)],
    [Slot(0, capacity=2, every=2)],
    horizon=24,
    warn=False,
)
TINY = {"steps": 288, "n_envs": 4, "width": 8, "memory_size": 4}


def untrained(**settings):
    """Random weights that ask for many jobs."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = ComponentPolicy(*flat_spaces(), "readings", width=16, **settings)
        torch.nn.init.normal_(network.jobs.weight, std=3)
        torch.nn.init.zeros_(network.jobs.bias)
    return ComponentAgent(network, "random", "mendgym/Plant-v0")


def test_the_logbook_tells_what_happened_between_two_decisions():
    site = site_of(PUMPS)
    book, rows = logbook.Logbook(site.assets, 1), first_rows(site)[None]
    inputs = untrained()
    inputs.reset(PUMPS, 1)
    page = inputs._actor.reader.blank(1, 3)
    # A1 falls by two days a day. A2 fails on the second day. B is replaced, and reads 3 days high.
    for day, estimates in enumerate([(15, 5, 9), (13, 4, 22), (11, 0, 21)]):
        rows["estimate"], rows["fresh"] = np.divide(estimates, 20), 1
        rows["failed"], rows["last_action"] = (0, day == 2, 0), (0, 0, 2 / 3 * (day == 1))
        book.note(rows, min(day, 1))
        if day != 1:
            book.turn_page(rows, np.arange(1), page.own, page.past)
    news = logbook.NEWS.named(page.past[0, :, logbook.GIVEN.size :][:, : logbook.NEWS.size])
    np.testing.assert_allclose(news["change"], [-2 / 2, 0, 0], atol=1e-5)
    np.testing.assert_allclose(news["broke"], [0, 2, 0])
    np.testing.assert_allclose(news["last_estimate"], [0, 8 * 4 / 20, 0], atol=1e-5)
    np.testing.assert_allclose(news["renewal"], [0, 0, 3 / 20 / 0.15], atol=1e-5)


@pytest.mark.parametrize("seed", [1, 2])
def test_its_actions_fit_any_plant_and_owe_nothing_to_the_belief(seed, monkeypatch):
    plant, agent = random_plant(seed, 9, horizon=30), untrained()
    simulator, done = simulator_of(plant, 3), []
    observations, masks = simulator.reset(seeds=0)
    agent.reset(plant, 3)
    while not simulator.episodes["done"].all():
        done.append(agent.act(observations, masks))
        observations, masks, *_ = simulator.step(done[-1])
        np.testing.assert_array_equal(simulator.parts["action"], done[-1][:, :9])
    assert np.count_nonzero(np.array(done)[..., :9])

    def confused(beliefs, days):
        beliefs.records["rul"] = beliefs.records["std"] = np.nan

    monkeypatch.setattr("mendgym.laws.cohorts.Beliefs.follow", confused)
    np.testing.assert_array_equal(play(agent, plant, 3, 0)["cost"], simulator.totals()["cost"])


def test_one_assets_news_reaches_the_memory_of_its_type_and_of_no_other():
    agent = untrained()
    agent.reset(PUMPS, 1)
    seen = agent._actor.reader.blank(1, 3)
    seen.links[:, 2] = site_of(PUMPS).assets["type_number"]

    def recalled():
        return agent.network.memory(Inputs(*map(torch.as_tensor, seen)), agent._actor.memory, None)

    before = recalled()[0]
    seen.past[0, 0] = 1
    assert (recalled()[0] != before).any(dim=2).tolist() == [[True, True, False]]


@pytest.mark.parametrize("batch_size", [None, 6])
def test_an_update_replays_what_was_played_and_only_the_critic_sees_the_truth(batch_size):
    plant = PUMPS.replace(slots=[Slot(0, capacity=2, every=2, cancel_chance=0.3)])
    settings = settings_for(plant.env_id, TINY | {"batch_size": batch_size}, plant)
    trainer = ComponentTrainer(plant.env_id, plant, settings)
    ((rollout, count),) = trainer.play(0).rollouts
    network = trainer.model.policy
    for batch in rollout.minibatches(network, count, np.random.default_rng(0)):
        _, figures = trainer.model._loss(batch, 0.2)
        assert figures["ratio_error"] < 1e-4
        told = Inputs(*batch.inputs)
        (logits, values), (blind_logits, blind_values) = (
            network.decide(network.recall(seen, batch.memory, batch.sequences)[0], None)
            for seen in (told, told._replace(truth=0 * told.truth))
        )
        assert torch.allclose(values, batch.old_values, atol=1e-4)
        assert torch.equal(logits, blind_logits) and not torch.equal(values, blind_values)


def test_two_cores_and_a_stop_change_nothing_and_tensorboard_shows_the_doubts(
    tmp_path, monkeypatch
):
    def stop(agent, share):
        raise KeyboardInterrupt

    alone = train(plant=PUMPS, cores=1, **TINY)
    assert alone.network.settings["reads"] == "readings"
    with monkeypatch.context() as patch:
        patch.setattr("mendgym.agents.training.second_core._STEPS_WORTH_A_PROCESS", 0)
        patch.setattr("joblib.cpu_count", lambda: 2)
        played_here, real = [], ComponentTrainer.play
        patch.setattr(ComponentTrainer, "play", lambda *own: played_here.append(1) or real(*own))
        assert train(plant=PUMPS, cores=2, **TINY).fingerprint() == alone.fingerprint()
        assert len(played_here) == 1
    with pytest.raises(KeyboardInterrupt):
        train(plant=PUMPS, out=tmp_path, on_round=stop, checkpoint_seconds=0, **TINY)
    assert train(out=tmp_path, resume=True, cores=1).fingerprint() == alone.fingerprint()
    tags = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"]
    kinds = ("aleatoric", "epistemic", "surprise", "share_not_available")
    assert {"eval/inspections", *(f"uncertainty/{kind}" for kind in kinds)} <= set(tags)


def test_the_hidden_belief_has_its_own_reader_and_bad_settings_are_named():
    hidden = make_task("KOutOfN-v0", {"show_belief": False})
    agent = train(hidden, **TINY)
    assert agent.network.settings["reads"] == "symbols"
    with pytest.raises(InputError, match="show_belief=false"):
        agent.reset(make_task("KOutOfN-v0").problem, 1)
    for name, value in (("lookahead", True), ("memory_size", 3)):
        with pytest.raises(InputError, match=name):
            train(plant=PUMPS, belief=False, **{name: value})


def test_without_dropout_the_epistemic_part_is_unknown_and_without_memory_the_surprise():
    agent = untrained(dropout=0, memory_size=0)
    agent.reset(PUMPS, 1)
    decision = agent.deliberate(*simulator_of(PUMPS, 1).reset(seeds=0))
    assert np.isnan(decision.epistemic).all() and decision.aleatoric.any()
    assert agent.surprise() is None


def test_surprise_is_rare_for_right_forecasts_and_high_for_each_kind_of_wrong_one():
    # The forecast is that a reading falls by 0.5 ± 1. After the sound asset come one that drifts,
    # one that jumps about, one that is stuck, and one that fails against the odds.
    noise = np.random.default_rng(0).standard_normal((8, 20_000, 5))
    surprise, forecast = Surprise(20_000, np.ones(5, bool)), stats.norm(-0.5, 1)
    assert np.isnan(surprise.level()).all()
    for step, moved in enumerate(noise * (1, 1, 4, 0.01, 1) + (-0.5, 1.5, -0.5, 0, -0.5)):
        still = forecast.cdf(abs(moved)) - forecast.cdf(-abs(moved))
        events = np.where((np.arange(5) == 4) & (step == 5), 1e-5, 1.0) + 0 * moved
        surprise.note(np.arange(20_000), np.array([forecast.cdf(moved), still, events]))
    fitting, *wrong = surprise.level().T
    assert 0.003 < np.mean(fitting > 2) <= 0.01
    assert (np.median(wrong, axis=1) > 4).all()


def test_the_pretrained_agent_beats_robust_and_finds_a_stuck_sensor():
    field, agent = FieldPlant.of(), load_agent("pretrained", "Field-v0")
    policies = (agent, make_baseline("robust", field))
    own, other = (play(policy, field, 100, 0)["cost"].mean() for policy in policies)
    assert own < 0.95 * other
    simulator = simulator_of(stuck := FieldPlant.of(world="stuck"), 20)
    live_through(agent, stuck, simulator)
    alarms, sticks = agent.surprise() >= ALARM, np.isfinite(simulator.truth()["stuck_from"])
    assert alarms[sticks].mean() > 0.8 and alarms[~sticks].mean() < 0.02


@pytest.mark.parametrize(("needed", "best_without_memory"), [(1, 67.2), (2, 150.9)])
def test_with_the_belief_hidden_pretrained_beats_any_policy_without_memory(
    needed, best_without_memory
):
    problem = make_task("KOutOfN-v0", {"needed": needed, "show_belief": False}).problem
    costs = play(load_agent("pretrained", problem), problem, 2000, 0)["cost"]
    assert costs.mean() < 0.97 * best_without_memory


def test_a_plan_weighs_the_agent_that_was_trained_for_it_and_shows_its_surprise(tmp_path):
    field, today = FieldPlant.of(horizon=20), datetime.date(2027, 3, 1)
    noise = np.random.default_rng(0).standard_normal(9)
    sound, stuck, *_ = field.assets
    readings = [
        {"component": asset.component, "date": today - datetime.timedelta(ago), "rul_mean": value}
        for ago, error in zip(range(18, 0, -2), noise, strict=True)
        for asset, value in (
            (sound, sound.rul_mean + ago + 0.6 * sound.rul_std * error),
            (stuck, stuck.rul_mean),
        )
    ]
    assets = [replace(asset, pace_doubt=0.3) for asset in field.assets]
    plant = Plant(assets, field.slots, readings=readings, today=today, horizon=20, warn=False)
    agent = load_agent("pretrained", "Field-v0")
    for name, own in (("mine", plant), ("other", PUMPS)):
        replace(agent, scenario=own, env_id=own.env_id).save(tmp_path / "runs" / name)
    with pytest.warns(UserWarning, match=f"{stuck.component}.* do not fit"):
        schedule = plan_plant(plant, episodes=2, baselines=(), runs=tmp_path / "runs")
    assert "trained" in schedule.choice
    assert trained_for(PUMPS.replace(assets=PUMPS.assets[:2]), tmp_path / "runs", "cpu") is None
    assert schedule.surprise[0] < 2 < ALARM < schedule.surprise[1]
    assert np.isnan(schedule.surprise[2:]).all()
    page = write_report(schedule, tmp_path / "plan")[0].read_text("utf-8")
    assert ">Surprise<" in page and page.count("do not fit what the agent has learned") >= 1

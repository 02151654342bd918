import json
from pathlib import Path

import numpy as np
import pytest
import torch

from mendgym import MendgymWarning
from mendgym.agents import load_agent, train
from mendgym.beliefs.fleet import Belief, unmeasured
from mendgym.cli import main
from mendgym.data import Slots, Status
from mendgym.envs import make_scenario
from mendgym.envs.catalogue import PRESETS
from mendgym.envs.simulator import Simulator
from mendgym.solvers.planner import Planner
from mendgym.voi import Surrogate, advise, load_surrogate, rules
from mendgym.voi.closed_loop import Daily, Fixed, Predicted, SlotDays, live
from mendgym.voi.learning import fit, samples_of
from mendgym.voi.savings import expected_saving
from mendgym.voi.sequences import Sequences, generate
from mendgym.voi.survey import DAY_FEATURES, PLAN_FEATURES, UNCERTAINTY

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def agent():
    return load_agent("pretrained")


@pytest.fixture(scope="module")
def surrogate(agent):
    return load_surrogate(agent.folder)


@pytest.mark.parametrize("env_id", PRESETS)
def test_a_surrogate_ships_with_each_agent(env_id):
    own = rules.surrogate_of(load_agent("pretrained", env_id))
    assert own.lstm.num_layers == 3 and own.days_ahead == (30 if "Fleet" in env_id else 10)


@pytest.mark.parametrize("rule_name", ["fixed", "value"])
def test_a_skipped_day_reveals_no_estimate(agent, surrogate, rule_name, monkeypatch):
    scenario = make_scenario(horizon=35)
    rule = Fixed(3) if rule_name == "fixed" else Predicted(surrogate, 10, 0.2)
    honest, step = live(agent, scenario, rule, 12, 0), Simulator.step

    def spoil(spoiled_days):
        def spoiled_step(simulator, actions, restart=False):
            day = step(simulator, actions, restart)
            if simulator.rules["spread_of_lives"] > 0:  # not the planned future
                due = rule.due(int(simulator.episodes["day"][0]), np.ones(12, bool))
                day.observations[spoiled_days(due), :8] = 0.01
            return day

        monkeypatch.setattr(Simulator, "step", spoiled_step)
        return live(agent, scenario, rule, 12, 0)

    skipped = spoil(lambda due: ~due)
    assert all(np.array_equal(honest[name], skipped[name]) for name in honest)
    assert not np.array_equal(spoil(lambda due: due)["cost"], honest["cost"])


def test_rules_measure_as_often_as_they_say(agent, surrogate):
    scenario = make_scenario(horizon=30)

    def acquisitions(rule):
        return live(agent, scenario, rule, 5, 0)["acquisitions"].tolist()

    simulator = Simulator(scenario, 5)
    simulator.seed(0)
    simulator.reset()
    assert acquisitions(SlotDays()) == (1 + (simulator.capacities()[:, 1:] > 0).sum(1)).tolist()
    assert acquisitions(Daily()) == [30] * 5
    assert acquisitions(Fixed(7)) == [7] * 5
    assert acquisitions(Predicted(surrogate, 10, 1e9)) == [3] * 5  # days 0, 11 and 22
    assert acquisitions(Predicted(surrogate, 4, 1e9)) == [6] * 5
    assert min(acquisitions(Predicted(surrogate, 10, 1e-4))) > 3


def test_what_is_done_on_an_na_day(agent):
    scenario = make_scenario(horizon=30)
    likeliest, held, measured = (
        live(agent, scenario, Fixed(1), 30, 0, 0.99, on_na)
        for on_na in ("likeliest", "hold", "measure")
    )
    assert np.array_equal(likeliest["cost"], live(agent, scenario, Fixed(1), 30, 0, 0)["cost"])
    assert not np.array_equal(held["cost"], likeliest["cost"])
    assert 1 < measured["acquisitions"].mean() <= 1 + measured["na_days"].mean()


def test_the_papers_rule_skips_while_the_voi_is_not_positive():
    predicted = np.array([[0.3, 0.2, 0.1], [0.3, 0.3, 0.3], [0.1, 0.3, 0.3]])
    assert rules.wait_by_entropy(np.full(3, 0.2), predicted, 3).tolist() == [3, 4, 1]


@pytest.mark.parametrize(
    ("savings", "days_left", "wait"),
    [
        ([0, 0, 0], 40, 4),
        ([0, 0.6, 0], 40, 2),  # two days early is half an interval, which costs 0.5
        ([0, 0.4, 0], 40, 4),
        ([0, 0.2, 0.3], 40, 3),
        ([0.1, 2, 0], 40, 2),  # day 1 saves less than the 0.25 that one more day is worth
        ([0, 0.9, 0], 4, 4),  # the horizon ends first, so the whole price counts
        ([0, 1.1, 0], 4, 2),
    ],
)
def test_the_money_rule_on_worked_examples(savings, days_left, wait):
    assert rules.wait_by_value(np.array([savings]), 1.0, np.array([days_left]), 3) == wait


@pytest.mark.parametrize("price", [0.05, 0.2, 1.0])
def test_on_a_usual_day_the_money_rule_takes_the_cheapest_even_interval(price):
    usual = 0.001 * np.arange(1, 31)
    per_day = {wait: (3 * usual[: wait - 1].sum() + price) / wait for wait in range(1, 32)}
    waits = rules.wait_by_value(np.array([usual, 9 * usual]), price, np.full(2, 999), 30, usual)
    assert waits[0] == min(per_day, key=per_day.get) > waits[1]


def one_component(rul, std):
    status, slots = Status(["pump"], rul, std, 30), Slots([1], 1)
    return make_scenario(status=status, slots=slots, horizon=12, noise_correlation=0)


def test_measuring_saves_money_only_on_a_close_call():
    def saving(rul, std):
        scenario, planner = one_component(rul, std), Planner()
        simulator = Simulator(scenario, 50)
        planner.reset(scenario, 50)
        day = simulator.step(planner.act(*simulator.reset()))
        actions = planner.act(unmeasured(day.observations, 1), day.masks)
        return expected_saving(planner.belief, actions, np.random.default_rng(0)).mean()

    assert saving(13, 4) > 0.2
    assert max(saving(28, 1), saving(4, 1), saving(13, 0)) < 0.01


def test_an_imagined_measurement_updates_the_belief_as_a_real_one():
    scenario = make_scenario()
    simulator, real = Simulator(scenario, 4), Belief(scenario, 4)
    real.update(simulator.reset()[0])
    imagined, observations = real.copy(), simulator.step(np.ones((4, 4), int)).observations
    real.update(observations)
    imagined.update(unmeasured(observations, 4))
    imagined.measure(simulator.parts["estimate"].copy(), simulator.parts["spread"])
    assert imagined.components["rul"] == pytest.approx(real.components["rul"], abs=1e-4)


def made_up_sequences(count):
    """Uncertainty alternates from day to day, and the saving follows one feature."""
    generator = np.random.default_rng(0)
    plans = np.ones((count, 50, PLAN_FEATURES), np.float32)
    plans[..., UNCERTAINTY] = 0.2 + 0.2 * ((np.arange(50) + np.arange(count)[:, None]) % 2)
    days = np.zeros((count, 50, 2, DAY_FEATURES), np.float16)
    days[..., 0], days[..., 1], days[..., -1] = 1, generator.random((count, 50, 2)), 0.3
    savings = generator.exponential(days[..., 1].astype(float) ** 2).astype(np.float32)
    return Sequences(plans, days, savings, generator.random((count, 50)) < 0.5)


def test_a_window_holds_only_past_plans_that_were_made():
    sequences = made_up_sequences(1)
    sequences.plans[0, :, UNCERTAINTY] = np.arange(50)
    samples = samples_of(sequences)
    expected = np.r_[(np.arange(50) * sequences.measured[0])[11:40], 40]
    assert samples.windows[40, :, UNCERTAINTY].tolist() == expected.tolist()
    assert samples.uncertainty[40].tolist() == [41, 42] and samples.known[48].tolist() == [1, 0]


def test_the_surrogate_recovers_known_targets():
    sequences = made_up_sequences(50)
    fitted = fit(sequences, "", 8, 0, False)
    assert fitted.scores["tomorrow"]["naive_rmse"] == pytest.approx(0.2)
    assert fitted.scores["tomorrow"]["rmse"] < 0.04
    samples = samples_of(sequences)
    savings = fitted.predict(samples.windows.numpy(), samples.days.numpy())[1]
    assert np.abs(savings - samples.days[..., 1].numpy() ** 2).mean() < 0.07


def test_calibration_finds_how_far_the_standing_plan_holds():
    samples = samples_of(made_up_sequences(20))
    days = samples.days.float()
    days[..., -1] = torch.rand(days.shape[:2], generator=torch.Generator().manual_seed(0))
    truth = 0.1 + torch.tensor([0.8, 0.3]) * days[..., -1]
    untrained = Surrogate(2, "")
    untrained.plan_scales[1] = 0.1

    def error():
        found = untrained.predict(samples.windows.numpy(), days.numpy())[0]
        return np.abs(found - truth.numpy()).max()

    assert error() > 0.3
    untrained.calibrate(samples.windows, days, truth * samples.known, samples.known)
    assert error() < 0.02


def test_one_command_trains_a_surrogate_that_evaluation_then_uses(tmp_path, capsys):
    scenario = make_scenario(n_components=2, horizon=8, life=(4, 7))
    train(None, scenario, out=tmp_path, steps=64, width=8)
    command = ["train-voi", str(tmp_path), "--plans", "250", "--epochs", "1", "--workers", "1"]
    assert main(command) == 0 and main(command) == 2

    scores, plot = tmp_path / "scores.json", tmp_path / "voi.png"
    flags = ["--episodes", "5", "--baselines", "--no-bound", "--max-skip", "3", "--plot", str(plot)]
    assert main(["evaluate", str(tmp_path), "--voi", "--json", str(scores), *flags]) == 0
    found = json.loads(scores.read_text())["voi"]
    assert list(found)[:5] == ["daily", "slot_days", "fixed", "entropy", "value"]
    assert 2 <= found["value"]["acquisitions"] <= found["fixed"]["acquisitions"]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "Training a VoI surrogate" not in capsys.readouterr().err

    train(out=tmp_path, resume=True, steps=128)
    with pytest.warns(MendgymWarning, match="has changed since"):
        assert advise(load_agent(tmp_path), one_component(9, 2)) is None


def test_other_processes_generate_the_same_sequences():
    agent = train(None, make_scenario(n_components=2, horizon=4), steps=16, width=4)
    here, elsewhere = (generate(agent, 16, 2, 0, workers=workers) for workers in (1, 2))
    assert here.plans[..., 0].sum() == 16
    assert all(np.array_equal(*pair) for pair in zip(here, elsewhere, strict=True))


def test_advice_follows_the_price_and_the_limit(agent):
    scenario = one_component(13, 4)
    cheap, dear = (advise(agent, scenario, price=price, limit=5) for price in (1e-4, 1e4))
    assert (cheap.day, cheap.by_limit, dear.day, dear.by_limit) == (1, False, 6, True)
    assert advise(agent, scenario.replace(horizon=9), price=1e4).day is None
    assert advise(Planner(), scenario) is None


def test_a_saved_surrogate_of_format_1_opens(tmp_path):
    loaded = load_surrogate(SAVED / "surrogate-v1")
    loaded.save(tmp_path)
    assert {p.name for p in tmp_path.iterdir()} == {
        p.name for p in (SAVED / "surrogate-v1").iterdir()
    }
    samples = samples_of(made_up_sequences(1))
    assert loaded.predict(samples.windows.numpy(), samples.days.numpy())[0].shape == (50, 2)


def test_the_shipped_surrogate_takes_ten_days_as_the_released_one_did():
    surrogate, generator = load_surrogate(load_agent("pretrained").folder), np.random.default_rng(0)
    windows = generator.random((3, 30, surrogate.plan_scales.shape[1]), np.float32)
    days = generator.random((3, surrogate.days_ahead, surrogate.day_scales.shape[1]), np.float32)
    few, whole = surrogate.predict(windows, days[:, :10]), surrogate.predict(windows, days)
    assert np.allclose(few, np.array(whole)[..., :10], atol=1e-6)

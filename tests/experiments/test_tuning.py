import csv
import json
import math
import shlex
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution

from mendgym import InputError
from mendgym.agents import load_agent, train
from mendgym.agents.training.settings import ALGORITHMS, training_settings
from mendgym.cli import main
from mendgym.data import make_coupons, read_histories, write_csv
from mendgym.envs import make_scenario
from mendgym.experiments import Tuning, tune_agent, tune_model
from mendgym.experiments.search import run_search
from mendgym.experiments.spaces import AGENT_SPACES, MODEL_SPACES, distributions
from mendgym.prognostics import MODELS, load_model, model_class, out_of_sample
from mendgym.prognostics.metrics import score_units
from mendgym.solvers.policy import TUNING_SEEDS, play

SAMPLE = Path(__file__).parents[1] / "saved" / "tuning-v1"
LINE = {"x": FloatDistribution(-10, 10)}


@dataclass
class Bowl:
    """Best at x = 3, and by default at x = 0."""

    metric: str = "cost"
    stages: int = 4
    stop_at: int | None = None
    calls: list = field(default_factory=list)
    """The stages that each call got to."""

    def describe(self):
        return {}

    def __call__(self, settings, report):
        if len(self.calls) == self.stop_at:
            raise KeyboardInterrupt
        self.calls.append(0)
        x = settings.get("x", 0)
        if x < -8:
            raise ValueError("too far\nto the left")
        for stage in range(self.stages):
            self.calls[-1] += 1
            loss = math.nan if x > 9.5 else (x - 3) ** 2 + self.stages - 1 - stage
            report(loss if self.metric == "cost" else -loss)


def search(objective, trials, out=None, space=LINE, force=False):
    return run_search(objective, space, {}, trials, 0, out, force, 1, None)


def outcomes(tuning):
    return [(t.number, t.settings, t.state, t.scores) for t in tuning.trials]


def printed_command(capsys):
    return shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]


@pytest.mark.parametrize("metric", ["cost", "return"])
def test_it_finds_the_optimum_and_prunes_by_the_median(metric):
    bowl = Bowl(metric)
    tuning = search(bowl, 30)
    assert tuning.best["x"] == pytest.approx(3, abs=0.3)
    assert tuning.trials[0].settings == {}

    complete = []
    for trial in (trial for trial in tuning.trials if trial.state != "failed"):
        loss = abs(trial.scores[1])
        behind = len(complete) >= 4 and loss > np.median(complete)
        assert (trial.state, bowl.calls[trial.number]) == (
            ("pruned", 2) if behind else ("complete", 4)
        )
        complete += [] if behind else [loss]
    assert 4 < len(complete) < 25


def test_an_interrupted_search_goes_on_as_if_it_had_not_been(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        search(Bowl(stop_at=10), 16, tmp_path)
    resumed = Bowl()
    assert outcomes(search(resumed, 16, tmp_path)) == outcomes(search(Bowl(), 16))
    assert len(resumed.calls) == 6


def test_failed_trials_are_recorded_and_no_settings_are_tried_twice():
    tuning = search(Bowl(), 30, space={"x": CategoricalDistribution([-9, 2, 10])})
    assert {t.settings.get("x"): (t.state, t.error) for t in tuning.trials} == {
        None: ("complete", ""),
        -9: ("failed", "too far"),
        2: ("complete", ""),
        10: ("failed", "the score was nan"),
    }
    assert len(tuning.trials) == 4 and tuning.best == {"x": 2}


def test_another_search_is_not_mixed_in(tmp_path):
    search(Bowl(), 3, tmp_path)
    other = {"x": FloatDistribution(0, 1)}
    with pytest.raises(InputError, match="differs in: search"):
        search(Bowl(), 2, tmp_path, other)
    assert len(search(Bowl(), 2, tmp_path, other, force=True).trials) == 2


def test_the_printed_command_trains_the_best_agent_again(tmp_path, monkeypatch, capsys):
    # After so little training the defaults might win, and leave no searched value to pass on.
    monkeypatch.setattr(Tuning, "best_trial", property(lambda tuning: tuning.trials[-1]))
    monkeypatch.chdir(tmp_path)
    Path("my fleet.toml").write_text("horizon = 6\nlife = [3, 6]")
    flags = "--components 2 --steps 120 --episodes 30 --trials 2 --seed 2 --workers 1 --out tuned"
    fixed = [f"--set={pair}" for pair in ("n_envs=4", "batch_size=24", "epochs=1", "width=4")]
    searched = ["--search=learning_rate=0.05:0.3:log", "--search=lookahead=true,false"]
    assert main(["tune", "--scenario", "my fleet.toml", *flags.split(), *fixed, *searched]) == 0
    assert main(printed_command(capsys)) == 0

    *_, best = csv.DictReader(Path("tuned/trials.csv").read_text().splitlines())
    agent = load_agent("tuned/agent")
    assert agent.training["learning_rate"] == float(best["learning_rate"])
    assert agent.training.items() >= json.loads(Path("tuned/best.json").read_text()).items()
    assert play(agent, agent.scenario, 30, TUNING_SEEDS)["cost"].mean() == float(best["cost"])


def test_scoring_between_stages_does_not_change_the_training():
    scenario = make_scenario(n_components=2, horizon=6, life=(3, 6))
    settings = {"steps": 72, "n_envs": 4, "batch_size": 24, "epochs": 1, "width": 4, "sizes": (3,)}
    watched = train(None, scenario, on_round=lambda a, _: play(a, scenario, 5, 0), **settings)
    weights = train(None, scenario, **settings).network.state_dict()
    assert all(own.equal(weights[name]) for name, own in watched.network.state_dict().items())


def test_a_model_is_scored_by_cross_validation_and_fitted_by_the_printed_command(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    write_csv("coupons.csv", make_coupons(6, interval=1500).table())
    flags = "coupons.csv --signal crack_mm strain_ue --folds 3 --trials 3 --workers 1 --out tuned"
    settings = "--search states=2:5 --set cells=20 --set iterations=3"
    assert main(["tune", *flags.split(), *settings.split()]) == 0
    assert main(printed_command(capsys)) == 0

    best, model = json.loads(Path("tuned/best.json").read_text()), load_model("tuned/model")
    assert (model.settings.states, model.settings.cells) == (best.get("states"), 20)
    assert model.signal_names == ("crack_mm", "strain_ue")
    coupons = read_histories("coupons.csv", signals=model.signal_names)
    expected = score_units(coupons, out_of_sample(coupons, folds=3, **best))["crps"]
    trials = csv.DictReader(Path("tuned/trials.csv").read_text().splitlines())
    assert min(float(trial["crps"]) for trial in trials) == pytest.approx(expected)

    write_csv("coupons.csv", make_coupons(6, interval=1500, seed=1).table())
    assert main(["tune", *flags.split(), *settings.split()]) == 2
    assert "differs in: data" in capsys.readouterr().err


def test_every_algorithm_and_model_has_a_valid_space():
    for algo in ALGORITHMS:
        assert distributions(None, AGENT_SPACES[algo], {"algo": algo}, training_settings)
    for name in MODELS:
        assert distributions(None, MODEL_SPACES[name], {}, model_class(name).Settings)


def test_a_fixed_setting_leaves_the_usual_space_and_ranges_take_the_settings_type():
    make = model_class("dsmc").Settings
    assert "epochs" not in distributions(None, MODEL_SPACES["dsmc"], {"epochs": 2}, make)
    space = distributions({"alpha": (1, 2), "latent": (3.0, 9.0)}, {}, {}, make)
    assert [type(kind.low) for kind in space.values()] == [float, int]


def test_too_few_failures_are_refused():
    with pytest.raises(InputError, match="at least 3 units"):
        tune_model(make_coupons(2, interval=1500))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--search learning_rat=0.1:0.2", "Did you mean 'learning_rate'?"),
        ("--search gamma=0.5:2", "gamma: input should be less than or equal to 1"),
        ("--search gamma=0.9:0.5", "low < high"),
        ("--search ent_coef=0:1:log", "0 < low"),
        ("--search gamma=0.5:1:cubic", "'log'"),
        ("--search gamma", "KEY=LOW:HIGH"),
        ("--search lookahead=0:1", "takes no range"),
        ("--search width=8,16 --set width=8", "both set and searched"),
        ("--set trials=3", "unknown key 'trials'"),
        ("--metric crps", "does not apply"),
        ("--trials 0", "trials: must be"),
        ("--seed -1", "seed"),
        ("--model dsmc", "--model: is for tuning a model"),
        ("--signal x", "--signal: is for tuning a model"),
        ("data.csv --steps 5", "--steps: is for tuning an agent"),
        ("data.csv --model hsm", "Did you mean 'hsmm'?"),
        ("--device abacus --workers 1", "device: 'abacus'"),
    ],
)
def test_bad_input_is_refused_before_any_trial(tmp_path, capsys, flags, message):
    assert main(["tune", *flags.split(), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_saved_sample_is_gone_on_from(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "tuning")
    tuning = tune_agent(
        scenario=make_scenario(n_components=2, horizon=6, life=(3, 6)),
        search={"learning_rate": (0.05, 0.3, "log")},
        trials=4,
        episodes=20,
        out=folder,
        **{"steps": 24, "n_envs": 4, "batch_size": 24, "width": 4},
    )
    saved = json.loads((SAMPLE / "tuning.json").read_text())["settings"]["trials"]
    assert [vars(trial) for trial in tuning.trials[:3]] == saved
    assert tuning.trials[3].state == "complete"


@pytest.mark.parametrize(
    ("error", "cause"), [(MemoryError(), "out of memory"), (KeyError("x"), "KeyError: 'x'")]
)
def test_any_error_fails_only_its_trial(error, cause):
    class Fragile(Bowl):
        def __call__(self, settings, report):
            report(-99.0)
            if len(self.calls) == 1:
                self.calls.append(0)
                raise error
            super().__call__(settings, report)

    tuning = run_search(Fragile(stages=5), LINE, {}, 3, 0, None, False, 1, None)
    assert [trial.error for trial in tuning.trials] == ["", cause, ""]
    assert tuning.best_trial.number != 1


def test_a_setting_is_not_mistaken_for_the_flag_of_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    searches = []
    monkeypatch.setattr(
        "mendgym.experiments.tuning.run_search", lambda *a: searches.append(a) or 1 / 0
    )
    write_csv("units.csv", make_coupons(8, interval=3000).table())
    with pytest.raises(ZeroDivisionError):
        main(["tune", "units.csv", "--model", "auto", "--set", "folds=3", "--out", "search"])
    objective = searches[0][0]
    assert (objective.stages, objective.fixed["folds"], objective.describe()["folds"]) == (5, 3, 5)
    for command in ("tune", "sweep", "train"):
        assert main([command, "--steps", "50", "--set", "steps=70", "--out", "other"]) == 2
        assert "--set steps=70 contradicts --steps 50" in capsys.readouterr().err

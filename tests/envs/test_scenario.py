import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mendgym import InputError
from mendgym.data import Slots, Status
from mendgym.envs import Replay, Scenario, make_scenario
from mendgym.envs.catalogue import PRESETS, pack, unpack
from mendgym.envs.simulator import Simulator
from mendgym.repair import Recovery

STATUS = Status(("007", "Pümpe 1"), [12, 3], [3, 2], [30, 25], repairs=[0, 2], replacements=[1, 0])
REPLAY = Replay([2.5, 3.0], np.ones((2, 4)), np.ones((2, 4)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_component": 3}, "unknown key 'n_component'. Did you mean 'n_components'"),
        ({"n_components": 0}, "n_components: .*got 0"),
        ({"n_components": 2.5}, "n_components: .*got 2.5"),
        ({"n_components": 100_001}, "n_components: .*100000"),
        ({"horizon": 3651}, "horizon: .*3650"),
        ({"max_repairs": 10_001}, "max_repairs.*10000"),
        ({"life": -3}, "life.*got -3"),
        ({"life": (40, 20)}, "life: the low end exceeds"),
        ({"life": (1, 2, 3)}, "life: must be one number or"),
        ({"life": math.nan}, "life.*nan"),
        ({"repair_cost": math.inf}, "repair_cost: .*inf"),
        ({"failure_cost": -1}, "failure_cost: .*got -1"),
        ({"noise_correlation": 1}, "noise_correlation"),
        ({"capacity": 0}, "capacity.*got 0"),
        ({"capacity_scale": 0}, "capacity_scale"),
        ({"n_components": 10**5, "capacity": 10**5}, "capacity: .*exceeds"),
        ({"reward": "costs"}, "reward: .*'cost' or 'ppdm'"),
        ({"recovery_mean": 0.2}, "recovery_mean: 0.2 lies outside"),
        ({"failure_threshold": 20}, "failure_threshold: .*shortest nominal life"),
        ({"observation": "ppdm"}, "needs failure_ends_episode"),
        ({"status": STATUS, "n_components": 3}, "status has 2 rows"),
        ({"status": STATUS, "forecasts": REPLAY}, "give one"),
        ({"slots": [1, 2]}, "slots: .*Slots"),
        ({"slots": "absent.csv"}, "absent.csv"),
        ({"scenario": "absent.toml"}, "absent.toml: cannot be read"),
        ({"scenario": 3}, "scenario: expected a Scenario or"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_bad_keywords_are_refused_by_name(make, keywords, message):
    with pytest.raises(InputError, match=message):
        make("mendgym/Fleet-v0", **keywords)


def test_unknown_names_suggest_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'mendgym/Fleet-v0'"):
        make_scenario("Feet-v0")
    with pytest.raises(InputError, match="Did you mean 'rgb_array'"):
        gym.make_vec("mendgym/Fleet-v0", render_mode="rgb-array")


def test_a_batch_is_refused_before_it_takes_the_memory():
    with pytest.raises(InputError, match="20,000,000 components in all"):
        gym.make_vec("mendgym/Fleet-v0", 10**6, n_components=10**5)
    with pytest.raises(InputError, match="days in all"):
        gym.make_vec("mendgym/Fleet-v0", 10**6, horizon=3650)
    with pytest.raises(InputError, match="got 0 episodes"):
        Simulator(Scenario(), 0)
    with pytest.raises(InputError, match="must share"):
        Simulator([Scenario(), Scenario(n_components=5)], 2)


def test_the_largest_fleet_and_horizon_run():
    simulator = Simulator(Scenario(n_components=100_000, horizon=3650, slots_per_week=100))
    simulator.reset(seeds=0)
    day = simulator.step(np.full((1, 100_000), 2))
    assert np.count_nonzero(day.executed) == simulator.capacities()[0, 0] >= 25_000


def test_keywords_change_a_file_which_changes_the_environment(tmp_path):
    (tmp_path / "slots.csv").write_text("day,capacity\n3,2\n0,1\n")
    (tmp_path / "status.csv").write_text("component,rul_mean,rul_std,life\na,5,1,20\nb,9,2,30\n")
    Recovery(np.array([0.3, 0.4]), 0.1).save(tmp_path / "repair")
    path = tmp_path / "scenario.toml"
    path.write_text(
        'horizon = 30\nrepair_cost = 7\nmax_replacements = "unlimited"\nmax_repairs = [1, 2]\n'
        'slots = "slots.csv"\nstatus = "status.csv"\nrecovery = "repair"\n'
    )
    scenario = gym.make("mendgym/PPDM-v0", scenario=path, horizon=20).unwrapped.scenario
    assert (scenario.horizon, scenario.repair_cost, scenario.reward) == (20, 7, "ppdm")
    assert (scenario.max_replacements, scenario.max_repairs) == (None, (1, 2))
    assert (scenario.n_components, scenario.slots.day.tolist()) == (2, [0, 3])
    assert scenario.recovery.decay == 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [("horizn = 3", "unknown key 'horizn'. Did you mean 'horizon'"), ("life = ", "is not valid")],
)
def test_an_error_in_a_file_names_the_file(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: {message}"):
        make_scenario(scenario=tmp_path / "mine.toml")


def test_a_scenario_object_takes_the_place_of_the_environments_own():
    assert make_scenario("PPDM-v0", Scenario(life=9), horizon=5) == Scenario(life=9, horizon=5)


@pytest.mark.parametrize(
    "scenario",
    [
        *map(make_scenario, PRESETS),
        make_scenario(
            status=STATUS,
            slots=Slots([0, 4, 9], [1, 2, 1]),
            recovery=Recovery(np.array([0.3, 0.9]), 0.2),
            capacity_scale=7,
        ),
        Scenario(slots=Slots([], [])),
    ],
)
def test_an_unpacked_scenario_plays_the_same_episodes(scenario):
    values, arrays = pack(scenario)
    restored = unpack(json.loads(json.dumps(values, allow_nan=False)), arrays)
    assert pack(restored)[0] == values
    ours, theirs = Simulator(scenario, 4), Simulator(restored, 4)
    np.testing.assert_equal(ours.reset(seeds=0), theirs.reset(seeds=0))
    for actions in np.random.default_rng(0).integers(0, 3, (20, *ours.parts.shape)):
        np.testing.assert_equal(tuple(ours.step(actions)), tuple(theirs.step(actions)))


def test_the_manual_lists_every_field():
    manual = (Path(__file__).parents[2] / "docs/reference/environments.md").read_text("utf-8")
    rows = [line.split("|")[1] for line in manual.splitlines() if line.startswith("| `")]
    assert [name for name in Scenario.model_fields if f"`{name}`" not in "".join(rows)] == []

import shutil
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from mendgym import InputError
from mendgym.data import History
from mendgym.envs import Replay, make_scenario

SAVED = Path(__file__).parents[1] / "saved" / "replay-v1"
SAMPLE = Replay(lives=[4.0], mean=[[5.0, 3.5, 2.25, 0.5, 0.25]], std=[[2.0, 1.5, 1.0, 0.5, 0.25]])


def unit(time, mean, **fields):
    forecast = SimpleNamespace(mean=np.array(mean, float), std=np.array(mean) / 10)
    return History("u", np.array(time), np.zeros(len(time)), **fields), forecast


def test_a_day_takes_the_last_forecast_made_by_then():
    units = [
        unit([100, 115, 120, 135], [40, 30, 12, 0]),
        unit([0, 50], [9, 9], failed=False),
        unit([0, 50], [9, 9], repairs=np.array([20])),
    ]
    replay = Replay.from_forecasts(*zip(*units, strict=True), time_per_day=10)
    assert replay.lives.tolist() == [3.5]
    np.testing.assert_allclose(replay.mean, [[4, 4 - 1, 1.2, 1.2 - 1]])
    np.testing.assert_allclose(replay.std, [[0.4, 0.4, 0.12, 0.12]])


def test_forecasts_are_replayed_and_resumed_at_equal_rul():
    env = gym.make(
        "mendgym/Fleet-v0",
        n_components=1,
        forecasts=SAVED,
        start_life=1,
        recovery_mean=0.5,
        recovery_std=0,
        slots_per_week=100,
        rul_scale=10,
    )
    seen = [env.reset(seed=0)[0], *(env.step([action])[0] for action in (0, 0, 0, 1, 2))]
    # The repair at age 3 gives back 1.5 days, and a day passes: age 2.5.
    expected = [[5, 2], [3.5, 1.5], [2.25, 1], [0.5, 0.5], [2.25 - 0.5, 1], [3.5, 1.5]]
    np.testing.assert_allclose(10 * np.array(seen)[:, :2], expected, rtol=1e-6)


def test_saved_folders_open(tmp_path):
    assert Replay.load(SAVED) == SAMPLE
    other = Replay([1.5], [[2, 1]], [[1, 1]])
    other.save(tmp_path)
    assert Replay.load(tmp_path) == other != SAMPLE


def test_a_truncated_folder_is_refused(tmp_path):
    shutil.copytree(SAVED, tmp_path / "replay")
    arrays = next((tmp_path / "replay").glob("*.safetensors"))
    arrays.write_bytes(arrays.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        gym.make("mendgym/Fleet-v0", forecasts=tmp_path / "replay")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Replay([], [], []), "at least one unit"),
        (lambda: Replay([1], [[1, np.nan]], [[1, 1]]), "mean must be finite"),
        (lambda: Replay([2], [[1, 1]], [[1, 1]]), r"need shape \(1, 3 or more\)"),
        (lambda: Replay.from_forecasts([], [], 1), "no unit ran to failure"),
        (lambda: Replay.from_forecasts([], [], 0), "time_per_day: must be positive"),
        (lambda: Replay.from_forecasts(*zip(unit([0, 1e9], [1, 0])), 1), "the limit is 100,000"),
    ],
)
def test_bad_forecasts_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_coupons_forecasts_are_informative_and_honest():
    replay = make_scenario("Coupons-v0").forecasts
    rul = replay.lives[:, None] - np.arange(replay.mean.shape[1])
    error, std = (replay.mean - rul)[rul >= 0], replay.std[rul >= 0]
    assert replay.lives.mean() == pytest.approx(23_076 / 833, rel=0.03)  # ppdm Table B.2
    assert np.sqrt(np.mean(error**2)) < replay.lives.std()
    assert 0.9 < np.mean(np.abs(error) < 1.96 * std) < 0.99

import gymnasium as gym
import numpy as np
import pytest

from mendgym.data import Slots, Status

BLUE, ORANGE, RED = (0x00, 0x72, 0xB2), (0xE6, 0x9F, 0x00), (0xC0, 0x00, 0x00)


def test_text():
    env = gym.make(
        "mendgym/Fleet-v0",
        render_mode="ansi",
        status=Status(("pump", "fan", "belt"), [5, 13, 0.5], 0, 25),
        slots=Slots([0, 7], [1, 2]),
        life_spread=0,
        rul_scale=48,
    )
    env.reset(seed=0)
    env.step([2, 0, 0])
    assert env.render().splitlines() == [
        "Day 1 of 60, cost 15, failures 1",
        "Slots, as day (capacity): 7 (2)",
        "pump [############            ]  24.0 +/- 0.0 days, repairs 0/4, replaced",
        " fan [######                  ]  12.0 +/- 0.0 days, repairs 0/4",
        "belt [                        ]   0.0 +/- 0.0 days, repairs 0/4, failed",
    ]


@pytest.mark.parametrize("n", [3, 600])
def test_the_picture_shows_work_and_failure_and_not_the_truth(n):
    names = [f"$\\frac{{{i}$" for i in range(n)]  # not to be read as a formula
    status = Status(names, np.resize([5, 13, 0.5], n), 0, 25)
    env = gym.make(
        "mendgym/Fleet-v0", render_mode="rgb_array", status=status, slots=Slots([0], [n])
    ).unwrapped
    env.reset(seed=0)
    env.step(np.resize([1, 2, 0], n))
    picture = env.render()
    assert (picture.shape, picture.dtype) == ((480, 640, 3), np.uint8)
    below_the_legend = picture[70:]
    for colour in (BLUE, ORANGE, RED):
        assert (below_the_legend == colour).all(axis=-1).sum() > 300
    env.simulator.parts["rul"] += 5
    env.simulator.parts["life"] += 5
    np.testing.assert_array_equal(env.render(), picture)


def test_a_vector_environment_renders_each_row():
    envs, env = (make("mendgym/PPDM-v0", render_mode="ansi") for make in (gym.make_vec, gym.make))
    envs.reset(seed=3)
    env.reset(seed=3)
    assert envs.render() == (env.render(),)
    assert "replacements 0/2" in env.render()

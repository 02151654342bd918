"""Steps a second of `Fleet-v0` beside Gymnasium's CartPole, and how a step grows with the fleet.

It also times `Field-v0` and correlated cracks, and compares `Plant-v0` with `Fleet-v0`, on the
default plant and any that are given as arguments.
All take uniformly random actions, drawn beforehand, through `gym.make` and
`gym.make_vec` with their default wrappers. Runs alternate, and each figure is the median, by CPU
time.
"""

import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym

FLEET, PLANT = "mendgym:mendgym/Fleet-v0", "mendgym:mendgym/Plant-v0"
CRACKS = "mendgym:mendgym/Cracks-v0"
FIELD, VECTOR_SIZE = "mendgym:mendgym/Field-v0", 1024


def measure(repeats: int = 7) -> dict[str, float]:
    """Steps a second and their ratios; then time and memory a step, 1,000 components over 100."""
    runs = {
        "single_fleet": _single(FLEET, 12_200),
        "single_cartpole": _single("CartPole-v1", 12_200),
        "vector_fleet": _vector(FLEET, VECTOR_SIZE, 305),
        "vector_cartpole": _vector("CartPole-v1", VECTOR_SIZE, 305),
        "vector_field": _vector(FIELD, VECTOR_SIZE, 242),
        "vector_correlated": _vector(CRACKS, VECTOR_SIZE, 62, correlated=True),
        "vector_fleet_100": _vector(FLEET, 64, 122, n_components=100),
        "vector_fleet_1000": _vector(FLEET, 64, 61, n_components=1000),
    }
    figures = _rates(runs, repeats)
    return figures | {
        "single_ratio": figures["single_fleet"] / figures["single_cartpole"],
        "vector_ratio": figures["vector_fleet"] / figures["vector_cartpole"],
        "time_1000_over_100": figures["vector_fleet_100"] / figures["vector_fleet_1000"],
        "memory_1000_over_100": _peak_bytes(1000) / _peak_bytes(100),
    }


def measure_plant(plant: str, repeats: int = 7) -> dict[str, float]:
    """Asset-steps per second over whole episodes: of the plant, and of fleets of 4 and its size."""
    single: Any = gym.make(PLANT, plant=plant).unwrapped
    n, steps = len(single.plant.assets), len(single.simulator.sites[0].steps)
    runs = {
        "plant": _vector(PLANT, VECTOR_SIZE, steps, plant=plant),
        "fleet": _vector(FLEET, VECTOR_SIZE, 305),
        "fleet_of_its_size": _vector(FLEET, VECTOR_SIZE, 183, n_components=n),
    }
    return {
        name: rate * (4 if name == "fleet" else n) for name, rate in _rates(runs, repeats).items()
    }


def _rates(runs: dict[str, Callable[[], int]], repeats: int) -> dict[str, float]:
    rates: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(1 + repeats):
        for name, run in runs.items():
            started = time.process_time()
            steps = run()
            rates[name].append(steps / (time.process_time() - started))
    # The first round may have had to compile.
    return {name: statistics.median(values[1:]) for name, values in rates.items()}


def _single(env_id: str, steps: int) -> Callable[[], int]:
    env = gym.make(env_id)
    actions = _random_actions(env.action_space, steps)
    env.reset(seed=0)

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def _vector(env_id: str, size: int, steps: int, **settings: Any) -> Callable[[], int]:
    envs = gym.make_vec(env_id, size, vectorization_mode="vector_entry_point", **settings)
    actions = _random_actions(envs.action_space, 16)
    envs.reset(seed=0)

    def run() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return steps * size

    return run


def _random_actions(space: gym.Space, count: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(count)]


def _peak_bytes(n_components: int) -> int:
    envs = gym.make_vec(FLEET, 1, n_components=n_components)
    actions = envs.action_space.sample()[[0] * 64]
    tracemalloc.start()
    envs = gym.make_vec(FLEET, 64, n_components=n_components)
    envs.reset(seed=0)
    envs.step(actions)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(plants: Sequence[str] = ()) -> None:
    figures = measure()
    for kind, label in (("single", "one environment"), ("vector", f"{VECTOR_SIZE:,} environments")):
        print(
            f"{label}: Fleet-v0 {figures[f'{kind}_fleet']:,.0f} steps/s, CartPole "
            f"{figures[f'{kind}_cartpole']:,.0f}, ratio {figures[f'{kind}_ratio']:.2f} "
            f"(target {0.5 if kind == 'single' else 1} or more)"
        )
    print(
        f"{VECTOR_SIZE:,} of Field-v0: {8 * figures['vector_field']:,.0f} asset-steps/s "
        f"(target 5,000,000 or more), CartPole {figures['vector_cartpole']:,.0f} steps/s"
    )
    print(
        f"{VECTOR_SIZE:,} of Cracks-v0, correlated: {figures['vector_correlated']:,.0f} steps/s "
        "(target 100,000 or more)"
    )
    print(
        f"a step at 1,000 components over one at 100: time {figures['time_1000_over_100']:.1f}×, "
        f"memory {figures['memory_1000_over_100']:.1f}× (target 15× or less)"
    )
    for plant in ("bottling_line", *plants):
        own, usual, alike = measure_plant(plant).values()
        print(
            f"{VECTOR_SIZE:,} environments of {plant}: {own:,.0f} asset-steps/s, "
            f"{own / usual:.2f}× Fleet-v0's, and {own / alike:.2f}× those of a fleet of its size "
            "(target 0.3 or more)"
        )


if __name__ == "__main__":
    main(sys.argv[1:])

"""Steps per second of the environments, beside Gymnasium's CartPole.

All take uniformly random actions, drawn beforehand, through `gym.make` and `gym.make_vec` with
their default wrappers. Runs alternate, and each figure is the median, by CPU time.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

ENVS: dict[str, dict[str, Any]] = {
    "CartPole-v1": {},
    "mendgym:mendgym/Fleet-v0": {},
    "mendgym:mendgym/Field-v0": {},
    "mendgym:mendgym/Plant-v0": {},
    "mendgym:mendgym/KOutOfN-v0": {},
    "mendgym:mendgym/Cracks-v0": {"correlated": True},
}
VECTOR_SIZE, REPEATS = 1024, 7


def single(env_id: str, steps: int = 10_000) -> Callable[[], int]:
    env = gym.make(env_id, **ENVS[env_id])
    actions = random_actions(env.action_space, steps)
    env.reset(seed=0)

    def run() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def vector(env_id: str, steps: int = 242) -> Callable[[], int]:
    envs = gym.make_vec(env_id, VECTOR_SIZE, "vector_entry_point", **ENVS[env_id])
    actions = random_actions(envs.action_space, 16)
    envs.reset(seed=0)

    def run() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return steps * VECTOR_SIZE

    return run


def random_actions(space: gym.Space, count: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(count)]


def main() -> None:
    runs = {(env_id, form): form(env_id) for env_id in ENVS for form in (single, vector)}
    rates: dict[Any, list[float]] = {name: [] for name in runs}
    for _ in range(1 + REPEATS):
        for name, run in runs.items():
            started = time.process_time()
            rates[name].append(run() / (time.process_time() - started))
    for env_id, keywords in ENVS.items():
        # The first round may have had to compile.
        one, many = (statistics.median(rates[env_id, form][1:]) for form in (single, vector))
        print(f"{env_id} {keywords or ''}: one {one:,.0f}, and {VECTOR_SIZE:,} of them {many:,.0f}")


if __name__ == "__main__":
    main()

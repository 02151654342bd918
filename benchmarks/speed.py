"""Simulating, training and planning, each beside a yardstick in the same run."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import env_speed
import numpy as np
import torch
from sb3_contrib import RecurrentPPO

from mendgym.agents import Agent, make_baseline, train
from mendgym.agents.training.settings import TrainingSettings
from mendgym.agents.training.trainer import Trainer
from mendgym.envs import make_scenario
from mendgym.envs.sb3 import make_vec_env
from mendgym.solvers.policy import play

FLEET = "mendgym/Fleet-v0"
EXAMPLE = Path(__file__).parents[1] / "examples/plan"


class Reached(Exception):
    """The agent costs no more than grouping."""


def rate(run: Callable[[], int], seconds: float = 10) -> float:
    """Steps a second, after one call to warm up."""
    run()
    steps, started = 0, time.perf_counter()
    while time.perf_counter() - started < seconds:
        steps += run()
    return steps / (time.perf_counter() - started)


def own_rounds(n_components: int, **settings: Any) -> Callable[[], int]:
    trainer = Trainer(FLEET, make_scenario(n_components=n_components), TrainingSettings(**settings))

    def run() -> int:
        before = trainer.agent.steps
        trainer.train_a_round()
        return trainer.agent.steps - before

    return run


def stock_rounds(n_envs: int, n_steps: int, **settings: Any) -> Callable[[], int]:
    """RecurrentPPO gets the same fast simulator."""
    model = RecurrentPPO(
        "MlpLstmPolicy", make_vec_env(FLEET, n_envs, 0), n_steps=n_steps, **settings
    )

    def run() -> int:
        model.learn(n_envs * n_steps, reset_num_timesteps=False)
        return n_envs * n_steps

    return run


def training_speed() -> None:
    defaults = TrainingSettings()
    n_envs, n_steps, batch_size = defaults.rollout_shape(make_scenario())
    small = {"lstm_hidden_size": defaults.memory_size}
    alike = stock_rounds(
        n_envs, n_steps, batch_size=batch_size, n_epochs=defaults.epochs, policy_kwargs=small
    )
    runs = (own_rounds(4), stock_rounds(8, 64, batch_size=128, n_epochs=5), alike)

    def rates(threads: int) -> list[float]:
        torch.set_num_threads(1)  # as `train` does
        own = rate(runs[0], 3)
        torch.set_num_threads(threads)
        return [own, *(rate(run, 3) for run in runs[1:])]

    # Taking turns spreads a shared machine's slow spells over all of them.
    by_threads = np.median([[rates(1), rates(2)] for _ in range(3)], axis=0)
    own, paper, stock = by_threads[:, 0].mean(), *by_threads[:, 1:].max(axis=0)
    print(f"training: {own:,.0f} steps/s")
    print("  RecurrentPPO gets the faster of one and two threads")
    print(f"  with Table 2 batches: {paper:,.0f}, ratio {own / paper:.0f}")
    print(f"  with the same settings: {stock:,.0f}, ratio {own / stock:.2f}")


def planning_speed() -> None:
    """The example plan from start to exit, beside importing torch."""

    def seconds(*arguments: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as out:
        plan = ["-m", "mendgym", "plan", "--today=2027-03-01", f"--out={out}", "--force"]
        plan += [f"--{name}={EXAMPLE / name}.csv" for name in ("status", "slots")]
        plan += [f"--scenario={EXAMPLE / 'scenario.toml'}", "--agent"]
        commands = (["-c", "import torch"], [*plan, "planner"], [*plan, "pretrained"])
        # The first round may have to compile.
        rounds = [[seconds(*command) for command in commands] for _ in range(6)][1:]
    base, *others = np.median(rounds, axis=0)
    print(f"import torch: {base:.2f} s")
    for name, own, target in zip(("planner", "pretrained"), others, (1, 2), strict=True):
        print(f"  plan with {name}: {own:.2f} s, ratio {own / base:.2f} (target {target} or less)")


def time_to_grouping() -> None:
    """Train with the defaults until the agent matches grouping. Scoring counts as training time."""
    scenario = make_scenario()
    goal = play(make_baseline("grouping", scenario), scenario, 2000, 0)["cost"].mean()
    started = time.perf_counter()

    def check(agent: Agent, _: float) -> None:
        if play(agent, scenario, 2000, 0)["cost"].mean() <= goal:
            raise Reached(agent.steps)

    try:
        train(on_round=check)
    except Reached as reached:
        print(
            f"from scratch to grouping's {goal:.2f}: {time.perf_counter() - started:.0f} s, "
            f"{reached.args[0]:,} steps, {peak_bytes() / 1e9:.2f} GB (target 180 s, 2 GB)"
        )
    else:
        print(f"the agent never reached grouping's {goal:.2f}")


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def training_step(n_components: int) -> None:
    """Print seconds a training step and the memory that a rollout of 16 environments adds."""
    own_rounds(2, n_envs=2)()
    before = peak_bytes()
    print(1 / rate(own_rounds(n_components, n_envs=16), 3), peak_bytes() - before)


def in_new_process(*arguments: str) -> str:
    """So that each measurement has its own peak memory."""
    return subprocess.check_output([sys.executable, __file__, *arguments], text=True).strip()


def main() -> None:
    torch.set_num_threads(1)
    if sys.argv[1:] == ["grouping"]:
        time_to_grouping()
    elif sys.argv[1:]:
        training_step(int(sys.argv[1]))
    else:
        # A child starts from its parent's peak, so the children go first.
        print(in_new_process("grouping"))
        small, large = ([float(x) for x in in_new_process(n).split()] for n in ("100", "1000"))
        print(
            "a training step at 1,000 components over one at 100: "
            f"time {large[0] / small[0]:.1f}×, "
            f"memory {large[1] / small[1]:.1f}× (target 15× or less)"
        )
        env_speed.main()
        training_speed()
        planning_speed()


if __name__ == "__main__":
    main()

"""Kill `mendgym train` with SIGKILL at random moments, and resume it each time.

    python benchmarks/kill_and_resume.py     # 20 kills; most of its time goes on 21 start-ups

It reports the training time that each kill lost. A checkpoint is written at the end of the first
round after its interval, so the most that may be lost is the interval and one round. At the end,
the weights must be those of a run that was never killed.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mendgym.agents import Agent, load_agent, train

HORIZON = 20
SETTINGS: dict[str, Any] = {"steps": 10**9, "n_envs": 8, "batch_size": 80, "epochs": 1, "width": 16}


def saved_steps(folder: Path) -> int:
    path = folder / "agent.json"
    return json.loads(path.read_text())["settings"]["steps"] if path.exists() else 0


def live_and_die(command: list[str], folder: Path, seconds: float) -> float:
    """Resume, wait for a new checkpoint, and kill `seconds` later. Returns the seconds lost."""
    before = saved_steps(folder)
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            while (now := saved_steps(folder)) == before and process.poll() is None:
                time.sleep(0.02)
            time.sleep(seconds)
            alive = process.poll() is None
        finally:
            process.kill()
            killed_at = time.time()
        log.seek(0)
        said = log.read()
    if not alive or now < before or (before and f"Resuming at step {before:,} " not in said):
        sys.exit(f"It did not resume from step {before:,}:\n{said}")
    return max(0.0, killed_at - (folder / "agent.json").stat().st_mtime)


def longest_round(folder: Path) -> float:
    """Seconds, leaving out each start's first round, which also loads the compiled code."""
    longest = 0.0
    for path in folder.glob("tensorboard/events.*"):
        logged = EventAccumulator(str(path)).Reload().Scalars("time/fps")
        ends = [event.wall_time for event in logged]
        longest = max([longest, *(b - a for a, b in pairwise(ends))])
    return longest


def equals_an_unbroken_run(survivor: Agent) -> bool:
    same: list[bool] = []

    def compare(agent: Agent, share_done: float) -> None:
        if agent.steps >= survivor.steps:
            weights = survivor.network.state_dict()
            same.extend(w.equal(weights[name]) for name, w in agent.network.state_dict().items())
            raise StopIteration

    with suppress(StopIteration):
        train(None, survivor.scenario, on_round=compare, **SETTINGS)
    return bool(same) and all(same)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--interval", type=float, default=0.5, help="seconds between checkpoints")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance, interval = random.Random(arguments.seed), arguments.interval
    with tempfile.TemporaryDirectory() as scratch:
        folder, scenario = Path(scratch, "run"), Path(scratch, "scenario.toml")
        scenario.write_text(f"horizon = {HORIZON}")
        settings = SETTINGS | {"checkpoint_seconds": interval}
        command = [sys.executable, "-m", "mendgym", "train", "--resume", f"--out={folder}"]
        command += [f"--scenario={scenario}", *(f"--set={k}={v}" for k, v in settings.items())]
        losses = []
        for kill in range(1, arguments.kills + 1):
            losses.append(live_and_die(command, folder, chance.uniform(0, 2 * interval)))
            steps = load_agent(folder).steps
            print(f"kill {kill:2}: kept {steps:7,} steps, lost {losses[-1]:.2f} s", flush=True)
        a_round = longest_round(folder)
        live_and_die(command, folder, 0)  # the last kill must be resumed from, too
        same = equals_an_unbroken_run(load_agent(folder))
    print(f"Resumed after {len(losses)} of {arguments.kills} kills.")
    print(f"Most lost: {max(losses):.2f} s; interval {interval} s, longest round {a_round:.2f} s.")
    print(f"The weights {'equal' if same else 'DIFFER FROM'} those of a run that was never killed.")
    sys.exit(not same or max(losses) > interval + a_round)


if __name__ == "__main__":
    main()

"""Make what ships with the benchmark: its marks, the trainers' settings and the reference rows.

    python benchmarks/suite.py marks [--tasks TASK ...]
    python benchmarks/suite.py tune TRAINER --out DIR
    python benchmarks/suite.py references --out DIR [--rows NAME ...]

`tune` and `references` take hours, go on where they were stopped, and take `--workers` and
`--scheduler`. The marks of a released suite must never be made again.
"""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from scipy import stats

from mendgym import benchmark, storage
from mendgym.benchmark import entrants, results, suite
from mendgym.benchmark.factory import Factory
from mendgym.benchmark.trainers import SETTINGS
from mendgym.cli._agents import add_parallel_arguments
from mendgym.parallel import map_jobs
from mendgym.solvers import solvers_for
from mendgym.solvers.policy import TUNING_SEEDS, play

# Published by Bhustali, Morato, Papakonstantinou and Andriotis.
SARSOP = {"k-out-of-n": 138.59, "k-out-of-n-hidden": 50.41}
ROWS = {
    "planner": ("planner", {}),
    "pretrained": ("pretrained", {}),
    "components": ("components", {}),
    "maskable-ppo": ("maskable-ppo", {}),
    "recurrent-ppo": ("recurrent-ppo", {}),
    "components-10m": ("components", {"budget": 10_000_000}),
}
TUNED_ON, TRIAL_STEPS = ("fleet", "k-out-of-n-hidden", "cracks"), 250_000
LADDERS = {
    "gae_lambda": (0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 1.0),
    "learning_rate": (5e-4, 1e-3, 2e-3, 4e-3, 6e-3, 1e-2, 2e-2),
    "ent_coef": (0.0, 0.003, 0.01, 0.03, 0.1),
    "gamma": (0.8, 0.9, 0.95, 0.99, 1.0),
    "n_epochs": (1, 2, 4, 8),
    "width": (32, 48, 64, 128),
}
CLEAR_GAIN = 0.99  # a smaller one is within the luck of one training seed


def marks(arguments: argparse.Namespace) -> None:
    """The yardstick is the published optimum, or else the cheapest policy that ships."""
    found = suite.marks() if suite.MARKS_FILE.exists() else {}
    for name in arguments.tasks:
        task = suite.TASKS[name]
        training, known = task.split("train"), {"SARSOP": SARSOP[name]} if name in SARSOP else {}
        offered = ("pretrained", *solvers_for(training.problem).names) * (not known)
        for own in {"pretrained", "planner", "informed" * (name == "field")} & {*offered}:
            known[own] = float(task.costs(entrants.policy_for(own, name, training, "told")).mean())
        rule = entrants.policy_for(entrants.RULE, name, training, "told")
        best = min(known, key=known.__getitem__)
        found[name] = {
            "rule": task.rule,
            "rule_settings": rule.settings,
            "rule_costs": suite.by_block(task.costs(rule)).tolist(),
            "yardstick": best,
            "yardstick_cost": known[best],
        }
        print(name, f"rule {np.mean(found[name]['rule_costs']):.6g}", known, flush=True)
        storage.write_json(
            suite.MARKS_FILE, {own: found[own] for own in suite.TASKS if own in found}
        )


def trial(job: tuple[str, str, dict]) -> float:
    """The cost on tuning's seeds of one training, whose seed no reference row has."""
    trainer, name, settings = job
    training = suite.TASKS[name].split("train")
    factory = Factory(training, TRIAL_STEPS, 100, is_told=False)
    learned = entrants.resolve(trainer)(factory, TRIAL_STEPS, 100, **settings)
    policy = entrants.policy_for(learned, name, training, "blind")
    return float(play(policy, training.problem, 1000, TUNING_SEEDS)["cost"].mean())


def tune(arguments: argparse.Namespace) -> None:
    """The same search for every trainer: each setting in turn climbs its ladder while that pays."""
    trainer, file = arguments.trainer, arguments.out / f"{arguments.trainer}.json"
    costs = json.loads(file.read_bytes()) if file.exists() else {}
    where = {"workers": arguments.workers, "scheduler": arguments.scheduler}

    def mean_cost(settings: dict) -> float:
        jobs = [(trainer, name, settings) for name in TUNED_ON]
        waiting = [job for job in jobs if json.dumps(job) not in costs]
        for index, cost in map_jobs(trial, waiting, **where):
            costs[json.dumps(waiting[index])] = cost
            storage.write_json(file, costs)
        own = [costs[json.dumps(job)] for job in jobs]
        print(np.round(own, 1), settings, flush=True)
        return stats.gmean(own)

    best = SETTINGS[trainer]
    least = mean_cost(best)
    for name, ladder in LADDERS.items():
        place = ladder.index(best[name])
        for rungs in (ladder[:place][::-1], ladder[place + 1 :]):
            for value in rungs:
                if (cost := mean_cost(best | {name: value})) > CLEAR_GAIN * least:
                    break
                best, least = best | {name: value}, cost
            if best[name] != ladder[place]:
                break
    print("The best:", best)


def references(arguments: argparse.Namespace) -> None:
    """Run these rows, and put each into the package with its command."""
    for name in arguments.rows:
        policy, flags = ROWS[name]
        where = {"workers": arguments.workers, "scheduler": arguments.scheduler}
        found = benchmark.run(policy, arguments.out / name, **flags, **where)
        if found.errors:
            raise SystemExit(f"{name}: {found.errors}")
        words = "".join(f" --{flag} {value}" for flag, value in flags.items())
        found = replace(found, command=f"mendgym benchmark {policy}{words} --out runs/{name}")
        rows = [row for row in results.references() if row.command != found.command] + [found]
        rows.sort(key=lambda row: (row.track, -row.score))
        storage.write_json(results.REFERENCES_FILE, [asdict(row) for row in rows])
        print(name, found.score, found.score_interval, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    own = {work: commands.add_parser(work.__name__) for work in (marks, tune, references)}
    own[marks].add_argument("--tasks", nargs="+", choices=suite.TASKS, default=suite.TASKS)
    own[tune].add_argument("trainer", choices=entrants.TRAINERS)
    own[references].add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    for work, command in own.items():
        command.set_defaults(work=work)
        if work is not marks:
            command.add_argument("--out", type=Path, required=True)
            add_parallel_arguments(command)
    arguments = parser.parse_args()
    arguments.work(arguments)


if __name__ == "__main__":
    main()

"""The example studies on held-out units: three training seeds, `pretrained` and the baselines.

    MENDGYM_DATA=FOLDER python benchmarks/studies.py [--out runs/studies] [virkler] [fd001]

Each study runs once, as `mendgym run` would, and the other seeds train on its replay. Whatever
has finished under --out is reused. Every policy plays the same episodes.
"""

import argparse
from pathlib import Path

import numpy as np

from mendgym import InputError
from mendgym.agents import load_agent, make_baseline, train
from mendgym.evaluation.statistics import mean_interval
from mendgym.study import run_study
from mendgym.study.held_out import play_held_out
from mendgym.study.inputs import read_inputs
from mendgym.study.ledger import fingerprint
from mendgym.study.run import replayed_scenarios

EXAMPLES = Path(__file__).parents[1] / "examples"
STUDIES, RIVALS, SEEDS, EPISODES = ("virkler", "fd001"), ("grouping", "planner"), 3, 2000


def with_interval(values: np.ndarray, sign: str = "") -> str:
    low, high = mean_interval(values) or (np.nan, np.nan)
    return f"{values.mean():{sign}.2f} ± {(high - low) / 2:.2f}"


def measure(name: str, out: Path) -> None:
    path, folder = EXAMPLES / f"{name}.toml", out / name
    result, inputs = run_study(path, folder), read_inputs(path)
    training, held_out = replayed_scenarios(inputs, folder)

    first = load_agent(folder / "agent")
    seed = first.training["seed"]
    policies = {f"agent, seed {seed}": first}
    for other in range(seed + 1, seed + SEEDS):
        # Named after the first agent, so that a changed study does not reuse them.
        run = out / f"{name}-{fingerprint(first.fingerprint())[:8]}-seed-{other}"
        settings = inputs.study.training | {"seed": other}
        policies[f"agent, seed {other}"] = train(
            scenario=training, out=run, init=inputs.init, resume=True, **settings
        )
    policies["pretrained"] = load_agent("pretrained")
    rivals = {rival: make_baseline(rival, training) for rival in RIVALS}
    totals = play_held_out({**policies, **rivals}, training, held_out, EPISODES, inputs.study.seed)

    print(f"\n{result.title}", *result.notes, sep="\n")
    print(f"\n| Policy | Cost | {' | '.join(f'Less {rival}' for rival in RIVALS)} | Failures |")
    print("|---" * (3 + len(RIVALS)) + "|")
    for policy, own in totals.items():
        paired = [
            "" if rival == policy else with_interval(own["cost"] - totals[rival]["cost"], "+")
            for rival in RIVALS
        ]
        cells = [policy, with_interval(own["cost"]), *paired, f"{own['failures'].mean():.3f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    if result.evaluation and (bound := result.evaluation["bound"]):
        low, high = bound["cost_interval"]
        print(
            f"| hindsight, {bound['method']} | {bound['cost']:.2f} ± {(high - low) / 2:.2f} | | | |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=STUDIES, metavar="STUDY")
    parser.add_argument("--out", type=Path, default=Path("runs/studies"))
    arguments = parser.parse_args()
    try:
        for name in arguments.studies:
            measure(name, arguments.out)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()

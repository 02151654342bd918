"""The value of information on Fleet-v0, with the pretrained agent.

`data` times 10,000 daily plans on one core and scores a surrogate fitted to them. `rules` compares
the rules for when to measure, with the surrogate that ships.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

from mendgym.agents import load_agent
from mendgym.evaluation.statistics import mean_interval
from mendgym.report.curves import plot_voi
from mendgym.report.tables import show, voi_table
from mendgym.voi import evaluate_voi, load_surrogate
from mendgym.voi.closed_loop import Fixed, Predicted, live
from mendgym.voi.learning import fit, samples_of, score
from mendgym.voi.rules import checked_price
from mendgym.voi.sequences import generate

MANY_EPISODES = 20_000


def data() -> None:
    agent = load_agent("pretrained")
    agent.training = {}  # Fleet-v0 itself, and none of the varied scenarios
    started = time.perf_counter()
    sequences = generate(agent, 10_000, 10, seed=0, workers=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"10,000 plans: {time.perf_counter() - started:.0f} s, {peak:.2f} GB (300 s, 2 GB)")
    surrogate = fit(sequences, agent.fingerprint(), 12, 0, False)
    print("its own test split:", surrogate.scores)
    unseen = samples_of(generate(agent, 10_000, 10, seed=100, workers=1))
    print("10,000 further plans:", score(surrogate, samples_of(sequences), unseen))


def rules(plot: Path | None) -> None:
    agent = load_agent("pretrained")
    scenario, surrogate = agent.scenario, load_surrogate(agent.folder)
    price = checked_price(None, scenario)
    found = evaluate_voi(agent, other_prices=[price / 10, price / 3, 3 * price])
    show(voi_table(found))
    if plot:
        plot_voi(found, plot)
    value = live(agent, scenario, Predicted(surrogate, 10, price), MANY_EPISODES, 0)
    count = int(np.ceil(value["acquisitions"].mean()))
    fixed = live(agent, scenario, Fixed(count), MANY_EPISODES, 0)
    difference = np.round(mean_interval(fixed["cost"] - value["cost"]), 3)
    print(
        f"{MANY_EPISODES:,} episodes: value measures {value['acquisitions'].mean():.2f} times and "
        f"fixed {count}; fixed less value: {difference}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["data", "rules"])
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    data() if arguments.part == "data" else rules(arguments.plot)

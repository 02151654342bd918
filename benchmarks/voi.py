"""The value of information on Fleet-v0, with the pretrained agent.

`data` times 10,000 daily plans on one core and scores a surrogate fitted to them. `rules` compares
the rules for when to measure, with the surrogate that ships. `even` compares `value` with the even
interval that is cheapest on other seeds, the price of measuring included.

`cracks` does the same on Cracks-v0, 9 of 10 with `campaign`, for the pretrained agent's surrogate,
and for three that it trains on that setting alone.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

from mendgym.agents import load_agent
from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.published import Cracks
from mendgym.report.curves import plot_voi
from mendgym.report.tables import show, voi_table
from mendgym.solvers.policy import TUNING_SEEDS, play
from mendgym.threads import one_thread
from mendgym.voi import evaluate_voi, load_surrogate, train_surrogate
from mendgym.voi.asset_surrogate import ByValue
from mendgym.voi.closed_loop import Daily, Fixed, Predicted, live
from mendgym.voi.intervals import tuned_intervals
from mendgym.voi.learning import fit, samples_of, score
from mendgym.voi.rules import checked_price
from mendgym.voi.sequences import generate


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
    price = checked_price(None, agent.scenario)
    found = evaluate_voi(agent, other_prices=[price / 10, price / 3, 3 * price])
    show(voi_table(found))
    if plot:
        plot_voi(found, plot)


def against_even(name: str, limit: int, episodes: int) -> None:
    agent = load_agent(name)
    scenario, surrogate = agent.scenario, load_surrogate(agent.folder)
    price = checked_price(None, scenario)

    def bills(rule: Daily, count: int, seed: int) -> tuple[np.ndarray, float]:
        totals = live(agent, scenario, rule, count, seed)
        return totals["cost"] + price * totals["acquisitions"], totals["acquisitions"].mean()

    best = min(range(4, 9), key=lambda n: bills(Fixed(n), episodes // 2, TUNING_SEEDS)[0].mean())
    fixed, _ = bills(Fixed(best), episodes, 0)
    value, measured = bills(Predicted(surrogate, limit, price), episodes, 0)
    print(
        f"{episodes:,} episodes, with the price: value {value.mean():.2f} with {measured:.2f} "
        f"measurements, and the best even interval {fixed.mean():.2f} with {best}; "
        f"even minus value: {np.round(mean_interval(fixed - value), 3)}"
    )


@one_thread()
def cracks(episodes: int) -> None:
    agent, problem = load_agent("pretrained", Cracks.env_id), Cracks(n_components=10, campaign=True)
    rule = tuned_intervals(agent, problem)
    fixed, alone = (play(own, problem, episodes, 0)["cost"] for own in (rule, agent))
    print(f"fixed {fixed.mean():.2f}: every {rule.every[0]:g}, {rule.settings}")
    print(f"the agent's own inspections {alone.mean():.2f}", flush=True)
    for seed in (None, 0, 1, 2):
        if seed is None:
            surrogate = load_surrogate(agent.folder)
        else:
            surrogate = train_surrogate(agent, plans=3000, seed=seed, problem=problem)
        value = play(ByValue(agent, surrogate), problem, episodes, 0)["cost"]
        low, high = mean_interval(100 * (fixed - value) / fixed.mean())
        saving = f"{(low + high) / 2:.1f} ± {(high - low) / 2:.1f} %"
        print(f"seed {seed}: value {value.mean():.2f}, which saves {saving}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["data", "rules", "even", "cracks"])
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--agent", default="pretrained", help="for `even`")
    parser.add_argument("--max-skip", type=int, default=30, help="for `even`")
    parser.add_argument("--episodes", type=int, default=20_000, help="for `even` and `cracks`")
    arguments = parser.parse_args()
    if arguments.part == "even":
        against_even(arguments.agent, arguments.max_skip, arguments.episodes)
    elif arguments.part == "cracks":
        cracks(arguments.episodes)
    else:
        data() if arguments.part == "data" else rules(arguments.plot)

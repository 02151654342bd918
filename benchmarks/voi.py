"""Inspecting by value against the best even intervals, on Cracks-v0 at 9 of 10 with `campaign`.

It plays the pretrained agent's surrogate, and three that it trains on that setting alone.
"""

import argparse

from mendgym.agents import load_agent
from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.published import Cracks
from mendgym.solvers.policy import play
from mendgym.threads import one_thread
from mendgym.voi import load_surrogate, train_surrogate
from mendgym.voi.asset_surrogate import ByValue
from mendgym.voi.intervals import tuned_intervals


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
    parser.add_argument("--episodes", type=int, default=2000)
    cracks(parser.parse_args().episodes)

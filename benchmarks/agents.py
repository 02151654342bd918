"""The pretrained agents beside the tuned baselines and the hindsight bound, by fleet size.

The shipped agents are seed 0. Those in RUNS/ENV/seed-N, from scripts/make_pretrained.sh, are played
too. Results are kept in RUNS/scores.json, so an interrupted benchmark goes on. Episodes start at
seed 0, which neither training nor tuning uses.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mendgym.agents import BASELINES, load_agent, make_baseline
from mendgym.envs import make_scenario
from mendgym.evaluation.statistics import mean_interval, share_interval
from mendgym.planning import hindsight_bound
from mendgym.solvers.policy import play
from mendgym.threads import one_thread

EPISODES = {
    "Fleet-v0": {2: 2000, 4: 2000, 10: 2000, 100: 200, 1000: 100},
    "PPDM-v0": {2: 2000, 4: 2000, 10: 1000, 30: 500, 100: 200, 1000: 20},
    "PPDMRandom-v0": {1: 2000, 2: 2000, 4: 2000, 10: 2000},
    "Coupons-v0": {4: 2000},
}
# A closer look, where the agent and the planner are near each other.
MANY_EPISODES = 20_000


def score(runs: Path, env: str, size: int) -> dict[str, Any]:
    scenario, episodes = make_scenario(env, n_components=size), EPISODES[env][size]
    names = BASELINES if env == "Fleet-v0" and size in (4, 100) else ("grouping", "planner")
    # Where the race is close, the rivals get six times the usual tuning.
    close = ("grouping", "planner") if (env, size) == ("Fleet-v0", 4) else ()
    policies: dict[str, Any] = {
        name: make_baseline(name, scenario, effort=6 if name in close else 1) for name in names
    }
    policies["seed-0"] = load_agent("pretrained", env)
    policies |= {run.name: load_agent(run) for run in sorted((runs / env).glob("seed-[1-9]"))}
    closer = size == 4 and env in ("Fleet-v0", "PPDMRandom-v0")
    bound = hindsight_bound(scenario, episodes, 0)
    found: dict[str, Any] = {
        "hindsight": {
            "cost": float(np.nanmean(bound.cost))
            if bound.winnable.any() or env == "Fleet-v0"
            else 0,
            "success": float(bound.winnable.mean()),
            "exact": bound.exact,
        }
    }
    totals = {name: play(policy, scenario, episodes, 0) for name, policy in policies.items()}
    for name, own in totals.items():
        found[name] = {
            "cost": float(own["cost"].mean()),
            "cost_interval": mean_interval(own["cost"]),
            "return": float(own["return"].mean()),
            "success": float(own["success"].mean()),
            "success_interval": share_interval(own["success"]),
            "of_winnable": float(own["success"].sum() / max(1, bound.winnable.sum())),
            "jobs": float((own["repairs"] + own["replacements"]).mean()),
        } | {
            f"vs_{rival}": mean_interval(own["cost"] - totals[rival]["cost"])
            for rival in ("grouping", "planner")
        }
    if closer:
        planner = play(policies["planner"], scenario, MANY_EPISODES, 0)
        for name in (name for name in policies if name.startswith("seed")):
            own = play(policies[name], scenario, MANY_EPISODES, 0)
            found[name]["vs_planner_many"] = mean_interval(own["cost"] - planner["cost"])
            found[name]["success_many"] = [float(t["success"].mean()) for t in (own, planner)]
    return found


def plot(scores: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    envs = ("Fleet-v0", "PPDM-v0", "PPDMRandom-v0")
    styles = {"grouping": "C1^-", "planner": "C2s-", "hindsight": "k--", "seed-0": "C0o-"}
    for axes, env in zip(figure.subplots(1, 3), envs, strict=True):
        sizes = list(EPISODES[env])
        rows = [scores[f"{env} {size}"] for size in sizes]
        for name, style in (styles | {"seed-1": "C0.:", "seed-2": "C0.:"}).items():
            if name not in rows[0]:
                continue
            if env == "Fleet-v0":
                values = [100 * row[name]["cost"] / row["grouping"]["cost"] for row in rows]
            else:
                values = [100 * row[name]["success"] for row in rows]
            label = "agent" if name == "seed-0" else name if name in styles else None
            axes.plot(sizes, values, style, label=label, markersize=4)
        measure = "Cost, % of grouping's" if env == "Fleet-v0" else "Success, %"
        axes.set(title=env, xscale="log", xlabel="Components", ylabel=measure)
        axes.set_xticks(sizes, [str(size) for size in sizes])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("envs", nargs="*", default=list(EPISODES))
    parser.add_argument("--plot", type=Path, help="needs all three of Fleet-v0 and PPDM*")
    arguments = parser.parse_args()
    arguments.runs.mkdir(parents=True, exist_ok=True)
    kept = arguments.runs / "scores.json"
    scores = json.loads(kept.read_text()) if kept.exists() else {}
    for env in arguments.envs:
        for size, episodes in EPISODES[env].items():
            if (key := f"{env} {size}") not in scores:
                scores[key] = score(arguments.runs, env, size)
                kept.write_text(json.dumps(scores, indent=1))
            print(f"{env}, {size} components, {episodes} episodes")
            for name, own in scores[key].items():
                shown = (f"{k} {np.round(np.array(v, float), 3).tolist()}" for k, v in own.items())
                print(f"  {name:10}", ", ".join(shown), flush=True)
    if arguments.plot:
        plot(scores, arguments.plot)


if __name__ == "__main__":
    with one_thread():
        main()

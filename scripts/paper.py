"""Train `--algo paper` as Komninos and Zarouchas (2025) do, and draw their Figures 11 to 18.

    python scripts/paper.py --out DIR [--steps 1000000] [--size-steps 150000] [--as-printed]

It writes DIR/paper.html. The paper's measurements are not public, so the coupons here are
synthetic, and these figures are counterparts and no reproduction. A stopped run goes on.

One agent has the settings of the paper's Table 2. It does not learn our coupons, so the plans that
are drawn come from a tuned twin. `--as-printed` draws its own.
"""

import argparse
import io
import time
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mendgym import storage
from mendgym.agents import load_agent, train
from mendgym.data import make_repair_records
from mendgym.envs import make_scenario
from mendgym.envs.catalogue import PRESETS
from mendgym.evaluation.statistics import mean_interval, share_interval
from mendgym.parallel import map_jobs
from mendgym.planning.projection import branch, project
from mendgym.repair import fit_recovery, load_recovery
from mendgym.solvers.policy import MAX_SKIP, P_THRESH, play
from mendgym.threads import one_thread
from mendgym.voi import load_surrogate, train_surrogate
from mendgym.voi.closed_loop import Predicted, live

ENV, COMPONENTS, OTHER_SIZES, EPISODES = "mendgym/PPDM-v0", 4, (100, 70, 30, 10, 2), 1000
CHANGES = {"as printed": {}, "tuned": {"dropout": 0.1, "learning_rate": 0.002}}
ACTIONS = {"hold": "#eeeeee", "repair": "#e69f00", "replace": "#0072b2", "N/A": "#555555"}
COLOURS = list(ACTIONS.values())
PAGE = """<!doctype html><html lang="en"><meta charset="utf-8">
<title>The ppdm paper in mendgym</title>
<style>body{font:16px/1.5 system-ui;max-width:62rem;margin:2rem auto;padding:0 1rem}
svg{width:100%;height:auto}td,th{padding:.25rem .8rem;text-align:left;border-bottom:1px solid #ddd}
figure{margin:2.5rem 0}table{border-collapse:collapse}</style>
<h1>The ppdm paper in mendgym</h1>
<p>These are counterparts of Figures 11 to 18 of Komninos and Zarouchas (2025), Array 27, 100454.
<strong>Our coupons are synthetic</strong>, and theirs were measured, so equal numbers are not to be
expected. Agents are tested on coupons that they did not train on. A range is a 95 % interval.</p>
<p>An agent <i>as printed</i> has the settings of the paper's Table 2. A <i>tuned</i> one has a
dropout of {{ tuned.dropout }} and a first learning rate of {{ tuned.learning_rate }} instead.
Both lack the paper's batch norm. Where neither is named, <strong>the agent is {{ kind }}</strong>.
</p>
<table><tr><th></th><th>The paper reports</th><th>Here</th></tr>
{% for row in rows %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}</table>
{% for caption, picture in figures %}<figure>{{ picture|safe }}
<figcaption><b>Figure {{ 10 + loop.index }}.</b> {{ caption }}</figcaption></figure>{% endfor %}"""


def scenario(out: Path, size: int, split: str):
    """The paper's problem, on forecasts of coupons and with the fitted recovery."""
    coupons = PRESETS["mendgym/Coupons-v0"] | {"split": split}
    return make_scenario(ENV, n_components=size, recovery=out / "recovery", **coupons)


class Run(NamedTuple):
    """One agent's training."""

    out: Path
    size: int
    kind: str
    steps: int

    @property
    def folder(self) -> Path:
        return self.out / self.kind.replace(" ", "-") / f"agent-{self.size}"

    @property
    def label(self) -> str:
        return f"{self.size} components, {self.kind}"


def learn(run: Run) -> None:
    started = time.perf_counter()
    if not (run.folder / "seconds.txt").exists():
        # The paper measures every day of training, so there are no gaps.
        settings = {"algo": "paper", "steps": run.steps, "gaps": 0} | CHANGES[run.kind]
        train(ENV, scenario(run.out, run.size, "train"), out=run.folder, resume=True, **settings)
        storage.write_atomically(run.folder / "seconds.txt", f"{time.perf_counter() - started:.0f}")


class Recording(Predicted):
    """The paper's rule for when to measure. It keeps the plan of each day that is measured."""

    def reset(self, scenario, n_episodes):
        super().reset(scenario, n_episodes)
        self.plans, self.skips = {}, {}

    def replan(self, day, rows, policy, world, today):
        super().replan(day, rows, policy, world, today)
        if len(rows):
            self.plans[day] = list(project(policy, branch(world), today))
            self.skips[day] = self.next_day[0] - day - 1


def decisions(plan: list) -> np.ndarray:
    """(days, N) places in `ACTIONS`. From the first doubt on, all is N/A."""
    actions = np.array([day.decision.actions[0] for day in plan])
    doubted = [(day.decision.confidence[0] < P_THRESH).any() for day in plan]
    return np.where(np.logical_or.accumulate(doubted)[:, None], 3, actions)


def panels(rows: int, columns: int, height: float, **options):
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def recoveries(recovery) -> Figure:
    figure, axes = panels(1, 4, 2.4, sharex=True)
    for earlier, (own, name) in enumerate(
        zip(axes, ("First", "Second", "Third", "Fourth"), strict=True)
    ):
        draws = recovery.draws * np.exp(-recovery.decay * earlier)
        own.hist(draws, 30, density=True, color=COLOURS[2])
        own.set(
            title=f"{name} repair: {draws.mean():.2f}", xlabel="Recovery", xlim=(0, 1), yticks=[]
        )
    return figure


def curves(runs: list[Run]) -> Figure:
    figure, axes = panels(1, 2, 3.2)
    names = {"ep_rew_mean": "Reward of an episode", "success_rate": "Share of successful episodes"}
    for run in runs:
        logs = EventAccumulator(str(run.folder / "tensorboard"), {"scalars": 0}).Reload()
        for own, (name, label) in zip(axes, names.items(), strict=True):
            steps, values = np.array([(e.step, e.value) for e in logs.Scalars(f"rollout/{name}")]).T
            window = np.ones(min(3, len(values)))  # three rounds hold about 100 episodes
            smooth = np.convolve(values, window / len(window), "valid")
            own.plot(steps[len(window) - 1 :], smooth, label=run.label, linewidth=1)
            own.set(xlabel="Steps", ylabel=label, xscale="log" if len(runs) > 2 else "linear")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def uncertainties(plan: list) -> Figure:
    figure, (chances, kinds) = panels(2, 1, 4, sharex=True)
    days, below = [day for day, own in enumerate(plan) if own.capacity[0]], 0
    for action, name in enumerate(list(ACTIONS)[:3]):
        shares = np.array([plan[day].decision.probabilities[0, 0, action] for day in days])
        chances.bar(
            days, shares, bottom=below, color=COLOURS[action], edgecolor="#999999", label=name
        )
        below = below + shares
    for name, mark in (("aleatoric", "o"), ("epistemic", "x")):
        kinds.plot(
            days, [getattr(plan[day].decision, name)[0, 0] for day in days], mark, label=name
        )
    chances.set(ylabel="Probability")
    kinds.set(ylabel="Uncertainty", xlabel="Day")
    figure.legend(loc="outside right center")
    return figure


def calendar(rows: dict[str, np.ndarray]) -> Figure:
    figure, own = panels(1, 1, 1.1 + 0.32 * len(rows))
    grid = np.array([*rows.values()])
    edges = np.arange(grid.shape[1] + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    own.pcolormesh(*edges, grid, cmap=ListedColormap(COLOURS), vmin=0, vmax=3, edgecolors="white")
    own.set(
        xlabel="Day", yticks=range(len(rows)), yticklabels=list(rows), ylim=(len(rows) - 0.5, -0.5)
    )
    patches = [Patch(color=colour, label=name) for name, colour in ACTIONS.items()]
    figure.legend(handles=patches, loc="outside upper center", ncols=4)
    return figure


def lives(plan: list) -> Figure:
    figure, axes = panels(2, 2, 4.6, sharex=True, sharey=True)
    believed = np.array([day.components[0] for day in plan])
    for i, own in enumerate(axes.flat):
        mean, spread = believed["r"][:, i], 1.96 * np.sqrt(believed["rr"][:, i])
        own.fill_between(
            range(len(plan)), np.maximum(0, mean - spread), mean + spread, color="#dddddd"
        )
        own.plot(mean, color="black", linewidth=1)
        jobs = [day for day, planned in enumerate(plan) if planned.decision.actions[0, i]]
        for number, day in enumerate(jobs):
            decision, lift = plan[day].decision, 8 * (number % 4)  # jobs can be a day apart
            own.plot(day, mean[day], "o", color=COLOURS[decision.actions[0, i]])
            own.annotate(
                f"{decision.confidence[0, i]:.2f}",
                (day, 0),
                (0, 3 + lift),
                xycoords=own.get_xaxis_transform(),
                textcoords="offset points",
                color=COLOURS[decision.actions[0, i]],
                ha="center",
                size=7,
            )
        own.set_title(f"Component {i}", size="medium")
    top = axes[0, 0].get_ylim()[1]
    axes[0, 0].set(yticks=range(0, int(top), 10), ylim=(-0.3 * top, top))  # room for the numbers
    figure.supxlabel("Day", size="medium")
    figure.supylabel("RUL in days", size="medium")
    return figure


def skipping(losses: list, skips: dict[int, int], horizon: int) -> Figure:
    figure, (fitting, skipped) = panels(1, 2, 3)
    fitting.plot(np.arange(1, len(losses) + 1), losses, label=["training", "validation"])
    fitting.set(xlabel="Epoch", ylabel="Loss")
    fitting.legend()
    skipped.stem(list(skips), list(skips.values()), basefmt=" ")
    skipped.set(xlabel="Day that is measured", ylabel="Days skipped after it", xlim=(-1, horizon))
    return figure


def success(run: Run) -> tuple[str, str, str]:
    agent, episodes = load_agent(run.folder), min(EPISODES, 10_000 // run.size)
    won = play(agent, scenario(run.out, run.size, "test"), episodes, 0)["success"]
    low, high = share_interval(won)
    said = "High" if run.size == COMPONENTS else "Questionable above 70" * (run.size > 70)
    found = f"{won.mean():.0%} ({low:.0%} to {high:.0%}) after {agent.steps:,} steps"
    return f"Success with {run.label}", said, found


def compared(run: Run, agent, tested, surrogate, plan: list) -> list[tuple[str, str, str]]:
    """What is measured, the paper's word on it, and ours."""
    out, minutes = run.out, int((run.folder / "seconds.txt").read_text()) / 60
    lived = live(agent, tested, Predicted(surrogate, MAX_SKIP, None), 100, 0)
    low, high = mean_interval(lived["acquisitions"])
    totals, unsure = play(agent, tested, EPISODES, 0), np.flatnonzero(decisions(plan)[:, 0] == 3)
    epistemic = np.mean([day.decision.epistemic for day in plan if day.capacity[0]])
    jobs = (totals[name].mean() / COMPONENTS for name in ("repairs", "replacements"))
    return [
        ("Mean recovery of a first repair", "0.67", f"{load_recovery(out / 'recovery').mean:.2f}"),
        (
            "Training",
            "1,000,000 steps in about 40 minutes on a GPU",
            f"{agent.steps:,} steps in {minutes:.0f} minutes on one core",
        ),
        (
            "Epistemic uncertainty",
            "About 0",
            f"{epistemic:.3f}, as the mean over the first plan's slots",
        ),
        (
            "Repairs and replacements",
            "One repair before each replacement",
            "{:.1f} and {:.1f} for each component in an episode".format(*jobs),
        ),
        (
            "The first plan reads N/A",
            "From day 57",
            f"From day {unsure[0]}" if len(unsure) else "Never",
        ),
        (
            "Days measured, of 60",
            "7, in one episode",
            f"{lived['acquisitions'].mean():.1f} ({low:.1f} to {high:.1f}) over 100 episodes, "
            f"of which {lived['success'].mean():.0%} succeed",
        ),
    ]


def svg(figure: Figure) -> str:
    figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()[text.getvalue().index("<svg") :]


def write_page(shown: Run, runs: list[Run]) -> None:
    out, tested = shown.out, scenario(shown.out, COMPONENTS, "test")
    agent = load_agent(shown.folder)
    if not storage.holds(shown.folder, "surrogate"):
        train_surrogate(agent).save(shown.folder)
    surrogate = load_surrogate(shown.folder)
    live(agent, tested, rule := Recording(surrogate, MAX_SKIP, None), 1, 0)
    first, horizon = rule.plans[0], tested.horizon

    def padded(day: int, actions: np.ndarray) -> np.ndarray:
        return np.pad(actions * 1.0, (day, horizon - day - len(actions)), constant_values=np.nan)

    whole = {f"Component {i}": padded(0, own) for i, own in enumerate(decisions(first).T)}
    later = {
        f"Plan of day {day}": padded(day, decisions(plan)[:, 0]) for day, plan in rule.plans.items()
    }
    figures = {
        "What repairs in a row give back, inferred from three records.": recoveries(
            load_recovery(out / "recovery")
        ),
        "Training with four components.": curves([run for run in runs if run.size == COMPONENTS]),
        "The decisions for component 0 in the first plan, over 30 dropout passes.": uncertainties(
            first
        ),
        f"The first plan. From the first decision under {P_THRESH} on, it reads N/A.": calendar(
            whole
        ),
        "The RUL in the first plan, with each job and its probability.": lives(first),
        "The VoI surrogate's losses, and the days that the paper's rule skips.": skipping(
            surrogate.scores["losses"], rule.skips, horizon
        ),
        "The first five plans for component 0.": calendar(dict(list(later.items())[:5])),
        "Training with 2 to 100 components. Only four get the paper's million steps.": curves(
            sorted(run for run in runs if run.kind == shown.kind)
        ),
    }
    page = jinja2.Template(PAGE, autoescape=True).render(
        tuned=CHANGES["tuned"],
        kind=shown.kind,
        rows=[*map(success, sorted(runs)), *compared(shown, agent, tested, surrogate, first)],
        figures=[(caption, svg(figure)) for caption, figure in figures.items()],
    )
    storage.write_atomically(out / "paper.html", page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=1_000_000, help="with four components")
    parser.add_argument("--size-steps", type=int, default=150_000, help="with each other size")
    parser.add_argument("--as-printed", action="store_true", help="train no tuned agent")
    parser.add_argument("--workers", type=int, help="default: one a core")
    given = parser.parse_args()
    if not storage.holds(given.out / "recovery", "recovery"):
        fit_recovery(make_repair_records(3)).save(given.out / "recovery")
    shown = Run(given.out, COMPONENTS, "as printed" if given.as_printed else "tuned", given.steps)
    runs = sorted({shown, shown._replace(kind="as printed")})
    runs += [shown._replace(size=size, steps=given.size_steps) for size in OTHER_SIZES]
    for index, _ in map_jobs(learn, runs, workers=given.workers):
        print(f"Trained with {runs[index].label}.", flush=True)
    with one_thread():
        write_page(shown, runs)
    print(f"Open {given.out / 'paper.html'}")


if __name__ == "__main__":
    main()

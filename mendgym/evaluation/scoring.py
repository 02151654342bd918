"""Score a policy beside the baselines and the hindsight bound, on the same episodes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.envs.catalogue import DEFAULT_ENV, Task, unless_default, view_of
from mendgym.envs.plant_simulator import PAID
from mendgym.errors import InputError
from mendgym.evaluation import adapters
from mendgym.evaluation.statistics import mean_interval, share_interval
from mendgym.problem.protocol import Problem
from mendgym.solvers import BASELINES, EXACT, solvers_for
from mendgym.solvers.bound import Bound, hindsight_bound
from mendgym.solvers.policy import TUNING_SEEDS, Policy, Totals, cost_parts, play

logger = logging.getLogger(__name__)

AGENT = "agent"
_ASSET_STEPS = 6_000_000  # what a score on a plant plays by default


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What each policy made of the same episodes."""

    scenario: Any
    """The fleet's `Scenario`, the `Plant`, or the published problem."""
    seed: int
    totals: Mapping[str, Totals]
    """By policy, each episode's `cost`, `return`, `success` and counts."""
    tuned: Mapping[str, Mapping[str, Any]]
    """The numbers that each baseline was tuned to."""
    bound: Bound | None
    optimum: float | None = None
    """The least expected cost, if the exact solver was played."""
    env_id: str = DEFAULT_ENV
    scored_on: str = ""
    """In words: the environment, with its plant or with the fields that were changed."""
    outside_range: Sequence[str] = ()
    """What the agent's training did not cover."""

    def summary(self) -> dict[str, Any]:
        """Means with 95 % intervals, as `evaluate.py --json` writes them.

        `difference` is a policy's cost minus the agent's, paired by episode.
        """
        reference = self.totals.get(AGENT)
        policies = {
            name: summarise(totals, self.scenario, None if name == AGENT else reference)
            | ({"settings": dict(self.tuned[name])} if name in self.tuned else {})
            for name, totals in self.totals.items()
        }
        outline = self.scenario.outline()
        return {
            "env": self.env_id,
            "scored_on": self.scored_on,
            "scenario": outline,
            "outside_range": list(self.outside_range),
            **{name: outline[name] for name in ("plant", "discount") if name in outline},
            "components": self.scenario.n_components,
            "episodes": len(next(iter(self.totals.values()))["cost"]),
            "seed": self.seed,
            "failure_ends_episode": outline.get("failure_ends_episode", False),
            "policies": policies,
            "bound": None if self.bound is None else _summarise_bound(self.bound),
            **({} if self.optimum is None else {"optimum": float(self.optimum)}),
        }


def evaluate(
    policy: Policy | Callable[..., Any] | str | Path | None,
    env_id: Any = None,
    scenario: Problem | str | Path | None = None,
    *,
    plant: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    baselines: Sequence[str] = BASELINES,
    bound: bool = True,
    effort: float = 1.0,
    search: bool = True,
    **fields: Any,
) -> Evaluation:
    """Play episodes `seed`, `seed + 1`, ... with the policy and with each tuned baseline.

    `policy` is an agent, a run folder, "pretrained", a baseline's name, a Stable-Baselines3
    model, or a function from one observation, and optionally its flat mask, to an action.
    `env_id` is a registered id or an environment object. By default it is what the policy was
    trained on, or else `Fleet-v0`. `fields` change its scenario. `effort` scales the baselines'
    tuning, which uses other seeds.

    With a `plant`, as `Plant-v0` takes it, `fields` are its settings, and "exact" names the best
    policy of a tiny plant. `episodes` is 1,000 by default, and fewer for a large plant. With
    `search`, an agent that reads the planner's advice is tuned for the plant, as the baselines are.

    A published problem has baselines of its own, and no bound.
    """
    check_episodes(1 if episodes is None else episodes, seed)
    settings = fields | {"scenario": scenario, "plant": plant}
    env = unless_default(env_id, scenario, plant)
    own, task = adapters.policy_and_task(policy, env, settings, seed)
    chosen, episodes = task.problem, usual_episodes(task) if episodes is None else episodes
    check_episodes(episodes, seed)
    baselines = baselines_of(task, baselines)
    if own is None and not baselines:
        raise InputError("there is nothing to score: give a policy or some baselines")
    names, outside = {name: name for name in baselines}, []
    if isinstance(own, str):
        names, own = {AGENT: baselines_of(task, [own])[0]} | names, None
    if own is not None:
        own = adapters.as_policy(own, task.env_id, chosen, effort)
        if task.reshaping and isinstance(own, adapters.FunctionPolicy):
            raise InputError(
                f"env: a function is played without {', '.join(task.reshaping)}. Make that change "
                f"in the function, and give env.unwrapped."
            )
        if baselines or hasattr(own, "outside_range"):
            own.reset(chosen, 1)  # so that a refusal comes before a warning or the tuning
    if hasattr(own, "warn_outside_range") and (outside := own.outside_range(chosen)):
        own.warn_outside_range(chosen)
    # A baseline breaks ties by row, and the chance of a plant does not depend on its rows' order.
    solvers = solvers_for(ordered := chosen.sorted())
    if names:
        logger.info("Tuning the baselines on separate seeds.")
    in_turn = sorted(set(names.values()), key=solvers.names.index, reverse=True)
    rivals = {name: solvers.tuned(name, effort) for name in in_turn}
    is_advised = adapters.reads_advice(own)
    if search and is_advised:
        logger.info("Letting the agent search, on separate seeds too.")
        own = own.tuned(ordered, effort)
    logger.info("Playing %s episodes.", f"{episodes:,}")
    totals = (
        {} if own is None else {AGENT: play(own, ordered if is_advised else chosen, episodes, seed)}
    )
    played = {name: play(rival, ordered, episodes, seed) for name, rival in rivals.items()}
    totals |= {label: played[name] for label, name in names.items()}
    if bound := bound and solvers.has_bound:
        logger.info("Working out the hindsight bound.")
    least = hindsight_bound(chosen, episodes, seed) if bound else None
    optimum = rivals[EXACT].cost if EXACT in rivals else None
    tuned = {name: rivals[name].settings for name in baselines}
    named = (task.name or task.env_id, str(task), outside)
    return Evaluation(chosen, seed, totals, tuned, least, optimum, *named)


def baselines_of(task: Task, names: Sequence[str] = BASELINES) -> Sequence[str]:
    """These baselines, checked. `BASELINES` itself stands for the task's usual ones."""
    solvers = solvers_for(task.problem)
    names = task.environment.baselines or solvers.usual if names is BASELINES else names
    solvers.check(names)
    return names


def usual_episodes(task: Task) -> int:
    """1,000, and down to 20 for a plant with many assets or steps."""
    if task.family != "plant":
        return 1000
    each = task.problem.n_components * (len(view_of(task.problem).days()) - 1)
    return min(1000, max(20, _ASSET_STEPS // each // 10 * 10))


def check_episodes(episodes: int, seed: int) -> None:
    """Refuse episodes that could not be scored, or that tuning or training may have met."""
    if not 1 <= episodes <= 10_000_000:
        raise InputError(f"episodes: must be from 1 to 10,000,000, got {episodes}")
    if not 0 <= seed <= TUNING_SEEDS - episodes:
        raise InputError(
            f"seed: must be 0 or more and below 2**48, where tuning's seeds begin; got {seed}"
        )


def summarise(totals: Totals, scenario: Problem, reference: Totals | None) -> dict[str, Any]:
    """One policy's means and intervals, and its paired differences from the reference."""
    means = {k: float(values.mean()) for k, values in totals.items() if not k.startswith(PAID)}
    summary: dict[str, Any] = means | {
        "cost_interval": mean_interval(totals["cost"]),
        "return_interval": mean_interval(totals["return"]),
        **({"success_interval": share_interval(totals["success"])} if "success" in totals else {}),
        "cost_parts": cost_parts(totals, scenario),
    }
    if reference is not None:
        for prefix, name in (("", "cost"), ("return_", "return"), ("success_", "success")):
            if name not in totals:  # a published problem has risks, and no failures
                continue
            paired = totals[name].astype(float) - reference[name]
            summary[f"{prefix}difference"] = float(paired.mean())
            summary[f"{prefix}difference_interval"] = mean_interval(paired)
    return summary


def _summarise_bound(bound: Bound) -> dict[str, Any]:
    costs = bound.cost[~np.isnan(bound.cost)]
    return {
        "cost": float(costs.mean()) if len(costs) else None,
        "cost_interval": mean_interval(costs),
        "success": float(bound.winnable.mean()),
        "exact": bool(bound.exact),
        "method": bound.method,
    }

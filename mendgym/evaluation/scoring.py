"""Score a policy beside the baselines and the hindsight bound, on the same episodes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.envs import make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV
from mendgym.errors import InputError
from mendgym.evaluation.adapters import as_policy
from mendgym.evaluation.statistics import mean_interval, share_interval
from mendgym.problem.costs import unit_prices
from mendgym.problem.scenario import Scenario
from mendgym.solvers import BASELINES, make_baseline
from mendgym.solvers.bound import Bound, hindsight_bound
from mendgym.solvers.policy import TUNING_SEEDS, Policy, Totals, play

logger = logging.getLogger(__name__)

AGENT = "agent"


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What each policy made of the same episodes."""

    scenario: Scenario
    seed: int
    totals: Mapping[str, Totals]
    """By policy, each episode's `cost`, `return`, `success` and counts."""
    tuned: Mapping[str, Mapping[str, float]]
    """The numbers that each baseline was tuned to."""
    bound: Bound | None

    def summary(self) -> dict[str, Any]:
        """Means with 95 % intervals, as `evaluate.py --json` writes them.

        `difference` is a policy's cost less the agent's, paired by episode.
        """
        reference = self.totals.get(AGENT)
        policies = {
            name: summarise(totals, self.scenario, None if name == AGENT else reference)
            | ({"settings": dict(self.tuned[name])} if name in self.tuned else {})
            for name, totals in self.totals.items()
        }
        return {
            "components": self.scenario.n_components,
            "episodes": len(next(iter(self.totals.values()))["cost"]),
            "seed": self.seed,
            "failure_ends_episode": self.scenario.failure_ends_episode,
            "policies": policies,
            "bound": None if self.bound is None else _summarise_bound(self.bound),
        }


def evaluate(
    policy: Policy | Callable[..., Any] | str | Path | None,
    env_id: str = DEFAULT_ENV,
    scenario: Scenario | str | Path | None = None,
    *,
    episodes: int = 1000,
    seed: int = 0,
    baselines: Sequence[str] = BASELINES,
    bound: bool = True,
    effort: float = 1.0,
    **fields: Any,
) -> Evaluation:
    """Play episodes `seed`, `seed + 1`, ... with the policy and with each tuned baseline.

    `policy` is an agent, a run folder, "pretrained", a baseline's name, a Stable-Baselines3
    model, or a function from one observation, and optionally its flat mask, to an action.
    `fields` change the scenario. `effort` scales the baselines' tuning, which uses other seeds.
    """
    chosen = make_scenario(env_id, scenario, **fields)
    check_episodes(episodes, seed)
    policies: dict[str, Policy] = {}
    if policy is not None:
        policies[AGENT] = as_policy(policy, env_id, chosen, effort)
    if not policies and not baselines:
        raise InputError("there is nothing to score: give a policy or some baselines")
    if baselines:
        logger.info("Tuning the baselines on separate seeds.")
    rivals = {name: make_baseline(name, chosen, effort=effort) for name in baselines}
    logger.info("Playing %s episodes.", f"{episodes:,}")
    totals = {name: play(own, chosen, episodes, seed) for name, own in (policies | rivals).items()}
    if bound:
        logger.info("Working out the hindsight bound.")
    least = hindsight_bound(chosen, episodes, seed) if bound else None
    return Evaluation(chosen, seed, totals, {n: b.settings for n, b in rivals.items()}, least)


def check_episodes(episodes: int, seed: int) -> None:
    """Refuse episodes that could not be scored, or that tuning or training may have met."""
    if not 1 <= episodes <= 10_000_000:
        raise InputError(f"episodes: must be from 1 to 10,000,000, got {episodes}")
    if not 0 <= seed <= TUNING_SEEDS - episodes:
        raise InputError(
            f"seed: must be 0 or more and below 2**48, where tuning's seeds begin; got {seed}"
        )


def summarise(totals: Totals, scenario: Scenario, reference: Totals | None) -> dict[str, Any]:
    """One policy's means and intervals, and its paired differences from the reference."""
    means = {name: float(values.mean()) for name, values in totals.items()}
    summary: dict[str, Any] = means | {
        "cost_interval": mean_interval(totals["cost"]),
        "return_interval": mean_interval(totals["return"]),
        "success_interval": share_interval(totals["success"]),
        "cost_parts": {name: means[name] * price for name, price in unit_prices(scenario).items()},
    }
    if reference is not None:
        for prefix, name in (("", "cost"), ("return_", "return"), ("success_", "success")):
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

"""Score a policy beside the baselines and the hindsight bound, on the same episodes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.envs import make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV, PLANT_ENV, full_id, make_published
from mendgym.envs.plant_simulator import PAID
from mendgym.errors import InputError
from mendgym.evaluation import plants
from mendgym.evaluation.adapters import NAMED, as_policy, named_policy
from mendgym.evaluation.statistics import mean_interval, share_interval
from mendgym.problem.plant import Plant
from mendgym.problem.published import PUBLISHED, Published
from mendgym.problem.scenario import Scenario
from mendgym.solvers import BASELINES, check_baselines
from mendgym.solvers.bound import Bound, hindsight_bound
from mendgym.solvers.hidden import check_hidden_baselines, usual_baselines
from mendgym.solvers.policy import TUNING_SEEDS, Policy, Totals, cost_parts, play

logger = logging.getLogger(__name__)

AGENT = "agent"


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
        plant = self.scenario if isinstance(self.scenario, Plant) else None
        return {
            **({"plant": plant.name} if plant else {}),
            "components": len(plant.assets) if plant else self.scenario.n_components,
            "episodes": len(next(iter(self.totals.values()))["cost"]),
            "seed": self.seed,
            "failure_ends_episode": getattr(self.scenario, "failure_ends_episode", False),
            **(
                {"discount": self.scenario.discount} if isinstance(self.scenario, Published) else {}
            ),
            "policies": policies,
            "bound": None if self.bound is None else _summarise_bound(self.bound),
            **({} if self.optimum is None else {"optimum": float(self.optimum)}),
        }


def evaluate(
    policy: Policy | Callable[..., Any] | str | Path | None,
    env_id: str = DEFAULT_ENV,
    scenario: Scenario | Plant | Published | str | Path | None = None,
    *,
    plant: Plant | str | Path | None = None,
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
    `fields` change the scenario. `effort` scales the baselines' tuning, which uses other seeds.

    With a `plant`, as `Plant-v0` takes it, `fields` are its settings, and "exact" names the best
    policy of a tiny plant. `episodes` is 1,000 by default, and fewer for a large plant. With
    `search`, an agent that reads the planner's advice is tuned for the plant, as the baselines are.

    A published problem has baselines of its own, and no bound.
    """
    check_episodes(1 if episodes is None else episodes, seed)
    env_id, chosen = chosen_problem(env_id, scenario, plant, seed, fields)
    if episodes is None:
        episodes = plants.usual_episodes(chosen) if isinstance(chosen, Plant) else 1000
    check_episodes(episodes, seed)
    if is_published := isinstance(chosen, Published):
        baselines, bound = usual_baselines(chosen) if baselines is BASELINES else baselines, False
    if policy is None and not baselines:
        raise InputError("there is nothing to score: give a policy or some baselines")
    is_named = isinstance(policy, str) and policy in NAMED
    names = {AGENT: str(policy)} if is_named else {}
    names |= {name: name for name in baselines}
    if is_published:
        check_hidden_baselines(names.values())
    else:
        check_baselines(name for name in names.values() if name != plants.EXACT)
    own = None if policy is None or is_named else as_policy(policy, env_id, chosen, effort)
    if own is not None and baselines:
        own.reset(chosen, 1)  # so that a refusal comes before the tuning
    # A baseline breaks ties by row, and the chance of a plant does not depend on its rows' order.
    ordered = chosen.sorted() if isinstance(chosen, Plant) else chosen
    if names:
        logger.info("Tuning the baselines on separate seeds.")
    rivals = {
        name: named_policy(name, ordered, effort)
        for name in sorted(set(names.values()), key=NAMED.index, reverse=True)
    }
    is_advised = plants.reads_advice(own)
    if search and is_advised:
        logger.info("Letting the agent search, on separate seeds too.")
        own = own.tuned(ordered, effort)  # type: ignore[union-attr]
    logger.info("Playing %s episodes.", f"{episodes:,}")
    totals = (
        {} if own is None else {AGENT: play(own, ordered if is_advised else chosen, episodes, seed)}
    )
    played = {name: play(rival, ordered, episodes, seed) for name, rival in rivals.items()}
    totals |= {label: played[name] for label, name in names.items()}
    if bound:
        logger.info("Working out the hindsight bound.")
    least = hindsight_bound(chosen, episodes, seed) if bound else None
    optimum = rivals[plants.EXACT].cost if plants.EXACT in rivals else None
    tuned = {name: rivals[name].settings for name in baselines}
    return Evaluation(chosen, seed, totals, tuned, least, optimum)


def chosen_problem(
    env_id: str, scenario: Any, plant: Any, seed: int, fields: Mapping[str, Any]
) -> tuple[str, Any]:
    """The environment's id, and the fleet's scenario or the plant, that these arguments mean."""
    env_id = full_id(env_id)
    if isinstance(scenario, Published) and env_id == DEFAULT_ENV:
        env_id = scenario.env_id
    if plant is None and env_id in PUBLISHED:
        return env_id, make_published(env_id, scenario, **fields)
    if plant is None and env_id != PLANT_ENV and not isinstance(scenario, Plant):
        return env_id, make_scenario(env_id, scenario, **fields)
    if env_id not in (DEFAULT_ENV, PLANT_ENV):
        raise InputError(f"plant: is played in {PLANT_ENV}, so leave out {env_id}")
    return PLANT_ENV, plants.chosen_plant(plant, scenario, seed, **fields)


def check_episodes(episodes: int, seed: int) -> None:
    """Refuse episodes that could not be scored, or that tuning or training may have met."""
    if not 1 <= episodes <= 10_000_000:
        raise InputError(f"episodes: must be from 1 to 10,000,000, got {episodes}")
    if not 0 <= seed <= TUNING_SEEDS - episodes:
        raise InputError(
            f"seed: must be 0 or more and below 2**48, where tuning's seeds begin; got {seed}"
        )


def summarise(
    totals: Totals, scenario: Scenario | Plant, reference: Totals | None
) -> dict[str, Any]:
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

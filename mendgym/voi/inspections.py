"""Inspecting where it is expected to pay, beside the best even intervals."""

import logging
from typing import Any

import numpy as np

from mendgym.errors import InputError
from mendgym.evaluation.scoring import check_episodes, summarise
from mendgym.evaluation.statistics import mean_interval
from mendgym.solvers.plant.planner import PlantPlanner
from mendgym.solvers.policy import play
from mendgym.threads import one_thread
from mendgym.voi.asset_surrogate import ByValue
from mendgym.voi.intervals import tuned_intervals
from mendgym.voi.overlay import assets_of, takes_overlay
from mendgym.voi.rules import required_surrogate

logger = logging.getLogger(__name__)


@one_thread()
def evaluate_inspections(
    policy: Any,
    plant: Any,
    *,
    episodes: int = 1000,
    seed: int = 0,
    effort: float = 1.0,
    surrogate: Any = None,
) -> dict[str, dict[str, Any]]:
    """Compare `value` with `fixed` on the same episodes of a plant or of a published problem.

    `value` is the inspections of the planner, or of an agent that reads its advice. For any other
    agent it is those of the `surrogate`, which by default is the one in the agent's folder.

    The keys are those of `evaluate_voi`: `cost` leaves the inspections' prices out, and
    `cost_with_measuring` is the whole bill. `fixed` also has the paired `difference_with_measuring`
    with its interval, and its `intervals` in days for each type, where None is never.
    """
    check_episodes(episodes, seed)
    assets, value = assets_of(plant), policy
    policy.reset(plant, 1)
    if takes_overlay(policy):
        value = ByValue(policy, surrogate or required_surrogate(policy))
    elif not isinstance(getattr(policy, "planner", policy), PlantPlanner):
        raise InputError("policy: must be an agent, the plant's planner, or have one as `planner`")
    logger.info("Tuning an interval of inspection for each type.")
    fixed = tuned_intervals(policy, plant, effort)
    played = {
        name: play(own, plant, episodes, seed) for name, own in (("fixed", fixed), ("value", value))
    }
    apart = {
        name: own | {"cost": own["cost"] - own["cost_of_inspections"]}
        for name, own in played.items()
    }
    price = float(assets.prices[assets.is_inspected].mean())
    rules = {
        name: summarise(apart[name], plant, None if name == "value" else apart["value"])
        | {
            "acquisitions": float(own["inspections"].mean()),
            "acquisitions_interval": mean_interval(own["inspections"]),
            "cost_with_measuring": float(own["cost"].mean()),
            "measurement_price": price,
        }
        for name, own in played.items()
    }
    dearer = played["fixed"]["cost"] - played["value"]["cost"]
    by_type = zip(assets.types[assets.is_inspected], fixed.every[assets.is_inspected], strict=True)
    rules["fixed"] |= {
        "difference_with_measuring": float(dearer.mean()),
        "difference_with_measuring_interval": mean_interval(dearer),
        "intervals": {
            assets.type_names[number]: float(days) if days < np.inf else None
            for number, days in by_type
        },
        **({"settings": fixed.settings} if takes_overlay(policy) else {}),
    }
    return rules

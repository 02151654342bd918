"""What a study found and what it assumed, in sentences for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from mendgym.data import Status
from mendgym.repair import Recovery
from mendgym.study.fitting import HELD_OUT, TRAINING
from mendgym.study.inputs import Inputs, Measured, PlantInputs, lives_of

Facts = Mapping[str, Any]

SYNTHETIC = "The data is synthetic: it was generated, not measured."


def findings(
    inputs: Inputs, model: Facts, recovery: Recovery, evaluation: Facts | None
) -> list[str]:
    """The study's own notes, then a sentence or two on each stage."""
    study = inputs.study
    return [
        *[SYNTHETIC] * study.data.synthetic,
        *study.notes,
        _forecasts(inputs, model, lives_of(inputs.training).mean() / inputs.time_per_day),
        _recovery(recovery),
        *([_costs(inputs, evaluation)] if evaluation else []),
        _status(inputs),
    ]


def plant_findings(
    inputs: PlantInputs, model: Facts, recovery: Recovery | None, status: Status, down: int
) -> list[str]:
    """As `findings`, for a study that fills a plant."""
    study, others = inputs.study, len(inputs.plant.assets) - len(status)
    filling = f"Plant: the status fills {len(status):,} of its {len(inputs.plant.assets):,} assets."
    if down:
        filling += f" Of these, {down:,} failed and count as down."
    if others:
        filling += " The others keep the values in the plant's tables."
    return [
        *[SYNTHETIC] * study.data.synthetic,
        *study.notes,
        _forecasts(inputs, model, model["life"] / inputs.time_per_day),
        _skill(inputs, model),
        _recovery(recovery) if recovery else "Recovery: as in the plant's tables.",
        _status(inputs),
        filling,
    ]


def _forecasts(inputs: Measured, model: Facts, life: float) -> str:
    scores = model["scores"][HELD_OUT if inputs.held_out else TRAINING]
    where = f"On {scores['units']} held-out units" if inputs.held_out else "In cross-validation"
    unit = inputs.training.time_unit or "in the data's time unit"
    in_days = f" ({_number(scores['rmse'] / inputs.time_per_day)} days)" * (unit != "days")
    return (
        f"Forecasts: {model['name']}, fitted to {len(inputs.training):,} units that live "
        f"{_number(life)} days on average. {where}, the RMSE is {_number(scores['rmse'])} "
        f"{unit}{in_days}, and the 95 % intervals hold the truth in "
        f"{100 * scores['coverage']:.0f} % of rows."
    )


def _skill(inputs: Measured, model: Facts) -> str:
    skill, low, high = (round(100 * model[key]) for key in ("skill", "skill_low", "skill_high"))
    text = (
        f"Skill: in cross-validation, the measurements remove {skill} % of the error of a forecast "
        f"from age alone (95 % interval: {low} to {high} %)."
    )
    if not all(unit.failed for unit in inputs.training):
        failed = sum(unit.failed for unit in inputs.training)
        text += f" This counts all units. The RMSE counts only the {failed:,} that failed."
    return text


def _recovery(recovery: Recovery) -> str:
    return " ".join(
        [
            f"Recovery: {recovery.origin}. A first repair gives back {recovery.mean:.2f} ± "
            f"{recovery.std:.2f} of the lost life, and the decay over later ones is "
            f"{recovery.decay:.2f} ({recovery.decay_origin}).",
            *recovery.diagnostics.get("notes", ()),
        ]
    )


def _costs(inputs: Inputs, evaluation: Facts) -> str:
    policies = dict(evaluation["policies"])
    units = "held-out units" if inputs.held_out else "training units (none is held out)"
    text = (
        f"Cost: in {evaluation['episodes']:,} simulated episodes of {inputs.scenario.horizon} days "
        f"on the {units}, the agent costs {_number(policies.pop('agent')['cost'])}."
    )
    if not policies:
        return text
    name = min(policies, key=lambda name: policies[name]["cost"])
    best, interval = policies[name], policies[name]["difference_interval"]
    text += f" The best baseline, {name}, costs {_number(best['cost'])}"
    if interval is None or interval[0] <= 0 <= interval[1]:
        return f"{text}, which is the same within the 95 % interval."
    low, high = sorted(abs(end) for end in interval)
    side = "more" if best["difference"] > 0 else "less"
    return f"{text}, which is {_number(low)} to {_number(high)} {side} (95 % interval)."


def _status(inputs: Measured) -> str:
    if isinstance(inputs.fleet, Status):
        return "Status: as given in the status file."
    if inputs.study.plan.measurements is None:
        return (
            f"Status: an example, not a fleet in service. {len(inputs.fleet)} held-out units are "
            "cut off part-way through life, and forecast from their rows up to there."
        )
    timing = "which is taken to be today's"
    if inputs.fleet[0].start is not None:
        timing = "minus the days since"
    return (
        f"Status: the latest forecast of each of {len(inputs.fleet):,} units in service, {timing}."
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

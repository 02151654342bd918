"""From today's status and slots to a schedule (ppdm §2.6)."""

import datetime
import warnings
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.envs import Scenario, make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV
from mendgym.envs.simulator import Simulator
from mendgym.errors import InputError, MendgymWarning, check_known, warn
from mendgym.evaluation.adapters import named_agent
from mendgym.evaluation.scoring import check_episodes
from mendgym.planning.outlook import RIVALS, default_episodes, quickly_tuned, simulate
from mendgym.planning.projection import project
from mendgym.planning.schedule import NA_SCOPES, Schedule
from mendgym.planning.shortfalls import find_shortfalls
from mendgym.planning.situation import oddities, situate
from mendgym.problem.workshop import fixed_calendar
from mendgym.solvers import BASELINES, Baseline, check_baselines
from mendgym.solvers.policy import P_THRESH, PASSES, Planning
from mendgym.threads import one_thread

MAX_PASSES = 1_000
MAX_COMPONENT_DAYS = 20_000_000


def plan(
    agent: Planning | str | Path,
    status: Any,
    slots: Any,
    scenario: Scenario | str | Path | None = None,
    *,
    env_id: str | None = None,
    today: datetime.date | None = None,
    p_thresh: float = P_THRESH,
    passes: int = PASSES,
    na_scope: str = "fleet",
    episodes: int | None = None,
    baselines: Sequence[str] = RIVALS,
    seed: int = 0,
    device: str = "cpu",
    **scenario_fields: Any,
) -> Schedule:
    """Plan the whole horizon, through repairs not yet made, and simulate what the plan costs.

    `agent` is an agent, a run folder, "pretrained" or a baseline's name. `status` and `slots` are
    objects, files or DataFrames. Costs, recovery and horizon are the agent's own, unless `env_id`
    or `scenario` names others; `scenario_fields` change them.

    From the first decision under `p_thresh` on, the schedule reads N/A: for the whole fleet, or
    with `na_scope="component"` for that component. The decisions depend on the inputs alone.
    `seed` picks the simulated `episodes` (by default 20 to 1,000 by fleet size; 0 for none).
    """
    check_confidence(p_thresh, passes, na_scope)
    check_baselines(baselines)
    check_episodes(episodes or 1, seed)
    source = agent
    if agent == "pretrained":  # it was trained on its environment's own scenario
        env_id = env_id or DEFAULT_ENV
    if isinstance(agent, str | Path) and agent not in BASELINES:
        agent = named_agent(agent, env_id or DEFAULT_ENV, device)
    elif not isinstance(agent, str) and not hasattr(agent, "deliberate"):
        raise InputError(f"agent: expected an agent, a run folder or a name, got {agent!r}")
    if scenario is None and env_id is None:
        scenario = getattr(agent, "scenario", None)
    env_id = env_id or getattr(agent, "env_id", DEFAULT_ENV)
    base = make_scenario(env_id, scenario)
    scenario = situate(base, status, slots, today, scenario_fields)
    if scenario.n_components * scenario.horizon > MAX_COMPONENT_DAYS:
        raise InputError(
            f"horizon: {scenario.horizon:,} days for {scenario.n_components:,} components is past "
            f"the limit of {MAX_COMPONENT_DAYS:,} component-days; shorten it, or split the fleet"
        )

    name, is_baseline = policy_name(source), isinstance(agent, str | Baseline)
    episodes = default_episodes(scenario) if episodes is None else episodes
    rivals = [rival for rival in baselines if not (is_baseline and rival == name)]
    policy: Any = quickly_tuned(agent, scenario) if isinstance(agent, str) else agent
    cautions = (*oddities(scenario), *_outside_range(policy, scenario))
    warn(*cautions)

    with one_thread():
        decided = _decide(policy, scenario, passes)
        planned = np.zeros((scenario.horizon, scenario.n_components), np.int64)
        planned[decided["days"]] = decided["likeliest"]
        outlook = simulate(policy, planned, scenario, rivals, episodes, seed) if episodes else None
    return Schedule(
        scenario,
        policy,
        name,
        p_thresh,
        passes,
        na_scope,
        **decided,
        shortfalls=find_shortfalls(scenario, planned),
        outlook=outlook,
        warnings=cautions,
    )


def check_confidence(p_thresh: float, passes: int, na_scope: str = "component") -> None:
    """Refuse settings by which no decision could be judged."""
    if not 0 <= p_thresh <= 1:
        raise InputError(f"p_thresh: must be from 0 to 1, got {p_thresh}")
    if not isinstance(passes, Integral) or not 1 <= passes <= MAX_PASSES:
        raise InputError(f"passes: must be a whole number from 1 to {MAX_PASSES:,}, got {passes}")
    check_known("na_scope: unknown scope", NA_SCOPES, na_scope)


def policy_name(source: Planning | str | Path) -> str:
    """A baseline's name, "pretrained", or a run folder without the path that leads to it."""
    if isinstance(source, Baseline):
        return type(source).__name__.lower()
    folder = source if isinstance(source, str | Path) else getattr(source, "folder", None)
    if folder is None:
        return "agent"
    return "pretrained" if Path(folder).parent.name == "pretrained" else Path(folder).resolve().name


def _outside_range(policy: Planning, scenario: Scenario) -> list[str]:
    if not hasattr(policy, "warn_outside_range"):
        return []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MendgymWarning)
        policy.warn_outside_range(scenario)
    return [str(warning.message) for warning in caught if warning.category is MendgymWarning]


def _decide(policy: Planning, scenario: Scenario, passes: int) -> dict[str, np.ndarray]:
    """The arrays of a `Schedule`."""
    assert scenario.status is not None
    simulator = Simulator(scenario)
    simulator.reset()
    # The simulator rebuilds the estimate from a drawn truth, which leaves rounding behind.
    simulator.parts["estimate"] = np.maximum(scenario.status.rul_mean, 0)
    policy.reset(scenario, 1)
    today = policy.deliberate(*simulator.observe(), passes)

    capacities = fixed_calendar(scenario).astype(np.int64)
    days = np.flatnonzero(capacities)
    by_slot, by_day = (len(days), scenario.n_components), (scenario.horizon, scenario.n_components)
    decisions = {
        "likeliest": np.zeros(by_slot, np.int64),
        "probabilities": np.full((*by_slot, 3), np.nan),
        **{name: np.full(by_slot, np.nan) for name in ("total", "aleatoric", "epistemic")},
    }
    mean, std, down = np.full(by_day, np.nan), np.full(by_day, np.nan), np.zeros(by_day, bool)
    for day, planned in enumerate(project(policy, simulator, today, passes)):
        belief = planned.components[0]
        mean[day], std[day], down[day] = belief["r"], np.sqrt(belief["rr"]), belief["failed"]
        if capacities[day]:
            for whole, part in zip(decisions.values(), planned.decision, strict=True):
                whole[np.searchsorted(days, day)] = part[0]
    lives = {"rul_mean": mean, "rul_std": std, "down": down}
    return {"days": days, "capacity": capacities[days], **decisions, **lives}

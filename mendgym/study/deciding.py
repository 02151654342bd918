"""The stages that use the simulator: the agent, its surrogate, its score and today's plan."""

import logging
from dataclasses import replace
from pathlib import Path

from mendgym import agents, storage
from mendgym.agents import Policy, make_baseline
from mendgym.data import Status, write_csv
from mendgym.envs import Scenario
from mendgym.envs.catalogue import make_task
from mendgym.evaluation.scoring import AGENT
from mendgym.planning import Evaluation, hindsight_bound, plan
from mendgym.prognostics import load_model
from mendgym.repair import load_recovery
from mendgym.report import summary_text, write_report
from mendgym.study.findings import SYNTHETIC
from mendgym.study.fitting import Facts
from mendgym.study.held_out import play_held_out
from mendgym.study.inputs import Inputs
from mendgym.study.today import status_of

logger = logging.getLogger(__name__)


def train_agent(inputs: Inputs, scenario: Scenario, progress: bool, folder: Path) -> Facts:
    """Train on the replay of the training units, going on from a checkpoint if there is one."""
    study = inputs.study
    if inputs.init is not None and not study.trains:
        logger.info("agent: taking %s as it is", study.agent["init"])
        replace(inputs.init, scenario=scenario).save(folder)
        return {}
    logger.info("agent: training on the forecasts of the training units")
    resume = storage.holds(folder, "agent")
    agents.train(
        scenario=scenario,
        out=folder,
        init=inputs.init,
        resume=resume,
        force=not resume,  # a run that died in its first checkpoint leaves pieces of it
        progress=progress,
        **study.training,
    )
    return {}


def train_voi(inputs: Inputs, progress: bool, folder: Path) -> Facts:
    """Learn when a measurement pays. `folder` is the agent's."""
    from mendgym.voi import train_surrogate

    logger.info("voi: learning when to measure again")
    agent, study = agents.load_agent(folder), inputs.study
    train_surrogate(agent, **dict(study.voi), seed=study.seed, progress=progress).save(folder)
    return {}


def score_agent(
    inputs: Inputs, training: Scenario, held_out: Scenario, agent_folder: Path, folder: Path
) -> Facts:
    """Play the agent and the baselines, all fitted to `training`, on the held-out units."""
    section, seed = inputs.study.evaluation, inputs.study.seed
    episodes = section.episodes or min(1000, max(20, 20_000 // training.n_components))
    logger.info("evaluation: tuning the baselines, then playing %s episodes", f"{episodes:,}")
    rivals = {n: make_baseline(n, training, effort=section.effort) for n in section.baselines}
    policies: dict[str, Policy] = {AGENT: agents.load_agent(agent_folder), **rivals}
    totals = play_held_out(policies, training, held_out, episodes, seed)
    bound = hindsight_bound(held_out, episodes, seed) if section.bound else None
    tuned = {name: rival.settings for name, rival in rivals.items()}
    scored_on = str(make_task(held_out))
    summary = Evaluation(held_out, seed, totals, tuned, bound, scored_on=scored_on).summary()
    summary["held_out"] = list(inputs.held_out.names)
    storage.write_json(folder / "evaluation.json", summary)
    return summary


def todays_status(inputs: Inputs, model_folder: Path, life: float) -> Status:
    """The user's status, or the model's latest forecasts. `life` is a new part's, in days."""
    fleet = inputs.fleet
    if isinstance(fleet, Status):
        return fleet
    return status_of(fleet, inputs.unmeasured, load_model(model_folder), life, inputs.time_per_day)


def make_plan(
    inputs: Inputs, status: Status, notes: list[str], agent_folder: Path, folder: Path
) -> Facts:
    """Write the schedule and its report, beside the status that they start from."""
    from mendgym.voi import advise

    logger.info("plan: scheduling %d components", len(status))
    section = inputs.study.plan
    options = section.model_dump(include={"p_thresh", "na_scope", "episodes"})
    options["recovery"] = load_recovery(folder.with_name("recovery"))  # as the notes describe it
    schedule = plan(agent_folder, status, inputs.slots, seed=inputs.study.seed, **options)
    price, limit = section.measurement_price, inputs.study.voi.max_skip
    advice = advise(schedule.policy, schedule.scenario, price=price, limit=limit)
    banner = SYNTHETIC if inputs.study.data.synthetic else ""
    # The folder is this stage's own, and the ledger has set the earlier plan aside.
    write_report(schedule, folder, advice=advice, notes=notes, banner=banner, force=True)
    write_csv(folder / "status.csv", status.table())
    return {"summary": summary_text(schedule, advice=advice)}

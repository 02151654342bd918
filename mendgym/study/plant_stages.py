"""The stages of a study that names a plant: fill it, and plan it."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from mendgym.data import Status
from mendgym.errors import warn
from mendgym.planning import plan_plant
from mendgym.problem.plant import Plant
from mendgym.prognostics import load_model
from mendgym.repair import Recovery, load_recovery
from mendgym.report import summary_text, write_report
from mendgym.study.findings import SYNTHETIC, plant_findings
from mendgym.study.fitting import Facts
from mendgym.study.inputs import PlantInputs
from mendgym.study.ledger import Entry, Ledger
from mendgym.study.plant import filled
from mendgym.study.today import plant_status

logger = logging.getLogger(__name__)


def fill_and_plan(
    inputs: PlantInputs, title: str, model: Entry, ledger: Ledger
) -> tuple[Plant, list[str], str]:
    """The filled plant, the study's findings, and the plan in a few lines."""
    study, agent = inputs.study, inputs.agent
    recovery = load_recovery(ledger.out / "recovery") if "recovery" in ledger.stages else None
    given: list[object] = [model.files, recovery and ledger.stages["recovery"].files]
    given += [inputs.time_per_day, inputs.fleet, inputs.unmeasured, inputs.plant.to_dict()]
    facts = ledger.stage("plant", given, partial(fill_plant, inputs, recovery)).facts
    status, down = Status(**facts["status"]), facts["down"]
    plant = filled(inputs.plant, status, down, recovery)
    warn(*plant.warnings)

    notes = plant_findings(inputs, model.facts, recovery, status, len(down))
    shown = [f"Study: {title}.", *notes]
    given = [plant.to_dict(), plant.warnings, shown, study.plan.p_thresh, study.plan.episodes]
    given += [study.seed, agent if isinstance(agent, str) else agent.fingerprint()]
    plan = ledger.stage("plan", given, partial(make_plan, inputs, plant, shown))
    return plant, notes, plan.facts["summary"]


def fill_plant(inputs: PlantInputs, recovery: Recovery | None, folder: Path) -> Facts:
    """Forecast the units in service, and save the plant with their forecasts."""
    status, down = inputs.fleet, list[str]()
    if not isinstance(status, Status):
        logger.info("plant: forecasting %s units in service", f"{len(status):,}")
        model = load_model(folder.with_name("model"))
        status, down = plant_status(status, inputs.unmeasured, model, inputs.time_per_day)
    filled(inputs.plant, status, down, recovery).save(folder, force=True)
    columns = {key: np.asarray(column).tolist() for key, column in status.table().items()}
    return {"status": columns, "down": down}


def make_plan(inputs: PlantInputs, plant: Plant, notes: list[str], folder: Path) -> Facts:
    """Write the jobs, the orders and the report."""
    study = inputs.study
    options = study.plan.model_dump(include={"p_thresh", "episodes"})
    schedule = plan_plant(plant, inputs.agent, seed=study.seed, **options)
    banner = SYNTHETIC if study.data.synthetic else ""
    # The folder is this stage's own, and the ledger has set the earlier plan aside.
    write_report(schedule, folder, notes=notes, banner=banner, force=True)
    return {"summary": summary_text(schedule)}

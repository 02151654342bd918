"""Run a study's stages in order, reusing each whose inputs have not changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mendgym.data import Histories
from mendgym.envs import Replay, Scenario
from mendgym.errors import InputError
from mendgym.problem.plant import Plant
from mendgym.repair import load_recovery
from mendgym.study import deciding, fitting, plant_stages
from mendgym.study.findings import findings
from mendgym.study.fitting import HELD_OUT, TRAINING
from mendgym.study.held_out import held_out_scenario
from mendgym.study.inputs import Inputs, Measured, PlantInputs, read_inputs
from mendgym.study.ledger import PLACES, Entry, Ledger

_PLANT_STAGES = ("model", "recovery", "plant", "plan")
_FLEET_STAGES = tuple(stage for stage in PLACES if stage != "plant")


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What `run_study` found. The model, the agent and the plan are in `folder`."""

    folder: Path
    title: str
    notes: tuple[str, ...]
    """What was found and what was assumed, as the report states it."""
    scores: Mapping[str, Mapping[str, float | None]]
    """The forecasts' metrics: `"training"` in cross-validation, and `"held-out"`."""
    evaluation: Mapping[str, Any] | None
    """`Evaluation.summary()` on the held-out units."""
    plan_summary: str
    scenario: Scenario | None
    """For a fleet: the replay of the training units, with the recovery, workshop and costs."""
    reused: tuple[str, ...]
    """The stages that an earlier run had finished."""
    plant: Plant | None = None
    """The plant that the study names, with the forecasts filled in."""


def run_study(
    study: str | Path,
    out: str | Path,
    *,
    data: str | Path | None = None,
    force: bool = False,
    progress: bool = False,
) -> StudyResult:
    """Run every stage of a study file, each into its own folder under `out`.

    The file and its tables are checked before any work. `data` takes the place of its `data.file`.
    `out` must be empty or this study's own. `force` takes any folder, and makes every stage anew.
    Nothing is deleted: what a stage replaces moves to `out/replaced/`.
    """
    path, out = Path(study), Path(out)
    inputs = read_inputs(path, data)
    stages = _PLANT_STAGES if isinstance(inputs, PlantInputs) else _FLEET_STAGES
    _refuse_inputs_among_outputs({"the study file": path, **inputs.files}, out, stages)
    ledger = Ledger.open(out, path, force)
    ledger.save()
    for stage in reversed(PLACES):
        # Inputs may lie in the folder of a stage that the study had before.
        if stage not in stages and not _held(inputs.files, out, stage):
            ledger.skip(stage)

    title, model = inputs.study.title or path.stem, _fit(inputs, ledger)
    scores = model.facts["scores"]
    if isinstance(inputs, PlantInputs):
        plant, notes, summary = plant_stages.fill_and_plan(inputs, title, model, ledger)
        reused = tuple(ledger.reused)
        return StudyResult(out, title, tuple(notes), scores, None, summary, None, reused, plant)
    given = [model.files, inputs.time_per_day, inputs.scenario]
    ledger.stage("replay", given, partial(fitting.make_replays, inputs, out / "model"))
    scenario, held_out = replayed_scenarios(inputs, out)
    agent, voi = _train(inputs, scenario, ledger, progress)
    evaluation = _evaluate(inputs, scenario, held_out, agent, ledger)
    assert scenario.recovery is not None
    notes = findings(inputs, model.facts, scenario.recovery, evaluation)
    summary = _plan(inputs, scenario, [agent, voi], [f"Study: {title}.", *notes], ledger)
    reused = tuple(ledger.reused)
    return StudyResult(out, title, tuple(notes), scores, evaluation, summary, scenario, reused)


def replayed_scenarios(inputs: Inputs, out: Path) -> tuple[Scenario, Scenario]:
    """The scenarios of the training and of the held-out units. Without the latter, one twice."""
    replays = out / "replay"
    training = inputs.scenario.replace(
        forecasts=Replay.load(replays / TRAINING), recovery=load_recovery(out / "recovery")
    )
    if not inputs.held_out:
        return training, training
    return training, held_out_scenario(training, Replay.load(replays / HELD_OUT))


def _fit(inputs: Measured, ledger: Ledger) -> Entry:
    study, folder, unfitted = inputs.study, ledger.out / "model", inputs.study.unfitted_model()
    given = [
        *(inputs.training, inputs.held_out, unfitted.name, unfitted.settings, unfitted.seed),
        study.data.model_dump(include={"unit", "time", "repair"}),
    ]
    given += ["for a plant"] * bool(study.plan.plant)  # which needs further facts of the model
    model = ledger.stage("model", given, partial(fitting.fit_model, inputs))

    if study.plan.plant and inputs.repairs is None and not study.recovery.assumptions:
        ledger.skip("recovery")  # the plant's own values stand
        return model
    given = [inputs.repairs, study.recovery.prior, study.recovery.assumptions, study.seed]
    if isinstance(inputs.repairs, Histories):
        given.append(model.files)
    ledger.stage("recovery", given, partial(fitting.find_recovery, inputs, folder))
    return model


def _train(
    inputs: Inputs, scenario: Scenario, ledger: Ledger, progress: bool
) -> tuple[Entry, Entry | None]:
    study = inputs.study
    given = [scenario, study.training, inputs.init and inputs.init.fingerprint()]
    agent = ledger.stage("agent", given, partial(deciding.train_agent, inputs, scenario, progress))
    if not study.voi.plans:
        ledger.skip("voi")
        return agent, None
    given = [agent.files, study.voi, study.seed]
    return agent, ledger.stage("voi", given, partial(deciding.train_voi, inputs, progress))


def _evaluate(
    inputs: Inputs, training: Scenario, held_out: Scenario, agent: Entry, ledger: Ledger
) -> dict[str, Any] | None:
    study = inputs.study
    if study.evaluation.episodes == 0:
        ledger.skip("evaluation")
        return None
    given = [agent.files, held_out, inputs.held_out.names, study.evaluation, study.seed]
    work = partial(deciding.score_agent, inputs, training, held_out, ledger.out / "agent")
    return ledger.stage("evaluation", given, work).facts


def _plan(
    inputs: Inputs,
    scenario: Scenario,
    trained: list[Entry | None],
    notes: list[str],
    ledger: Ledger,
) -> str:
    study = inputs.study
    status = deciding.todays_status(inputs, ledger.out / "model", scenario.nominal_life[0])
    section = study.plan.model_dump(
        include={"today", "p_thresh", "na_scope", "episodes", "measurement_price"}
    )
    files = [entry.files for entry in trained if entry]
    work = partial(deciding.make_plan, inputs, status, notes, ledger.out / "agent")
    given = [files, status, inputs.slots, section, study.seed, notes]
    return ledger.stage("plan", given, work).facts["summary"]


def _refuse_inputs_among_outputs(
    files: Mapping[str, Path], out: Path, stages: tuple[str, ...]
) -> None:
    for stage in stages:
        for key in _held(files, out, stage):
            raise InputError(
                f"{files[key]}: {key} lies in {out / PLACES[stage][0]}, which the study writes. "
                "Copy it somewhere else."
            )


def _held(files: Mapping[str, Path], out: Path, stage: str) -> list[str]:
    """The keys of the files that lie in a stage's folder."""
    folder = (out / PLACES[stage][0]).resolve()
    return [key for key, path in files.items() if path.resolve().is_relative_to(folder)]

"""Run a study's stages in order, reusing each whose inputs have not changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mendgym.data import Histories
from mendgym.envs import Replay, Scenario
from mendgym.errors import InputError
from mendgym.repair import load_recovery
from mendgym.study import deciding, fitting
from mendgym.study.findings import findings
from mendgym.study.fitting import HELD_OUT, TRAINING
from mendgym.study.held_out import held_out_scenario
from mendgym.study.inputs import Inputs, read_inputs
from mendgym.study.ledger import PLACES, Entry, Ledger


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
    scenario: Scenario
    """The replay of the training units, with the study's recovery, workshop and costs."""
    reused: tuple[str, ...]
    """The stages that an earlier run had finished."""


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
    _refuse_inputs_among_outputs({"the study file": path, **inputs.files}, out)
    ledger = Ledger.open(out, path, force)
    ledger.save()

    model = _fit(inputs, ledger)
    scenario, held_out = replayed_scenarios(inputs, out)
    agent, voi = _train(inputs, scenario, ledger, progress)
    evaluation = _evaluate(inputs, scenario, held_out, agent, ledger)
    title = inputs.study.title or path.stem
    assert scenario.recovery is not None
    notes = findings(inputs, model.facts, scenario.recovery, evaluation)
    summary = _plan(inputs, scenario, [agent, voi], [f"Study: {title}.", *notes], ledger)
    scores, reused = model.facts["scores"], tuple(ledger.reused)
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


def _fit(inputs: Inputs, ledger: Ledger) -> Entry:
    study, folder, unfitted = inputs.study, ledger.out / "model", inputs.study.unfitted_model()
    given = [
        *(inputs.training, inputs.held_out, unfitted.name, unfitted.settings, unfitted.seed),
        study.data.model_dump(include={"unit", "time", "repair"}),
    ]
    model = ledger.stage("model", given, partial(fitting.fit_model, inputs))

    given = [inputs.repairs, study.recovery.prior, study.recovery.assumptions, study.seed]
    if isinstance(inputs.repairs, Histories):
        given.append(model.files)
    ledger.stage("recovery", given, partial(fitting.find_recovery, inputs, folder))

    given = [model.files, inputs.time_per_day, inputs.scenario]
    ledger.stage("replay", given, partial(fitting.make_replays, inputs, folder))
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
    section = study.plan.model_dump(exclude={"slots", "status", "measurements"})
    files = [entry.files for entry in trained if entry]
    work = partial(deciding.make_plan, inputs, status, notes, ledger.out / "agent")
    given = [files, status, inputs.slots, section, study.seed, notes]
    return ledger.stage("plan", given, work).facts["summary"]


def _refuse_inputs_among_outputs(files: Mapping[str, Path], out: Path) -> None:
    for key, path in files.items():
        for folder, _ in PLACES.values():
            if path.resolve().is_relative_to((out / folder).resolve()):
                raise InputError(
                    f"{path}: {key} lies in {out / folder}, which the study writes. "
                    "Copy it somewhere else."
                )

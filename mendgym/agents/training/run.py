"""A training run on disk: logs, a progress bar, checkpoints, Ctrl-C and resuming."""

import logging
import re
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from mendgym import storage
from mendgym.agents.advised.agent import AdvisedAgent
from mendgym.agents.agent import Agent, load_agent, open_agent, save_agent
from mendgym.agents.components.problems import make_problem
from mendgym.agents.training.advised import AdvisedTrainer
from mendgym.agents.training.board import Board
from mendgym.agents.training.components import ComponentTrainer
from mendgym.agents.training.settings import TrainingSettings, settings_for
from mendgym.agents.training.trainer import Trainer
from mendgym.envs import Scenario, make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV, PLANT_ENV, PRESETS, full_id, pack
from mendgym.errors import InputError
from mendgym.problem.plant import Plant
from mendgym.problem.published import Published
from mendgym.progress import progress_bar
from mendgym.threads import one_thread

logger = logging.getLogger(__name__)

_SHOWN = {
    "rollout/ep_rew_mean": "return",
    "rollout/ep_cost_mean": "cost",
    "rollout/success_rate": "success",
}
# From a trained start, large steps would undo more than a short run can learn.
_FINE_TUNING = {"learning_rate": 5e-4, "ent_coef": 0.002}
_LOGS = "tensorboard"
_PIECE = re.compile(r"agent-[0-9a-f]{8}\.safetensors|\.agent.*\.partial")


def train(
    env_id: str | None = None,
    scenario: Scenario | Published | str | Path | None = None,
    *,
    plant: Any = None,
    out: str | Path | None = None,
    init: Agent | str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    device: str = "cpu",
    progress: bool = False,
    on_round: Callable[[Agent, float], None] | None = None,
    **settings: Any,
) -> Agent:
    """Train an agent, on `Fleet-v0` by default. `settings` are fields of `TrainingSettings`.

    `plant` is a `Plant`, a path, a bundled plant's name, or "random" for new plants in each round.
    `out` gets checkpoints and TensorBoard logs, and on Ctrl-C a last checkpoint. With `resume`,
    the run there goes on with its own settings; only `steps` may change. `init` is an agent, a run
    folder or "pretrained" to start from. `on_round` is called with the agent and the share done.
    """
    folder = None if out is None else Path(out)
    env_id, given = _target(env_id, scenario, plant)
    if resume and folder is None:
        raise InputError("resume: needs the run's folder as out")
    if resume and folder and storage.holds(folder, "agent"):
        trainer = _resumed(folder, env_id, given, device, settings)
    else:
        trainer = _started(full_id(env_id or DEFAULT_ENV), given, init, device, settings)
        if folder:
            # A run that was killed before its first checkpoint leaves only pieces of that.
            names = [path.name for path in folder.glob("*")]
            pieces = resume and folder.is_dir() and all(map(_PIECE.fullmatch, names))
            storage.refuse_existing(folder, force or pieces)
            if resume:
                logger.info("%s holds no checkpoint yet, so the run starts there.", folder)
            _checkpoint(trainer, folder)
            shutil.rmtree(folder / _LOGS, ignore_errors=True)
    for torn in folder.glob(".agent*.partial") if folder else ():  # left by a kill in mid-write
        torn.unlink()
    _run(trainer, folder, progress, on_round)
    return trainer.agent


def _target(env_id: str | None, scenario: Any, plant: Any) -> tuple[str | None, Any]:
    """The environment, and its scenario or its plant."""
    if plant is None and isinstance(scenario, Plant):
        scenario, plant = None, scenario
    if isinstance(scenario, Published):
        env_id = env_id or scenario.env_id
    env_id = full_id(env_id) if env_id else None if plant is None else PLANT_ENV
    if plant is not None and env_id != PLANT_ENV:
        raise InputError(f"plant: is for {PLANT_ENV}, and not for {env_id}; leave one of them out")
    if env_id == PLANT_ENV and scenario is not None:
        raise InputError("scenario: a plant has its own tables and settings, and takes none")
    return env_id, scenario if plant is None else plant


def _problem(env_id: str, given: Any) -> Any:
    return make_scenario(env_id, given) if env_id in PRESETS else make_problem(env_id, given)


def _trainer(env_id: str, problem: Any, settings: TrainingSettings, device: str) -> Trainer:
    if env_id == PLANT_ENV and settings.lookahead:
        return AdvisedTrainer(env_id, problem, settings, device)
    return (Trainer if env_id in PRESETS else ComponentTrainer)(env_id, problem, settings, device)


def _started(
    env_id: str,
    scenario: Any,
    init: Agent | str | Path | None,
    device: str,
    changes: dict[str, Any],
) -> Trainer:
    start = init if isinstance(init, Agent | None) else load_agent(init, env_id)
    if start is not None:
        if start.env_id != env_id and not {start.env_id, env_id} <= PRESETS.keys():
            raise InputError(f"init: {start!r} cannot go on in {env_id}")
        shape = {
            k: v for k, v in start.network.settings.items() if k in TrainingSettings.model_fields
        }
        if env_id == PLANT_ENV:
            shape["lookahead"] = isinstance(start, AdvisedAgent)
        changes = _FINE_TUNING | {"algo": start.training.get("algo", "fleet")} | shape | changes
    trainer = _trainer(env_id, _problem(env_id, scenario), settings_for(env_id, changes), device)
    if start is not None:
        trainer.start_from(start)
    return trainer


def _resumed(
    folder: Path, env_id: str | None, scenario: Any, device: str, changes: dict[str, Any]
) -> Trainer:
    agent, saved = open_agent(folder, "cpu")
    if not saved.settings.get("progress"):
        raise InputError(
            f"{folder}: holds an agent without its optimiser; start from it with --init"
        )
    with storage.reading(folder / "agent.json"):
        before = TrainingSettings.model_validate(agent.training)
        rounds, agent.steps = int(saved.settings["progress"]["rounds"]), int(agent.steps)
    after = settings_for(agent.env_id, agent.training | changes)
    different = [name for name, value in after if value != getattr(before, name)]
    different = [name for name in different if name not in ("steps", "checkpoint_seconds")]
    if env_id is not None and full_id(env_id) != agent.env_id:
        different.append("environment")
    elif scenario is not None and not _same(_problem(agent.env_id, scenario), agent.scenario):
        different.append("plant" if agent.env_id == PLANT_ENV else "scenario")
    if different:
        raise InputError(
            f"{folder}: was started with another {', '.join(different)}. Resume it without that "
            f"change, or start a new run from it with --init."
        )
    trainer = _trainer(agent.env_id, agent.scenario, after, device)
    with storage.reading(folder):
        trainer.restore(agent, rounds, saved.arrays)
    trainer.agent.folder = folder
    logger.info("Resuming at step %s of %s.", f"{agent.steps:,}", f"{trainer.total_steps:,}")
    return trainer


def _same(first: Any, second: Any) -> bool:
    def plain(scenario: Any) -> Any:
        if isinstance(scenario, Plant):  # it may have been moved or renamed
            return scenario.to_dict() | {"name": ""}
        if not isinstance(scenario, Scenario):
            return scenario
        values, arrays = pack(scenario)
        return values, {name: array.tolist() for name, array in arrays.items()}

    return plain(first) == plain(second)


def _checkpoint(trainer: Trainer, folder: Path) -> None:
    save_agent(trainer.agent, folder, {"rounds": trainer.rounds}, trainer.moments())


def _run(
    trainer: Trainer,
    folder: Path | None,
    progress: bool,
    on_round: Callable[[Agent, float], None] | None,
) -> None:
    agent, total = trainer.agent, trainer.total_steps
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        interrupted = stack.enter_context(_deferred_interrupt())
        bar = progress_bar(
            total=total,
            initial=min(agent.steps, total),
            desc="Training",
            unit=" steps",
            unit_scale=True,
            disable=not progress,
            mininterval=1,
        )
        stack.enter_context(bar)
        board = None
        if folder:  # events logged after the last checkpoint are dropped, as their steps were
            writer, planner_writer = (
                stack.enter_context(SummaryWriter(run, purge_step=agent.steps + 1))
                for run in (folder / _LOGS, folder / _LOGS / "planner")
            )
            board = Board(writer, agent, total)
            board.describe_run()
        saved_at = time.monotonic()
        while not trainer.finished:
            before, started_at = agent.steps, time.monotonic()
            figures = trainer.train_a_round()
            figures["time/fps"] = (agent.steps - before) / max(1e-9, time.monotonic() - started_at)
            if shown := {label: figures[name] for name, label in _SHOWN.items() if name in figures}:
                bar.set_postfix(shown, refresh=False)
            bar.update(min(agent.steps, total) - before)
            if folder and board:
                for name, value in figures.items():
                    writer.add_scalar(name, value, agent.steps)
                due = time.monotonic() - saved_at >= trainer.settings.checkpoint_seconds
                if due or trainer.finished or interrupted.is_set():
                    writer.flush()
                    _checkpoint(trainer, folder)
                    saved_at = time.monotonic()
                # After saving, since the planner may have to compile.
                board.check_if_due(before, planner_writer)
            if interrupted.is_set():
                bar.close()
                if folder:
                    logger.info("Saved at step %s. Go on with --resume.", f"{agent.steps:,}")
                raise KeyboardInterrupt
            if on_round:
                on_round(agent, min(1.0, agent.steps / total))


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Let a first Ctrl-C wait for the end of the round. A second one stops at once."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def note(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)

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
from mendgym.agents.training.advised import AdvisedTrainer
from mendgym.agents.training.board import Board
from mendgym.agents.training.components import ComponentTrainer, PublishedTrainer
from mendgym.agents.training.second_core import second_core
from mendgym.agents.training.settings import TrainingSettings, settings_for
from mendgym.agents.training.trainer import Trainer
from mendgym.envs.catalogue import RANDOM, Task, make_task, shipped_id
from mendgym.errors import InputError
from mendgym.problem.protocol import Problem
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
_TRAINERS = {"fleet": Trainer, "plant": ComponentTrainer, "published": PublishedTrainer}
_MAY_CHANGE = ("steps", "checkpoint_seconds", "cores")  # when a run is resumed
_LOGS = "tensorboard"
_PIECE = re.compile(r"agent-[0-9a-f]{8}\.safetensors|\.agent.*\.partial")


def train(
    env_id: Any = None,
    scenario: Problem | str | Path | None = None,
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
    """Train an agent. `settings` are fields of `TrainingSettings`.

    `env_id` is a registered id or an environment object; by default `init`'s own, or `Fleet-v0`.
    `plant` is a `Plant`, a path, a bundled plant's name, or "random" for new plants in each round.
    `out` gets checkpoints and TensorBoard logs, and on Ctrl-C a last checkpoint. With `resume`,
    the run there goes on with its own settings; only `steps` may change. `init` is an agent, a run
    folder or "pretrained" to start from. `on_round` is called with the agent and the share done.
    """
    folder = None if out is None else Path(out)
    given = {"scenario": scenario, "plant": plant}
    if resume and folder is None:
        raise InputError("resume: needs the run's folder as out")
    if resume and folder and storage.holds(folder, "agent"):
        trainer = _resumed(folder, env_id, given, device, settings)
    else:
        trainer = _started(env_id, given, init, device, settings)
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


def _trainer(task: Task, settings: TrainingSettings, device: str) -> Trainer:
    is_advised = task.family == "plant" and settings.lookahead
    kind = AdvisedTrainer if is_advised else _TRAINERS[task.family]
    return kind(task.env_id, _source(task), settings, device)


def _source(task: Task) -> Any:
    return task.source if task.source == RANDOM else task.problem


def _started(
    env: Any, given: dict[str, Any], init: Any, device: str, changes: dict[str, Any]
) -> Trainer:
    start = init if isinstance(init, Agent | None) or init == "pretrained" else load_agent(init)
    own = getattr(start, "task", None) if given["scenario"] is None else None
    task = make_task(env, given, own=lambda: own)
    start = load_agent(start, task) if isinstance(start, str) else start
    if start is not None:
        if start.task.environment.kind is not task.environment.kind:
            raise InputError(f"init: {start!r} cannot go on in {task.env_id}")
        shape = {
            k: v for k, v in start.network.settings.items() if k in TrainingSettings.model_fields
        }
        shape["belief"] = start.training.get("belief", True)
        if task.family == "plant":
            shape["lookahead"] = isinstance(start, AdvisedAgent)
        changes = _FINE_TUNING | {"algo": start.training.get("algo", "fleet")} | shape | changes
    trainer = _trainer(task, settings_for(task.env_id, changes, task.problem), device)
    if start is not None:
        trainer.start_from(start)
    return trainer


def _resumed(
    folder: Path, env: Any, given: dict[str, Any], device: str, changes: dict[str, Any]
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
    different = [name for name in different if name not in _MAY_CHANGE]
    # One of mendgym's ids alone says nothing of the problem, which stays the run's.
    is_bare = shipped_id(env) and all(value is None for value in given.values())
    task = make_task(env, given, own=lambda: agent.task)
    if env is not None and task.env_id != agent.env_id:
        different.append("environment")
    elif not is_bare and _identity(_source(task)) != _identity(agent.scenario):
        different.append(task.environment.keyword)
    if different:
        raise InputError(
            f"{folder}: was started with another {', '.join(different)}. Resume it without that "
            f"change, or start a new run from it with --init."
        )
    trainer = _trainer(agent.task, after, device)
    with storage.reading(folder):
        trainer.restore(agent, rounds, saved.arrays)
    trainer.agent.folder = folder
    logger.info("Resuming at step %s of %s.", f"{agent.steps:,}", f"{trainer.total_steps:,}")
    return trainer


def _identity(problem: Any) -> dict[str, Any]:
    return problem.outline() | {"plant": ""}  # it may have been moved or renamed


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
        stack.enter_context(second_core(trainer))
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

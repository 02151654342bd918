"""Play the next round in another process during the update. Threads would wait for each other."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib

from mendgym.agents.ppo import saving
from mendgym.agents.training.components import ComponentTrainer, Round
from mendgym.agents.training.trainer import Trainer
from mendgym.parallel import processes

_STEPS_WORTH_A_PROCESS = 200_000  # one takes some seconds to start
_in_worker: dict[str, ComponentTrainer] = {}


@contextmanager
def second_core(trainer: Trainer) -> Iterator[None]:
    """While this is open, a trainer that can play ahead does so. Its results do not change."""
    if not (isinstance(trainer, ComponentTrainer) and _gains(trainer)):
        yield
        return
    with processes(1) as pool:
        recipe = trainer.agent.env_id, trainer.problem, trainer.settings
        ready = pool.submit(_set_up, type(trainer), *recipe)

        def play_ahead(weights: saving.Arrays, number: int) -> Any:
            ready.result()
            return pool.submit(_play, weights, number)

        trainer.play_ahead = play_ahead
        try:
            yield
        finally:
            trainer.play_ahead = None


def _gains(trainer: ComponentTrainer) -> bool:
    return (
        trainer.player is not trainer.model
        and min(trainer.settings.cores, joblib.cpu_count()) > 1
        and trainer.total_steps - trainer.agent.steps >= _STEPS_WORTH_A_PROCESS
        and trainer.model.device.type == "cpu"
        and multiprocessing.parent_process() is None  # in a sweep, the cores are taken
        # Another process may be unable to import a user's law.
        and not any(asset.law for asset in getattr(trainer.problem, "assets", ()))
    )


def _set_up(kind: type[ComponentTrainer], *recipe: Any) -> None:
    _in_worker["trainer"] = kind(*recipe)


def _play(weights: saving.Arrays, number: int) -> Round:
    trainer = _in_worker["trainer"]
    saving.set_weights(trainer.player.policy, weights)
    return trainer.play(number)

"""SB3's evaluation, with both masks and memory, and with each episode's cost."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common import evaluation
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.type_aliases import GymEnv

from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO
from mendgym.errors import InputError

Locals = dict[str, Any]


def evaluate_policy(
    model: MaskableRecurrentPPO,
    env: GymEnv,
    n_eval_episodes: int = 10,
    deterministic: bool = True,
    render: bool = False,
    callback: Callable[[Locals, Locals], None] | None = None,
    reward_threshold: float | None = None,
    return_episode_rewards: bool = False,
    warn: bool = False,
    use_masking: bool = True,
) -> Any:
    """A dict of each episode's `return` and `length`, and its `cost` and `success` if reported.

    The arguments are sb3-contrib's. With `return_episode_rewards` the result is too: a list of
    returns and a list of lengths.
    """
    _check_model(model)
    vec_env, ends = BaseAlgorithm._wrap_env(env), []

    def note(locals_: Locals, globals_: Locals) -> None:
        if locals_["done"]:
            ends.append(locals_["info"])
        if callback:
            callback(locals_, globals_)

    with model.predictor.scoring(vec_env, use_masking):
        returns, lengths = evaluation.evaluate_policy(
            model,  # type: ignore[arg-type]
            vec_env,
            n_eval_episodes,
            deterministic,
            render,
            note,
            reward_threshold,
            return_episode_rewards=True,
            warn=warn,
        )
    if return_episode_rewards:
        return returns, lengths
    columns: dict[str, Any] = {
        "return": returns,
        "length": lengths,
        "cost": [_cost(info) for info in ends],
        "success": [info.get("is_success") for info in ends],
    }
    return {name: np.array(values) for name, values in columns.items() if None not in values}


class MaskableRecurrentEvalCallback(EvalCallback):
    """SB3's `EvalCallback`, with sb3-contrib's `use_masking`. It also logs `eval/mean_cost`."""

    def __init__(
        self,
        eval_env: GymEnv,
        callback_on_new_best: BaseCallback | None = None,
        n_eval_episodes: int = 10,
        eval_freq: int = 10_000,
        best_model_save_path: str | Path | None = None,
        deterministic: bool = True,
        *,
        callback_after_eval: BaseCallback | None = None,
        log_path: str | Path | None = None,
        render: bool = False,
        verbose: int = 0,
        warn: bool = False,
        use_masking: bool = True,
    ) -> None:
        if isinstance(n_eval_episodes, BaseCallback | None):
            raise InputError("callback_after_eval: give it, and the arguments after it, by name")
        super().__init__(
            BaseAlgorithm._wrap_env(eval_env),
            callback_on_new_best,
            callback_after_eval,
            n_eval_episodes,
            eval_freq,
            None if log_path is None else str(log_path),
            None if best_model_save_path is None else str(best_model_save_path),
            deterministic,
            render,
            verbose,
            warn,
        )
        self.use_masking = use_masking

    def _init_callback(self) -> None:
        _check_model(self.model)
        with warnings.catch_warnings():  # a batched and a single environment go well together
            warnings.filterwarnings("ignore", "Training and eval env are not of the same type")
            super()._init_callback()

    def _log_success_callback(self, locals_: Locals, globals_: Locals) -> None:
        super()._log_success_callback(locals_, globals_)
        if locals_["done"] and (cost := _cost(locals_["info"])) is not None:
            self.logger.record_mean("eval/mean_cost", cost)


def _cost(info: dict[str, Any]) -> float | None:
    return info.get("episode", {}).get("cost", info.get("totals", {}).get("cost"))


def _check_model(model: Any) -> None:
    if not isinstance(model, MaskableRecurrentPPO):
        raise InputError(
            f"model: expected a MaskableRecurrentPPO, got {type(model).__name__}. Evaluate it "
            f"with its own library, or with mendgym.planning.evaluate."
        )

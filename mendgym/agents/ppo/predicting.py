"""`predict`, and what the evaluation loops of SB3 and sb3-contrib fail to pass to it.

SB3's loop passes no masks, sb3-contrib's drops the memory, and neither says which scenario is
played. Both pass one `episode_start` array on every step of a run, by which the run is known.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from stable_baselines3.common.callbacks import CallbackList, EvalCallback, EventCallback
from stable_baselines3.common.vec_env import VecEnv

from mendgym.agents.ppo import wrapping
from mendgym.agents.ppo.actor import Actor
from mendgym.errors import InputError, warn

if TYPE_CHECKING:
    from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO


@dataclass
class _Run:
    """One call of an evaluation loop."""

    episode_start: Any
    actor: Actor | None = None
    env: VecEnv | None = None
    masks_of: wrapping.MaskSource | None = None
    normalise: Callable[[Any], Any] | None = None


class Predictor:
    """Predicts for a model, and follows the evaluation that is under way."""

    def __init__(self, model: "MaskableRecurrentPPO") -> None:
        self.model = model
        self._run: _Run | None = None
        self._expected: tuple[VecEnv, bool] | None = None

    @contextmanager
    def scoring(self, env: VecEnv, use_masking: bool) -> Iterator[None]:
        """The first evaluation loop in this block plays `env`."""
        self._expected = env, use_masking
        try:
            yield
        finally:
            self._expected = self._run = None

    @contextmanager
    def serving(self, callback: Any) -> Iterator[None]:
        """In this block, each `EvalCallback` among the callbacks gets masks and memory."""
        with ExitStack() as stack:
            for scorer in dict.fromkeys(_eval_callbacks(callback)):
                env, trained_on = scorer.eval_env, self.model.env
                if trained_on is not None and wrapping.share_episodes(env, trained_on):
                    warn(
                        "eval_env is the training environment, so each evaluation cuts the "
                        "training episodes short. Give the callback a separate environment."
                    )
                scoring = self.scoring(env, getattr(scorer, "use_masking", True))
                vars(scorer)["on_step"] = scoring(scorer.on_step)
                stack.callback(vars(scorer).pop, "on_step")
            yield

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool, masks: Any
    ) -> tuple[np.ndarray, Actor | None]:
        """As `MaskableRecurrentPPO.predict`."""
        model, policy = self.model, self.model.policy
        if isinstance(observation, tuple) and isinstance(observation[-1], dict):
            raise InputError("observation: got the tuple (observation, info); pass its first part")
        if not isinstance(state, Actor | None):
            raise InputError("state: pass None at first, and then what predict returned")
        run = self._follow(observation, state, episode_start)
        if run.normalise:
            observation = run.normalise(observation)
        batch, n_envs, batched = policy.batch_of(observation)

        past = state or run.actor
        actor = Actor(policy, n_envs) if past is None else past.copy()
        said = np.ravel(past is None if episode_start is None else episode_start).astype(bool)
        if len(actor.memory) != n_envs or len(said) not in (1, n_envs):
            raise InputError(f"state and episode_start must be for these {n_envs} environments")
        if run.env is not None and said.any():
            actor.reader.check_restart(run.env)
        if run.masks_of:
            masks = run.masks_of()
        elif masks is not None:
            masks = wrapping.flat_masks(masks)
        elif model.trained_with_masks and not policy.knows_masks:
            warn(
                "this model was trained with action masks, and predict got none, so it may choose "
                "illegal actions. Pass action_masks=, or use mendgym.agents.evaluate_policy."
            )
        starts = said | np.full(n_envs, past is None)
        actions = model.choose(actor, batch, masks, starts, deterministic)
        if doubt := actor.reader.doubt(batch, fresh=past is None):
            warn(doubt)
        run.actor = actor
        return actions if batched else actions[0], actor if policy.has_memory else None

    def _follow(self, observation: Any, state: Actor | None, episode_start: Any) -> _Run:
        """The run that this call belongs to."""
        if self._run and self._run.episode_start is episode_start:
            return self._run
        run, model = _Run(episode_start), self.model
        all_start = isinstance(episode_start, np.ndarray) and episode_start.all()
        if state is not None or not all_start:
            return run
        if self._expected:
            (env, use_masking), self._expected = self._expected, None
            if model.env is not None and wrapping.share_episodes(env, model.env):
                model.restart_episodes()
            with model.policy.attached_to(env):
                model.policy.check_observations(env, observation)
                run.actor = Actor(model.policy, env.num_envs)
            run.env, run.masks_of = env, wrapping.mask_source(env, use_masking)
            if not wrapping.normaliser(env) and (trained_under := wrapping.normaliser(model.env)):
                run.normalise = trained_under.normalize_obs
            elif not wrapping.normaliser(env) and model.trained_normalised:
                raise InputError(wrapping.NOT_NORMALISED)
        self._run = run
        return run


def _eval_callbacks(callback: Any) -> Iterator[EvalCallback]:
    children: Any = []
    if isinstance(callback, list | CallbackList):
        children = getattr(callback, "callbacks", callback)
    elif isinstance(callback, EventCallback):
        children = [callback.callback, getattr(callback, "callback_on_new_best", None)]
    if isinstance(callback, EvalCallback):
        yield callback
    for child in children:
        yield from _eval_callbacks(child)

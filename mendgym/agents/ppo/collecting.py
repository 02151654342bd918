"""Play the training environments, and keep their episodes going from rollout to rollout."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from mendgym.agents.ppo.actor import Actor, Output, sample, think
from mendgym.agents.ppo.policy import Reading
from mendgym.agents.ppo.rollout import Rollout
from mendgym.agents.ppo.wrapping import mask_source, normaliser

if TYPE_CHECKING:
    from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO


class Episodes:
    """The episodes under way: the actor that plays them, and the step that it has read last."""

    def __init__(self, model: "MaskableRecurrentPPO", env: VecEnv) -> None:
        if model._last_obs is None:
            model._last_obs = env.reset()  # type: ignore[assignment]
        model.policy.attach(env)
        model.policy.check_observations(env, model._last_obs)
        self.actor, self.env = Actor(model.policy, env.num_envs), env
        self.masks_of = mask_source(env, model.use_masking)
        self.read(model._last_obs, np.ones(env.num_envs, bool))
        model.trained_with_masks = self.masks is not None
        model.trained_normalised = normaliser(env) is not None

    def read(self, observations: Any, starts: np.ndarray) -> None:
        """Take in a step."""
        self.masks = self.masks_of()
        self.reading = self.actor.read(observations, self.masks, starts)
        if len(self.reading.rows):
            self.actor.reader.reveal(self.env, self.reading)

    def disturbed(self) -> bool:
        """Whether the masks show that someone else has stepped or changed the environments."""
        return self.masks is not None and not np.array_equal(self.masks, self.masks_of())  # type: ignore[arg-type]


def collect(model: "MaskableRecurrentPPO", callback: BaseCallback, length: int) -> bool:
    """Play `length` steps into `model.rollout`. Returns False if the callback stops training."""
    env: Any = model.env
    if model.episodes is not None and model.episodes.disturbed():
        model.restart_episodes()
    episodes = model.episodes = model.episodes or Episodes(model, env)
    noise = model.policy.draw_noise(env.num_envs, model.generator)
    rollout = model.rollout = Rollout(episodes.actor.memory.clone(), noise)
    pieces = min(length, -(-model.minibatch_count(env.num_envs * length) // env.num_envs))
    cuts = {length * piece // pieces for piece in range(1, pieces)}
    watched = not (isinstance(callback, ConvertCallback) and callback.callback is None)
    go_on = True
    for step in range(length):
        actor, reading = episodes.actor, episodes.reading
        if step in cuts:
            rollout.cut(actor.memory.clone())
        output = think(actor, reading, noise)
        choices = sample(output.log_probabilities, model.generator)
        actions = actor.reader.actions(reading, choices)
        foresight = actor.reader.foresee(model.policy, env, output.log_probabilities, choices)
        new_obs, rewards, dones, infos = env.step(actions)
        model.num_timesteps += env.num_envs
        credit = actor.reader.credit(env, rewards)
        ended = np.flatnonzero(dones)
        model._update_info_buffer([infos[row] for row in ended], dones[ended])
        if watched:
            shown = {"self": model, "env": env, "n_steps": step, "n_rollout_steps": length}
            shown |= {"new_obs": new_obs, "rewards": rewards, "dones": dones, "infos": infos}
            shown |= {"actions": actions, "clipped_actions": actions}
            callback.update_locals(shown | _decision_locals(episodes, output, choices))
            go_on = bool(callback.on_step())
            if model.episodes is episodes:  # as in SB3, a callback may change the rewards
                credit = actor.reader.credit(env, rewards)
        interrupted = model.episodes is not episodes  # the callback used the environment
        swapped = model.env is not env
        credit = credit.astype(np.float32)
        cut = [row for row in ended.tolist() if infos[row].get("TimeLimit.truncated")]
        cut += np.flatnonzero(~dones).tolist() if interrupted else []
        if cut:
            credit += model.gamma * _value_past_the_cut(actor, new_obs, infos, cut, noise)
        if foresight is not None:
            credit -= foresight.luck
            rollout.foreseen.append(foresight.advantages)
        rollout.add(reading, output, choices, credit, dones | interrupted)
        if not interrupted:
            model._last_obs, model._last_episode_starts = new_obs, dones
            if len(ended):
                actor.reader.check_restart(env)
            episodes.read(new_obs, dones)
        elif not swapped:
            episodes = model.episodes = Episodes(model, env)
        if not go_on:
            return False
        if swapped:
            break
    next_values = think(episodes.actor.copy(), episodes.reading, noise).values
    rollout.finish(episodes.reading.rows, next_values, model.gamma, model.gae_lambda)
    model.policy.note(rollout.readings)
    return True


def _decision_locals(episodes: Episodes, output: Output, choices: np.ndarray) -> dict[str, Any]:
    """What SB3's callbacks find about a decision. It is 0 where nothing was decided."""
    n_envs, rows = len(episodes.actor.memory), episodes.reading.rows
    values, log_probs = np.zeros((2, n_envs), np.float32)
    values[rows] = output.values.sum(axis=1)
    chosen = np.take_along_axis(output.log_probabilities, choices[..., None], 2)
    log_probs[rows] = chosen.sum((1, 2))
    return {
        "values": torch.as_tensor(values[:, None]),
        "log_probs": torch.as_tensor(log_probs),
        "action_masks": None if episodes.masks is None else episodes.masks.reshape(n_envs, -1),
    }


def _value_past_the_cut(
    actor: Actor, new_obs: Any, infos: list[dict[str, Any]], cut: list[int], noise: Tensor | None
) -> np.ndarray:
    """The value of the state in which an episode was cut short; 0 for the other rows."""
    parts = new_obs if isinstance(new_obs, dict) else {None: new_obs}
    last = {key: part.copy() for key, part in parts.items()}
    for row in cut:
        if (terminal := infos[row].get("terminal_observation")) is not None:
            for key, part in last.items():
                part[row] = terminal if key is None else terminal[key]
    twin = actor.copy()
    reading: Reading = twin.read(last.get(None, last), None, np.zeros(len(infos), bool))
    decided = think(twin, reading, noise).values
    values = np.zeros((len(infos), decided.shape[1]), np.float32)
    values[reading.rows] = decided * np.isin(reading.rows, cut)[:, None]
    return values

"""Record a policy's episodes as a Minari data set. It needs `mendgym[offline]`."""

import json
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from mendgym.envs.catalogue import view_of
from mendgym.envs.faces import writable
from mendgym.envs.recordable import RECORDED
from mendgym.errors import InputError
from mendgym.evaluation.adapters import as_policy, policy_and_task
from mendgym.evaluation.scoring import check_episodes
from mendgym.solvers.policy import Totals, get_ready, in_batches

_PARTS_AT_ONCE = 5_000  # fewer than in a score, since every step is kept


def record(
    policy: Any,
    dataset_id: str,
    env_id: Any = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    effort: float = 1.0,
    metadata: Mapping[str, Any] | None = None,
    **fields: Any,
) -> Any:
    """Play episodes `seed`, `seed + 1`, ..., and return them as a new `MinariDataset`.

    `policy`, `env_id`, `effort` and `fields` are as for `evaluate`. `infos` has a row for each
    observation: the flat `action_mask`, and what was `executed` before it at what `cost`.
    `metadata` is for `minari.create_dataset_from_buffers`, such as the `author`.
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ModuleNotFoundError as error:
        raise InputError('record: needs Minari: pip install "mendgym[offline]"') from error
    check_episodes(episodes, seed)
    if dataset_id in minari.list_local_datasets():
        raise InputError(f"dataset_id: {dataset_id!r} exists. Give it another name or version")
    own, task = policy_and_task(policy, env_id, fields, seed)
    problem, buffers = task.problem, list[Any]()
    own, view = as_policy(own, task.env_id, problem, effort), view_of(problem)

    def play_batch(simulator: Any) -> Totals:
        observations, masks = simulator.reset()
        get_ready(own, problem, simulator)
        idle, zero = np.zeros((len(masks), len(view.agents)), np.int64), np.zeros(len(masks))
        days = [(idle, observations, masks, idle, zero, zero, zero > 0)]
        while not days[-1][-1].all():
            actions = simulator.checked(writable(own.act(*days[-1][1:3])))
            days.append((actions, *simulator.step(actions)))
        for row in zip(*(np.stack(part, axis=1) for part in zip(*days, strict=True)), strict=True):
            end = row[-1].argmax() + 1
            actions, seen, masks, executed, rewards, costs, done = (part[:end] for part in row)
            ends = done[1:] & (not view.truncates), done[1:] & view.truncates
            infos = dict(zip(RECORDED, (masks.reshape(end, -1), executed, costs), strict=True))
            steps = view.shaped(seen), actions[1:], rewards[1:], *ends, infos
            buffers.append(EpisodeBuffer(len(buffers), seed + len(buffers), None, *steps))
        return {}

    in_batches(play_batch, problem, episodes, seed, _PARTS_AT_ONCE)
    given = {"description": f"Simulated episodes of {task}", "env": _remade(task, fields)}
    spaces = {"observation_space": view.observation_space, "action_space": view.action_space}
    return minari.create_dataset_from_buffers(
        dataset_id, buffers, **given | spaces | dict(metadata or {})
    )


def _remade(task: Any, fields: Mapping[str, Any]) -> gym.Env | None:
    """The environment, if its id and keywords as JSON are enough for Minari to make it again."""
    try:
        env: Any = gym.make(task.name or task.env_id, **json.loads(json.dumps(fields)))
    except (TypeError, InputError):
        return None
    return env if env.unwrapped.view.sources() == [task.problem] else None

"""Run by check_clients.py: record Minari data sets, and reload and replay them with masks."""

import os
import runpy
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
from gymnasium.spaces import flatten

from mendgym.planning import record


def replay(dataset_id: str) -> None:
    dataset = minari.load_dataset(dataset_id)
    env, forbidden = dataset.recover_environment(), 0
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(dataset.episode_indices), strict=True
    ):
        env.reset(seed=int(about["seed"]))
        masks, seen = episode.infos["action_mask"], episode.observations
        assert len(masks) == len(episode) + 1
        for t, action in enumerate(episode.actions):
            assert np.array_equal(masks[t], env.unwrapped.action_masks())
            observation, reward, *ends, info = env.step(action)
            kept = {k: v[t + 1] for k, v in seen.items()} if isinstance(seen, dict) else seen[t + 1]
            assert np.array_equal(*(flatten(env.observation_space, x) for x in (observation, kept)))
            assert (reward, info["cost"]) == (episode.rewards[t], episode.infos["cost"][t + 1])
            assert np.array_equal(info["executed"], episode.infos["executed"][t + 1])
            assert ends == [episode.terminations[t], episode.truncations[t]]
        assert any(ends)
        forbidden += np.count_nonzero(masks == 0)
    assert forbidden or "KOutOfN" in dataset_id


def collect(name: str) -> str:
    env = minari.DataCollector(gym.make(f"mendgym/{name}-v0"), record_infos=True)
    for seed in range(2):
        (_, info), ends = env.reset(seed=seed), [False]
        while not any(ends):
            _, _, *ends, info = env.step(env.action_space.sample(mask=info["action_mask"]))
        assert "totals" in info
    return env.create_dataset(f"{name}/collected-v0").id


def main() -> None:
    os.environ["MINARI_DATASETS_PATH"] = str(Path("minari_datasets").absolute())
    warnings.filterwarnings("ignore", ".*is set to None")
    runpy.run_path("offline.py")
    replay("field/robust-v0")
    for name in ("PPDM", "Plant", "KOutOfN"):
        replay(collect(name))
        replay(record("threshold", f"{name}/rule-v0", f"{name}-v0", episodes=3, effort=0.001).id)
    print("ok  Minari: recorded, collected, reloaded and replayed data sets with their masks")


if __name__ == "__main__":
    main()

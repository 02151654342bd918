"""Run by check_clients.py: the manual's TorchRL example, compared with the plain environment."""

import runpy

import gymnasium as gym
import numpy as np
from torchrl.envs import check_env_specs


def main() -> None:
    example = runpy.run_path("masked_plant.py")
    rollout = example["rollout"]
    plain = gym.make("mendgym/Plant-v0", plant=example["plant"].unwrapped.plant)
    plain.reset(seed=0)  # TorchRL resets once to seed, and again for the rollout
    observation, info = plain.reset()
    jobs = forbidden = 0
    for step in rollout:
        action, masks = step["action"].numpy(), info["action_mask"]
        assert np.array_equal(step["components"], observation["components"])
        assert np.array_equal(step["mask"], np.concatenate(masks))
        assert all(mask[choice] for mask, choice in zip(masks, action, strict=True))
        forbidden += int((~step["mask"].bool()).sum())
        observation, reward, terminated, _, info = plain.step(action)
        assert np.isclose(step["next", "reward"].item(), reward, rtol=1e-5)
        jobs += np.count_nonzero(info["executed"][: len(observation["components"])])
    assert terminated and rollout["next", "terminated"][-1] and jobs and forbidden
    check_env_specs(example["env"])
    print(f"ok  TorchRL: {len(rollout)} legal steps of Plant-v0, equal to Gymnasium's")


if __name__ == "__main__":
    main()

"""Score policies on units that none of them has learned anything from."""

from collections.abc import Mapping

import numpy as np

from mendgym.agents import Policy
from mendgym.envs import Replay, Scenario
from mendgym.envs.layout import layout_of
from mendgym.solvers.policy import play


def held_out_scenario(training: Scenario, replay: Replay) -> Scenario:
    """The training scenario with other units, observed on the same scale."""
    return training.replace(forecasts=replay, rul_scale=training.days_scale)


class Uninformed:
    """A policy that is told the training units' statistics, whichever units it meets.

    A scenario gives away the mean and scatter of its units' lives, and an observation the mean.
    """

    def __init__(self, policy: Policy, training: Scenario) -> None:
        self.policy, self.training = policy, training

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Get ready for the training scenario."""
        self.policy.reset(self.training, n_episodes)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Today's actions, with the training units' mean life shown as the nominal life."""
        known, shown = self.training, observations.copy()
        shown[:, layout_of(known)["nominal_life"]] = known.nominal_life[0] / known.days_scale
        return self.policy.act(shown, masks)


def play_held_out(
    policies: Mapping[str, Policy], training: Scenario, held_out: Scenario, episodes: int, seed: int
) -> dict[str, dict[str, np.ndarray]]:
    """Each policy's totals on the same episodes of a `held_out_scenario`."""
    return {
        name: play(Uninformed(policy, training), held_out, episodes, seed)
        for name, policy in policies.items()
    }

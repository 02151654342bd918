"""What each round of training meets: fleet sizes, varied scenarios and gaps in the measurements."""

import math

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from mendgym.agents.training.settings import TrainingSettings
from mendgym.beliefs.fleet import unmeasured
from mendgym.envs import Scenario
from mendgym.errors import InputError
from mendgym.problem.costs import cost_unit

_HORIZONS = (20, 30, 45, 60, 60, 60, 90, 90, 120, 180, 365)
_VARIANTS_A_ROUND = 4
# An episode with gaps is measured on a day with one of these chances.
_MEASURING_CHANCES = (0.0, 0.12, 0.12)


class Curriculum:
    """The scenarios of each round. They depend on the round's number and generator alone."""

    def __init__(self, scenario: Scenario, settings: TrainingSettings) -> None:
        data = (scenario.status, scenario.forecasts, scenario.slots, scenario.recovery)
        if settings.vary and any(part is not None for part in data):
            raise InputError("vary: draws its own lives, recoveries and slots, so it takes no data")
        self.vary = settings.vary
        sized = {size: scenario.replace(n_components=size) for size in set(settings.sizes)}
        self.turns = [sized[size] for size in settings.sizes] or [scenario]

    def scenarios(self, number: int, generator: np.random.Generator) -> tuple[list[Scenario], bool]:
        """The round's scenarios, and whether they are varied."""
        base = self.turns[number % len(self.turns)]
        if generator.random() >= self.vary:
            return [base], False
        horizon = int(generator.choice(_HORIZONS))
        return [varied(base, horizon, generator) for _ in range(_VARIANTS_A_ROUND)], True


def varied(base: Scenario, horizon: int, generator: np.random.Generator) -> Scenario:
    """The scenario with other lives, noise, repairs, calendar and costs."""

    def log_uniform(low: float, high: float) -> float:
        return math.exp(generator.uniform(math.log(low), math.log(high)))

    def sometimes_zero(value: float) -> float:
        return value * (generator.random() > 0.1)

    life = float(np.clip(horizon * log_uniform(0.25, 2.5), 12, 600))
    width, noise = generator.uniform(1, 1.5), life * generator.uniform(0.04, 0.3)
    replacement = log_uniform(1.2, 15)
    failure = replacement * log_uniform(1, 25)
    return base.replace(
        horizon=horizon,
        life=(life / width, life * width),
        life_spread=generator.uniform(0.03, 0.3),
        start_life=(generator.uniform(0.05, 0.5), 1),
        rul_noise=(noise * generator.uniform(0.1, 0.6), noise),
        noise_correlation=generator.uniform(0.5, 0.9),
        max_repairs=int(generator.choice([0, 1, 2, 3, 4, 4, 4, 6])),
        recovery_mean=generator.uniform(0.35, 0.92),
        recovery_std=generator.uniform(0.03, 0.15),
        recovery_bounds=(0.2, 1),
        recovery_decay=generator.uniform(0.1, 1.2),
        slots_per_week=log_uniform(max(0.3, 21 / life), 10),
        capacity=(1, int(generator.integers(1, 6))),
        capacity_fleet_size=int(generator.choice([2, 4, 4, 8, 16])),
        repair_cost=1,
        replacement_cost=replacement,
        workday_cost=sometimes_zero(replacement * log_uniform(0.08, 3)),
        failure_cost=failure,
        downtime_cost=sometimes_zero(failure * log_uniform(0.02, 0.5)),
    )


class MeasurementGaps(VecEnvWrapper):
    """Hides the estimates on most days in a share of the environments.

    Their episodes are not reported, so that the logs show the task as it is evaluated.
    """

    def __init__(self, venv: VecEnv, share: float, generator: np.random.Generator) -> None:
        super().__init__(venv)
        self.generator = generator
        self.n_components = venv.get_attr("scenario", 0)[0].n_components
        rare = generator.choice(_MEASURING_CHANCES, self.num_envs)
        self.chance = np.where(generator.random(self.num_envs) < share, rare, 1.0)

    def reset(self) -> np.ndarray:
        """Day 0 is always measured."""
        return np.asarray(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and hide what was not measured."""
        observations, rewards, dones, infos = self.venv.step_wait()
        for row in np.flatnonzero(dones & (self.chance < 1)):
            del infos[row]["episode"], infos[row]["is_success"]
        hidden = (self.generator.random(self.num_envs) >= self.chance) & ~dones
        seen = unmeasured(np.asarray(observations), self.n_components, hidden)
        return seen, rewards, dones, infos


class ScaledRewards(VecEnvWrapper):
    """Brings returns near 1 for the flat networks. Episode reports keep the true figures."""

    def __init__(self, venv: VecEnv, scenario: Scenario) -> None:
        super().__init__(venv)
        by_cost = 3 * cost_unit(scenario) * scenario.n_components
        self.unit = 50.0 if scenario.reward == "ppdm" else by_cost

    def reset(self) -> np.ndarray:
        """Start all episodes."""
        return np.asarray(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and scale the rewards."""
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards / self.unit, dones, infos

"""One training run in memory: a model, advanced a round at a time."""

import math
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv

from mendgym.agents import experience
from mendgym.agents.agent import Agent, torch_device
from mendgym.agents.ppo import saving
from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO
from mendgym.agents.ppo.flat_policies import StockPolicy
from mendgym.agents.ppo.policy import DIVERGED
from mendgym.agents.training.curriculum import Curriculum, MeasurementGaps, ScaledRewards
from mendgym.agents.training.settings import TrainingSettings
from mendgym.envs import Scenario
from mendgym.envs.sb3 import MaintenanceVecEnv
from mendgym.envs.simulator import Day
from mendgym.errors import InputError
from mendgym.solvers.policy import TRAINING_SEEDS

_NETWORKS = {
    "fleet": ("FleetPolicy", ("width", "memory_size", "dropout", "lookahead")),
    "lstm": ("LstmPolicy", ("width", "memory_size", "dropout")),
    "paper": ("PaperPolicy", ("width", "window", "dropout")),
}
# A round holds enough rollouts for this many days, so that short ones also see episodes end.
_HORIZONS_A_ROUND = 4


class _TerseVecEnv(MaintenanceVecEnv):
    """Reports only on whole episodes, which is all that training reads."""

    def _daily_infos(self, day: Day) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class Trainer:
    """Each round draws its chance from the seed and its number, so resuming changes nothing."""

    def __init__(
        self, env_id: str, scenario: Scenario, settings: TrainingSettings, device: str = "cpu"
    ) -> None:
        self.settings, self.rounds = settings, 0
        self.total_steps = settings.total_steps(scenario)
        self.curriculum = Curriculum(scenario, settings)
        n_envs, n_steps, batch_size = settings.rollout_shape(scenario)
        env = MaintenanceVecEnv(scenario, n_envs)
        shared: dict[str, Any] = {
            "n_steps": n_steps,
            "batch_size": batch_size,
            "n_epochs": settings.epochs,
            "gamma": settings.gamma,
            "gae_lambda": settings.gae_lambda,
            "clip_range": settings.clip_range,
            "stats_window_size": 100_000,
            "seed": settings.seed,
            "device": torch_device(device),
        }
        self.model: Any
        if settings.algo == "maskable-ppo":
            layers = {"net_arch": [settings.width] * 2}
            self.model = MaskablePPO("MlpPolicy", env, policy_kwargs=layers, **shared)
            network = StockPolicy(env.observation_space, env.action_space, width=settings.width)
            network.stock = self.model.policy
        else:
            name, keys = _NETWORKS[settings.algo]
            layers = {key: getattr(settings, key) for key in keys}
            self.model = MaskableRecurrentPPO(name, env, policy_kwargs=layers, **shared)
            network = self.model.policy
        self.model.set_logger(Logger(None, []))
        self.agent = Agent(network, scenario, env_id, settings.model_dump(mode="json"))

    @property
    def finished(self) -> bool:
        """Whether the run has had its steps."""
        return self.agent.steps >= self.total_steps

    def start_from(self, other: Agent) -> None:
        """Take another agent's weights."""
        own, given = self.agent.network.state_dict(), other.network.state_dict()
        if {k: v.shape for k, v in own.items()} != {k: v.shape for k, v in given.items()}:
            raise InputError(f"init: {other!r} has another network than these settings make")
        self.agent.network.load_state_dict(given)

    def restore(self, agent: Agent, rounds: int, moments: saving.Arrays) -> None:
        """Go on from a checkpoint."""
        self.start_from(agent)
        saving.set_moments(self.model.policy.optimizer, moments)
        self.agent.steps = self.model.num_timesteps = agent.steps
        self.agent.trained_range, self.rounds = agent.trained_range, rounds

    def moments(self) -> saving.Arrays:
        """The optimiser's state."""
        return saving.moments_of(self.model.policy.optimizer)

    def train_a_round(self) -> dict[str, float]:
        """Play and update. Returns the figures to log."""
        settings, model = self.settings, self.model
        generator = np.random.default_rng([settings.seed, self.rounds])
        scenarios, is_varied = self.curriculum.scenarios(self.rounds, generator)
        n_envs, n_steps, batch_size = settings.rollout_shape(scenarios[0])
        model.set_env(self._environment(scenarios, n_envs, generator))
        model.n_steps, model.batch_size = n_steps, batch_size
        if isinstance(model, MaskableRecurrentPPO):
            if settings.batch_size is None:  # by default no environment's rollout is cut in pieces
                model.batch_size = max(batch_size, n_steps)
            model.generator = generator
        else:
            model.set_random_seed(int(generator.integers(2**31)))
        model.env.seed(TRAINING_SEEDS + int(generator.integers(2**55)))

        self._follow_schedules()
        horizon = scenarios[0].horizon
        rollouts = 1 if n_steps == horizon else math.ceil(_HORIZONS_A_ROUND * horizon / n_steps)
        steps = min(rollouts * n_envs * n_steps, self.total_steps - self.agent.steps)
        model.ep_info_buffer = None
        try:
            model.learn(steps, log_interval=None, reset_num_timesteps=False)
        except ValueError as error:
            if "satisfy the constraint" in str(error):  # how MaskablePPO meets NaN
                raise InputError(DIVERGED) from None
            raise

        self.rounds += 1
        self.agent.steps = model.num_timesteps
        self.agent.trained_range = experience.range_of(scenarios, self.agent.trained_range)
        figures = self._update_figures()
        return figures if is_varied else figures | self._episode_figures(scenarios[0])

    def scheduled(self, name: str, power: int = 1) -> float:
        """The present value of a setting that moves to its `final_` one: evenly, or by a power."""
        ends = [getattr(self.settings, own) for own in (name, f"final_{name}")]
        share = min(1.0, self.agent.steps / self.total_steps)
        return float(np.interp(share if power == 1 else 1 - (1 - share) ** power, (0, 1), ends))

    def _follow_schedules(self) -> None:
        self.model.lr_schedule = ConstantSchedule(self.scheduled("learning_rate"))
        self.model.ent_coef = self.scheduled("ent_coef")

    def _update_figures(self) -> dict[str, float]:
        logged = self.model.logger.name_to_value
        return {name: float(value) for name, value in logged.items() if name != "train/n_updates"}

    def _environment(
        self, scenarios: list[Scenario], n_envs: int, generator: np.random.Generator
    ) -> VecEnv:
        env = _TerseVecEnv(scenarios[:n_envs], n_envs, seed=0)
        if self.settings.algo == "fleet":
            return MeasurementGaps(env, self.settings.gaps, generator)
        return ScaledRewards(env, scenarios[0])

    def _episode_figures(self, scenario: Scenario) -> dict[str, float]:
        episodes, size = self.model.ep_info_buffer, scenario.n_components
        if not episodes:
            return {}
        group = "rollout" if size == self.agent.scenario.n_components else f"rollout_{size}"
        names = {"r": "ep_rew_mean", "cost": "ep_cost_mean", "l": "ep_len_mean"}
        return {
            f"{group}/{name}": float(np.mean([episode[key] for episode in episodes]))
            for key, name in names.items()
        } | {f"{group}/success_rate": float(np.mean(self.model.ep_success_buffer))}

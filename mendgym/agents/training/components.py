"""Training on plants and on the published problems: whole episodes of several problems a round."""

from collections import deque
from typing import Any, ClassVar

import numpy as np
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger

from mendgym.agents.agent import torch_device
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO
from mendgym.agents.ppo.collecting import collect
from mendgym.agents.ppo.soap import Soap
from mendgym.agents.training.settings import TrainingSettings
from mendgym.agents.training.trainer import Trainer
from mendgym.envs.catalogue import RANDOM, view_of
from mendgym.envs.sb3 import ViewVecEnv
from mendgym.errors import InputError
from mendgym.problem.plant import Plant, random_plant
from mendgym.problem.protocol import Problem
from mendgym.problem.published import Cracks, Published
from mendgym.problem.site import site_of
from mendgym.solvers.policy import TRAINING_SEEDS

_RANDOM_SIZES = (6, 12, 24)
_PROBLEMS_A_ROUND, _MINIBATCHES = 4, 8
# Decisions of one component in a rollout, and in a run unless `steps` is given. Where a round has
# several rollouts, each is half as large.
_ROUND_SIZE, _RUN_SIZE = 24_000, 5_000_000
# Where there is no end, the discount makes the first steps count most, so most rollouts stop early.
_WHOLE_EVERY = 3


class Arena(ViewVecEnv):
    """One episode in each row, seen flat. `shares` is the last reward by component and part."""

    def __init__(self, problem: Problem, n_envs: int, seed: int) -> None:
        super().__init__(view := view_of(problem, n_envs))
        self.simulator.seed(seed)
        self.problem, heads = problem, view.action_space.nvec
        self.observation_space, self.action_space = flat_spaces(view.flat_space.shape[0], heads)

    def reset(self) -> np.ndarray:
        """Start the episodes."""
        observations, self._masks = self.simulator.reset()
        return observations

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Live through a step. A problem without an end is not done, so its last value counts."""
        day, credit = self.view.step_with_credit(self._actions)
        self._masks, self.shares = day.masks, credit()
        dones = day.done & (not self.view.truncates)
        return day.observations, day.rewards, dones, [{}] * self.num_envs


class ComponentTrainer(Trainer):
    """Trains a `ComponentPolicy`. An update mixes the minibatches of the round's problems."""

    network_settings: ClassVar[dict[str, Any]] = {"reads": "plant"}

    def __init__(
        self, env_id: str, problem: Any, settings: TrainingSettings, device: str = "cpu"
    ) -> None:
        self.settings, self.rounds, self.problem = settings, 0, problem
        check_settings(problem, settings)
        first = self._problems(np.random.default_rng(0))
        per_step = [size * decisions / steps for size, decisions, steps in map(self._extent, first)]
        self.total_steps = settings.steps or round(_RUN_SIZE * np.mean(1 / np.array(per_step)))
        layers = settings.model_dump(include={"width", "memory_size", "dropout"})
        self.model = MaskableRecurrentPPO(
            ComponentPolicy,
            Arena(first[0], 1, 0),
            n_epochs=settings.epochs,
            clip_range=settings.clip_range,
            gae_lambda=settings.gae_lambda,
            policy_kwargs=layers | self.network_settings,
            seed=settings.seed,
            device=torch_device(device),
        )
        self.model.set_logger(Logger(None, []))
        self.model.ep_info_buffer, self.model.ep_success_buffer = deque(), deque()
        self.agent = ComponentAgent(
            self.model.policy, problem, env_id, settings.model_dump(mode="json")
        )

    def train_a_round(self) -> dict[str, float]:
        """Play and update. Returns the figures to log."""
        settings, model = self.settings, self.model
        model.generator = generator = np.random.default_rng([settings.seed, self.rounds])
        self._follow_schedules()
        problems, callback = self._problems(generator), ConvertCallback(None)
        callback.init_callback(model)
        rollouts, figures, rows = [], {}, _ROUND_SIZE / min(2, len(problems))
        for problem in problems:
            size, decisions, steps = self._extent(problem)
            is_whole = not (model.env.view.truncates and self.rounds % _WHOLE_EVERY)
            if not is_whole:
                decisions = steps = max(1, round(steps / _WHOLE_EVERY))
            n_envs = settings.n_envs or max(2, round(rows / size / decisions))
            arena = Arena(problem, n_envs, TRAINING_SEEDS + int(generator.integers(2**55)))
            model.set_env(arena)
            model.gamma = settings.gamma * getattr(problem, "discount", 1.0)
            share = max(3, _MINIBATCHES // len(problems))
            model.batch_size = settings.batch_size or max(1, n_envs * steps // share)
            collect(model, callback, steps)
            rollouts.append((model.rollout, model.minibatch_count(n_envs * steps)))
            if problem == self.problem and is_whole:
                figures = episode_figures(arena.simulator.totals(), steps)
        model.train_on(rollouts)
        self.rounds, self.agent.steps = self.rounds + 1, model.num_timesteps
        return self._update_figures() | figures

    def _problems(self, generator: np.random.Generator) -> list[Any]:
        """The problems of a round. The share `vary` is random plants."""
        problem, settings = self.problem, self.settings
        if not (problem == RANDOM or settings.vary):
            return [problem]
        return [
            training_plant(generator, settings.sizes or _RANDOM_SIZES, problem)
            if problem == RANDOM or generator.random() < settings.vary
            else problem
            for _ in range(_PROBLEMS_A_ROUND)
        ]

    def _extent(self, problem: Any) -> tuple[int, int, int]:
        """The components, about how many steps hold a decision, and the steps."""
        site = site_of(problem)
        return len(site.assets), max(1, len(np.unique(site.slots["step"]))), len(site.steps) - 1


class PublishedTrainer(ComponentTrainer):
    """The same for a published problem, where the share `vary` is from its table."""

    network_settings: ClassVar[dict[str, Any]] = {"reads": "hidden", "optimizer_class": Soap}

    def _problems(self, generator: np.random.Generator) -> list[Any]:
        problem, settings = self.problem, self.settings
        if not (settings.vary or settings.sizes):
            return [problem]
        sized = [problem.resized(size) for size in settings.sizes] or [problem]
        table = problem.table()
        count = min(len(table), 1 + _PROBLEMS_A_ROUND) if settings.vary else _PROBLEMS_A_ROUND
        turns = range(self.rounds * count, (self.rounds + 1) * count)
        pools = [table if generator.random() < settings.vary else sized for _ in turns]
        return [pool[turn % len(pool)] for pool, turn in zip(pools, turns, strict=True)]

    def _extent(self, problem: Published) -> tuple[int, int, int]:
        return problem.n_components, problem.horizon, problem.horizon


def training_plant(generator: np.random.Generator, sizes: tuple[int, ...], source: Any) -> Plant:
    """A random plant from the seeds of training, so that evaluation meets other plants."""
    seed = TRAINING_SEEDS + int(generator.integers(2**55))
    draw = source.draw if source == RANDOM and source.settings else random_plant
    return draw(seed, int(generator.choice(sizes)))


def check_settings(problem: Any, settings: TrainingSettings) -> None:
    """Refuse the settings that this problem has no use for."""
    if settings.n_steps is not None:
        raise InputError(
            "n_steps: here a rollout is a whole episode; set n_envs to change its size"
        )
    if problem == RANDOM:
        is_sizable = "n_assets" not in problem.settings
    else:
        is_sizable = settings.vary > 0 if problem.family == "plant" else isinstance(problem, Cracks)
    if settings.sizes and not is_sizable:
        raise InputError("sizes: are for random plants and for Cracks-v0; this has its own size")


def episode_figures(totals: dict[str, np.ndarray], steps: int) -> dict[str, float]:
    """What to log of a rollout's episodes."""
    names = {"return": "ep_rew_mean", "cost": "ep_cost_mean", "success": "success_rate"}
    means = {f"rollout/{names[key]}": float(totals[key].mean()) for key in names if key in totals}
    return means | {"rollout/ep_len_mean": steps}

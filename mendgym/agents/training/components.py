"""Training on plants and on the published problems: whole episodes of several problems a round."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, ClassVar, NamedTuple

import numpy as np
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger

from mendgym.agents.agent import Agent, torch_device
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.components.network import ComponentPolicy, flat_spaces
from mendgym.agents.ppo import saving
from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO
from mendgym.agents.ppo.collecting import collect
from mendgym.agents.ppo.encoding import under
from mendgym.agents.ppo.rollout import Rollout
from mendgym.agents.ppo.soap import Soap
from mendgym.agents.training.settings import TrainingSettings
from mendgym.agents.training.trainer import Trainer
from mendgym.envs.catalogue import RANDOM, view_of
from mendgym.envs.sb3 import ViewVecEnv
from mendgym.errors import InputError
from mendgym.problem.field import FieldPlant
from mendgym.problem.plant import Plant, random_plant
from mendgym.problem.protocol import Problem
from mendgym.problem.published import Cracks, Published
from mendgym.problem.site import site_of
from mendgym.solvers.policy import TRAINING_SEEDS

_RANDOM_SIZES = (6, 12, 24)
# Where there is no end, the discount makes the first steps count most, so most rollouts stop early.
_WHOLE_EVERY = 3


class Regimen(NamedTuple):
    """How much a reader's network plays, counted in decisions of one component."""

    run_size: int  # unless `steps` is given
    round_size: int  # where a round has several rollouts, each is half as large
    problems: int = 4  # in a round, where they vary
    minibatches: int = 8
    team_size: float = 4.0  # see `ComponentPolicy.blame`
    cooling: int = 1  # above 1, the entropy bonus falls early, which leaves time for fine choices


REGIMENS = {
    "plant": Regimen(5_000_000, 24_000),
    "hidden": Regimen(5_000_000, 24_000),
    "readings": Regimen(20_000_000, 60_000, problems=1, minibatches=16, team_size=2.8),
    "symbols": Regimen(16_000_000, 24_000, problems=1, minibatches=6, cooling=3),
}


class Round(NamedTuple):
    """What has been played for an update."""

    rollouts: list[tuple[Rollout, int]]  # each with its number of minibatches
    figures: dict[str, float]
    steps: int
    generator: np.random.Generator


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

    readers: ClassVar = ("readings", "plant")
    """Without a belief, and with one."""

    def __init__(
        self, env_id: str, problem: Any, settings: TrainingSettings, device: str = "cpu"
    ) -> None:
        self.settings, self.rounds, self.problem = settings, 0, problem
        check_settings(problem, settings)
        self.reads = self.readers[settings.belief]
        self.regimen = REGIMENS[self.reads]
        first = self._problems(np.random.default_rng(0), 0)
        per_step = [size * decisions / steps for size, decisions, steps in map(self._extent, first)]
        usual = round(self.regimen.run_size * np.mean(1 / np.array(per_step)))
        self.total_steps = settings.steps or usual
        self.truncates = view_of(first[0]).truncates
        self.model = self._new_model(first[0], device)
        # It plays with the weights of one update ago, so that it need not wait for this one.
        self.player = self.model if settings.belief else self._new_model(first[0], device)
        self.played: Round | None = None
        self.play_ahead: Callable[[saving.Arrays, int], Future[Round]] | None = None
        self.agent = ComponentAgent(
            self.model.policy, problem, env_id, settings.model_dump(mode="json")
        )

    def _new_model(self, problem: Any, device: str) -> MaskableRecurrentPPO:
        settings = self.settings
        layers = settings.model_dump(include={"width", "memory_size", "dropout"})
        layers |= {"reads": self.reads, "team_size": self.regimen.team_size}
        if self.reads != "plant":
            layers["optimizer_class"] = Soap
        model = MaskableRecurrentPPO(
            ComponentPolicy,
            Arena(problem, 1, 0),
            n_epochs=settings.epochs,
            clip_range=settings.clip_range,
            gae_lambda=settings.gae_lambda,
            policy_kwargs=layers,
            seed=settings.seed,
            device=torch_device(device),
        )
        model.set_logger(Logger(None, []))
        model.ep_info_buffer, model.ep_success_buffer = deque(), deque()
        return model

    def start_from(self, other: Agent) -> None:
        """Take another agent's weights."""
        super().start_from(other)
        self.player.policy.load_state_dict(other.network.state_dict())

    def restore(self, agent: Agent, rounds: int, moments: saving.Arrays) -> None:
        """Go on from a checkpoint."""
        super().restore(agent, rounds, moments)
        if self.player is not self.model:
            saving.set_weights(self.player.policy, under("player", moments))

    def moments(self) -> saving.Arrays:
        """The optimiser's state, and the weights that play the next round."""
        weights = {} if self.player is self.model else saving.weights_of(self.player.policy)
        return super().moments() | {f"player.{name}": own for name, own in weights.items()}

    def train_a_round(self) -> dict[str, float]:
        """Play and update. Returns the figures to log."""
        model, played, self.played = self.model, self.played or self.play(self.rounds), None
        self._follow_schedules()
        model.ent_coef = self.scheduled("ent_coef", self.regimen.cooling)
        model.generator, steps = played.generator, self.agent.steps + played.steps
        if self.player is not model:
            self.player.policy.load_state_dict(model.policy.state_dict())
        coming = None
        if self.play_ahead and steps < self.total_steps:
            coming = self.play_ahead(saving.weights_of(model.policy), self.rounds + 1)
        model.train_on(played.rollouts)
        self.played = coming.result() if coming else None
        self.rounds, self.agent.steps = self.rounds + 1, steps
        return self._update_figures() | played.figures

    def play(self, number: int) -> Round:
        """The rollouts of the round with this number."""
        settings, model = self.settings, self.player
        model.generator = generator = np.random.default_rng([settings.seed, number])
        problems, callback = self._problems(generator, number), ConvertCallback(None)
        callback.init_callback(model)
        rollouts, figures, rows = [], {}, self.regimen.round_size / min(2, len(problems))
        model.num_timesteps = 0
        for problem in problems:
            size, decisions, steps = self._extent(problem)
            is_whole = not (self.truncates and number % _WHOLE_EVERY)
            if not is_whole:
                decisions = steps = max(1, round(steps / _WHOLE_EVERY))
            n_envs = settings.n_envs or max(2, round(rows / size / decisions))
            arena = Arena(problem, n_envs, TRAINING_SEEDS + int(generator.integers(2**55)))
            model.set_env(arena)
            model.gamma = settings.gamma * getattr(problem, "discount", 1.0)
            share = max(3, self.regimen.minibatches // len(problems))
            model.batch_size = settings.batch_size or max(1, n_envs * steps // share)
            collect(model, callback, steps)
            rollouts.append((model.rollout, model.minibatch_count(n_envs * steps)))
            if problem == self.problem and is_whole:
                figures = episode_figures(arena.simulator.totals(), steps)
        return Round(rollouts, figures, model.num_timesteps, generator)

    def _problems(self, generator: np.random.Generator, number: int) -> list[Any]:
        """The problems of a round. The share `vary` is random plants, or a field's variants."""
        problem, settings = self.problem, self.settings
        if not (problem == RANDOM or settings.vary):
            return [problem]
        return [
            training_plant(generator, settings.sizes or _RANDOM_SIZES, problem)
            if problem == RANDOM or generator.random() < settings.vary
            else problem
            for _ in range(self.regimen.problems)
        ]

    def _extent(self, problem: Any) -> tuple[int, int, int]:
        """The components, about how many steps hold a decision, and the steps."""
        site = site_of(problem)
        return len(site.assets), max(1, len(np.unique(site.slots["step"]))), len(site.steps) - 1


class PublishedTrainer(ComponentTrainer):
    """The same for a published problem, where the share `vary` is from its table."""

    readers: ClassVar = ("symbols", "hidden")

    def _problems(self, generator: np.random.Generator, number: int) -> list[Any]:
        problem, settings = self.problem, self.settings
        if not (settings.vary or settings.sizes):
            return [problem]
        sized = [problem.resized(size) for size in settings.sizes] or [problem]
        table = problem.table()
        count = self.regimen.problems
        count = min(len(table), 1 + count) if settings.vary else count
        turns = range(number * count, (number + 1) * count)
        pools = [table if generator.random() < settings.vary else sized for _ in turns]
        return [pool[turn % len(pool)] for pool, turn in zip(pools, turns, strict=True)]

    def _extent(self, problem: Published) -> tuple[int, int, int]:
        return problem.n_components, problem.horizon, problem.horizon


def training_plant(generator: np.random.Generator, sizes: tuple[int, ...], source: Any) -> Plant:
    """A random plant from the seeds of training, so that evaluation meets other plants."""
    seed = TRAINING_SEEDS + int(generator.integers(2**55))
    if isinstance(source, FieldPlant):
        changes = {"variant": seed, "n_components": int(generator.choice(sizes))}
        return source.of(**dict(source.keywords) | changes)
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

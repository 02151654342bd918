"""Training the agent that reads the planner's advice: paired rollouts on several plants a round."""

import copy
import logging
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from mendgym.agents.advised.agent import AdvisedAgent
from mendgym.agents.advised.comparing import Comparisons, compare
from mendgym.agents.advised.network import AdvisedPolicy
from mendgym.agents.advised.updating import expected_savings, loss_of, minibatches
from mendgym.agents.agent import Agent, torch_device
from mendgym.agents.components.network import flat_spaces
from mendgym.agents.ppo import saving
from mendgym.agents.ppo.encoding import under
from mendgym.agents.ppo.soap import Soap
from mendgym.agents.training.components import check_settings, episode_figures, training_plant
from mendgym.agents.training.settings import TrainingSettings
from mendgym.agents.training.trainer import Trainer
from mendgym.envs.catalogue import RANDOM
from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.solvers.plant.search import episodes_for, is_better
from mendgym.solvers.policy import TRAINING_SEEDS, TUNING_SEEDS, play

logger = logging.getLogger(__name__)

_RANDOM_SIZES = (2, 3, 3, 4, 4, 5, 5, 6, 6, 8, 8, 10, 12, 16, 24, 40)
# A round on few plants would learn what is special to those.
_ROLLOUTS_A_ROUND, _PLANTS_A_ROUND = 16, 96
_PAIRS_A_MINIBATCH, _PAIRS_AN_EPISODE = 1000, 25
# Work is counted in steps of one asset, of which a step with slots takes many.
_WORK_AT_A_SLOT, _ROLLOUT_WORK, _PAIRS = 30, 2.5e6, (16, 1500)
_ROLLOUTS_A_RUN, _STEPS_ON_RANDOM_PLANTS, _CHECK_STEPS = 400, 120_000_000, 12_000_000
_WEIGHT_DECAY, _STRETCHED = 0.2, 0.5


class AdvisedTrainer(Trainer):
    """Trains an `AdvisedPolicy`. The steps of branches count as steps."""

    def __init__(
        self, env_id: str, problem: Any, settings: TrainingSettings, device: str = "cpu"
    ) -> None:
        check_settings(problem, settings)
        self.settings, self.rounds, self.problem = settings, 0, problem
        self.total_steps = settings.steps or _usual_steps(problem)
        layers = {key: getattr(settings, key) for key in ("width", "memory_size", "dropout")}
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            network = AdvisedPolicy(*flat_spaces(), **layers).to(torch_device(device))
        self.optimizer = Soap(network.parameters(), 0.0)
        self.agent: AdvisedAgent = AdvisedAgent(
            network, problem, env_id, settings.model_dump(mode="json")
        )
        self.first_weights: saving.Arrays = {}

    def start_from(self, other: Agent) -> None:
        """Take another agent's weights, and keep them in case adapting brings nothing."""
        super().start_from(other)
        self.first_weights = saving.weights_of(other.network) if self.problem != RANDOM else {}

    def restore(self, agent: Agent, rounds: int, moments: saving.Arrays) -> None:
        """Go on from a checkpoint."""
        self.start_from(agent)
        saving.set_moments(self.optimizer, moments)
        self.agent.steps, self.rounds = agent.steps, rounds
        self.first_weights = under("first", moments)

    def moments(self) -> saving.Arrays:
        """The optimiser's state, and the weights from which adapting began."""
        first = {f"first.{name}": array for name, array in self.first_weights.items()}
        return saving.moments_of(self.optimizer) | first

    def train_a_round(self) -> dict[str, float]:
        """Play and update. Returns the figures to log."""
        generator = np.random.default_rng([self.settings.seed, self.rounds])
        rate, figures = self.scheduled("learning_rate"), {}
        played: list[Comparisons] = []
        most = _PLANTS_A_ROUND if self.problem == RANDOM else _ROLLOUTS_A_ROUND
        while len(played) < most and not self.finished:
            plant = self.problem
            if plant == RANDOM or generator.random() < self.settings.vary:
                plant = training_plant(
                    generator, self.settings.sizes or _RANDOM_SIZES, self.problem
                )
                plant = _stretched(plant, generator) if generator.random() < _STRETCHED else plant
            played.append(self._rollout(plant, generator))
            self.agent.steps += played[-1].steps
            if plant is self.problem:
                figures = episode_figures(played[-1].totals, len(site_of(plant).steps) - 1)
        self.rounds += 1
        figures |= self._update(played, rate, generator)
        if self.finished and self.first_weights:
            self._keep_the_better()
        return figures

    def _rollout(self, plant: Plant, generator: np.random.Generator) -> Comparisons:
        pairs, decisions, _ = _extent(plant)
        count = self.settings.n_envs or max(2, round(pairs / _PAIRS_AN_EPISODE))
        rate = min(_PAIRS_AN_EPISODE, pairs / count) / decisions
        seed = TRAINING_SEEDS + int(generator.integers(2**55))
        # Without caution, or the agent would never try what it does not know yet.
        return compare(replace(self.agent, caution=0), plant, count, rate, generator, seed)

    def _update(
        self, played: list[Comparisons], rate: float, generator: np.random.Generator
    ) -> dict[str, float]:
        settings, policy, figures = self.settings, self.agent.network, defaultdict(list)
        batches = minibatches(played, policy, settings.batch_size or _PAIRS_A_MINIBATCH, generator)
        for own in played:
            policy.priors.note(policy.tensor(own.heads.rows))
        with torch.no_grad():
            before = [expected_savings(policy, batch) for batch in batches]
        self.optimizer.param_groups[0]["lr"] = rate
        for _ in range(settings.epochs):
            for number in generator.permutation(len(batches)):
                loss, parts = loss_of(policy, batches[number], before[number], settings.clip_range)
                self.optimizer.zero_grad()
                loss.backward()
                self.optimizer.step()
                with torch.no_grad():
                    for weight in policy.parameters():
                        weight.mul_(1 - _WEIGHT_DECAY * rate)
                for name, value in parts.items():
                    figures[f"train/{name}"].append(value.item())
        means = {name: float(np.mean(values)) for name, values in figures.items()}
        return means | {"train/learning_rate": rate, "train/pairs": sum(map(len, before))}

    def _keep_the_better(self) -> None:
        """Go back to the first weights, unless the new ones clearly cost less on fresh episodes."""
        first = replace(self.agent, network=copy.deepcopy(self.agent.network))
        saving.set_weights(first.network, self.first_weights)
        work = min(_CHECK_STEPS, self.total_steps * len(self.problem.assets) / 10)
        new, old = (
            play(agent, self.problem, episodes_for(self.problem, work), TUNING_SEEDS)["cost"]
            for agent in (self.agent, first)
        )
        if not is_better(new, old, 1.0):
            logger.info("Adapting brought no clear saving, so the agent keeps its first weights.")
            saving.set_weights(self.agent.network, self.first_weights)


def _stretched(plant: Plant, generator: np.random.Generator) -> Plant:
    """Nearer to many real plants: more slots in a life, and far more at stake in a failure."""
    finer = int(generator.integers(1, 4))
    failure, downtime = np.power((5, 15), generator.random(2))
    assets = tuple(
        replace(a, failure_cost=a.failure_cost * failure, downtime_cost=a.downtime_cost * downtime)
        for a in plant.assets
    )
    return plant.unchecked(
        assets=assets,
        groups=tuple(replace(g, downtime_cost=g.downtime_cost * downtime) for g in plant.groups),
        slots=tuple(replace(s, every=s.every and max(1, s.every // finer)) for s in plant.slots),
        pins=(),
        later_pins=(),
    )


def _extent(plant: Plant) -> tuple[float, int, int]:
    """The pairs that one rollout can afford, about how many steps hold a choice, and the steps."""
    site = site_of(plant)
    steps, stages = len(site.steps) - 1, max(1, len(np.unique(site.slots["step"])))
    decisions = min(steps, stages * (1 + min(len(site.spares), 2)))
    work = len(site.assets) * (steps + _WORK_AT_A_SLOT * (stages + decisions) / 2) / 2
    return float(np.clip(_ROLLOUT_WORK / work, *_PAIRS)), decisions, steps


def _usual_steps(problem: Any) -> int:
    if problem == RANDOM:
        return _STEPS_ON_RANDOM_PLANTS
    pairs, _, steps = _extent(problem)
    return round(_ROLLOUTS_A_RUN * pairs * steps / 2)

"""What an experiment trains for and scores on: a fleet, a plant or a published problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mendgym.agents.training.settings import TrainingSettings, settings_for
from mendgym.envs import Scenario
from mendgym.envs.catalogue import PLANT_ENV, full_id
from mendgym.envs.plant import RANDOM
from mendgym.errors import InputError
from mendgym.evaluation.plants import EXACT
from mendgym.evaluation.scoring import chosen_problem
from mendgym.experiments.folders import describe_plant, describe_scenario
from mendgym.problem.plant import Plant
from mendgym.problem.published import Published
from mendgym.solvers import BASELINES, check_baselines
from mendgym.solvers.hidden import check_hidden_baselines, usual_baselines


@dataclass(frozen=True)
class Task:
    """A problem in its environment. It holds all its data, so it can travel to a worker."""

    env_id: str
    problem: Any
    """The `Scenario`, the `Plant` or the published problem that is scored on."""
    is_random: bool = False
    """Whether agents train on random plants, of which `problem` is one that they never meet."""

    @property
    def size(self) -> int:
        """The number of components or assets."""
        problem = self.problem
        return len(problem.assets) if isinstance(problem, Plant) else problem.n_components

    @property
    def metrics(self) -> tuple[str, ...]:
        """What an episode reports. A published problem has risks, and no failures."""
        return ("cost", "return", *(() if isinstance(self.problem, Published) else ("success",)))

    def describe(self) -> dict[str, Any]:
        """Enough to tell this problem from any other."""
        if isinstance(self.problem, Scenario):
            return {"environment": self.env_id, "scenario": describe_scenario(self.problem)}
        if isinstance(self.problem, Published):
            return {"environment": self.env_id, "scenario": self.problem.model_dump(mode="json")}
        plant = RANDOM if self.is_random else describe_plant(self.problem)
        return {"environment": self.env_id, "plant": plant}

    def settings(self, algo: str | None = None, **changes: Any) -> TrainingSettings:
        """The defaults of this algorithm, or of the problem's usual one, with some changed."""
        return settings_for(self.env_id, changes | ({} if algo is None else {"algo": algo}))

    def baselines(self, names: Sequence[str] | None = None) -> Sequence[str]:
        """These baselines, checked, or else all that the problem has."""
        is_published = isinstance(self.problem, Published)
        if names is None:
            return usual_baselines(self.problem) if is_published else BASELINES
        if is_published:
            check_hidden_baselines(names)
        else:
            check_baselines(name for name in names if name != EXACT or self.env_id != PLANT_ENV)
        return names

    def train(self, **options: Any) -> Any:
        """An agent for the problem. The keywords are those of `train`."""
        from mendgym.agents import train

        if self.is_random:
            return train(plant=RANDOM, **options)
        return train(self.env_id, self.problem, **options)


def make_task(env_id: str, scenario: Any, plant: Any, seed: int, size: int | None = None) -> Task:
    """The task that these arguments mean, as in `evaluate`. `seed` picks a random plant."""
    has_plant = plant is not None or full_id(env_id) == PLANT_ENV
    if has_plant and not (scenario is None or (isinstance(scenario, Plant) and plant is None)):
        raise InputError("scenario: a plant has its own tables and settings, and takes none")
    fields = {} if size is None else {"n_components": size}
    env_id, problem = chosen_problem(env_id, scenario, plant, seed, fields)
    return Task(env_id, problem, isinstance(plant, str) and plant == RANDOM)

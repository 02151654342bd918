"""What a component agent is trained on: a plant, random plants, or a published problem."""

from typing import Any

from mendgym.envs.catalogue import PLANT_ENV, make_published
from mendgym.envs.plant import DEFAULT_PLANT, RANDOM, make_plant
from mendgym.errors import InputError
from mendgym.problem.plant import Plant
from mendgym.problem.published import PUBLISHED, Published

Problem = Plant | Published | str  # the only text is `RANDOM`


def make_problem(env_id: str, given: Any) -> Problem:
    """The problem of an environment that is no fleet. `given` is its plant, or its scenario."""
    if env_id != PLANT_ENV:
        return make_published(env_id, given)
    if isinstance(given, str) and given == RANDOM:
        return RANDOM
    return make_plant(DEFAULT_PLANT if given is None else given)


def packed(problem: Problem) -> Any:
    """The problem as JSON values."""
    if isinstance(problem, Published):
        return problem.model_dump(mode="json")
    return problem.to_dict() if isinstance(problem, Plant) else problem


def unpacked(env_id: str, values: Any) -> Problem:
    """The inverse of `packed`."""
    if env_id in PUBLISHED:
        return PUBLISHED[env_id](**values)
    if env_id != PLANT_ENV:
        raise InputError(f"this agent is for {env_id}, which this mendgym does not know")
    return RANDOM if values == RANDOM else Plant.from_dict(values)

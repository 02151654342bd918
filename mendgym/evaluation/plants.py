"""Which plant an evaluation plays, for how long, and the policies that it knows by name."""

from pathlib import Path
from typing import Any

from mendgym.envs.plant import DEFAULT_PLANT, RANDOM, drawn_plant, make_plant
from mendgym.errors import InputError
from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.settings import read_toml
from mendgym.solvers import make_baseline

EXACT = "exact"

_ASSET_STEPS = 6_000_000


def chosen_plant(plant: Any, scenario: Any, seed: int, /, **settings: Any) -> Plant:
    """The plant, changed by a TOML file of settings and then by keywords.

    The file may also name the `plant`. "random" is the plant that `Plant-v0` has under `seed`.
    """
    named = DEFAULT_PLANT
    if isinstance(scenario, Plant) and plant is None:
        plant = scenario
    elif isinstance(scenario, str | Path):
        settings = read_toml(scenario) | settings
        named = str(settings.pop("plant", named))
        if (beside := Path(scenario).parent / named).exists() and named != DEFAULT_PLANT:
            named = str(beside)
    elif scenario is not None:
        raise InputError("scenario: with a plant, it can only be a TOML file of its settings")
    plant, size = named if plant is None else plant, settings.pop("n_components", None)
    if isinstance(plant, str) and plant == RANDOM:
        return drawn_plant(seed, **({} if size is None else {"n_assets": size}) | settings)
    if size is not None:
        raise InputError("components: a plant's size is the number of its assets, so leave it out")
    return make_plant(plant, **settings)


def usual_episodes(plant: Plant) -> int:
    """1,000, and down to 20 for a plant with many assets or steps."""
    each = len(plant.assets) * (len(site_of(plant).steps) - 1)
    return min(1000, max(20, _ASSET_STEPS // each // 10 * 10))


def named_policy(name: str, plant: Plant, effort: float) -> Any:
    """A tuned baseline, or the exact solver's policy."""
    if name != EXACT:
        return make_baseline(name, plant, effort=effort)
    from mendgym.solvers.plant.exact import ExactPolicy

    return ExactPolicy(plant)


def reads_advice(policy: Any) -> bool:
    """Whether this is an agent that starts from the planner's advice. Asking loads no torch."""
    return hasattr(policy, "adviser")

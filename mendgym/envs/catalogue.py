"""The one table of environments, and what an id, an environment object, a file or keywords mean."""

import functools
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from mendgym.data import Status, read_slots, read_status
from mendgym.envs.unwrapping import Unwrapped, unwrap
from mendgym.errors import InputError, suggestion, warn, within
from mendgym.problem.field import FieldPlant
from mendgym.problem.plant import Plant
from mendgym.problem.published import Cracks, KOutOfN
from mendgym.problem.replay import Replay
from mendgym.problem.scenario import Scenario
from mendgym.repair import load_recovery
from mendgym.settings import read_toml

DEFAULT_ENV, PLANT_ENV = Scenario.env_id, Plant.env_id
RANDOM = "random"
_IN_MODULE = re.compile(r"\w[\w.]*:[^:]+")  # Gymnasium imports the module, which registers the id
pack, unpack = Scenario.pack, Scenario.unpack

_PPDM: dict[str, Any] = {
    "life": (20, 32),
    "life_spread": 0,
    "start_life": 1,
    "noise_correlation": 0,
    "max_replacements": 2,
    "reward": "ppdm",
    "observation": "ppdm",
    "failure_ends_episode": True,
}
PRESETS: dict[str, dict[str, Any]] = {
    "mendgym/PPDM-v0": _PPDM,
    "mendgym/PPDMRandom-v0": _PPDM
    | {"life": (7, 40), "max_repairs": (0, 4), "max_replacements": (0, 2)},
    DEFAULT_ENV: {},
    "mendgym/Coupons-v0": {"forecasts": Path(__file__).with_name("coupons")},
}

_LOADERS: dict[str, Callable[[Path], Any]] = {
    "forecasts": Replay.load,
    "recovery": load_recovery,
    "slots": read_slots,
    "status": read_status,
}


@dataclass(frozen=True)
class Environment:
    """A row of `ENVIRONMENTS`. It names code in `mendgym.envs`, which is imported when needed."""

    kind: Any
    """The class of its problems."""
    make: str
    """Makes one of its id, a problem to start from or None, a TOML file or None, and keywords."""
    view: str
    """Makes the `View` of a problem and a number of episodes."""
    single: str
    """Its Gymnasium class, which takes the problem as `keyword`."""
    keyword: str = "scenario"
    bulk: int = 1
    """The memory that a component takes in a batch, against a fleet's."""
    baselines: tuple[str, ...] = ()
    """Those that it is scored against. By default its family's."""

    def load(self, part: str) -> Any:
        """The code that `make`, `view` or `single` names."""
        return pkgutil.resolve_name(f"mendgym.envs.{getattr(self, part)}")


_FLEET = Environment(Scenario, "catalogue:make_fleet", "views:FleetView", "env:MaintenanceEnv")
_PLANT = Environment(Plant, "plant:make_plant", "plant:PlantView", "plant:PlantEnv", "plant", 7)
_PUBLISHED = ("published:make_published", "published:HiddenView")
ENVIRONMENTS = dict.fromkeys(PRESETS, _FLEET) | {
    PLANT_ENV: _PLANT,
    FieldPlant.env_id: Environment(
        Plant,
        "field:make_field",
        _PLANT.view,
        "field:FieldEnv",
        bulk=_PLANT.bulk,
        baselines=("planner", "robust", "informed"),
    ),
    KOutOfN.env_id: Environment(KOutOfN, *_PUBLISHED, "published:KOutOfNEnv"),
    Cracks.env_id: Environment(Cracks, *_PUBLISHED, "published:CracksEnv"),
}


@dataclass(frozen=True, eq=False)
class Task:
    """A problem in its environment. It holds all its data, so it can travel to a worker."""

    env_id: str
    """A key of `ENVIRONMENTS`, so that what is saved opens without a user's registration."""
    source: Any = None
    """A `Problem`, or `RandomPlants`."""
    name: str = ""
    """The id that a user has registered it under."""
    seed: int = 0
    reshaping: tuple[str, ...] = ()
    """The wrappers that showed it in another form."""

    @property
    def environment(self) -> Environment:
        """Its row of the table."""
        return ENVIRONMENTS[self.env_id]

    @property
    def family(self) -> str:
        """That of its problems."""
        return self.environment.kind.family

    @functools.cached_property
    def problem(self) -> Any:
        """What is scored on. Of random plants, it is the one that `seed` draws."""
        if isinstance(self.source, list):
            raise InputError("plant: give one plant, and not a list of them")
        return self.source.draw(self.seed) if self.source == RANDOM else self.source

    def view(self, size: int) -> Any:
        """The `View` of `size` episodes."""
        return self.environment.load("view")(self.source, size)

    def __str__(self) -> str:
        """The environment, with the plant's settings or with the fields that are not its own."""
        outline = self.problem.outline()
        usual = {"end_value": True}  # a plant has no preset
        usual = usual if self.env_id == PLANT_ENV else make_task(self.env_id).problem.outline()
        told = {name: value for name, value in outline.items() if value != usual.get(name)}
        told.pop("checksum", None)
        listed = ", ".join(f"{name}={value}" for name, value in told.items())
        return (self.name or self.env_id) + f" with {listed}" * bool(told)


def make_task(
    env: Any = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    own: Callable[[], Task | None] = lambda: None,
) -> Task:
    """The task of an id, an environment object or a problem, with these keywords of `gym.make`.

    Without `env`, a `plant` or a `scenario` object says which it is. Without those too, it is the
    task that `own` gives, or else `Fleet-v0`.
    """
    fields = dict(settings or {})
    given, plant = fields.pop("scenario", None), fields.pop("plant", None)
    file, given = (given, None) if isinstance(given, str | Path) else (None, given)
    home = getattr(given, "env_id", None) if plant is None else getattr(plant, "env_id", PLANT_ENV)
    if env is not None:
        base = _task_of(env)
    elif (base := Task(home) if home else own() or Task(DEFAULT_ENV)).family != "plant" and file:
        base = Task(base.env_id)  # such a file starts from the environment's defaults
    if plant is not None and base.family != "plant":
        raise InputError(
            f"plant: is for {PLANT_ENV}, and not for {base.env_id}; leave out --env, or the plant"
        )
    if plant is not None and given is not None:
        raise InputError("scenario: a plant has its own tables, and takes only a TOML file")
    if base.source is not None and not (plant is None and given is None):
        raise InputError("the environment has a scenario or plant of its own, so give no other")
    fields |= {} if plant is None else {"plant": plant}
    start = base.source if given is None else given
    source = base.environment.load("make")(base.env_id, start, file, fields)
    return replace(base, source=source, seed=seed)


def unless_default(env: Any, scenario: Any, plant: Any) -> Any:
    """`env`, or None where it is `Fleet-v0` beside a problem that names its own environment."""
    names_own = plant is not None or hasattr(scenario, "env_id")
    return None if names_own and shipped_id(env) == DEFAULT_ENV else env


def full_id(env_id: Any) -> str:
    """The key of `ENVIRONMENTS` that an id means, or that a user's environment is built on."""
    return _task_of(env_id).env_id


def view_of(problem: Any, size: int = 1) -> Any:
    """The `View` of `size` episodes of a problem."""
    return ENVIRONMENTS[problem.env_id].load("view")(problem, size)


def shipped_id(env: Any) -> str | None:
    """The key for `Fleet-v0`, `mendgym/Fleet-v0` or `mendgym:mendgym/Fleet-v0`, or else None."""
    name = isinstance(env, str) and env.removeprefix("mendgym:").removeprefix("mendgym/")
    return f"mendgym/{name}" if f"mendgym/{name}" in ENVIRONMENTS else None


def _task_of(env: Any) -> Task:
    if isinstance(env, Task):
        return env
    if hasattr(env, "outline"):
        return Task(env.env_id, env)
    if shipped := shipped_id(env):
        return Task(shipped)
    if isinstance(env, str) and not (env in gym.registry or _IN_MODULE.fullmatch(env)):
        hint = suggestion(f"mendgym/{env}", ENVIRONMENTS)
        raise InputError(f"unknown environment {env!r}. {hint} Name your own as MODULE:ID.")
    try:
        found = unwrap(gym.make(env) if isinstance(env, str) else env)
    except (gym.error.Error, ImportError) as error:
        raise InputError(f"unknown environment {env!r}. {error}") from None
    if found is None:
        raise InputError(f"env: expected one of mendgym's environments or its id, got {env!r}")
    return unwrapped_task(found)


def unwrapped_task(found: Unwrapped, strict: bool = True) -> Task:
    """The task under an environment. What it leaves out is refused, or else warned of."""
    (first, *others), origin = [s for own in found.origins for s in own.sources], found.origins[0]
    task = Task(origin.env_id or first.env_id, first, origin.name, reshaping=found.reshaping)
    lost = [f"its {name}, which may change the problem" for name in found.unknown]
    if found.limits and (first == RANDOM or min(found.limits) < len(view_of(first).days()) - 1):
        lost.append("its max_episode_steps or TimeLimit, in whose place you can set horizon")
    if any(other.outline() != first.outline() for other in others if other is not first):
        lost.append("all but the first of its different problems")
    message = f"env: mendgym plays the bare problem, and so leaves out {'; '.join(lost)}."
    if lost and strict:
        raise InputError(f"{message} To go on all the same, give env.unwrapped.scenario instead.")
    if lost:
        warn(message)
    return task


def make_scenario(
    env_id: str = DEFAULT_ENV, scenario: Scenario | str | Path | None = None, **fields: Any
) -> Scenario:
    """An environment's scenario, changed by a TOML file and then by keywords.

    A `Scenario` object takes the place of the environment's own. `forecasts`, `recovery`,
    `slots` and `status` may be paths; in a file they are relative to it.
    """
    if (task := _task_of(env_id)).family != "fleet":
        raise InputError(f"{env_id}: is not a fleet. Here, use one of {', '.join(PRESETS)}")
    return make_task(task, {"scenario": scenario, **fields}).problem


def make_fleet(env_id: str, start: Any, file: Any, fields: Mapping[str, Any]) -> Scenario:
    """The `make` of the fleets."""
    if not isinstance(start, Scenario | None):
        raise InputError(f"scenario: expected a Scenario or a TOML file's path, got {start!r}")
    values = PRESETS[env_id] if start is None else dict(start)
    if file is not None:
        contents = read_toml(file)
        with within(file):
            values = dict(changed(values, contents, Path(file).parent))
    return changed(values, fields, Path())


def changed(values: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> Scenario:
    """The scenario with these fields and changes. Paths are read, relative to `folder`."""
    fields = {**values, **changes}
    for name, load in _LOADERS.items():
        if isinstance(fields.get(name), str | Path):
            fields[name] = load(folder / fields[name])
    if isinstance(fields.get("status"), Status) and "n_components" not in changes:
        fields["n_components"] = len(fields["status"])
    return Scenario(**fields)

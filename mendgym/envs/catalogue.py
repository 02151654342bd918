"""The registered scenarios, and scenarios from files and keywords."""

import pkgutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.data import Slots, Status, read_slots, read_status
from mendgym.errors import InputError, suggestion
from mendgym.problem.published import PUBLISHED, Cracks, KOutOfN, Published
from mendgym.problem.replay import Replay
from mendgym.problem.scenario import Scenario
from mendgym.repair import Recovery, load_recovery
from mendgym.settings import read_toml

DEFAULT_ENV, PLANT_ENV = "mendgym/Fleet-v0", "mendgym/Plant-v0"
# The environments that are not fleets. Each has a `View`, which takes a number of episodes and then
# keywords, and a single environment, which takes keywords.
VIEWS = {
    PLANT_ENV: ("mendgym.envs.plant:PlantView", "mendgym.envs.plant:PlantEnv"),
    KOutOfN.env_id: ("mendgym.envs.published:k_out_of_n_view", "mendgym.envs.published:KOutOfNEnv"),
    Cracks.env_id: ("mendgym.envs.published:cracks_view", "mendgym.envs.published:CracksEnv"),
}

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


def full_id(env_id: str) -> str:
    """The registered name for `Fleet-v0`, `mendgym/Fleet-v0` or `mendgym:mendgym/Fleet-v0`."""
    name = "mendgym/" + env_id.removeprefix("mendgym:").removeprefix("mendgym/")
    if name not in (known := PRESETS | VIEWS):
        raise InputError(f"unknown environment {env_id!r}. {suggestion(name, known)}")
    return name


def make_view(env_id: str, size: int, **settings: Any) -> Any:
    """The `View` of `size` episodes of an environment that is not a fleet."""
    return pkgutil.resolve_name(VIEWS[full_id(env_id)][0])(size, **settings)


def make_scenario(
    env_id: str = DEFAULT_ENV, scenario: Scenario | str | Path | None = None, **fields: Any
) -> Scenario:
    """An environment's scenario, changed by a TOML file and then by keywords.

    A `Scenario` object takes the place of the environment's own. `forecasts`, `recovery`,
    `slots` and `status` may be paths; in a file they are relative to it.
    """
    if full_id(env_id) not in PRESETS:
        raise InputError(f"{env_id}: is not a fleet. Here, use one of {', '.join(PRESETS)}")
    values = PRESETS[full_id(env_id)]
    if isinstance(scenario, Scenario):
        values = dict(scenario)
    elif isinstance(scenario, str | Path):
        contents = read_toml(scenario)
        try:
            values = dict(changed(values, contents, Path(scenario).parent))
        except InputError as error:
            raise InputError(f"{scenario}: {error}") from None
    elif scenario is not None:
        raise InputError(f"scenario: expected a Scenario or a TOML file's path, got {scenario!r}")
    return changed(values, fields, Path())


def make_published(
    env_id: str, scenario: Published | str | Path | None = None, **fields: Any
) -> Published:
    """A published problem, changed by a TOML file and then by keywords."""
    kind = PUBLISHED[full_id(env_id)]
    if isinstance(scenario, kind):
        is_resized = "n_components" in fields and "needed" not in fields
        return (scenario.resized(fields["n_components"]) if is_resized else scenario).replace(
            **fields
        )
    if scenario is None:
        return kind(**fields)
    if not isinstance(scenario, str | Path):
        raise InputError(
            f"scenario: expected a {kind.__name__} or a TOML file's path, got {scenario!r}"
        )
    contents = read_toml(scenario)
    try:
        return kind(**contents | fields)
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from None


def changed(values: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> Scenario:
    """The scenario with these fields and changes. Paths are read, relative to `folder`."""
    fields = {
        name: _LOADERS[name](folder / value)
        if name in _LOADERS and isinstance(value, str | Path)
        else value
        for name, value in {**values, **changes}.items()
    }
    if isinstance(fields.get("status"), Status) and "n_components" not in changes:
        fields["n_components"] = len(fields["status"])
    return Scenario(**fields)


def pack(scenario: Scenario) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A scenario as JSON values and arrays, to be saved with what was trained on it."""
    values = scenario.model_dump(mode="json", exclude=set(_LOADERS))
    arrays: dict[str, np.ndarray] = {}
    if scenario.forecasts is not None:
        arrays |= {f"forecasts.{name}": array for name, array in vars(scenario.forecasts).items()}
    if scenario.recovery is not None:
        arrays["recovery.draws"] = scenario.recovery.draws
        arrays["recovery.decay"] = np.array([scenario.recovery.decay])
    if scenario.slots is not None:
        arrays |= {"slots.day": scenario.slots.day, "slots.capacity": scenario.slots.capacity}
    if scenario.status is not None:
        columns = scenario.status.table()
        values["status"] = list(columns.pop("component"))
        arrays |= {f"status.{name}": column for name, column in columns.items()}
    return values, arrays


def unpack(values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Scenario:
    """The inverse of `pack`."""
    parts: dict[str, Any] = {}
    if "forecasts.lives" in arrays:
        parts["forecasts"] = Replay(*(arrays[f"forecasts.{n}"] for n in ("lives", "mean", "std")))
    if "recovery.draws" in arrays:
        parts["recovery"] = Recovery(arrays["recovery.draws"], float(arrays["recovery.decay"][0]))
    if "slots.day" in arrays:
        parts["slots"] = Slots(arrays["slots.day"], arrays["slots.capacity"])
    if "status" in values:
        names = ("rul_mean", "rul_std", "life", "repairs", "replacements")
        parts["status"] = Status(values["status"], *(arrays[f"status.{name}"] for name in names))
    return Scenario(**{**values, **parts})

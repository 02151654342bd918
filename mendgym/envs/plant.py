"""`Plant-v0`: the Gymnasium environment of a real plant."""

import math
import os
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from pydantic import TypeAdapter

from mendgym.envs import plant_rendering
from mendgym.envs.catalogue import PLANT_ENV, RANDOM
from mendgym.envs.env import ViewEnv
from mendgym.envs.plant_layout import COMPONENT, COUNTS, HIGHEST, IN_LIVES, PlantLayout
from mendgym.envs.plant_simulator import ChangingPlants, PlantSimulator, checked_plant_actions
from mendgym.envs.views import TableView
from mendgym.errors import InputError
from mendgym.problem.field import true_site
from mendgym.problem.plant import Plant, random_plant, read_plant
from mendgym.problem.plant.generating import LARGEST_FAMILY
from mendgym.problem.site import NONE, site_of
from mendgym.settings import read_toml

__all__ = ["PlantEnv"]

DEFAULT_PLANT = "bottling_line"

_MOST_UNITS, _ASSETS_PER_PART = 2.0**31, 6
_FORMAT = ("date_order", "decimal", "delimiter", "encoding")


class RandomPlants(str):
    """The word "random" in place of a plant, with the keywords of the plants that it draws."""

    env_id = PLANT_ENV
    settings: dict[str, Any]

    @classmethod
    def of(cls, **settings: Any) -> Self:
        """Those with this `n_assets`, `n_parts` and these settings."""
        plants = cls(RANDOM)
        plants.settings = settings
        return plants

    def draw(self, seed: int, n_assets: int = 12) -> Plant:
        """The plant that an environment starts with under this seed. Its own size comes first."""
        given = {"n_assets": n_assets, **self.settings}
        if given.get("n_parts") is None and isinstance(given["n_assets"], Integral):
            given["n_parts"] = math.ceil(int(given["n_assets"]) / _ASSETS_PER_PART)
        return random_plant(seed, **given)

    def outline(self) -> dict[str, Any]:
        """As a `Problem`'s."""
        settings = TypeAdapter(dict).dump_python(
            self.settings, mode="json", fallback=np.generic.item
        )
        return {"plant": RANDOM, **settings}

    def pack(self) -> tuple[Any, dict[str, Any]]:
        """As a `Problem`'s."""
        return self.outline() if self.settings else RANDOM, {}


def make_plant(env_id: str, start: Any, file: Any, settings: dict[str, Any]) -> Any:
    """The `make` of `Plant-v0`: a plant, a list of them, or `RandomPlants`. A file may name one."""
    written = {} if file is None else read_toml(file)
    named = str(written.get("plant", DEFAULT_PLANT))
    if named != DEFAULT_PLANT and (beside := Path(file).parent / named).exists():
        written["plant"] = str(beside)
    settings = written | settings
    plant = settings.pop("plant", DEFAULT_PLANT if start is None else start)
    size = {"n_assets": settings.pop("n_components")} if "n_components" in settings else {}
    if isinstance(plant, str) and plant == RANDOM:
        return RandomPlants.of(**getattr(plant, "settings", {}) | size | settings)
    if size:
        raise InputError("components: is not for a plant, whose size is the number of its assets")
    sources = plant if isinstance(plant, list | tuple) else [plant]
    if not sources or not all(isinstance(own, Plant | str | os.PathLike | dict) for own in sources):
        raise InputError(
            f'plant: expected a path, a bundled name, a Plant or "random", got {plant!r}'
        )
    options = {name: settings.pop(name) for name in _FORMAT if name in settings}
    plants = [read_plant(source, settings=settings, **options) for source in sources]
    return plants if len(plants) > 1 else plants[0]


class PlantView(TableView):
    """`size` episodes of one plant, of a list of plants in turn, or of random plants."""

    simulator: PlantSimulator

    def __init__(self, source: Any, size: int = 1) -> None:
        self.source = source
        if source == RANDOM:
            simulator: PlantSimulator = _random_plants(size, source)
            self.plants = simulator.plants  # type: ignore[attr-defined]
        else:
            self.plants = source[: max(1, size)] if isinstance(source, list) else [source]
            simulator = PlantSimulator([true_site(own) for own in self.plants], size)
        highest = dict.fromkeys(IN_LIVES, HIGHEST) | dict.fromkeys(COUNTS, _MOST_UNITS)
        super().__init__(simulator, highest)
        first = self.plants[0]
        self.agents = [asset.label for asset in first.assets]
        taken = set(self.agents)
        for spare in first.spares:
            name = spare.part
            while name in taken:
                name += " (part)"
            taken.add(name)
            self.agents.append(name)

    def scenario(self, row: int = 0) -> Plant:
        """An episode's plant."""
        return self.plants[row % len(self.plants)]

    def sources(self) -> list[Any]:
        """What the episodes to come are played on."""
        return [self.source] if self.source == RANDOM else self.plants

    def days(self) -> np.ndarray:
        """The first day of each step, and then the horizon."""
        return site_of(self.scenario()).steps["day"]

    def checked(self, action: Any) -> np.ndarray:
        """One action as a batch of one, or an `InputError`."""
        return checked_plant_actions(action, self.simulator.layout, ())[None]

    def agent_rows(self, observation: np.ndarray) -> np.ndarray:
        """An asset's row, `shared`, and the counts of its part.

        A part's agent sees what the agent of its user with the lowest estimated RUL sees.
        """
        rows, assets = super().agent_rows(observation), self.simulator.sites[0].assets
        seen = self.simulator.layout.shared.named(self.shaped(observation)["shared"])
        counts = np.column_stack([np.append(seen[name], np.float32(0)) for name in COUNTS])
        orderers = np.zeros((len(counts) - 1, rows.shape[1]), np.float32)
        orderers[:, COMPONENT.size :] = rows[0, COMPONENT.size :]
        for i in np.argsort(-rows[:, COMPONENT["estimate"]] * assets["life"], kind="stable"):
            if assets["part"][i] != NONE:
                orderers[assets["part"][i]] = rows[i]
        return np.block([[rows, counts[assets["part"]]], [orderers, counts[:-1]]])

    def agent_space(self) -> spaces.Box:
        """The space of one of `agent_rows`."""
        high = np.append(super().agent_space().high, np.full(len(COUNTS), _MOST_UNITS, np.float32))
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def text(self, row: int) -> str:
        """A bar for each asset, the coming slots and the stock."""
        return plant_rendering.text(self.scenario(row), self.simulator, row)

    def picture(self, row: int) -> np.ndarray:
        """The estimates, above the calendar."""
        return plant_rendering.picture(self.scenario(row), self.simulator, row)


def _random_plants(size: int, plants: RandomPlants) -> ChangingPlants:
    n_assets, n_parts = len((first := plants.draw(0)).assets), len(first.spares)
    users = min(LARGEST_FAMILY, math.ceil(n_assets / max(1, n_parts)))
    return ChangingPlants(plants.draw, size, PlantLayout(n_assets, [max(4, users)] * n_parts))


class PlantEnv(ViewEnv):
    """Maintain a plant of N assets and K spare parts at the least cost.

    A step is a day, or several days on a long horizon. Orders arrive; jobs are done and paid for;
    orders are placed; downtime is charged; working parts wear, and may fail.

    ## Action
    One `MultiDiscrete`. For each asset: 0 hold, 1 repair, 2 replace, 3 inspect. Then for each
    part: the quantity to order. `step` also takes orders beyond the space, of up to 500 units,
    which baselines place where they pay. A masked job becomes hold. Masks judge each job alone, so
    where the jobs together exceed the slots or the stock, the assets with the longest, and then
    the dearest, replacement are served first. Pinned jobs and the orders that they need are added.
    `action_masks()` is flat; `info["action_mask"]` suits `action_space.sample(mask=)`;
    `info["executed"]` is what was done.

    ## Observation
    A `Dict` of `components` (N rows) and `shared`. `columns` names the columns of both.
    "x against h" means x / (x + h): h reads 0.5, and no limit reads 1. The money unit is the mean
    replacement cost. A life is the asset's `life`, or the mean of its Weibull law.

    | `components` | Meaning |
    |---|---|
    | `estimate` | estimated RUL in lives; with age only, the mean life minus the age |
    | `fresh`, `unread` | 1 if the estimate is a new reading; the lives since the last one |
    | `age` | in lives, for an asset that is known by age only |
    | `failed`, `outage` | 1 if it has failed; the days of outage left, over the horizon |
    | `repairs_left`, `last_action` | as a share of `max_repairs`; the last step's job over 3 |
    | `spare` | 1 if a replacement would find its part |
    | `backup` | 0 if its group cannot lose another member |
    | `spread`, `life` | `rul_std` in lives; the life against the horizon |
    | `monitored`, `inspected` | 1 for its kind; both are 0 with age only |
    | `shape` | the Weibull shape against 1 |
    | `repair_cost`, `replacement_cost`, `inspection_cost` | against the money unit |
    | `failure_cost`, `downtime_cost` | against the money unit |
    | `repair_hours`, `replacement_hours`, `outage_days` | against 8 hours, 8 hours and 1 day |
    | `trade`, `group`, `part` | its number from 1, against 1; 0 for none |

    | `shared` | Meaning |
    |---|---|
    | `days_left` | over the horizon |
    | `slot_open` | 1 for each slot of this step that is not cancelled, the cheapest first |
    | `slot_days` | the days to each of the next 6 slots over the horizon; 1 for no such slot |
    | `slot_places`, `slot_hours` | what pins leave of them, against N / 4 jobs and 8 hours |
    | `slot_budget`, `slot_cost` | against the money unit |
    | `slot_trade` | as `trade` |
    | `stock`, `on_order`, `ordered` | for each part, in units; `ordered` is the last step's |

    ## Reward
    Minus the step's discounted cost, in the plant's money. `info["cost"]` is that cost. With
    `end_value`, the last step also pays for the worth that the plant has lost since day 0.

    ## Start
    The true RULs are drawn from what the tables say. The seed fixes them, and every later life,
    reading, repair and cancellation, whatever the policy does.

    ## End
    `terminated` at the horizon. The last `info` has `is_success` (no failure) and `totals`.

    ## Arguments
    `plant` is a workbook, a folder, a bundled plant's name (default "bottling_line") or a `Plant`.
    Its settings, such as `horizon`, are keywords. With `plant="random"`, each episode has a new
    `random_plant` of `n_assets` (12) and `n_parts` (one per six assets). `env.unwrapped.plant` is
    the episode's plant. `render_mode` is "ansi" or "rgb_array".
    """

    def __init__(
        self, plant: Any = DEFAULT_PLANT, render_mode: str | None = None, **settings: Any
    ) -> None:
        super().__init__(PlantView(make_plant(PLANT_ENV, plant, None, settings)), render_mode)

    @property
    def plant(self) -> Plant:
        """The episode's plant. One with the same spaces may be assigned, for the next `reset`."""
        return self.scenario

    @plant.setter
    def plant(self, plant: Plant) -> None:
        self.scenario = plant

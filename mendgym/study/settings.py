"""What a study file may say."""

import datetime
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mendgym.agents import BASELINES, TrainingSettings
from mendgym.agents.training.settings import training_settings
from mendgym.data.tables.options import Format
from mendgym.envs import Scenario
from mendgym.errors import InputError, check_known, within
from mendgym.prognostics import PrognosticModel, model_class
from mendgym.repair import Recovery, RecoveryPrior
from mendgym.settings import ONE_OR_MORE, Settings, read_toml
from mendgym.solvers import check_baselines
from mendgym.solvers.policy import MAX_SKIP, P_THRESH

DEFAULT_MODEL = "auto"
PRETRAINED, PLANNER = "pretrained", "planner"
COSTS = ("repair_cost", "replacement_cost", "workday_cost", "failure_cost", "downtime_cost")

# The other fields of a scenario come from the study's data, or belong to the paper's reward.
_SCENARIO_KEYS = (
    *COSTS,
    *("n_components", "horizon", "start_life", "failure_threshold"),
    *("max_repairs", "max_replacements"),
    *("slots_per_week", "capacity", "capacity_fleet_size", "visible_slots"),
)
_ASSUMED = ("mean", "std", "lower", "upper", "decay")
_FOR_A_FLEET, _FOR_A_PLANT = ("na_scope", "measurement_price"), ("add_as", "keep_failed", "agent")
_NOT_WITH_A_PLANT = {
    "scenario": "whose costs and slots are in its own tables",
    "agent": "as the study trains none. To plan with a trained agent, name it as plan.agent",
    "voi": "whose inspections are planned as jobs",
    "evaluation": "whose report compares the plan with a rule. For more, use `mendgym evaluate`",
}
_FEWEST_PLANS = 250
_VARIABLE = re.compile(r"\$\{(\w+)\}")


class Source(Format):
    """A table's path, and whatever its format leaves ambiguous."""

    file: str = Field(min_length=1)
    """The table's path."""

    @property
    def format(self) -> dict[str, Any]:
        """Keywords for a reader."""
        return self.model_dump(include=set(Format.model_fields), exclude_none=True)


# A path alone stands for { file = "..." }.
File = Annotated[Source, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]


class DataSection(Source):
    """`[data]`: the measurements. The keys that name columns are the flags of `mendgym fit`.

    At least 3 units must have run to failure without a repair.
    """

    unit: str | tuple[str, ...] | None = None
    """The column of the unit's name, or several that name it together."""
    time: str | None = None
    """The column of the age or the date."""
    signals: Annotated[tuple[str, ...] | None, ONE_OR_MORE] = None
    """By default, every other column of numbers."""
    repair: str | tuple[str, ...] | None = None
    """The column with 1 on the first row after a repair, or with its date."""
    failed: str | None = None
    """The column with 0 on a censored unit's last row."""
    threshold: float | None = None
    """A unit fails where its first signal stays across this level."""
    installed: str | None = None
    """The column of the date from which dates count as age."""
    time_unit: str | None = None
    """What a bare number counts, such as hours."""
    time_per_day: float | None = Field(None, gt=0)
    """How much of the file's time passes in a day. Dates, days and longer units need none."""
    held_out: Annotated[float, Field(ge=0, lt=1)] | tuple[str, ...] = 0.25
    """A share of the units that ran to failure, or their names. With 0, which is the default for
    a plant, every unit is trained on, and the scores come from cross-validation."""
    synthetic: bool = False
    """Whether the terminal and the report say that the data was generated."""

    @field_validator("held_out", mode="before")
    @classmethod
    def _is_a_share_or_names(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [str(name) for name in value]
        if not isinstance(value, int | float) or not 0 <= value < 1:
            raise ValueError(f"give a share from 0 to below 1, or a list of units, got {value!r}")
        return value


class RecoverySection(Settings):
    """`[recovery]`: repair records, measurements with repairs, or the numbers to assume.

    With none of them, it is fitted to the repairs marked in `[data]`. If there are none, a fleet
    assumes the defaults of `Recovery.assumed`, and a plant keeps its own values.
    """

    records: File | None = None
    """A table with `rul_before`, `rul_after` and `life`."""
    measurements: File | None = None
    """A table with repairs, whose recoveries are read off the model's forecasts."""
    prior: RecoveryPrior | None = None
    """The prior of `mendgym fit-repair`: `lower`, `upper`, `mu`, `sigma` and `decay`."""
    mean: float | None = None
    """The mean that is assumed for a first repair's recovery. By default 0.67."""
    std: float | None = None
    """Its standard deviation. By default 0.1."""
    lower: float | None = None
    """Its least value. By default 0.4."""
    upper: float | None = None
    """Its greatest value. By default 1."""
    decay: float | None = None
    """Its decay over successive repairs. By default 0.7."""

    @property
    def assumptions(self) -> dict[str, float]:
        """The keywords of `Recovery.assumed` that were given."""
        return self.model_dump(include=set(_ASSUMED), exclude_none=True)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [name for name in ("records", "measurements") if getattr(self, name)]
        given += list(self.assumptions)[:1]
        if len(given) > 1:
            raise ValueError(
                f"{given[0]} and {given[1]} both say what a repair gives back; keep one. "
                "The bounds of a fit go in [recovery.prior]."
            )
        try:
            Recovery.assumed(**self.assumptions)
        except InputError as error:
            raise ValueError(str(error).removeprefix("recovery: ")) from None
        return self


class VoiSection(Settings):
    """`[voi]`: the surrogate that says when to measure again."""

    plans: int = Field(default=10_000, ge=0, le=1_000_000)
    """Simulated plans to learn from. 0 leaves the stage out."""
    max_skip: int = Field(default=MAX_SKIP, ge=1, le=40)
    """The most days without a measurement."""

    @field_validator("plans")
    @classmethod
    def _are_enough(cls, plans: int) -> int:
        if 0 < plans < _FEWEST_PLANS:
            raise ValueError(f"must be at least {_FEWEST_PLANS}, or 0 for none; got {plans}")
        return plans


class EvaluationSection(Settings):
    """`[evaluation]`: the agent beside the baselines."""

    episodes: int | None = Field(default=None, ge=0, le=10_000_000)
    """By default 1,000, and fewer for a fleet above 20. 0 leaves the stage out."""
    baselines: tuple[str, ...] = BASELINES
    """The baselines that play beside the agent."""
    effort: float = Field(default=1.0, gt=0, le=100)
    """It scales the episodes on which the baselines are tuned."""
    bound: bool = True
    """Whether to work out the hindsight bound."""

    @field_validator("baselines")
    @classmethod
    def _are_baselines(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        check_baselines(names)
        return names


class PlanSection(Settings):
    """`[plan]`: the calendar or the plant, and where today's status comes from."""

    slots: File | None = None
    """For a fleet: a table with `day` or `date`, and `capacity`."""
    plant: File | None = None
    """A workbook, a folder of tables or a bundled plant's name, in place of `slots`."""
    add_as: str | None = Field(None, min_length=1)
    """The type under which a unit in service that has no asset is added to the plant."""
    keep_failed: bool = False
    """Whether units that have failed are still in the plant: down, or repaired since."""
    agent: str = Field(PLANNER, min_length=1)
    """Who plans the plant: a baseline or a run folder."""
    status: File | None = None
    """Your own `component`, `rul_mean`, `rul_std` and `life`. With neither this nor
    `measurements`, a fleet is held-out units, cut off between 20 % and 80 % of their lives."""
    measurements: File | None = None
    """The units in service, with the columns of `[data]`. With dates, the days since the last
    reading are subtracted. If some units are marked as censored, only those are in service."""
    today: datetime.date | None = None
    """The date of day 0. By default the plant's, or the real one where dates need it."""
    p_thresh: float = Field(P_THRESH, ge=0, le=1)
    """An agent's decision that is less probable than this reads N/A."""
    na_scope: Literal["fleet", "component"] = "fleet"
    """For a fleet: whom an N/A covers."""
    episodes: int | None = Field(None, ge=0, le=10_000_000)
    """Simulated futures behind the plan's cost and risk. By default by fleet size."""
    measurement_price: float | None = Field(None, ge=0)
    """For a fleet: the price of measuring all of it once."""

    @field_validator("today", mode="before")
    @classmethod
    def _is_not_a_number(cls, value: Any) -> Any:
        if isinstance(value, int | float):  # pydantic would read it as seconds since 1970
            raise ValueError(f"write a date such as 2027-03-01, got {value!r}")
        return value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.status and self.measurements:
            raise ValueError("status and measurements both say how the fleet is today; keep one")
        return self

    @model_validator(mode="after")
    def _is_for_a_fleet_or_a_plant(self) -> Self:
        if not (self.slots or self.plant):
            raise ValueError("slots: is required, unless a plant is named")
        if self.slots and self.plant:
            raise ValueError("give either slots, for a fleet, or plant, which has its own slots")
        for key in _FOR_A_FLEET if self.plant else _FOR_A_PLANT:
            if key in self.model_fields_set:
                raise ValueError(f"{key}: applies only {'without' if self.plant else 'to'} a plant")
        if self.plant and not (self.status or self.measurements):
            raise ValueError("a plant needs the measurements of its units in service, or a status")
        return self


class Study(Settings):
    """A study file. `[model]`, `[scenario]` and `[agent]` take the keys of what they set up."""

    title: str | None = None
    """For the terminal and the report. By default the file's name."""
    notes: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Sentences for the terminal and the report."""
    seed: int = Field(0, ge=0, lt=2**24)
    """Of the split, the fits, the training and the simulated episodes."""
    data: DataSection
    model: dict[str, Any] = Field(default_factory=dict)
    """`name`, which is `auto` by default, and that model's settings."""
    recovery: RecoverySection = RecoverySection()
    scenario: dict[str, Any] = Field(default_factory=dict)
    """For a fleet: the five costs, and the fields of a scenario for its size, start, budgets and
    slots. The size, the horizon and the slots follow the files of `[plan]` by default, and
    `start_life` is [0.1, 1]."""
    agent: dict[str, Any] = Field(default_factory=dict)
    """For a fleet: `init`, and any training setting but `vary`. `steps = 0` takes `init` as is."""
    voi: VoiSection = VoiSection()
    evaluation: EvaluationSection = EvaluationSection()
    plan: PlanSection

    @field_validator("scenario")
    @classmethod
    def _is_a_scenario(cls, fields: dict[str, Any]) -> dict[str, Any]:
        for key in fields:
            if key in Scenario.model_fields and key not in _SCENARIO_KEYS:
                raise ValueError(
                    f"{key}: cannot be set in a study, which takes lives and noise from [data], "
                    "repairs from [recovery], status and slots from [plan], and minimises cost"
                )
        check_known("unknown key", _SCENARIO_KEYS, *fields)
        Scenario(**fields, life=(1e9, 1e9))
        return fields

    @model_validator(mode="after")
    def _suits_a_plant(self) -> Self:
        for section, reason in _NOT_WITH_A_PLANT.items():
            if self.plan.plant and section in self.model_fields_set:
                raise ValueError(f"[{section}] does not apply to a plant, {reason}")
        return self

    @model_validator(mode="after")
    def _check_model_and_agent(self) -> Self:
        with within("model"):
            self.unfitted_model()
        with within("agent"):
            check_known("unknown key", ["init", *TrainingSettings.model_fields], *self.agent)
            if not isinstance(self.agent.get("init", ""), str):
                raise InputError(f'init: give "{PRETRAINED}" or a run folder')
            if not self.trains and "init" not in self.agent:
                raise InputError(f'steps = 0 needs an agent to take, as in init = "{PRETRAINED}"')
            untrained: dict[str, Any] = {} if self.trains else {"steps": None}
            if training_settings(**self.training | untrained).vary:
                raise InputError("vary: draws its own lives and costs, so a study cannot use it")
        return self

    def unfitted_model(self) -> PrognosticModel:
        """The prognostic model that `[model]` describes."""
        settings: dict[str, Any] = {"seed": self.seed, **self.model}
        kind = model_class(str(settings.pop("name", DEFAULT_MODEL)))
        check_known("unknown key", ["name", "seed", *kind.Settings.model_fields], *settings)
        settings.setdefault("threshold", self.data.threshold)
        return kind(**settings)

    @property
    def held_out(self) -> float | tuple[str, ...]:
        """`data.held_out`. With a plant no agent is scored, so by default every unit trains."""
        is_given = "held_out" in self.data.model_fields_set
        return self.data.held_out if is_given or not self.plan.plant else 0.0

    @property
    def training(self) -> dict[str, Any]:
        """Keywords for `train`, without `init`."""
        return {"seed": self.seed} | {k: v for k, v in self.agent.items() if k != "init"}

    @property
    def trains(self) -> bool:
        """False if the `init` agent is taken as it is."""
        return self.agent.get("steps") != 0


def read_study(path: Path) -> Study:
    """The validated contents of a study file."""
    contents = read_toml(path)
    with within(path):
        return Study(**contents)


def located(text: str, folder: Path) -> Path:
    """A path from a study file in `folder`, with `~` and `${VARIABLE}` expanded."""

    def value_of(match: re.Match[str]) -> str:
        if not (value := os.environ.get(match[1])):
            raise InputError(f"{text} needs the environment variable {match[1]}, which is not set")
        # A folder named in the shell is relative to the shell's folder, not to the study's.
        return str(Path(value).expanduser().absolute()) if match.start() == 0 else value

    return folder / os.path.expanduser(_VARIABLE.sub(value_of, text))  # noqa: PTH111 (no raising)

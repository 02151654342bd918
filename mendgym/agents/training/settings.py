"""The settings of a training run, and each algorithm's defaults."""

from typing import Annotated, Any, Literal

from pydantic import Field

from mendgym.envs import Scenario, catalogue
from mendgym.errors import InputError, suggestion
from mendgym.problem.field import FieldPlant, has_doubts
from mendgym.settings import Settings

Count = Annotated[int, Field(ge=1)]

PRESETS: dict[str, dict[str, Any]] = {
    "fleet": {},
    "lstm": {"width": 64, "memory_size": 64, "learning_rate": 2e-3, "gae_lambda": 0.95},
    # ppdm Table 2
    "paper": {
        "steps": 1_000_000,
        "n_envs": 8,
        "n_steps": 64,
        "batch_size": 128,
        "epochs": 5,
        "learning_rate": 1e-2,
        "final_learning_rate": 1e-6,
        "gae_lambda": 0.95,
        "ent_coef": 0.01,
        "final_ent_coef": 0.01,
        "width": 64,
        "dropout": 0.5,
    },
    "maskable-ppo": {
        "steps": 3_000_000,
        "epochs": 4,
        "learning_rate": 2e-3,
        "gae_lambda": 0.95,
        "width": 64,
        "dropout": 0,
    },
}
ALGORITHMS = tuple(PRESETS)
# Plants and the published problems have one algorithm, whose defaults depend on what it reads.
COMPONENTS = "components"
# Playing costs about as much as an update, and fresh episodes teach more than a second pass.
_WITHOUT_BELIEF = {"epochs": 1, "clip_range": 0.3}
COMPONENT_PRESETS: dict[str, dict[str, Any]] = {
    "advice": {"width": 96, "dropout": 0.05, "epochs": 3, "clip_range": 1.0, "learning_rate": 2e-3},
    "plant": {"gae_lambda": 0.7, "ent_coef": 0.01},
    # A belief there holds all that the past can tell, and a memory could count the time.
    "hidden": {
        "width": 64,
        "memory_size": 0,
        "dropout": 0,
        "gae_lambda": 0.7,
        "epochs": 3,
        "clip_range": 0.4,
        "ent_coef": 0.2,
        "final_ent_coef": 0.002,
    },
    "readings": _WITHOUT_BELIEF
    | {"lookahead": False, "width": 64, "learning_rate": 9e-3, "gae_lambda": 0.88}
    | {"dropout": 0.02, "ent_coef": 0.007},
    "symbols": _WITHOUT_BELIEF
    | {"learning_rate": 6e-3, "gae_lambda": 0.1, "dropout": 0.02, "ent_coef": 0.15},
}
# Without its variants, a network would learn the field's one calendar and size. Its assets are
# alike and have no spares, so less width and a shorter view will do.
_FOR_THE_FIELD = {"vary": 0.5, "width": 48, "gae_lambda": 0.6, "ent_coef": 0.01, "dropout": 0.05}

# Component-days in a whole run and in one rollout, unless the settings say otherwise.
_RUN_SIZE, _ROLLOUT_SIZE = 24_000_000, 122_880
_MINIBATCHES = 8


class TrainingSettings(Settings):
    """How to train. The defaults are those of `algo="fleet"`; `PRESETS` has the others'."""

    algo: Literal["fleet", "lstm", "paper", "maskable-ppo", "components"] = "fleet"
    steps: Count | None = None
    """Environment days. By default 24 million over the fleet size."""
    seed: int = Field(0, ge=0, lt=2**24)

    sizes: tuple[Annotated[int, Field(ge=1, le=10_000)], ...] = ()
    """Fleet sizes that rollouts take in turn. By default the scenario's own."""
    vary: float = Field(0, ge=0, le=1)
    """The share of rollouts with other lives, costs, calendars and horizons, drawn at random."""
    gaps: float = Field(0.25, ge=0, lt=1)
    """The share of episodes measured rarely or never after day 0, as a plan's future is."""

    n_envs: Count | None = None
    """By default as many as make a rollout of 122,880 component-days, or 1/64 of the run."""
    n_steps: Count | None = None
    """Days in a rollout. By default the horizon."""
    batch_size: Annotated[int, Field(ge=2)] | None = None
    """By default an eighth of a rollout."""
    epochs: Count = 2
    """Passes over a rollout in an update."""
    learning_rate: float = Field(3e-3, gt=0)
    """It falls linearly to `final_learning_rate` over the run."""
    final_learning_rate: float = Field(1e-5, ge=0)
    ent_coef: float = Field(0.02, ge=0)
    """The entropy bonus, which falls linearly to `final_ent_coef`."""
    final_ent_coef: float = Field(0, ge=0)
    gamma: float = Field(1, gt=0, le=1)
    gae_lambda: float = Field(0.6, ge=0, le=1)
    clip_range: float = Field(0.2, gt=0)

    width: int = Field(48, ge=1, le=4096)
    """Units in a dense layer."""
    memory_size: int = Field(16, ge=0, le=4096)
    """Units in the LSTM. With 0, the network has no memory."""
    window: int = Field(8, ge=1, le=1000)
    """Days that the paper's network looks back."""
    dropout: float = Field(0.1, ge=0, lt=1)
    lookahead: bool = True
    """Whether the network of a fleet or a plant reads the planner's appraisal of each option."""
    belief: bool = True
    """Whether it reads a belief that rests on the stated laws, or has to learn its own."""

    cores: int = Field(2, ge=1, le=2)
    """With 2, a network without a belief plays the next round during the update, if the machine
    has them. The result is the same."""
    checkpoint_seconds: float = Field(30, ge=0)

    def rollout_shape(self, scenario: Scenario) -> tuple[int, int, int]:
        """Environments, days and the minibatch size of one rollout."""
        n_steps = self.n_steps or scenario.horizon
        days = min(_ROLLOUT_SIZE / max(scenario.n_components, 4), self.total_steps(scenario) / 64)
        n_envs = self.n_envs or max(2, round(days / n_steps))
        return n_envs, n_steps, self.batch_size or max(2, n_envs * n_steps // _MINIBATCHES)

    def total_steps(self, scenario: Scenario) -> int:
        """`steps`, or its default."""
        sizes = self.sizes or (scenario.n_components,)
        return self.steps or round(sum(_RUN_SIZE / max(size, 4) for size in sizes) / len(sizes))


def training_settings(algo: str = "fleet", **changes: Any) -> TrainingSettings:
    """An algorithm's defaults, with some changed."""
    spellings = {name.replace("-", ""): name for name in ALGORITHMS} | {"maskable": "maskable-ppo"}
    if algo == COMPONENTS:
        raise InputError(f"algo: {algo!r} is for plants and the published problems, not for fleets")
    name = spellings.get(str(algo).lower().replace("-", "").replace("_", ""))
    if name is None:
        raise InputError(f"algo: unknown algorithm {algo!r}. {suggestion(str(algo), ALGORITHMS)}")
    fields: dict[str, Any] = PRESETS[name] | changes | {"algo": name}
    settings = TrainingSettings(**fields)
    if not settings.belief:
        raise InputError("belief: is a setting for plants and the published problems only")
    if not settings.memory_size:
        raise InputError(f"memory_size: must be at least 1 for algo {name!r}")
    if name != "fleet" and (settings.sizes or settings.vary):
        raise InputError(f"sizes and vary need algo 'fleet': {name!r} serves one scenario")
    return settings


def component_settings(reads: str, algo: str = COMPONENTS, **changes: Any) -> TrainingSettings:
    """The defaults for a plant or for hidden damage, with some changed."""
    if algo != COMPONENTS:
        raise InputError(f"algo: plants and the published problems take only {COMPONENTS!r}")
    for name in changes.keys() & {"gaps", "window"}:
        if changes[name] != TrainingSettings.model_fields[name].default:
            raise InputError(f"{name}: is a setting for fleets only")
    if reads in ("hidden", "symbols") and not changes.get("lookahead", True):
        raise InputError("lookahead: is a setting for fleets and plants only")
    fields: dict[str, Any] = COMPONENT_PRESETS[reads] | changes | {"algo": algo}
    settings = TrainingSettings(**fields)
    if reads == "readings" and settings.lookahead:
        raise InputError("lookahead: the planner's advice rests on a belief; set one of them only")
    if not settings.belief and settings.memory_size % 2:
        raise InputError(f"memory_size: must be even here, got {settings.memory_size}")
    return settings


def settings_for(env_id: str, changes: dict[str, Any], problem: Any = None) -> TrainingSettings:
    """The defaults for an environment, with some changed."""
    if (family := catalogue.Task(env_id).family) == "fleet":
        return training_settings(**changes)
    if hasattr(problem, "family") and _has_to_learn(problem) and not changes.get("lookahead"):
        changes = {"belief": False} | changes
    has_belief = TrainingSettings(
        **{key: changes[key] for key in changes.keys() & {"belief"}}
    ).belief
    if family == "published":
        return component_settings("hidden" if has_belief else "symbols", **changes)
    if not has_belief:
        own: dict[str, Any] = _FOR_THE_FIELD if env_id == FieldPlant.env_id else {}
        return component_settings("readings", **own | changes)
    if problem is not None and not problem.can_be_planned:  # there is no advice to read
        changes = {"lookahead": False} | changes
    is_advised = component_settings("plant", **changes).lookahead
    return component_settings("advice" if is_advised else "plant", **changes)


def _has_to_learn(problem: Any) -> bool:
    """Whether a belief that rests on its stated laws would be wrong, or cannot be had."""
    if problem.family == "published":
        return problem.hides_belief
    return has_doubts(problem) or not problem.can_be_planned

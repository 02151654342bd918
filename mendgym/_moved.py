"""Released import paths whose contents have moved. Each forwards to where its names now live."""

import functools
import importlib
import math
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its names today, all without "mendgym.".
MOVED: dict[str, tuple[str, ...]] = {
    "agents.baselines": ("solvers",),
    "agents.baselines.base": ("solvers.base",),
    "agents.baselines.planner": ("solvers.planner",),
    "agents.baselines.rules": ("solvers.rules",),
    "agents.belief": ("beliefs.fleet", "laws.kalman", "laws.chance", "_moved"),
    "agents.cost_to_go": ("solvers.planner.cost_to_go", "_moved"),
    "agents.lookahead": ("solvers.planner.lookahead",),
    "agents.options": ("solvers.planner.options",),
    "agents.policy": ("solvers.policy",),
    "data.tables.problems": ("data.problems",),
    "beliefs.kalman": ("laws.kalman",),
    "envs.chance": ("laws.chance",),
    "envs.records": (
        *("problem.costs", "laws.recovery", "problem.workshop", "problem.records"),
        *("compiling", "envs.state", "_moved"),
    ),
    "envs.replay": ("problem.replay",),
    "envs.scenario": ("problem.scenario",),
    "planning.adapters": ("evaluation.adapters",),
    "planning.bound": ("solvers.bound",),
    **{
        f"planning.bound.{name}": (f"solvers.bound.{name}",)
        for name in ("component", "hindsight", "prices", "search", "truth", "winning")
    },
    "planning.scoring": ("evaluation.scoring",),
    "planning.statistics": ("evaluation.statistics",),
    "problem.chance": ("laws.chance",),
    "problem.recovery": ("laws.recovery", "problem.records"),
    "problem.wear": ("laws.wear", "laws.weibull"),
    "problem.worth": ("problem.terminal_value",),
    "prognostics.cnn": ("prognostics.regressors.cnn",),
    "prognostics.degradation": ("prognostics.filtering.degradation",),
    "prognostics.dsmc": ("prognostics.semimarkov.dsmc",),
    "prognostics.dtw_pf": ("prognostics.filtering.dtw_pf",),
    "prognostics.examples": ("prognostics.regressors.examples",),
    "prognostics.fusion": ("prognostics.signals.fusion",),
    "prognostics.gaussian_process": ("prognostics.regressors.gaussian_process",),
    "prognostics.gbdt": ("prognostics.regressors.gbdt",),
    "prognostics.gpr": ("prognostics.regressors.gpr",),
    "prognostics.hsmm": ("prognostics.semimarkov.hsmm",),
    "prognostics.nhhsmm": ("prognostics.semimarkov.nhhsmm",),
    "prognostics.particles": ("prognostics.filtering.particles",),
    "prognostics.preparation": ("prognostics.signals.preparation",),
    "prognostics.regimes": ("prognostics.signals.regimes",),
    "prognostics.regression": ("prognostics.regressors.regression",),
    "prognostics.resuming": ("prognostics.signals.resuming",),
    "prognostics.sbsm": ("prognostics.semimarkov.sbsm",),
    "prognostics.trends": ("prognostics.signals.trends",),
    "prognostics.windows": ("prognostics.signals.windows",),
    "report.plant": ("report",),
    **{
        f"report.plant.{x}": (f"report.{x}",) for x in ("charts", "files", "inputs", "load", "page")
    },
    "report.plant.short_form": ("report.short_form",),
    "report.plant.wording": ("report.wording", "report.answers"),
    "solvers.thresholds": ("solvers.rules",),
    "voi.foresight": ("planning.projection",),
    "voi.plants": ("voi.inspections", "voi.intervals"),
    "replacing": ("atomic_write",),
}
# The same for modules that are still there, and have lost only some names.
PARTLY_MOVED = {
    "report.wording": ("report.fleet",),
    "prognostics.base": ("prognostics.catalogue",),
    "agents.uncertainty": ("solvers.policy",),
    "envs.dynamics": ("compiling", "laws.wear", "laws.recovery"),
}

# Released names that the package itself no longer uses.
ESTIMATE, SPREAD, REPAIRS_LEFT, REPLACEMENTS_LEFT, NOMINAL_LIFE, FAILED, LAST_ACTION = range(7)


def after_repair(rules: Any, c: Any) -> tuple[float, float]:
    return importlib.import_module("mendgym.laws.kalman").after_job(rules, c, 1)


def after_replacement(rules: Any, c: Any) -> tuple[float, float]:
    return importlib.import_module("mendgym.laws.kalman").after_job(rules, c, 2)


def grid_step(rules: Any, life: float) -> float:
    points = importlib.import_module("mendgym.solvers.planner.grids").RUL_POINTS
    return life * math.exp(2 * rules["spread_of_lives"] + 0.05) / (points - 1)


def moved_names(old: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module in either table."""
    return functools.partial(_forwarded, (MOVED | PARTLY_MOVED)[old.removeprefix("mendgym.")], old)


def _forwarded(homes: tuple[str, ...], old: str, name: str) -> Any:
    """The name from the first of these modules that has it."""
    if name == "__all__" or not name.startswith("__"):
        for home in homes:
            module = importlib.import_module(f"mendgym.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {old!r} has no attribute {name!r}")


class _Forwarder:
    """Imports a released path that no file serves any more, as a module that forwards."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("mendgym.") or name.removeprefix("mendgym.") not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)
        homes = MOVED[module.__name__.removeprefix("mendgym.")]
        home = importlib.import_module(f"mendgym.{homes[0]}")
        if len(homes) == 1 and not hasattr(home, "__path__"):
            sys.modules[module.__name__] = home  # so that setting a name takes effect too


def install() -> None:
    """Serve the released paths. It goes first, so that a stale `__pycache__` cannot answer."""
    sys.meta_path.insert(0, _Forwarder())

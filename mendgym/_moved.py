"""Released import paths whose contents have moved. Each forwards to where its names now live."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its names today, all without "mendgym.".
MOVED: dict[str, tuple[str, ...]] = {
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
}


def forwarded(homes: tuple[str, ...], old: str, name: str) -> Any:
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
        old = module.__name__
        homes = MOVED[old.removeprefix("mendgym.")]
        vars(module)["__getattr__"] = lambda name: forwarded(homes, old, name)


def install() -> None:
    """Serve the released paths. It goes first, so that a stale `__pycache__` cannot answer."""
    sys.meta_path.insert(0, _Forwarder())

"""How numba compiles the hot code, and the record arrays that it works on."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numba import njit, typeof, types
from numba.core import config, event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

from mendgym.surroundings import spare_cache

logger = logging.getLogger(__name__)

Record = Any
Array = np.ndarray


class _QuickCache(FunctionCache):
    """Loads finished code without first importing the compiler, which takes a third of a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


# It leans on numba's private methods, so a numba without them gets its usual cache.
_CAN_BE_QUICK = {"_load_overload", "_guard_against_spurious_io_errors"} <= {*dir(FunctionCache)}


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit` with a cache on the disk, also where the installation and the home are read-only."""

    def with_cache(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        if _CAN_BE_QUICK and hasattr(dispatcher, "_cache"):
            dispatcher._cache = _QuickCache(function)
            return dispatcher
        return njit(cache=True, **options)(function)

    def decorate(function: Callable[..., Any]) -> Any:
        usual = vars(config)["CACHE_DIR"]
        with suppress(RuntimeError):  # numba finds no folder that it can write to
            return with_cache(function)
        try:
            vars(config)["CACHE_DIR"] = str(spare_cache() / "numba")
            return with_cache(function)
        except (RuntimeError, OSError):
            return njit(**options)(function)
        finally:
            vars(config)["CACHE_DIR"] = usual

    return decorate


class _Announcer(event.Listener):
    """Explains the wait, once, when the cache lacks one of mendgym's functions."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mendgym.") and not self.announced:
            self.announced = True
            logger.info(
                "Compiling for this machine. It takes a minute or two, the first time only."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())

compiled = cached(error_model="numpy", nogil=True)
# For code that allocates nothing: without reference counts, passing an array costs nothing.
lean = cached(error_model="numpy", _nrt=False, nogil=True)
# A call costs as much as a component's day, so the steps of a day are inlined.
inlined = cached(error_model="numpy", _nrt=False, forceinline=True)
# Code without reference counts cannot return a slice, so such a function is pasted into its caller.
pasted = cached(error_model="numpy", inline="always")
# Arithmetic that compiled code inlines, and that Python calls as it is, on objects or arrays.
formula = register_jitable(error_model="numpy", _nrt=False, forceinline=True, no_cfunc_wrapper=True)
# For code that only compiled code calls. It gets no entry from Python, which for a tuple of many
# arrays takes longer to compile than the function itself.
inner = register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
allocating = register_jitable(error_model="numpy", no_cfunc_wrapper=True)


def entry_point(function: Any, arguments: Sequence[Any]) -> Callable[..., Any]:
    """A compiled function for arguments of just these types, which it then takes on trust.

    Working out their types on each call takes longer than a step of one episode.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT is set
        return function
    return function.compile(tuple(map(typeof, arguments)))


def either(without: Callable[..., Any], given: Callable[..., Any]) -> Any:
    """For compiled code: `without` if the first argument is `None`, and else `given`.

    The choice is made while compiling, so the two may take and return different types.
    """

    def function(first: Any, *others: Any) -> Any:
        return (without if first is None else given)(first, *others)

    @overload(function, jit_options={"_nrt": False, "forceinline": True})
    def _choose(first, *others):  # type: ignore[no-untyped-def]
        chosen = without if first is types.none else given
        return lambda first, *others: chosen(first, *others)

    return function


def record(floats: Sequence[str], integers: Sequence[str], *others: tuple) -> np.dtype:
    """A structured type with these float64 and int32 fields."""
    fields = [(name, "f8") for name in floats] + [(name, "i4") for name in integers]
    return np.dtype([*fields, *others], align=True)

"""How numba compiles the hot code, and the record arrays that it works on."""

import functools
import hashlib
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numba import config, njit, typeof, types
from numba.core import event
from numba.extending import models, register_model, typeof_impl

from mendgym import __version__
from mendgym.errors import InputError
from mendgym.surroundings import can_write_in, spare_cache

logger = logging.getLogger(__name__)

Record = Any
Array = np.ndarray

_PACKAGE = Path(__file__).parent


@functools.cache
def cache_folder() -> Path:
    """A folder for just this version of the compiled source.

    numba notices a change in a function's own file, but not in one that the function calls.
    """
    digest = hashlib.sha256(__version__.encode())
    for source in map(Path.read_bytes, sorted(_PACKAGE.rglob("*.py"))):
        if __name__.encode() in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    places = (vars(config)["CACHE_DIR"], _PACKAGE / "__pycache__", Path(home, "mendgym"))
    root = next((place for place in places if place and can_write_in(place)), None)
    return Path(root or spare_cache(), f"numba-{digest.hexdigest()[:16]}")


@contextmanager
def _setting(name: str, value: Any) -> Iterator[None]:
    """One of numba's settings, for mendgym's functions alone."""
    usual = getattr(config, name)
    setattr(config, name, value)
    try:
        yield
    finally:
        setattr(config, name, usual)


class Compiled:
    """A function that is compiled when it is first called, from Python or from compiled code.

    Only a call from Python gets the wrapper that unpacks its arguments, and a cache on the disk.
    That wrapper often takes longer to compile than the function.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, options | {"no_cfunc_wrapper": True}
        self._trusting: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    def on_trust(self, *arguments: Any) -> Any:
        """A call whose arguments always have the types of the first. They are not checked.

        Working out their types takes longer than a step of one episode.
        """
        if self._trusting is None:
            self._trusting = self._for_python.compile(tuple(map(typeof, arguments)))
        return self._trusting(*arguments)

    @functools.cached_property
    def _for_python(self) -> Any:
        if vars(config)["DISABLE_JIT"] and "error_model" in self._options:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, and the simulators and solvers run only when compiled. "
                "Unset it. To find a bad index, set NUMBA_BOUNDSCHECK=1 and a new NUMBA_CACHE_DIR."
            )
        with _setting("CACHE_DIR", str(cache_folder())):
            return njit(cache=True, **self._options)(self._function)

    @functools.cached_property
    def for_compiled_code(self) -> Any:
        """numba's dispatcher."""
        return njit(no_cpython_wrapper=True, **self._options)(self._function)


class _Helper(types.Dispatcher):
    """Takes each signed integer as an int64. numba would compile anew for each constant."""

    def get_call_type(self, context: Any, args: Sequence[Any], kws: Any) -> Any:
        plain = (types.unliteral(own) for own in args)
        wide = (types.int64 if own in types.signed_domain else own for own in plain)
        with _setting("OPT", 1):  # it is optimised in full as a part of its caller
            return super().get_call_type(context, tuple(wide), kws)


register_model(_Helper)(models.OpaqueModel)
typeof_impl.register(Compiled)(lambda function, _: _Helper(function.for_compiled_code))


class _Announcer(event.Listener):
    """Explains the wait, once, when the cache lacks one of mendgym's functions."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mendgym.") and not self.announced:
            self.announced = True
            logger.info("Compiling for this machine. It takes up to a minute, the first time only.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit`, as a `Compiled`. With `inline`, the function is pasted into its callers."""
    return njit(**options) if "inline" in options else functools.partial(Compiled, **options)


compiled = cached(error_model="numpy", nogil=True)
# For code that allocates nothing: without reference counts, passing an array costs nothing.
lean = cached(error_model="numpy", _nrt=False, nogil=True)
# A call costs as much as a component's day, so the steps of a day are inlined.
inlined = cached(error_model="numpy", _nrt=False, forceinline=True)
# Code without reference counts cannot return a slice, so such a function is pasted into its caller.
pasted = cached(error_model="numpy", inline="always")


def formula(function: Callable[..., Any]) -> Any:
    """Arithmetic that compiled code inlines, and that Python calls as it is, also on arrays."""
    return _Formula(function, error_model="numpy", _nrt=False, forceinline=True)


class _Formula(Compiled):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)


def record(floats: Sequence[str], integers: Sequence[str], *others: tuple) -> np.dtype:
    """A structured type with these float64 and int32 fields."""
    fields = [(name, "f8") for name in floats] + [(name, "i4") for name in integers]
    return np.dtype([*fields, *others], align=True)

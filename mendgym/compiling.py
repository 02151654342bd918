"""How numba compiles the hot code, and the record arrays that it works on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

Record = Any
Array = np.ndarray

compiled = njit(cache=True, error_model="numpy")
# For code that allocates nothing: without reference counts, passing an array costs nothing.
lean = njit(cache=True, error_model="numpy", _nrt=False)
# A call costs as much as a component's day, so the steps of a day are inlined.
inlined = njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)
# Arithmetic that compiled code inlines, and that Python calls as it is, on objects or arrays.
formula = register_jitable(error_model="numpy", _nrt=False, forceinline=True)


def record(floats: Sequence[str], integers: Sequence[str], *others: tuple) -> np.dtype:
    """A structured type with these float64 and int32 fields."""
    fields = [(name, "f8") for name in floats] + [(name, "i4") for name in integers]
    return np.dtype([*fields, *others], align=True)

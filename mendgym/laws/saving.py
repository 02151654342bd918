"""A law as plain values. They name its class, and opening them imports nothing."""

import json
import math
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from mendgym.errors import InputError
from mendgym.laws.contract import Law


class UnknownLaw(Law):
    """Stands for a saved law whose class is not defined, so that the rest can still be opened."""

    def __init__(self, saved: dict[str, Any]) -> None:
        self.saved, self.life, self.spread = saved, saved["life"], saved["spread"]

    has_readings = property(lambda self: self.saved["has_readings"])

    def complete_terms(self, assets: Any) -> NoReturn:
        raise InputError(
            f"this plant has the law {self.saved['class']}, which is not defined here. In Python, "
            "import that class before you open the plant or the run."
        )


def check_law(law: Any) -> None:
    """Raise a `ValueError` unless this is a law that can be simulated and saved."""
    if not isinstance(law, Law):
        raise ValueError("must be an instance of a subclass of mendgym.laws.Law")
    name = type(law).__name__
    for method in () if isinstance(law, UnknownLaw) else ("start", "advance", "serve"):
        if getattr(type(law), method) is getattr(Law, method):
            raise ValueError(f"{name} has no method {method}()")
    if law.can_be_planned and type(law).locate is Law.locate:
        raise ValueError(f"{name} has a chain(), and so needs a locate()")
    for key, lowest in (("life", 1e-9), ("spread", 0)):
        value = getattr(law, key, None)
        if not (isinstance(value, Real) and lowest <= float(value) < math.inf):
            raise ValueError(f"{name} must state its {key} as a number of days, got {value!r}")
    try:
        describe_law(law)
    except TypeError:
        raise ValueError(f"the attributes of {name} must be numbers, text or tuples") from None


def describe_law(law: Law) -> dict[str, Any]:
    """Values for JSON."""
    if isinstance(law, UnknownLaw):
        return law.saved
    stated = {key: getattr(law, key, None) for key in ("life", "spread", "has_readings")}
    name = f"{type(law).__module__}.{type(law).__qualname__}"
    described = {"class": name, "attributes": vars(law), **stated}
    return json.loads(json.dumps(described, default=np.generic.item))


def restore_law(saved: dict[str, Any]) -> Law:
    """The inverse of `describe_law`. It calls no method of the class."""
    if (known := Law.by_name.get(saved["class"])) is None:
        return UnknownLaw(saved)
    law = object.__new__(known)
    vars(law).update({key: _tuples(value) for key, value in saved["attributes"].items()})
    return law


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value

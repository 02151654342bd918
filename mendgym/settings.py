"""Validated, immutable settings, from keywords or TOML."""

import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from mendgym.errors import InputError, check_known

__all__ = ["Settings"]


# In an annotation of a sequence: one name or number stands for a list of it.
ONE_OR_MORE = BeforeValidator(lambda one: [one] if isinstance(one, str | int | float) else one)


class Settings(BaseModel):
    """Refuses unknown keys, NaN and out-of-range values with an `InputError` that names them."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,  # a command uses few of these classes
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            check_known("unknown key", cls.model_fields, *values)
        return values

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return type(self)(**{**dict(self), **changes})


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    place = ".".join(str(part) for part in problem["loc"] if not _names_a_type(str(part)))
    if problem["type"] == "value_error":
        cause = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "missing":
        cause = "is required"
    else:
        cause = f"{problem['msg'][0].lower()}{problem['msg'][1:]}, got {problem['input']!r}"
    return f"{place}: {cause}" if place else cause


def _names_a_type(part: str) -> bool:
    # pydantic puts the tried member of a union into the location.
    return "[" in part or part.startswith("constrained-") or part in {"int", "float", "str"}


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file, with or without a byte-order mark."""
    try:
        raw = Path(path).read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: holds a number too long, or lists too deep, to read") from None

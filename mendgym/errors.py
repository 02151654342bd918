"""What mendgym raises and warns with."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

__all__ = ["InputError", "MendgymWarning"]


class InputError(ValueError):
    """Input that the user can mend. The message names the file, the place and the cause."""


class MendgymWarning(UserWarning):
    """The work went on, but the user should know on what terms."""


def warn(*messages: str) -> None:
    """Give each as a `MendgymWarning`, at the line outside the package that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("mendgym."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, MendgymWarning, stacklevel=level)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the file or key in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_known(label: str, known: Collection[str], *given: object) -> None:
    """Refuse a name that is not `known`. `label` is the message's start, such as "unknown key"."""
    for name in given:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"{label} {name!r}. {suggestion(str(name), known)}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence for an error message: the nearest known name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."

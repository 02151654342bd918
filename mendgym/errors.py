"""What mendgym raises and warns with."""

import difflib
from collections.abc import Iterable

__all__ = ["InputError", "MendgymWarning"]


class InputError(ValueError):
    """Input that the user can mend. The message names the file, the place and the cause."""


class MendgymWarning(UserWarning):
    """The work went on, but the user should know on what terms."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence for an error message: the nearest known name, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."

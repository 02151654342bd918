"""The `--set KEY=VALUE` flag, and flags as the keywords of a function."""

import argparse
import json
from collections.abc import Sequence
from typing import Any

from mendgym.errors import InputError


def add_set_argument(parser: argparse.ArgumentParser, meaning: str) -> None:
    """The flag that `parse_settings` reads."""
    text = f"{meaning}; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that have a value."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def flag_of(name: str) -> str:
    """The flag that sets this keyword."""
    return "--signal" if name == "signals" else f"--{name.replace('_', '-')}"


def refuse_own_flags(settings: dict[str, Any], *names: str) -> None:
    """Refuse these names in `--set`, as each has a flag."""
    for key in settings.keys() & names:
        raise InputError(f"--set {key}: it has its own flag, {flag_of(key)}")


def parse_settings(pairs: Sequence[str], **flags: Any) -> dict[str, Any]:
    """KEY=VALUE pairs as keywords. A value is JSON if it can be, and otherwise text.

    `flags` are settings that also have a flag of their own; those that were given are added.
    """
    settings = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise InputError(f"--set {pair}: write it as KEY=VALUE")
        if key == "seed":
            raise InputError(f"--set {pair}: the seed has its own flag, --seed")
        try:
            settings[key] = json.loads(text)
        except ValueError:
            settings[key] = text
    for key, value in flags.items():
        if value is not None and settings.setdefault(key, value) != value:
            flag = f"{flag_of(key)} {value}"
            raise InputError(f"--set {key}={settings[key]} contradicts {flag}; give one of them")
    return settings

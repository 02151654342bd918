"""The `--set KEY=VALUE` flag."""

import argparse
import json
from collections.abc import Sequence
from typing import Any

from mendgym.errors import InputError


def add_set_argument(parser: argparse.ArgumentParser, meaning: str) -> None:
    """The flag that `parse_settings` reads."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"{meaning}; may be repeated",
    )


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
            flag = f"--{key.replace('_', '-')} {value}"
            raise InputError(f"--set {key}={settings[key]} contradicts {flag}; give one of them")
    return settings

"""The templates of the pages, with the filters that they share."""

from collections.abc import Callable
from typing import Any

import jinja2

from mendgym.planning.situation import some_names
from mendgym.report import wording


def environment(**filters: Callable[..., Any]) -> jinja2.Environment:
    """It escapes every value, so that a user's text stays text."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mendgym.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "amount": wording.amount,
        "percent": wording.percent,
        "counted": wording.count,
        "capital": wording.capital,
        "some_names": some_names,
        "plain": lambda number: f"{number:,.10g}",
        **filters,
    }
    return templates

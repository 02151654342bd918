"""Evaluation results as tables for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

_PARTS = {
    "repairs": "repair",
    "replacements": "replace",
    "workdays": "workday",
    "failures": "failure",
    "days_down": "down",
}


def evaluation_table(summary: Mapping[str, Any]) -> Group:
    """For `Evaluation.summary()`: the policies' results, and where their money goes."""
    policies, bound = summary["policies"], summary["bound"]
    compared = any("difference" in own for own in policies.values())
    results = _table(
        f"{summary['episodes']:,} episodes of {summary['components']:,} components; "
        "± is a 95 % interval",
        ["policy", "cost", *["vs agent"] * compared, "return", "failures", "success"],
    )
    parts = _table("Cost by part", ["policy", *_PARTS.values()])
    for name, own in policies.items():
        results.add_row(
            Text(name),
            _with_interval(own, "cost"),
            *[_with_interval(own, "difference", "+")] * compared,
            f"{own['return']:,.2f}",
            f"{own['failures']:.3f}",
            f"{100 * own['success']:.1f} %",
        )
        parts.add_row(Text(name), *(f"{own['cost_parts'][part]:,.2f}" for part in _PARTS))
    notes = []
    if bound is not None:
        ceiling = f"{'' if bound['exact'] else '≤ '}{100 * bound['success']:.1f} %"
        results.add_row("hindsight", _with_interval(bound, "cost"), *[""] * (2 + compared), ceiling)
        kind = "It is exact" if bound["exact"] else f"It is a lower bound: {bound['method']}"
        notes.append(f"hindsight knows the true lives and recoveries. {kind}.")
    if summary.get("failure_ends_episode"):
        notes.append("A failure ends an episode and its costs, so compare success first.")
    return Group(results, parts, *map(Text, notes))


def voi_table(rules: Mapping[str, Mapping[str, Any]]) -> Table:
    """For `evaluate_voi`."""
    table = _table(
        f"When to measure, at {rules['value']['measurement_price']:,.4g} a measurement",
        ["rule", "measured", "cost", "vs value", "with measuring", "success"],
    )
    for name, own in rules.items():
        table.add_row(
            name,
            f"{own['acquisitions']:.2f}",
            _with_interval(own, "cost"),
            _with_interval(own, "difference", "+"),
            f"{own['cost_with_measuring']:,.2f}",
            f"{100 * own['success']:.1f} %",
        )
    return table


def show(table: Table | Group) -> None:
    """Print a table whole, even in a narrow terminal or a pipe."""
    console = Console(highlight=False)
    console.width = max(console.width, 100)
    console.print(table)


def _table(title: str, columns: Sequence[str]) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(columns):
        table.add_column(name, justify="right" if index else "left", no_wrap=True)
    return table


def _with_interval(values: Mapping[str, Any], name: str, sign: str = "") -> str:
    if values.get(name) is None:
        return ""
    interval = values[f"{name}_interval"]
    half = f" ± {(interval[1] - interval[0]) / 2:,.2f}" if interval else ""
    return f"{values[name]:{sign},.2f}{half}"

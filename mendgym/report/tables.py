"""Evaluation results as tables for the terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from mendgym.report.wording import COST_ITEMS


def evaluation_table(summary: Mapping[str, Any]) -> Group:
    """For `Evaluation.summary()`: the policies' results, and where their money goes."""
    policies, bound, is_plant = summary["policies"], summary["bound"], "plant" in summary
    compared = any("difference" in own for own in policies.values())
    size = f"{summary['components']:,}"
    played = f"{summary['plant']} ({size} assets)" if is_plant else f"{size} components"
    digits = decimals([own["cost"] for own in policies.values()]) if is_plant else 2
    forms = {"return": f"{{:,.{digits}f}}", "failures": "{:.3f}", "success": "{:.1%}"}
    notes = []
    if "discount" in summary:  # a published problem charges for risk, and counts no failures
        forms, notes = {}, [f"Costs are discounted by {summary['discount']:g} per step."]
    results = _table(
        f"{summary['episodes']:,} episodes of {played}; ± is a 95 % interval",
        ["policy", "cost", *["vs agent"] * compared, *forms],
    )
    for name, own in policies.items():
        results.add_row(
            Text(name),
            _with_interval(own, "cost", "", digits),
            *[_with_interval(own, "difference", "+", digits)] * compared,
            *(form.format(own[key]).replace("%", " %") for key, form in forms.items()),
        )
    if bound is not None:
        ceiling = f"{'' if bound['exact'] else '≤ '}{100 * bound['success']:.1f} %"
        results.add_row(
            "hindsight", _with_interval(bound, "cost", "", digits), *[""] * (2 + compared), ceiling
        )
        kind = "It is exact" if bound["exact"] else f"It is a lower bound: {bound['method']}"
        notes.append(f"hindsight knows the true lives and recoveries. {kind}.")
    if "optimum" in summary:
        notes.append(
            f"The least expected cost is {summary['optimum']:,.{digits}f}, solved exactly."
        )
    if summary.get("failure_ends_episode"):
        notes.append("A failure ends an episode and its costs, so compare success first.")
    return Group(results, _bill(policies, digits), *map(Text, notes))


def decimals(costs: Sequence[float]) -> int:
    """Enough for five digits of the lowest cost, since a plant's money has any scale."""
    lowest = min((abs(cost) for cost in costs if cost), default=100.0)
    return min(12, max(0, 4 - math.floor(math.log10(lowest))))


def _bill(policies: Mapping[str, Any], digits: int) -> Table:
    table = _table("Cost by item", ["item", *policies])
    for item in next(iter(policies.values()))["cost_parts"]:
        if any(paid := [own["cost_parts"][item] for own in policies.values()]):
            table.add_row(COST_ITEMS.get(item, item), *(f"{cost:,.{digits}f}" for cost in paid))
    return table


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
            f"{100 * own['success']:.1f} %" if "success" in own else "",
        )
    return table


def show(table: Table | Group) -> None:
    """Print a table whole, even in a narrow terminal or a pipe."""
    console = Console(highlight=False)
    needed = console.measure(table, options=console.options.update_width(1000)).maximum
    console.width = max(console.width, 100, min(needed, 200))
    console.print(table)


def _table(title: str, columns: Sequence[str]) -> Table:
    table = Table(
        title=Text(title, "table.title"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False
    )
    for index, name in enumerate(columns):
        table.add_column(name, justify="right" if index else "left", no_wrap=True)
    return table


def _with_interval(values: Mapping[str, Any], name: str, sign: str = "", digits: int = 2) -> str:
    if values.get(name) is None:
        return ""
    interval = values[f"{name}_interval"]
    half = f" ± {(interval[1] - interval[0]) / 2:,.{digits}f}" if interval else ""
    return f"{values[name]:{sign},.{digits}f}{half}"

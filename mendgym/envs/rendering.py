"""A fleet as text or as a picture. Both show what a policy sees, and never the truth."""

from typing import Any

import gymnasium as gym
import numpy as np

from mendgym.envs.simulator import Simulator
from mendgym.errors import check_known
from mendgym.problem.costs import HOLD

RENDER_MODES = ["ansi", "rgb_array"]
_BAR_WIDTH = 24
_MOST_BARS, _MOST_NAMES = 120, 6
_STATES = ("held", "repaired", "replaced", "failed")
_COLOURS = np.array(["#a3aeb8", "#0072b2", "#e69f00", "#c00000"])


def check_render_mode(mode: str | None) -> str | None:
    """The mode, if it is one of ours."""
    if mode is not None:
        check_known("render_mode: unknown mode", RENDER_MODES, mode)
    return mode


def render(view: Any, row: int, mode: str | None) -> Any:
    """One episode of a `View`."""
    if mode is None:
        gym.logger.warn("render() needs a render_mode, given when the environment is made")
        return None
    return view.text(row) if mode == "ansi" else view.picture(row)


def bar(share: float) -> str:
    """A bar of text that is full at 1."""
    return f"[{'#' * round(_BAR_WIDTH * min(1, float(share))):<{_BAR_WIDTH}}]"


def pixels(figure: Any) -> np.ndarray:
    """A matplotlib figure as an RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _headline(simulator: Simulator, row: int) -> str:
    episode = simulator.episodes[row]
    return (
        f"Day {episode['day']} of {simulator.scenario.horizon}, "
        f"cost {episode['cost']:,.10g}, failures {episode['failures']}"
    )


def _visible_slots(simulator: Simulator, row: int) -> np.ndarray:
    first = simulator.episodes[row]["next_slot"]
    slots = simulator.calendar[row, first : first + simulator.scenario.visible_slots]
    return slots[slots[:, 1] > 0]


def _names(simulator: Simulator) -> list[str]:
    status = simulator.scenario.status
    return list(status.component) if status else [str(i) for i in range(simulator.parts.shape[1])]


def fleet_text(simulator: Simulator, row: int) -> str:
    """One episode of the batch."""
    slots = ", ".join(f"{day} ({places})" for day, places in _visible_slots(simulator, row))
    lines = [_headline(simulator, row), f"Slots, as day (capacity): {slots or 'none'}"]
    scenario, names = simulator.scenario, _names(simulator)
    scale, width = scenario.days_scale, max(map(len, names))
    for name, part in zip(names, simulator.parts[row], strict=True):
        line = f"{name:>{width}} {bar(part['estimate'] / scale)} "
        line += f"{part['estimate']:5.1f} +/- {part['spread']:.1f} days"
        line += f", repairs {part['repairs']}/{part['max_repairs']}"
        if scenario.max_replacements is not None:
            line += f", replacements {part['replacements']}/{part['max_replacements']}"
        state = _STATES[-1 if part["failed"] else part["action"]]
        lines.append(line if state == _STATES[HOLD] else f"{line}, {state}")
    return "\n".join(lines) + "\n"


def fleet_picture(simulator: Simulator, row: int) -> np.ndarray:
    """One episode of the batch."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    scenario, parts = simulator.scenario, simulator.parts[row]
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    margins = {"left": 0.12, "right": 0.97, "top": 0.86, "bottom": 0.1, "hspace": 0.4}
    fleet, workshop = figure.subplots(2, 1, height_ratios=[3, 1], gridspec_kw=margins)
    figure.suptitle(_headline(simulator, row))
    patches = [Patch(color=colour) for colour in _COLOURS]
    figure.legend(patches, _STATES, loc="center", bbox_to_anchor=(0.5, 0.9), ncols=4, frameon=False)

    states = np.where(parts["failed"], len(_STATES) - 1, parts["action"])
    if len(parts) <= _MOST_BARS:
        _draw_bars(fleet, parts, states, scenario.days_scale)
        if scenario.status is not None and len(parts) <= _MOST_NAMES:
            names = [name[:10] for name in _names(simulator)]
            fleet.set_xticks(range(len(parts)), names, parse_math=False)
    else:
        estimates = np.minimum(parts["estimate"], scenario.days_scale)
        groups = [estimates[states == state] for state in range(len(_STATES))]
        bins = np.linspace(0, scenario.days_scale, 31)
        fleet.hist(groups, bins, stacked=True, color=list(_COLOURS))
        fleet.set(xlabel="RUL estimate, days", ylabel="components")

    workshop.axvspan(-1, simulator.episodes[row]["day"] - 0.5, color="0.92")
    workshop.bar(*_visible_slots(simulator, row).T, color="0.3")
    workshop.set(xlim=(-0.5, scenario.horizon - 0.5), ylim=(0, 1.1 * scenario.max_capacity))
    workshop.set(xlabel="day (the past is shaded)", ylabel="slot capacity")
    workshop.locator_params(integer=True)
    return pixels(figure)


def _draw_bars(axes: Any, parts: np.ndarray, states: np.ndarray, scale: float) -> None:
    numbers, working = np.arange(len(parts)), parts["failed"] == 0
    # A failed component gets a stub below the axis, so that it shows.
    axes.bar(numbers, np.where(working, parts["estimate"], -0.04 * scale), color=_COLOURS[states])
    estimate, spread = parts["estimate"][working], parts["spread"][working]
    axes.vlines(numbers[working], np.maximum(0, estimate - spread), estimate + spread, "k", lw=0.7)
    axes.set(xlim=(-0.7, len(parts) - 0.3), ylim=(-0.05 * scale, scale))
    axes.set(xlabel="component", ylabel="RUL estimate ± spread, days")
    axes.locator_params("x", integer=True, min_n_ticks=1)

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
_LEGEND = {"held": "#a3aeb8", "repaired": "#0072b2", "replaced": "#e69f00", "failed": "#c00000"}
_STATES, _COLOURS = tuple(_LEGEND), np.array([*_LEGEND.values()])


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


def headed_figure(headline: str, legend: dict[str, str], size: tuple[float, float]) -> Any:
    """An empty figure under its headline and a legend, which gives each state its colour."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure(figsize=size, dpi=100)
    figure.suptitle(headline, parse_math=False)
    patches = [Patch(color=colour, label=state) for state, colour in legend.items()]
    figure.legend(handles=patches, loc="center", bbox_to_anchor=(0.5, 0.91), ncols=6, frameon=False)
    return figure


def draw_lives(
    axes: Any, left: Any, spread: Any, colours: Any, top: float, label: str, noun: str
) -> None:
    """A bar for the life `left` in each component, up to `top`. Of many, a histogram."""
    if len(left) > _MOST_BARS:
        shown = list(np.unique(colours))
        groups = [np.minimum(left[colours == colour], top) for colour in shown]
        axes.hist(groups, np.linspace(0, top, 31), stacked=True, color=shown)
        axes.set(xlabel=label, ylabel=f"{noun}s")
        return
    numbers = np.arange(len(left))
    # One with nothing left gets a stub below the axis, so that it shows.
    axes.bar(numbers, np.where(left > 0, left, -0.04 * top), color=colours)
    axes.vlines(numbers, np.maximum(0, left - spread), left + spread, "k", lw=0.7)
    axes.set(xlim=(-0.7, len(left) - 0.3), ylim=(-0.05 * top, top), xlabel=noun, ylabel=label)
    axes.locator_params("x", integer=True, min_n_ticks=1)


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
    scenario, parts = simulator.scenario, simulator.parts[row]
    figure = headed_figure(_headline(simulator, row), _LEGEND, (6.4, 4.8))
    margins = {"left": 0.12, "right": 0.97, "top": 0.86, "bottom": 0.1, "hspace": 0.4}
    fleet, workshop = figure.subplots(2, 1, height_ratios=[3, 1], gridspec_kw=margins)

    colours = _COLOURS[np.where(parts["failed"], len(_STATES) - 1, parts["action"])]
    spread, label = parts["spread"] * (1 - parts["failed"]), "RUL estimate ± spread, days"
    draw_lives(fleet, parts["estimate"], spread, colours, scenario.days_scale, label, "component")
    if scenario.status is not None and len(parts) <= _MOST_NAMES:
        names = [name[:10] for name in _names(simulator)]
        fleet.set_xticks(range(len(parts)), names, parse_math=False)
    workshop.axvspan(-1, simulator.episodes[row]["day"] - 0.5, color="0.92")
    workshop.bar(*_visible_slots(simulator, row).T, color="0.3")
    workshop.set(xlim=(-0.5, scenario.horizon - 0.5), ylim=(0, 1.1 * scenario.max_capacity))
    workshop.set(xlabel="day (the past is shaded)", ylabel="slot capacity")
    workshop.locator_params(integer=True)
    return pixels(figure)

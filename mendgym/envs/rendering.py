"""A fleet as text or as a picture. Both show what a policy sees, and never the truth."""

from typing import Any

import gymnasium as gym
import numpy as np

from mendgym.envs.records import ACTION_NAMES
from mendgym.envs.simulator import Simulator
from mendgym.errors import InputError, suggestion

RENDER_MODES = ["ansi", "rgb_array"]
_BAR_WIDTH = 24
_COLOURS = np.array(["#8795a1", "#0072b2", "#e69f00"])


def check_render_mode(mode: str | None) -> str | None:
    """The mode, if it is one of ours."""
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(f"render_mode: unknown mode {mode!r}. {suggestion(mode, RENDER_MODES)}")
    return mode


def render(simulator: Simulator, row: int, mode: str | None) -> Any:
    """One episode of the batch."""
    if mode is None:
        gym.logger.warn("render() needs a render_mode, given when the environment is made")
        return None
    return _text(simulator, row) if mode == "ansi" else _picture(simulator, row)


def _headline(simulator: Simulator, row: int) -> str:
    episode = simulator.episodes[row]
    return (
        f"Day {episode['day']} of {simulator.scenario.horizon}, "
        f"cost {episode['cost']:g}, failures {episode['failures']}"
    )


def _visible_slots(simulator: Simulator, row: int) -> np.ndarray:
    first = simulator.episodes[row]["next_slot"]
    slots = simulator.calendar[row, first : first + simulator.scenario.visible_slots]
    return slots[slots[:, 1] > 0]


def _text(simulator: Simulator, row: int) -> str:
    slots = ", ".join(f"{day} ({places})" for day, places in _visible_slots(simulator, row))
    lines = [_headline(simulator, row), f"Slots, as day (capacity): {slots or 'none'}"]
    for number, part in enumerate(simulator.parts[row]):
        filled = round(_BAR_WIDTH * min(1, part["estimate"] / simulator.scenario.days_scale))
        state = "FAILED" if part["failed"] else ACTION_NAMES[part["action"]]
        lines.append(
            f"{number:>4} [{'#' * filled:<{_BAR_WIDTH}}] "
            f"{part['estimate']:5.1f} +/- {part['spread']:.1f} days, "
            f"repairs {part['repairs']}/{part['max_repairs']}, {state}"
        )
    return "\n".join(lines) + "\n"


def _picture(simulator: Simulator, row: int) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    scenario, parts, today = (
        simulator.scenario,
        simulator.parts[row],
        simulator.episodes[row]["day"],
    )
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    fleet, workshop = figure.subplots(2, 1, height_ratios=[3, 1], gridspec_kw={"hspace": 0.45})
    numbers = np.arange(len(parts))
    fleet.bar(numbers, parts["estimate"], color=_COLOURS[parts["action"]])
    fleet.errorbar(numbers, parts["estimate"], parts["spread"], fmt="none", color="k", lw=0.7)
    failed = numbers[parts["failed"] > 0]
    fleet.plot(failed, np.full(len(failed), 0.03 * scenario.days_scale), "X", color="#d00000")
    fleet.set(ylim=(0, scenario.days_scale), ylabel="RUL estimate, days", xlabel="component")
    fleet.set_title(_headline(simulator, row))
    fleet.legend([Patch(color=colour) for colour in _COLOURS], ACTION_NAMES, ncols=3, loc=1)
    workshop.bar(*_visible_slots(simulator, row).T, color=_COLOURS[0])
    workshop.axvline(today, color="k")
    workshop.set(xlim=(-1, scenario.horizon + 1), ylim=(0, scenario.max_capacity))
    workshop.set(xlabel="day", ylabel="capacity")
    for axis in (fleet.xaxis, workshop.yaxis):
        axis.get_major_locator().set_params(integer=True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()

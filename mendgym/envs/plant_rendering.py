"""A plant as text or as a picture. Both show what a policy sees, and never the truth."""

import numpy as np

from mendgym.envs import rendering
from mendgym.envs.plant_layout import COMPONENT, VISIBLE_SLOTS
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.problem.costs import HOLD
from mendgym.problem.plant import Plant

_LEGEND = {"held": "#a3aeb8", "repaired": "#0072b2", "replaced": "#e69f00", "inspected": "#009e73"}
_LEGEND |= {"in outage": "#6a4c93", "failed": "#c00000"}
_STATES, _COLOURS = tuple(_LEGEND), np.array([*_LEGEND.values()])
_MOST_NAMES, _MOST_STOCKS, _LONGEST_BAR = 36, 4, 1.25


class _Scene:
    def __init__(self, plant: Plant, simulator: PlantSimulator, row: int) -> None:
        episode, self.parts = simulator.episodes[row], simulator.parts[row]
        site = simulator.sites[episode["rules"]]
        self.assets, self.day = site.assets, site.steps["day"][episode["day"]]
        self.headline = (
            f"{plant.name}: day {self.day} of {plant.horizon}, "
            f"cost {episode['cost']:,.{0 if abs(episode['cost']) >= 100 else 2}f}, "
            f"failures {episode['failures']}"
        )
        seen = simulator.layout.split(simulator.observe()[0][row])
        self.rows = COMPONENT.named(seen["components"])
        states = np.where(self.rows["outage"] > 0, len(_STATES) - 2, self.parts["action"])
        self.states = np.where(self.parts["failed"], len(_STATES) - 1, states)
        ahead = site.slots[site.steps["first_slot"][episode["day"]] :]
        is_open = simulator.layout.shared.named(seen["shared"])["slot_open"]
        self.slots = sorted(
            (int(slot["day"]), slot["step"] == episode["day"] and not is_open[k])
            for k, slot in enumerate(ahead)
        )
        self.stocks = [
            f"{spare.part} {shelf['stock']}" + f" (+{shelf['on_order']})" * bool(shelf["on_order"])
            for spare, shelf in zip(plant.spares, simulator.shelves[row], strict=True)
        ]


def text(plant: Plant, simulator: PlantSimulator, row: int) -> str:
    """One episode of the batch, with a bar for the share of each asset's life that is left."""
    scene = _Scene(plant, simulator, row)
    slots = [f"{day}" + " (cancelled)" * bool(off) for day, off in scene.slots[:VISIBLE_SLOTS]]
    lines = [scene.headline, f"Next slots, on days: {', '.join(slots) or 'none'}"]
    lines += [f"Stock (+on order): {', '.join(scene.stocks)}"] * bool(scene.stocks)
    width = max(len(asset.label) for asset in plant.assets)
    for i, (asset, part) in enumerate(zip(plant.assets, scene.parts, strict=True)):
        line = f"{asset.label:>{width}} {rendering.bar(scene.rows['estimate'][i])} "
        if asset.rul_std is None or not asset.degradation.has_readings:
            line += f"age {part['age']:.0f} days"
        else:
            line += f"{part['estimate']:.1f} +/- {asset.rul_std:.1f} days"
            line += f", unread for {part['unread']}" * bool(part["unread"])
        line += f", repairs {part['repairs']}/{asset.max_repairs}" * bool(asset.max_repairs)
        lines.append(line if scene.states[i] == HOLD else f"{line}, {_STATES[scene.states[i]]}")
    return "\n".join(lines) + "\n"


def picture(plant: Plant, simulator: PlantSimulator, row: int) -> np.ndarray:
    """One episode of the batch."""
    scene = _Scene(plant, simulator, row)
    figure = rendering.headed_figure(scene.headline, _LEGEND, (8, 6.4))
    assets = figure.add_axes((0.09, 0.4, 0.88, 0.48))
    calendar = figure.add_axes((0.09, 0.13, 0.88, 0.06))

    left, label = np.minimum(scene.rows["estimate"], _LONGEST_BAR), "estimated share of life left"
    spread = scene.rows["spread"] * (1 - scene.rows["failed"])
    rendering.draw_lives(assets, left, spread, _COLOURS[scene.states], _LONGEST_BAR, label, "asset")
    if len(names := [asset.label[:20] for asset in plant.assets]) <= _MOST_NAMES:
        assets.set_xticks(range(len(names)), names, rotation=90, size=7, parse_math=False)
        assets.set(xlabel=None)
    calendar.axvspan(-1, scene.day - 0.5, color="0.92")
    days = [day for day, _ in scene.slots]
    colours = ["r" if off else "0.3" for _, off in scene.slots]
    calendar.vlines(days, 0, 1, colours)
    calendar.set(xlim=(-0.5, plant.horizon - 0.5), ylim=(0, 1), yticks=[])
    calendar.set(xlabel="slots by day (the past is shaded, and a cancelled slot is red)")
    if scene.stocks:
        shown = ", ".join(scene.stocks[:_MOST_STOCKS]) + ", …" * (len(scene.stocks) > _MOST_STOCKS)
        figure.text(0.09, 0.015, f"Stock (+on order): {shown}", size=9, parse_math=False)
    return rendering.pixels(figure)

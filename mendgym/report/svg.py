"""Inline SVG. Its text stays searchable text, and hundreds of charts take a moment to draw."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from markupsafe import Markup, escape


class Scale(NamedTuple):
    """Maps values from `low` to `high` onto pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: Any) -> Any:
        return self.start + (value - self.low) * self.unit

    @property
    def unit(self) -> float:
        """Pixels for a difference of 1."""
        return (self.end - self.start) / (self.high - self.low)

    def ticks(self, most: int) -> list[float]:
        """Round values, at most `most` steps apart from end to end."""
        least = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(least))
        step = next(m * power for m in (1, 2, 5, 10) if m * power >= least)
        first, last = math.ceil(self.low / step), math.floor(self.high / step + 1e-9)
        return [step * k for k in range(first, last + 1)]


class Drawing:
    """Shapes styled by class, in `report.css`. A `tip` shows when the pointer rests on one."""

    def __init__(self, width: float, height: float, label: str) -> None:
        self._parts = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="']
        self._parts.append(f'{escape(label)}">')

    def __html__(self) -> Markup:
        return Markup("".join(self._parts) + "</svg>")

    def rect(self, style: str, x: float, y: float, w: float, h: float, tip: str = "") -> None:
        """From its top left corner."""
        self._add("rect", style, tip, x=x, y=y, width=w, height=h)

    def circle(self, style: str, x: float, y: float, radius: float, tip: str = "") -> None:
        """Around its centre."""
        self._add("circle", style, tip, cx=x, cy=y, r=radius)

    def line(self, style: str, x1: float, y1: float, x2: float, y2: float) -> None:
        """From one point to another."""
        self._add("line", style, "", x1=x1, y1=y1, x2=x2, y2=y2)

    def curve(self, style: str, xs: Iterable[float], ys: Iterable[float], tip: str = "") -> None:
        """Through the points. The style may fill it."""
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
        self._add("polyline", style, tip, points=points)

    def text(
        self, style: str, x: float, y: float, text: str, tip: str = "", upright: bool = True
    ) -> None:
        """Centred on the height `y`, or running upwards from the point."""
        turn = {} if upright else {"transform": f"rotate(-90 {x:.1f} {y:.1f})"}
        self._add("text", style, tip, text, x=x, y=y, **turn)

    def _add(self, tag: str, style: str, tip: str, text: str = "", **values: float | str) -> None:
        attributes = "".join(
            f' {name}="{value if isinstance(value, str) else round(float(value), 1)}"'
            for name, value in values.items()
        )
        title = f"<title>{escape(tip)}</title>" if tip else ""
        self._parts.append(f'<{tag} class="{style}"{attributes}>{escape(text)}{title}</{tag}>')

"""Line charts as inline SVG."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.report.drawing.markup import Content, Html, join, tag
from GammaPlanLib.report.drawing.pens import INK, Pen
from GammaPlanLib.support.arrays import Floats

FULL_WIDTH, HALF_WIDTH = 720, 352
_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 14, 18, 38


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: Floats

    @classmethod
    def over(cls, label: str, low: float, high: float, steps: int = 6) -> "Axis":
        """An axis with round ticks that holds a range."""
        high = max(high, low + 1e-3)
        decade = 10 ** np.floor(np.log10((high - low) / steps))
        step = next(size * decade for size in (1, 2, 5, 10, 20) if size * decade * steps >= high - low)
        return cls(label, step * np.arange(np.floor(low / step + 1e-9), np.ceil(high / step - 1e-9) + 1) + 0.0)

    def share(self, values: ArrayLike) -> Floats:
        return np.asarray((np.asarray(values, float) - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]))


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    width: int = FULL_WIDTH
    height: int = 300

    def place(self, x: ArrayLike, y: ArrayLike) -> Floats:
        across = _LEFT + self.x.share(x) * (self.width - _LEFT - _RIGHT)
        down = self.height - _BOTTOM - self.y.share(y) * (self.height - _TOP - _BOTTOM)
        return np.stack(np.broadcast_arrays(across, down), axis=-1).round(1)

    def line(self, x: ArrayLike, y: ArrayLike, pen: Pen, title: str = "") -> Html:
        return pen.path(_polyline(self.place(x, y)), title)

    def band(self, x: Floats, low: Floats, high: Floats, colour: str) -> Html:
        outline = _polyline(self.place(np.r_[x, x[::-1]], np.r_[low, high[::-1]]))
        return tag("path", d=outline, fill=colour, fill_opacity=0.22)

    def upright(self, x: float, label: str = "") -> Html:
        """A dotted line across the chart, named at its top."""
        across, top = self.place(x, self.y.ticks[-1])
        line = self.line(x, self.y.ticks[[0, -1]], Pen(INK, "1.5 3", 1))
        return join(line, tag("text", label, x=across, y=top - 8, text_anchor="middle") if label else None)

    def at(self, x: float, y: float, *marks: Content) -> Html:
        across, down = self.place(x, y)
        return tag("g", *marks, transform=f"translate({across:g} {down:g})")

    def svg(self, description: str, *marks: Content) -> Html:
        box = f"0 0 {self.width} {self.height}"
        return tag("svg", self._axes(), *marks, viewBox=box, class_="chart", role="img", aria_label=description)

    def _axes(self) -> Html:
        (left, bottom), (right, top) = self.place(self.x.ticks[[0, -1]], self.y.ticks[[0, -1]])
        columns = self.place(self.x.ticks, self.y.ticks[0])[:, 0]
        rows = self.place(self.x.ticks[0], self.y.ticks)[:, 1]
        grid = [f"M{x:g} {top:g}V{bottom:g}" for x in columns] + [f"M{left:g} {y:g}H{right:g}" for y in rows]
        return join(
            Pen("#dfe4e9", width=0.8).path("".join(grid)),
            Pen("#66717d", width=0.8).path(f"M{left:g} {top:g}V{bottom:g}H{right:g}"),
            (
                tag("text", f"{tick:.6g}", x=x, y=bottom + 15, text_anchor="middle")
                for tick, x in zip(self.x.ticks, columns, strict=True)
            ),
            (
                tag("text", f"{tick:.6g}", x=left - 6, y=y + 4, text_anchor="end")
                for tick, y in zip(self.y.ticks, rows, strict=True)
            ),
            tag("text", self.x.label, x=(left + right) / 2, y=self.height - 5, text_anchor="middle"),
            tag(
                "text", self.y.label, transform=f"translate(12 {(top + bottom) / 2:g})rotate(-90)", text_anchor="middle"
            ),
        )


def _polyline(points: Floats) -> str:
    """Points in the middle of a level run are left out."""
    level = np.diff(points[:, 1]) == 0
    needed = np.r_[True, ~(level[1:] & level[:-1]), True][: len(points)]
    return "M" + " ".join(f"{x:g},{y:g}" for x, y in points[needed].tolist())

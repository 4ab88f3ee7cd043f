"""Views through one point, with the image, the contours and the isodoses (Fig. 5)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.report.drawing.markup import Content, Html, join, tag
from GammaPlanLib.report.drawing.pens import GREY, INK, Pen, legend
from GammaPlanLib.report.drawing.view import PLANES, View, picture
from GammaPlanLib.report.pictures.isodoses import ShownDose, pen_of
from GammaPlanLib.support.arrays import Floats, Mask

NEAR_PLANE_MM = 1.0
_CT_WINDOW_HU = (-40.0, 120.0)
_BEYOND_GRID_PEN, _BEYOND_GRID = Pen(GREY, "1 2", 0.6, 0.45), "Beyond the dose grid"
_MARK_PEN = Pen(INK, "", 0.9)


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    shape: Shape
    pen: Pen


@dataclass(frozen=True, eq=False)
class Marks:
    """Points that are drawn in the views whose planes they lie near."""

    name: str
    points_mm: Floats
    outline: str  # an SVG path, relative to the point

    def path(self, view: View) -> str:
        near = np.abs(self.points_mm - view.centre_mm)[:, view.plane.normal] <= NEAR_PLANE_MM
        near &= np.abs(self.points_mm - view.centre_mm).max(axis=1, initial=0) < view.width_mm / 2
        return "".join(f"M{x:.1f} {y:.1f}{self.outline}" for x, y in view.place(self.points_mm[near]))

    def key(self) -> tuple[Html, str]:
        return tag("svg", _MARK_PEN.path(f"M15 6{self.outline}"), viewBox="0 0 30 12"), self.name


@dataclass(frozen=True, eq=False)
class SliceFigure:
    """A view for each dose and plane."""

    title: str
    views: Sequence[View]
    image: Volume | None
    layers: Sequence[Layer]
    doses: Sequence[ShownDose]
    levels: Sequence[Level]
    marks: Marks | None = None
    _seen: set[str] = field(default_factory=set, init=False)  # the titles of the lines that were drawn

    @cached_property
    def svgs(self) -> list[Html]:
        backdrops = _backdrops(self.views, self.image)
        return [
            self._svg(view, backdrop, section, shown)
            for shown in self.doses
            for view, backdrop, section in zip(self.views, backdrops, self.sections, strict=True)
        ]

    def html(self) -> Html:
        captions = [
            [tag("b", f"{shown.label}: ") if shown.label else None, f"{view.plane.name}, {view.position}"]
            for shown in self.doses
            for view in self.views
        ]
        look = "views many" if len(self.views) > len(PLANES) else "views"
        cells = tag("div", list(map(view_cell, self.svgs, captions)), class_=look)
        isodoses = [
            (pen_of(level), level.label if level.label in self._seen else f"{level.label} (not in view)")
            for level in self.levels
        ]
        keys: list[tuple[Pen | Html, str]] = [(layer.pen, layer.name) for cut in self.sections for layer, _ in cut]
        if _BEYOND_GRID in self._seen:
            keys.append((_BEYOND_GRID_PEN, _BEYOND_GRID))
        if self.marks and self.marks.name in self._seen:
            keys.append(self.marks.key())
        return tag("figure", tag("h3", self.title), cells, legend(isodoses), legend(dict.fromkeys(keys)))

    @cached_property
    def sections(self) -> list[list[tuple[Layer, str]]]:
        return [[(layer, path) for layer in self.layers if (path := view.section(layer.shape))] for view in self.views]

    def _svg(self, view: View, backdrop: Html, section: Sequence[tuple[Layer, str]], shown: ShownDose) -> Html:
        dose_gy = shown.on(view)
        lines = [(pen_of(level), view.isodose(dose_gy, level.gy), level.label) for level in self.levels]
        lines += [(layer.pen, path, layer.name) for layer, path in section]  # thin, so on top
        is_unknown = np.isnan(dose_gy)
        if is_unknown.any() and (shown.given or _highest_beside(dose_gy, is_unknown) >= min(self.levels).gy):
            lines.append((_BEYOND_GRID_PEN, view.area(is_unknown), _BEYOND_GRID))
        if self.marks:
            lines.append((Pen("#ffffff", "", 1) if backdrop else _MARK_PEN, self.marks.path(view), self.marks.name))
        self._seen.update(name for _, path, name in lines if path)
        drawn = [(pen.on_image() if backdrop else pen).path(path, name) for pen, path, name in lines if path]
        return view.svg(f"of {self.title}", backdrop, drawn, dark=bool(backdrop))


def view_cell(svg: Html, caption: Content) -> Html:
    return tag("div", svg, tag("p", caption))


def _highest_beside(dose_gy: Floats, is_unknown: Mask) -> float:
    """An isodose up to this ends where the grid does."""
    return float(dose_gy[ndimage.binary_dilation(is_unknown) & np.isfinite(dose_gy)].max(initial=0))


def _backdrops(views: Sequence[View], image: Volume | None) -> list[Html]:
    """CT, known by its air, gets a window for the brain; anything else is stretched over what the views show."""
    slices = np.array([view.values(image) for view in views]) if image else np.array([np.nan])
    if image is None or not np.isfinite(slices).any():
        return [join() for _ in views]
    black, white = np.percentile(slices[np.isfinite(slices)], [0.5, 99.8])
    is_ct = np.percentile(image.values[::8, ::8, ::8], 10) < -500
    return [picture(values, _CT_WINDOW_HU if is_ct else (min(black, white / 4), white)) for values in slices]

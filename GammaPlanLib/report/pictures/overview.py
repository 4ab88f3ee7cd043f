"""Where the targets lie in the head."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.case.case import Case
from GammaPlanLib.report.drawing.markup import Content, Html, join, note, tag
from GammaPlanLib.report.drawing.pens import GREY, Pen, legend
from GammaPlanLib.report.drawing.view import PLANES, SIDE, View, silhouettes
from GammaPlanLib.report.pictures.sides import Midline
from GammaPlanLib.report.pictures.slice_figure import view_cell
from GammaPlanLib.report.pictures.slices import GTV_PEN, PTV_PEN, anatomy_layers
from GammaPlanLib.support.arrays import Floats

BELOW_TARGETS_MM = 120.0  # an outline may run on to the shoulders
SMALL_TARGET, RING = 9.0, 7.0  # in the units of a view: a target that is narrower gets a ring of this radius
_TARGET_PEN, _RING_PEN = replace(PTV_PEN, fill_opacity=0.85), replace(PTV_PEN, width=1.0, fill_opacity=0.0)
_MIDLINE_PEN = Pen(GREY, "5 3", 0.7)


def overview(case: Case, midline: Midline | None) -> Html:
    """Shadows of the head, the organs and the numbered targets, with each target's side in words."""
    layers = [layer for layer in anatomy_layers(case) if layer.pen is not GTV_PEN]
    bounds_mm = bounds_of(np.vstack([layer.shape.bounds_mm for layer in layers]))
    lowest_mm = min(target.ptv.solid.bounds_mm[0, 2] for target in case.targets)
    bounds_mm[0, 2] = max(bounds_mm[0, 2], lowest_mm - BELOW_TARGETS_MM)
    views = [View(plane, bounds_mm.mean(axis=0), 1.2 * np.ptp(bounds_mm, axis=0).max() + 10) for plane in PLANES]
    shadows = [silhouettes(layer.shape, views) for layer in layers]
    centres_mm = np.array([target.ptv.solid.bounds_mm.mean(axis=0) for target in case.targets])
    cells = []
    for side, view in enumerate(views):
        drawn = [
            (_TARGET_PEN if layer.pen is PTV_PEN else layer.pen).path(paths[side], layer.name)
            for layer, paths in zip(layers, shadows, strict=True)
        ]
        if midline and view.plane.normal != 0:
            drawn.insert(0, _MIDLINE_PEN.path(f"M{view.place(midline.centre_mm)[0]:.1f} 18V{SIDE - 18}", "Midline"))
        drawn += [_ring(view, target.ptv.solid.bounds_mm, len(case.targets)) for target in case.targets]
        numbers = _numbers(view.place(centres_mm)) if len(centres_mm) > 1 else None
        cells.append(view_cell(view.svg("of the whole head", drawn, numbers), f"{view.plane.name} projection"))
    keys = [(layer.pen, layer.name) for layer in layers if layer.pen is not PTV_PEN]
    keys += [(_MIDLINE_PEN, "Midline")] if midline else []
    keys.append((_TARGET_PEN, case.targets[0].name if len(case.targets) == 1 else "Targets, by number"))
    return join(tag("figure", tag("div", cells, class_="views"), legend(keys)), _sides(case, midline))


def _ring(view: View, bounds_mm: Floats, targets: int) -> Html:
    """A speck is lost among the organs. Among several targets, its number points to it."""
    corners = view.place(bounds_mm)
    if targets > 1 or np.ptp(corners, axis=0).max() > SMALL_TARGET:
        return join()
    x, y = corners.mean(axis=0)
    circle = f"M{x - RING:.1f} {y:.1f}a{RING:g} {RING:g} 0 1 0 {2 * RING:g} 0a{RING:g} {RING:g} 0 1 0 {-2 * RING:g} 0"
    return _RING_PEN.path(circle, "Round the target")


def _sides(case: Case, midline: Midline | None) -> Content:
    if midline is None:
        return note("No side is named, since there is no outline of a whole, even head that shows the midline.")
    by_side: dict[str, list[str]] = {}
    for number, target in enumerate(case.targets, 1):
        side = midline.side_of(target.ptv.solid) or "too near the midline to name a side"
        by_side.setdefault(side, []).append(f"{number}. {target.name}" if case.targets[1:] else target.name)
    return (
        (tag("p", tag("b", f"{side.capitalize()}: "), ", ".join(names)) for side, names in by_side.items()),
        note("The midline lies halfway across the head outline. A mirrored input would swap the sides."),
    )


def _numbers(places: Floats) -> Html:
    """Each number goes to the nearest free spot, with a line to its target."""
    turns = np.exp(2j * np.pi * (np.arange(12) / 12 - 1 / 12))
    offsets = np.concatenate([distance * turns for distance in (9, 15, 22, 30, 40)])
    targets = places @ [1, 1j]
    taken, leaders, texts = list(targets), [], []
    for number, target in enumerate(targets, 1):
        room = np.abs((target + offsets)[:, None] - taken) * np.where(np.arange(len(taken)) < len(targets), 1.4, 1)
        spot = target + offsets[np.minimum(room.min(axis=1), 10).argmax()]
        taken.append(spot)
        leaders.append(f"M{target.real:.1f} {target.imag:.1f}L{spot.real:.1f} {spot.imag:.1f}")
        texts.append(tag("text", str(number), x=round(spot.real, 1), y=round(spot.imag + 2.5, 1), class_="small"))
    return join(Pen(GREY, width=0.4).path("".join(leaders)), texts)

"""Where the targets lie in the head."""

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.case.case import Case
from GammaPlanLib.report.markup import Html, join, tag
from GammaPlanLib.report.pens import GREY, Pen, legend
from GammaPlanLib.report.slice_figure import view_cell
from GammaPlanLib.report.slices import GTV_PEN, PTV_PEN, anatomy_layers
from GammaPlanLib.report.view import PLANES, View, silhouettes
from GammaPlanLib.support.arrays import Floats

BELOW_TARGETS_MM = 120.0  # an outline may run on to the shoulders


def overview(case: Case) -> Html:
    """Shadows of the head, the organs and the numbered targets."""
    layers = [layer for layer in anatomy_layers(case) if layer.pen is not GTV_PEN]
    bounds_mm = bounds_of(np.vstack([layer.shape.bounds_mm for layer in layers]))
    lowest_mm = min(target.ptv.solid.bounds_mm[0, 2] for target in case.targets)
    bounds_mm[0, 2] = max(bounds_mm[0, 2], lowest_mm - BELOW_TARGETS_MM)
    views = [View(plane, bounds_mm.mean(axis=0), 1.2 * np.ptp(bounds_mm, axis=0).max() + 10) for plane in PLANES]
    shadows = [silhouettes(layer.shape, views) for layer in layers]
    centres_mm = np.array([target.ptv.solid.bounds_mm.mean(axis=0) for target in case.targets])
    cells = []
    for side, view in enumerate(views):
        drawn = [layer.pen.path(paths[side], layer.name) for layer, paths in zip(layers, shadows, strict=True)]
        numbers = _numbers(view.place(centres_mm)) if len(centres_mm) > 1 else None
        cells.append(view_cell(view.svg("of the whole head", drawn, numbers), f"{view.plane.name} projection"))
    keys = [(layer.pen, layer.name) for layer in layers if layer.pen is not PTV_PEN]
    keys.append((PTV_PEN, case.targets[0].name if len(case.targets) == 1 else "Targets, by number"))
    return tag("figure", tag("div", cells, class_="views"), legend(keys))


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

"""Contours and isodoses through each target (Fig. 5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.report.markup import Content, Html, join, note, tag
from GammaPlanLib.report.pens import GREY, ORGAN_COLOURS, TARGET_COLOURS, Pen, legend
from GammaPlanLib.report.view import PLANES, View, picture
from GammaPlanLib.support.arrays import Floats

ISODOSE_PENS = {
    50: Pen("#1e88ff", "5 2.5", 1.1),
    95: Pen("#00b44b", "", 0.9),
    100: Pen("#f2a900", "", 1.7),
    110: Pen("#f02bd2", "1.3 1.5", 1.2),
}
MOST_PIECES = 30  # of one target, each with views of its own
_CT_WINDOW_HU = (-40.0, 120.0)
PTV_PEN = Pen(TARGET_COLOURS[0], "", 0.8, 0.09)
GTV_PEN = Pen(TARGET_COLOURS[0], "6 2 1.5 2", 0.8, 0.09)
_OUTLINE_PEN = Pen(GREY, "", 0.9, 0.06)
_BEYOND_GRID_PEN, _BEYOND_GRID = Pen(GREY, "1 2", 0.6, 0.45), "Beyond the dose grid"


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    shape: Shape
    pen: Pen


@dataclass(frozen=True, eq=False)
class ShownDose:
    label: str  # empty where there is only one
    dose: Volume
    given: bool  # a dose that was read from a file may end anywhere; a plan's grid holds its isodoses


def anatomy_layers(case: Case) -> list[Layer]:
    """The head outline, the protocol's organs and then the targets, in the order of drawing."""
    layers = [Layer(case.outline.name, case.outline.solid, _OUTLINE_PEN)] if case.outline else []
    layers += structure_layers([organ.structure for organ in case.organs])
    for target in case.targets:
        layers.append(Layer(target.name, target.ptv.solid, PTV_PEN))
        layers += [Layer(target.gtv.name, target.gtv.solid, GTV_PEN)] if target.gtv else []
    return layers


def structure_layers(structures: Sequence[Structure], fill_opacity: float = 0.14) -> list[Layer]:
    return [
        Layer(structure.name, structure.solid, Pen(ORGAN_COLOURS[number % len(ORGAN_COLOURS)], "", 0.9, fill_opacity))
        for number, structure in enumerate(structures)
    ]


def views_through(shape: Shape, margin_mm: float, pixels: int) -> list[View]:
    """Three views that hold a shape, through its point nearest its centre: a crescent's centre lies outside it."""
    centre_mm = shape.bounds_mm.mean(axis=0)
    if not shape.contains(centre_mm[None])[0]:
        points_mm = shape.samples(4000).points_mm
        centre_mm = points_mm[np.linalg.norm(points_mm - centre_mm, axis=1).argmin()]
    reach_mm = float(np.abs(shape.bounds_mm - centre_mm).max())
    return [View(plane, centre_mm, 2 * (1.2 * reach_mm + margin_mm), pixels) for plane in PLANES]


def pixels_for(case: Case) -> int:
    """Many targets are mostly small ones, which need fewer."""
    return 160 if len(case.targets) <= 4 else 96


def target_slices(case: Case, doses: Sequence[ShownDose]) -> Iterator[Html]:
    layers = anatomy_layers(case)
    for number, target in enumerate(case.targets, 1):
        levels = [
            (target.prescription_gy * percent / 100, f"{percent} %", pen) for percent, pen in ISODOSE_PENS.items()
        ]
        for piece_name, piece in _pieces(target):
            title = f"{f'{number}. ' if len(case.targets) > 1 else ''}{target.name}{piece_name}"
            views = views_through(piece, 6.0, pixels_for(case))
            yield _slice_figure(title, views, case.structure_set.image, layers, doses, levels)


def hottest_point_slices(structure_set: StructureSet, dose: Volume) -> Html:
    """With no prescription, the isodoses are shares of the maximum."""
    hottest = np.unravel_index(np.argmax(dose.values), dose.values.shape)
    centre_mm, max_gy = dose.grid.positions_mm(np.array(hottest)), float(dose.values[hottest])
    if max_gy <= 0:
        return note("The dose is zero everywhere.")
    reach_mm = np.abs(_bounds_above_mm(dose, 0.3 * max_gy) - centre_mm).max()
    views = [View(plane, centre_mm, 2 * (reach_mm + 10)) for plane in PLANES]
    levels = [
        (max_gy * percent / 100, f"{percent} % of the maximum", pen)
        for percent, pen in zip((30, 50, 80, 95), ISODOSE_PENS.values(), strict=True)
    ]
    layers = structure_layers([structure for structure in structure_set.structures if structure.shape], 0.05)
    doses = [ShownDose("", dose, given=True)]
    return _slice_figure("Through the hottest point", views, structure_set.image, layers, doses, levels)


def view_cell(svg: Html, caption: Content) -> Html:
    return tag("div", svg, tag("p", caption))


def _pieces(target: Target) -> list[tuple[str, Shape]]:
    """One plane cannot show several lesions. Specks under a thousandth of the target get no views."""
    whole = target.ptv.solid
    pieces = sorted(whole.islands(), key=lambda piece: -piece.volume_mm3)
    shown = pieces[:1] + [piece for piece in pieces[1:MOST_PIECES] if piece.volume_mm3 > whole.volume_mm3 / 1000]
    if len(pieces) == 1:
        return [("", whole)]
    return [(f", piece {number} of {len(pieces)}", piece) for number, piece in enumerate(shown, 1)]


def _slice_figure(
    title: str,
    views: list[View],
    image: Volume | None,
    layers: Sequence[Layer],
    doses: Sequence[ShownDose],
    levels: Sequence[tuple[float, str, Pen]],
) -> Html:
    backdrops = _backdrops(views, image)
    sections = [[(layer, path) for layer in layers if (path := view.section(layer.shape))] for view in views]
    keys: dict[tuple[Pen, str], None] = {(layer.pen, layer.name): None for cut in sections for layer, _ in cut}
    cells, seen = [], set()
    for shown in doses:
        for view, backdrop, cut in zip(views, backdrops, sections, strict=True):
            dose_gy = view.values(shown.dose)
            lines = [(pen, view.isodose(dose_gy, gy), name) for gy, name, pen in levels]
            seen |= {name for _, path, name in lines if path}
            lines += [(layer.pen, path, layer.name) for layer, path in cut]  # thin, so on top
            if shown.given and (beyond := view.area(np.isnan(dose_gy))):
                lines.append((_BEYOND_GRID_PEN, beyond, _BEYOND_GRID))
                keys[_BEYOND_GRID_PEN, _BEYOND_GRID] = None
            drawn = [(pen.on_image() if backdrop else pen).path(path, name) for pen, path, name in lines if path]
            caption = [tag("b", f"{shown.label}: ") if shown.label else None, f"{view.plane.name}, {view.position}"]
            cells.append(view_cell(view.svg(f"of {title}", backdrop, drawn, dark=bool(backdrop)), caption))
    isodoses = [(pen, f"{name}, {gy:.4g} Gy{'' if name in seen else ' (not in view)'}") for gy, name, pen in levels]
    return tag("figure", tag("h3", title), tag("div", cells, class_="views"), legend(isodoses), legend(keys))


def _backdrops(views: list[View], image: Volume | None) -> list[Html]:
    """CT, known by its air, gets a window for the brain; anything else is stretched over what the views show."""
    slices = np.array([view.values(image) for view in views]) if image else np.array([np.nan])
    if image is None or not np.isfinite(slices).any():
        return [join() for _ in views]
    black, white = np.percentile(slices[np.isfinite(slices)], [0.5, 99.8])
    is_ct = np.percentile(image.values[::8, ::8, ::8], 10) < -500
    return [picture(values, _CT_WINDOW_HU if is_ct else (min(black, white / 4), white)) for values in slices]


def _bounds_above_mm(dose: Volume, level_gy: float) -> Floats:
    return bounds_of(dose.grid.positions_mm(np.argwhere(dose.values >= level_gy)))

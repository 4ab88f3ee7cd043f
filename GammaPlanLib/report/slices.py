"""Contours and isodoses through each target (Fig. 5), and where the targets lie in the head."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.arrays import Floats
from GammaPlanLib.case import Case, Target
from GammaPlanLib.report.markup import Content, Html, join, note, tag
from GammaPlanLib.report.pens import GREY, ORGAN_COLOURS, TARGET_COLOURS, Pen, legend
from GammaPlanLib.report.view import PLANES, View, picture, silhouettes

ISODOSE_PENS = {
    50: Pen("#1e88ff", "5 2.5", 1.3),
    95: Pen("#00b44b", "", 1.1),
    100: Pen("#f2a900", "", 2.0),
    110: Pen("#f02bd2", "1.5 1.8", 1.5),
}
MOST_PIECES = 30  # of one target, each with views of its own
_CT_WINDOW_HU = (-40.0, 120.0)
_PTV_PEN = Pen(TARGET_COLOURS[0], "", 1.2, 0.10)
_GTV_PEN = Pen(TARGET_COLOURS[0], "6 2 1.5 2", 1.0, 0.12)
_OUTLINE_PEN = Pen(GREY, "", 0.9, 0.06)
_BEYOND_GRID_PEN = Pen(GREY, "1 2", 0.6, 0.35)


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
        layers.append(Layer(target.name, target.ptv.solid, _PTV_PEN))
        layers += [Layer(target.gtv.name, target.gtv.solid, _GTV_PEN)] if target.gtv else []
    return layers


def structure_layers(structures: Sequence[Structure], fill_opacity: float = 0.14) -> list[Layer]:
    return [
        Layer(structure.name, structure.solid, Pen(ORGAN_COLOURS[number % len(ORGAN_COLOURS)], "", 1.2, fill_opacity))
        for number, structure in enumerate(structures)
    ]


def views_through(shape: Shape, margin_mm: float, pixels: int) -> list[View]:
    """Three views that hold a shape, through its point nearest its centre: a crescent's centre lies outside it."""
    points_mm = shape.samples(4000).points_mm
    centre_mm = shape.bounds_mm.mean(axis=0)
    if not shape.contains(centre_mm[None])[0]:
        centre_mm = points_mm[np.linalg.norm(points_mm - centre_mm, axis=1).argmin()]
    reach_mm = float(np.abs(shape.bounds_mm - centre_mm).max())
    return [View(plane, centre_mm, 2 * (1.3 * reach_mm + margin_mm), pixels) for plane in PLANES]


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
            views = views_through(piece, 7.0, pixels_for(case))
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


def overview(case: Case) -> Html:
    """Shadows of the head, the organs and the numbered targets."""
    layers = [layer for layer in anatomy_layers(case) if layer.pen is not _GTV_PEN]
    bounds_mm = bounds_of(np.vstack([layer.shape.bounds_mm for layer in layers]))
    bounds_mm[0, 2] = max(bounds_mm[0, 2], min(target.ptv.solid.bounds_mm[0, 2] for target in case.targets) - 120)
    views = [View(plane, bounds_mm.mean(axis=0), 1.2 * np.ptp(bounds_mm, axis=0).max() + 10) for plane in PLANES]
    shadows = [silhouettes(layer.shape, views) for layer in layers]
    centres_mm = np.array([target.ptv.solid.bounds_mm.mean(axis=0) for target in case.targets])
    cells = []
    for side, view in enumerate(views):
        drawn = [layer.pen.path(paths[side], layer.name) for layer, paths in zip(layers, shadows, strict=True)]
        numbers = [
            tag("text", str(number), x=round(x, 1), y=round(y + 3, 1), class_="small")
            for number, (x, y) in enumerate(view.place(centres_mm) if len(centres_mm) > 1 else (), 1)
        ]
        cells.append(view_cell(view.svg("of the whole head", drawn, numbers), f"{view.plane.name} projection"))
    keys = [(layer.pen, layer.name) for layer in layers if layer.pen is not _PTV_PEN]
    keys.append((_PTV_PEN, case.targets[0].name if len(case.targets) == 1 else "Targets, by number"))
    return tag("figure", tag("h3", "Position in the head"), tag("div", cells, class_="views"), legend(keys))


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
    cells = []
    for shown in doses:
        for view, backdrop, cut in zip(views, backdrops, sections, strict=True):
            dose_gy = view.values(shown.dose)
            drawn = [backdrop, *(layer.pen.path(path, layer.name) for layer, path in cut)]
            drawn += [pen.path(path, name) for gy, name, pen in levels if (path := view.isodose(dose_gy, gy))]
            if shown.given and (beyond := view.area(np.isnan(dose_gy))):
                drawn.append(_BEYOND_GRID_PEN.path(beyond))
                keys[_BEYOND_GRID_PEN, "Beyond the dose grid"] = None
            caption = [tag("b", f"{shown.label}: ") if shown.label else None, f"{view.plane.name}, {view.position}"]
            cells.append(view_cell(view.svg(f"of {title}", drawn, dark=bool(backdrop)), caption))
    isodoses = [(pen, f"{name}, {gy:.4g} Gy") for gy, name, pen in levels]
    return tag("figure", tag("h3", title), tag("div", cells, class_="views"), legend([*isodoses, *keys]))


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

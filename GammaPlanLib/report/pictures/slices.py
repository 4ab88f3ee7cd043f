"""Where the report cuts the patient: through each target, and through each organ's hottest point."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.earlier_dose import earlier_dose
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import positions_of
from GammaPlanLib.report.drawing.markup import Html, join, note
from GammaPlanLib.report.drawing.pens import GREY, ORGAN_COLOURS, TARGET_COLOURS, Pen
from GammaPlanLib.report.drawing.view import PLANES, View
from GammaPlanLib.report.pictures.isodoses import CaseLevels, ShownDose, levels_of_maximum
from GammaPlanLib.report.pictures.slice_figure import NEAR_PLANE_MM, Layer, Marks, SliceFigure
from GammaPlanLib.support.arrays import Floats

MOST_PIECES = 30  # of one target, each with views of its own
LONG_MM, LONG_DIAMETERS = 15.0, 1.5  # a target is long if it exceeds both; the diameter is that of a ball as large
SERIES_SLICES, SERIES_PIXELS = 8, 112
LARGEST_FILLED_CC = 200.0
POINT_VIEW_MM, POINT_VIEW_PIXELS = 40.0, 112
PTV_PEN = Pen(TARGET_COLOURS[0], "", 0.8, 0.09)
GTV_PEN = Pen(TARGET_COLOURS[0], "6 2 1.5 2", 0.8, 0.09)
_OUTLINE_PEN = Pen(GREY, "", 0.9, 0.06)
_PLUS, _CROSSHAIR = "m-2.5 0h5m-2.5-2.5v5", "m-6 0h4m4 0h4m-6-6v4m0 4v4"


def anatomy_layers(case: Case) -> list[Layer]:
    """The head outline, the protocol's organs and then the targets, in the order of drawing."""
    layers = [Layer(case.outline.name, case.outline.solid, _OUTLINE_PEN)] if case.outline else []
    layers += structure_layers([organ.structure for organ in case.organs])
    for target in case.targets:
        layers.append(Layer(target.name, target.ptv.solid, PTV_PEN))
        layers += [Layer(target.gtv.name, target.gtv.solid, GTV_PEN)] if target.gtv else []
    return layers


def structure_layers(structures: Sequence[Structure], fill_opacity: float = 0.14) -> list[Layer]:
    """A structure as large as the brain is not filled, since it would tint every view."""
    layers = []
    for structure, colour in zip(structures, cycle(ORGAN_COLOURS)):
        pen = Pen(colour, "", 0.9, fill_opacity if structure.volume_cc < LARGEST_FILLED_CC else 0.0)
        layers.append(Layer(structure.name, structure.solid, pen))
    return layers


def views_through(shape: Shape, margin_mm: float, pixels: int) -> list[View]:
    """Three views that hold a shape, through its point nearest its centre: a crescent's centre lies outside it."""
    centre_mm = shape.bounds_mm.mean(axis=0)
    if not shape.contains(centre_mm[None])[0]:
        points_mm = shape.samples(4000).points_mm
        centre_mm = points_mm[np.linalg.norm(points_mm - centre_mm, axis=1).argmin()]
    reach_mm = float(np.abs(shape.bounds_mm - centre_mm).max())
    return [View(plane, centre_mm, 2 * (1.2 * reach_mm + margin_mm), pixels) for plane in PLANES]


def views_along(shape: Shape, margin_mm: float) -> list[View]:
    """Evenly spaced cuts across a long shape, whose three central views may show only a waist. None for any other."""
    sides_mm, centre_mm = np.ptp(shape.bounds_mm, axis=0), shape.bounds_mm.mean(axis=0)
    diameter_mm = np.cbrt(6 / np.pi * shape.volume_mm3)
    if sides_mm.max() < max(LONG_MM, LONG_DIAMETERS * diameter_mm):
        return []
    axis = int(sides_mm.argmax())
    plane = next(plane for plane in PLANES if plane.normal == axis)
    width_mm = 1.2 * np.delete(sides_mm, axis).max() + 2 * margin_mm
    offsets_mm = ((np.arange(SERIES_SLICES) + 0.5) / SERIES_SLICES - 0.5) * sides_mm[axis]
    return [View(plane, centre_mm + offset_mm * np.eye(3)[axis], width_mm, SERIES_PIXELS) for offset_mm in offsets_mm]


def pixels_for(case: Case) -> int:
    """Many targets are mostly small ones, which need fewer."""
    return 160 if len(case.targets) <= 4 else 96


def target_figures(result: Result, doses: Sequence[ShownDose], *, series: bool = False) -> Iterator[SliceFigure]:
    """Three views through each piece of each target, or with `series` the slices along each long one."""
    case = result.case
    anatomy, levels = _Anatomy(case), CaseLevels(case)
    foci_mm = positions_of(result.plan.shots if result.plan else ())
    marks = Marks(f"Shot within {NEAR_PLANE_MM:g} mm of the plane", foci_mm, _PLUS) if len(doses) == 1 else None
    for number, target in enumerate(case.targets, 1):
        for piece_name, piece in _pieces(target):
            views = views_along(piece, 6.0) if series else views_through(piece, 6.0, pixels_for(case))
            if not views:
                continue
            name = f"{number}. {target.name}" if len(case.targets) > 1 else target.name
            title = f"{name}{piece_name}, slice by slice" if series else f"{name}{piece_name}"
            layers = anatomy.in_view(views)
            own_levels = levels.among(_shapes(anatomy.meeting(piece.bounds_mm)), _shapes(layers))
            yield SliceFigure(title, views, case.structure_set.image, layers, doses, own_levels, marks)


def target_slices(result: Result) -> Html:
    return join(figure.html() for figure in target_figures(result, [ShownDose.of(result)]))


def slices_through(result: Result, point_mm: ArrayLike, title: str, width_mm: float = POINT_VIEW_MM) -> Html:
    """Three views through any point, with the contours and the isodoses of the new dose."""
    case, views = result.case, [View(plane, np.asarray(point_mm, float), width_mm) for plane in PLANES]
    layers = _Anatomy(case).in_view(views)
    levels = CaseLevels(case).among(_shapes(layers), _shapes(layers))
    return SliceFigure(title, views, case.structure_set.image, layers, [ShownDose.of(result)], levels).html()


def organ_slices(result: Result, label: str = "") -> Iterator[Html]:
    """In the dose on which the organ is judged. After an earlier treatment, its two parts follow."""
    case, new = result.case, ShownDose.of(result, label)
    anatomy, levels = _Anatomy(case), CaseLevels(case)
    earlier = ShownDose("Earlier", None, new.given, earlier_dose(case)) if case.earlier else None
    judged = replace(new, label="Sum", earlier=earlier.earlier) if earlier else new
    for organ in case.organs:
        row = result.evaluation.judged_dose(organ)
        if row is None or row.hottest_lps_mm is None or not row.max_gy:
            continue
        point_mm = np.array(row.hottest_lps_mm)
        views = [View(plane, point_mm, POINT_VIEW_MM, POINT_VIEW_PIXELS) for plane in PLANES]
        where = " within the dose grid" if row.outside_percent else ""
        summed = " with the earlier dose" if earlier else ""
        unit = "Gy of physical dose" if any(goal.alpha_beta_gy for goal in case.goals) else "Gy"
        layers = anatomy.in_view(views)
        figure = SliceFigure(
            f"{row.name}: its hottest point{where}{summed}, {row.max_gy:.2f} {unit}",
            views,
            case.structure_set.image,
            layers,
            [judged],
            levels.at_organ(organ, row.max_gy, _shapes(layers)),
            Marks("Hottest point", point_mm[None], _CROSSHAIR),
        )
        yield figure.html()
        if earlier:
            parts = [replace(new, label="New"), earlier, judged]
            yield replace(figure, title=f"{row.name}: the parts of that sum", views=views[:1], doses=parts).html()


def hottest_point_slices(structure_set: StructureSet, dose: Volume) -> Html:
    """With no prescription, the isodoses are shares of the maximum."""
    hottest = np.unravel_index(np.argmax(dose.values), dose.values.shape)
    centre_mm, max_gy = dose.grid.positions_mm(np.array(hottest)), float(dose.values[hottest])
    if max_gy <= 0:
        return note("The dose is zero everywhere.")
    reach_mm = np.abs(_bounds_above_mm(dose, 0.3 * max_gy) - centre_mm).max()
    views = [View(plane, centre_mm, 2 * (reach_mm + 10)) for plane in PLANES]
    layers = structure_layers([structure for structure in structure_set.structures if structure.shape], 0.05)
    doses, levels = [ShownDose("", dose, given=True)], levels_of_maximum(max_gy)
    return SliceFigure("Through the hottest point", views, structure_set.image, layers, doses, levels).html()


class _Anatomy:
    """With a hundred lesions, each view must not try them all in turn."""

    def __init__(self, case: Case) -> None:
        self._layers = anatomy_layers(case)
        self._bounds_mm = np.array([layer.shape.bounds_mm for layer in self._layers])

    def in_view(self, views: Sequence[View]) -> list[Layer]:
        return self.meeting(widened(bounds_of(np.array([view.centre_mm for view in views])), views[0].width_mm / 2))

    def meeting(self, bounds_mm: Floats) -> list[Layer]:
        low_mm, high_mm = bounds_mm
        meets = ((self._bounds_mm[:, 0] <= high_mm) & (self._bounds_mm[:, 1] >= low_mm)).all(axis=1)
        return [self._layers[number] for number in np.flatnonzero(meets)]


def _shapes(layers: Sequence[Layer]) -> set[Shape]:
    return {layer.shape for layer in layers}


def _pieces(target: Target) -> list[tuple[str, Shape]]:
    """One plane cannot show several lesions. Specks under a thousandth of the target get no views."""
    whole = target.ptv.solid
    pieces = sorted(whole.islands(), key=lambda piece: -piece.volume_mm3)
    shown = pieces[:1] + [piece for piece in pieces[1:MOST_PIECES] if piece.volume_mm3 > whole.volume_mm3 / 1000]
    if len(pieces) == 1:
        return [("", whole)]
    return [(f", piece {number} of {len(pieces)}", piece) for number, piece in enumerate(shown, 1)]


def _bounds_above_mm(dose: Volume, level_gy: float) -> Floats:
    return bounds_of(dose.grid.positions_mm(np.argwhere(dose.values >= level_gy)))

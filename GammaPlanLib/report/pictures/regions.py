"""The artificial regions and their isocentres (Fig. 4)."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from GammaPlanLib.anatomy.region import REGION_COLOURS, Region
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.report.drawing.markup import Content, Html, join, number, table, tag
from GammaPlanLib.report.drawing.pens import GREY, INK, Pen, legend
from GammaPlanLib.report.drawing.view import View
from GammaPlanLib.report.pictures.slice_figure import view_cell
from GammaPlanLib.report.pictures.slices import pixels_for, views_through
from GammaPlanLib.support.arrays import Floats

NEAR_PLANE_MM = 2.0
MOST_TARGETS_IN_THREE_VIEWS = 4
_MEANINGS = {
    "OT": "inside an organ",
    "Ring": "around that overlap",
    "T'": "the rest of the target",
    "CV": "central volume",
    "BR": "boundary ring",
}
_ORGAN_PEN = Pen(GREY, "4 2", 1.0)


def regions_and_isocentres(result: Result, targets: Sequence[Target]) -> Content:
    """Of these targets. Where a plan has no isocentres on record, its shots show them."""
    shots = result.plan.shots if result.plan else ()
    points_mm = np.array([point.position_lps_mm for point in result.isocentres or shots]).reshape(-1, 3)
    names = {target.name for target in targets}
    regions = [region for region in result.regions if region.target in names]
    if not regions:
        return None
    kinds = [kind for kind in _MEANINGS if any(region.kind == kind for region in regions)]
    keys: list[tuple[Pen | Html, Content]] = [(_pen(kind), f"{kind}: {_MEANINGS[kind]}") for kind in kinds]
    keys += [(_ORGAN_PEN, "Organ")] if result.case.organs else []
    keys += [
        (tag("svg", _dot(15, 6, near), viewBox="0 0 30 12"), name)
        for near, name in ((True, f"Isocentre within {NEAR_PLANE_MM:g} mm of the plane"), (False, "farther, projected"))
    ]
    figures = list(_figures(result, targets, points_mm))
    if len(targets) > MOST_TARGETS_IN_THREE_VIEWS:
        return join(legend(keys), tag("div", figures, class_="views many"), _region_table(result, regions, points_mm))
    return join(figures, legend(keys), _region_table(result, regions, points_mm))


def _figures(result: Result, targets: Sequence[Target], points_mm: Floats) -> Iterator[Html]:
    case = result.case
    for target in targets:
        views = views_through(target.ptv.solid, 2.0, pixels_for(case))
        own = np.abs(points_mm - views[0].centre_mm).max(axis=1, initial=0) < views[0].width_mm / 2
        shapes = [(organ.name, organ.structure.solid, _ORGAN_PEN) for organ in case.organs]
        shapes += [(r.name, r.shape, _pen(r.kind)) for r in result.regions if r.target == target.name]
        shapes.append((target.name, target.ptv.solid, Pen(INK, "", 0.8)))
        many = len(targets) > MOST_TARGETS_IN_THREE_VIEWS
        cells = []
        for view in views[:1] if many else views:
            drawn = [pen.path(path, name) for name, shape, pen in shapes if (path := view.section(shape))]
            svg = view.svg(f"of the regions of {target.name}", drawn, _dots(view, points_mm[own]))
            cells.append(view_cell(svg, f"{target.name if many else view.plane.name}, {view.position}"))
        yield cells[0] if many else tag("figure", tag("h3", target.name), tag("div", cells, class_="views"))


def _region_table(result: Result, regions: Sequence[Region], points_mm: Floats) -> Html:
    by_name = Counter(isocentre.region for isocentre in result.isocentres)
    target_mm3 = {
        name: sum(region.shape.volume_mm3 for region in regions if region.target == name)
        for name in {region.target for region in regions}
    }
    counts = [
        by_name[region.name] if any(by_name) else int(region.shape.contains(points_mm).sum()) for region in regions
    ]
    rows = [
        [
            region.name,
            number(region.shape.volume_mm3 / 1000, 2),
            number(100 * region.shape.volume_mm3 / target_mm3[region.target]),
            str(count),
        ]
        for region, count in zip(regions, counts, strict=True)
    ]
    rows += [["Elsewhere", "", "", str(len(points_mm) - sum(counts))]] if sum(counts) < len(points_mm) else []
    return table(["Region", "Volume, cc", "Share of its target, %", "Isocentres"], rows, "lr")


def _pen(kind: str) -> Pen:
    return Pen("#" + "".join(f"{round(255 * part):02x}" for part in REGION_COLOURS[kind]), "", 0.5, 0.6)


def _dots(view: View, points_mm: Floats) -> list[Html]:
    near = np.abs(points_mm - view.centre_mm)[:, view.plane.normal] <= NEAR_PLANE_MM
    places = view.place(points_mm).round(1)
    return [_dot(places[index, 0], places[index, 1], near[index]) for index in np.argsort(near, kind="stable")]


def _dot(x: float, y: float, near: bool) -> Html:
    return tag("circle", cx=x, cy=y, r=3 if near else 1.8, class_="near" if near else "far")

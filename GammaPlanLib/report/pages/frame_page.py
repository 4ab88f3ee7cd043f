"""The page that goes with a frame: its figures, and the fitted rods drawn on slices of the image."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.fiducials import box
from GammaPlanLib.fiducials.finder import MIRROR_CAUTION, floor_of
from GammaPlanLib.fiducials.found import FrameFit
from GammaPlanLib.physics.frame import LEKSELL_AXES_IN_LPS, LEKSELL_CENTRE_MM
from GammaPlanLib.report.drawing.markup import (
    Content,
    Html,
    document,
    facts,
    heading,
    note,
    number,
    section,
    table,
    tag,
)
from GammaPlanLib.report.drawing.pens import Pen, legend
from GammaPlanLib.report.drawing.view import PLANES, SIDE, View, picture
from GammaPlanLib.report.pictures.slice_figure import view_cell
from GammaPlanLib.report.sections.record import warnings_section
from GammaPlanLib.support.about import NAME
from GammaPlanLib.support.arrays import Floats

_ROD_PEN, _STRAY_PEN = Pen("#1e90ff", "", 0.8), Pen("#ff4d4d", "", 0.9)
_AXIAL_WIDTH_MM, _PLATE_WIDTH_MM, _PIXELS = 230.0, 160.0, 400
_RING_MM = 4.5
_TITLE = "Leksell frame"


def frame_html(fit: FrameFit, image: Volume, name: str, warnings: Sequence[str]) -> str:
    """`name` is the input's, and `warnings` are all that the user was given."""
    distances = f"The markers lie {fit.mean_mm:.2f} mm from the rods on average, and {fit.worst_mm:.2f} mm at worst"
    centre_mm = box.moved(np.full(3, LEKSELL_CENTRE_MM), np.linalg.inv(fit.image_to_leksell))
    figures = [
        ("Markers", f"{len(fit.distances_mm)} used, {len(fit.left_out_lps_mm)} left out as no part of a rod"),
        ("Tilt", f"{fit.tilt_deg:.2f}° against the image's axes"),
        ("Centre", f"Leksell (100, 100, 100) is at LPS ({', '.join(number(mm, 2) for mm in centre_mm)}) mm"),
    ]
    banner = tag("p", tag("strong", distances), class_="banner")
    return document(
        _TITLE,
        name,
        section("fit", "Fit", banner, facts(figures), tag("p", tag("b", MIRROR_CAUTION))),
        warnings_section(warnings),
        section("slices", "The fit on the image", _slices(fit, image)),
        section("rods", "Rods", _rods(fit)),
    )


def is_frame_page(path: Path) -> bool:
    """Left beside a new transform, it would show the fit of another."""
    with suppress(OSError), path.open("rb") as file:
        return f"<title>{NAME}: {_TITLE}</title>".encode() in file.read(4096)
    return False


def _rods(fit: FrameFit) -> Html:
    leksell_mm = box.moved(fit.points_lps_mm, np.array(fit.image_to_leksell))
    rods = box.nearest_rods(leksell_mm)[0]
    rows = []
    for rod, name in enumerate(box.ROD_NAMES):
        z_mm, own_mm = leksell_mm[rods == rod, 2], fit.distances_mm[rods == rod]
        seen = f"{z_mm.min():.0f} to {z_mm.max():.0f}"
        rows.append([name.capitalize(), str(len(z_mm)), seen, number(own_mm.mean(), 2), number(own_mm.max(), 2)])
    header = ["Rod", "Markers", heading("Seen at Z", "mm"), heading("Mean", "mm"), heading("Worst", "mm")]
    return table(header, rows, "lr")


def _slices(fit: FrameFit, image: Volume) -> Content:
    """The image is turned into the frame's own axes, in which the rods lie where the box has them."""
    matrix, grid = np.array(fit.image_to_leksell), image.grid
    turn = LEKSELL_AXES_IN_LPS @ matrix[:3, :3]
    upright = Volume(image.values, Grid(grid.shape, _shown(box.moved(grid.origin_mm, matrix)), grid.axes_mm @ turn.T))
    window = (min(floor_of(image), float(np.percentile(image.values[::4, ::4, ::4], 30))), _rod_level(fit, image))
    strays_mm = _shown(box.moved(fit.left_out_lps_mm, matrix))
    seen_z_mm = box.moved(fit.points_lps_mm, matrix)[:, 2]

    axial, plates = [], []
    for z_mm in np.percentile(seen_z_mm, [10, 50, 90]).round():
        view = View(PLANES[0], _shown(np.array([100, 100, z_mm])), _AXIAL_WIDTH_MM, _PIXELS)
        rods_mm = _shown(box.on_rods(np.arange(len(box.ROD_NAMES)), np.full(len(box.ROD_NAMES), z_mm)))
        svg = view.svg("of the box", picture(view.values(upright), window), _rings(view, rods_mm, _ROD_PEN), dark=True)
        axial.append(view_cell(svg, f"Z = {z_mm:.0f} mm"))
    for side, x_mm in (("Right", box.RIGHT_X_MM), ("Left", box.LEFT_X_MM)):
        view = View(PLANES[2], _shown(np.array([x_mm, 100, 100])), _PLATE_WIDTH_MM, _PIXELS)
        ends = zip(view.place(_shown(box.ROD_TOPS_MM[:3])), view.place(_shown(box.ROD_FEET_MM[:3])), strict=True)
        rods = _ROD_PEN.path("".join(f"M{top[0]:.1f} {top[1]:.1f}L{foot[0]:.1f} {foot[1]:.1f}" for top, foot in ends))
        strays = _rings(view, strays_mm[strays_mm[:, 0] * view.centre_mm[0] > 0], _STRAY_PEN)
        svg = view.svg("of a side plate", picture(view.values(upright), window), rods, strays, dark=True)
        plates.append(view_cell(svg, f"{side} plate, X = {x_mm:.0f} mm"))
    return [
        tag("figure", tag("div", axial, class_="views"), tag("div", plates, class_="views")),
        legend([(_ROD_PEN, "Where the fit puts the rods"), (_STRAY_PEN, "A marker that was left out")]),
        note("The slices follow the frame's axes. Each ring should hold one bright spot, at its centre."),
    ]


def _rod_level(fit: FrameFit, image: Volume) -> float:
    return float(np.median(image.at(fit.points_lps_mm)))


def _shown(leksell_mm: Floats) -> Floats:
    """Along the patient's axes from the frame's centre, as a `View` takes points."""
    return np.asarray((leksell_mm - LEKSELL_CENTRE_MM) @ LEKSELL_AXES_IN_LPS)


def _rings(view: View, centres_mm: Floats, pen: Pen) -> Html:
    radius = _RING_MM * SIDE / _AXIAL_WIDTH_MM
    circle = f"a{radius:.1f} {radius:.1f} 0 1 0 0.01 0z"
    return pen.path("".join(f"M{x:.1f} {y - radius:.1f}{circle}" for x, y in view.place(centres_mm)))

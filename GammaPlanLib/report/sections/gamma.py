"""The gamma index in a report: the pass rate, and a map in three planes."""

import base64
import io
import math
from collections.abc import Sequence

import numpy as np

from GammaPlanLib.analysis.gamma import GammaIndex
from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.report.drawing.markup import UNKNOWN, Html, facts, join, note, tag
from GammaPlanLib.report.drawing.pens import Pen, legend
from GammaPlanLib.report.drawing.view import PLANES, SIDE, View

# Blue passes and red fails; in grey, what fails is the darker.
_BANDS = (
    (0.5, "#d9e9f6", "up to 0.5"),
    (1.0, "#8fbfe0", "0.5 to 1"),
    (1.5, "#e8703a", "1 to 1.5: fails"),
    (math.inf, "#9c1218", "over 1.5: fails"),
)


def gamma_section(gamma: GammaIndex, labels: Sequence[str]) -> Html:
    """`labels` names the evaluated dose and the reference."""
    tiles = [
        ("Pass rate", pass_rate(gamma.pass_percent)),
        ("Criteria", f"{gamma.criteria.dose_percent:g} % / {gamma.criteria.distance_mm:g} mm"),
        ("Points judged", f"{len(gamma.values):,}"),
    ]
    scale = "its dose at that point" if gamma.criteria.local else "that maximum"
    method = note(
        f"“{labels[1]}” is the reference. Where it has {gamma.criteria.threshold_percent:g} % or more of its maximum, "
        f"{gamma.reference_max_gy:.2f} Gy, points {gamma.map.grid.spacing_mm.max():.2g} mm apart are judged against "
        f"“{labels[0]}”. A point passes if gamma is 1 or less. The dose criterion is a share of {scale}. "
        "Neither dose is scaled or shifted."
    )
    return join(facts(tiles, "tiles"), gamma_map(gamma), method)


def pass_rate(percent: float | None) -> str:
    """Rounded down, so that 100 % means every point."""
    return UNKNOWN if percent is None else f"{math.floor(round(10 * percent, 9)) / 10:.1f} %"


def gamma_map(gamma: GammaIndex, title: str = "") -> Html:
    if gamma.pass_percent is None:
        return Html()
    cells = []
    for view in _views(gamma):
        caption = tag("p", f"{view.plane.name}, {view.position}")
        cells.append(tag("div", view.svg("of the gamma index", _picture(gamma, view)), caption))
    keys = legend((Pen(colour, "", 0, 1.0), name) for _, colour, name in _BANDS)
    return tag("figure", tag("h3", title) if title else None, tag("div", cells, class_="views"), keys)


def _views(gamma: GammaIndex) -> list[View]:
    """In each direction, the plane in which most points fail; if none does, that in which most are judged."""
    judged_mm = gamma.map.grid.positions_mm(np.argwhere(np.isfinite(gamma.map.values)))
    failed = gamma.values > 1
    shown_mm = judged_mm[failed] if failed.any() else judged_mm
    bounds_mm = bounds_of(judged_mm)
    width_mm = 1.15 * np.ptp(bounds_mm, axis=0).max() + 6
    views = []
    for plane in PLANES:
        slab = np.rint((shown_mm[:, plane.normal] - bounds_mm[0, plane.normal]) / gamma.map.grid.spacing_mm.min())
        centre_mm = bounds_mm.mean(axis=0)
        centre_mm[plane.normal] = np.median(shown_mm[slab == np.bincount(slab.astype(int)).argmax(), plane.normal])
        views.append(View(plane, centre_mm, float(width_mm), SIDE))
    return views


def _picture(gamma: GammaIndex, view: View) -> Html:
    """Each pixel shows its own voxel: interpolating would hide single ones that fail."""
    from PIL import Image

    offsets_mm = ((np.arange(view.pixels) + 0.5) / view.pixels - 0.5) * view.width_mm
    points_mm = view.centre_mm + np.outer(offsets_mm, view.plane.down)[:, None] + np.outer(offsets_mm, view.plane.right)
    grid = gamma.map.grid
    voxels = np.clip(np.rint(grid.index_of(points_mm)), 0, np.array(grid.shape) - 1).astype(int)
    values = np.where(grid.covers(points_mm), gamma.map.values[tuple(np.moveaxis(voxels, -1, 0))], np.nan)
    bands = np.searchsorted([top for top, _, _ in _BANDS], values)  # NaN sorts last, and so is white
    colours = np.array([list(bytes.fromhex(colour[1:])) for _, colour, _ in _BANDS] + [[255] * 3], np.uint8)
    png = io.BytesIO()
    Image.fromarray(colours[bands]).save(png, "PNG")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return tag("image", href=source, width=SIDE, height=SIDE)

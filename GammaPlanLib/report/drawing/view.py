"""A square axial, coronal or sagittal view of the patient, and what can be drawn on it."""

import base64
import io
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.report.drawing.isolines import isolines
from GammaPlanLib.report.drawing.markup import Content, Html, join, tag
from GammaPlanLib.support.arrays import Floats, Mask

SIDE = 232  # of a view, in the units of its SVG
_SCALE_BARS_MM = (500, 200, 100, 50, 20, 10, 5, 2, 1)
_SILHOUETTE_CELLS = 56
_OFF_VIEW = 3  # pixels
_SPLINE_VOXELS = 4  # beyond these, a voxel has no say in a spline


@dataclass(frozen=True)
class Plane:
    """As a radiologist reads it: from the feet, from the front and from the patient's left."""

    name: str
    normal: int  # the LPS axis that is cut
    down: tuple[int, int, int]
    right: tuple[int, int, int]
    letters: str  # at the left, right, top and bottom


PLANES = (
    Plane("Axial", 2, down=(0, 1, 0), right=(1, 0, 0), letters="RLAP"),
    Plane("Coronal", 1, down=(0, 0, -1), right=(1, 0, 0), letters="RLSI"),
    Plane("Sagittal", 0, down=(0, 0, -1), right=(0, 1, 0), letters="APSI"),
)


@dataclass(frozen=True, eq=False)
class View:
    """Outlines are returned as SVG paths, empty where there is nothing to draw."""

    plane: Plane
    centre_mm: Floats
    width_mm: float
    pixels: int = 160

    @cached_property
    def points_mm(self) -> Floats:
        """[row, column, xyz] of the pixels' centres."""
        offsets_mm = ((np.arange(self.pixels) + 0.5) / self.pixels - 0.5) * self.width_mm
        down_mm, right_mm = np.outer(offsets_mm, self.plane.down), np.outer(offsets_mm, self.plane.right)
        return np.asarray(self.centre_mm + down_mm[:, None] + right_mm)

    @property
    def position(self) -> str:
        return f"{'xyz'[self.plane.normal]} = {round(self.centre_mm[self.plane.normal], 1) + 0.0:.1f} mm"

    def place(self, points_mm: Floats) -> Floats:
        """Across and down in the SVG, of points projected onto the plane."""
        along_mm = (points_mm - self.centre_mm) @ np.array([self.plane.right, self.plane.down]).T
        return np.asarray(SIDE * (0.5 + along_mm / self.width_mm))

    def values(self, volume: Volume) -> Floats:
        """NaN beyond the volume's grid."""
        values = np.full((self.pixels, self.pixels), np.nan)
        covered = volume.grid.covers(self.points_mm)
        values[covered] = volume.at(self.points_mm[covered])
        return values

    def smooth_values(self, volume: Volume) -> Floats:
        """By cubic splines, since straight lines between voxels would shrink the isodoses of a small shot."""
        corners_mm = self.points_mm[[0, -1], [0, -1]]
        window = volume.grid.window(widened(bounds_of(corners_mm), _SPLINE_VOXELS * volume.grid.spacing_mm.max()))
        values = np.full((self.pixels, self.pixels), np.nan)
        covered = volume.grid.covers(self.points_mm)
        if covered.any():
            index = volume.grid.cropped(window).index_of(self.points_mm[covered]).T
            values[covered] = ndimage.map_coordinates(volume.values[window], index, mode="mirror", output=float)
        return values

    def isodose(self, dose_gy: Floats, level_gy: float) -> str:
        """The dose, like the mask of `area`, may have any number of pixels."""
        return _path([_placed(line, len(dose_gy)) for line in isolines(dose_gy, level_gy)])

    def area(self, mask: Mask) -> str:
        if mask.all():
            return f"M-9-9H{SIDE + 9}V{SIDE + 9}H-9z"
        if not mask.any():
            return ""
        wider = np.pad(mask, _OFF_VIEW, "edge")  # so that what the view cuts off is closed out of sight
        return _path([_placed(line - _OFF_VIEW, len(mask)) for line in _borders(wider)])

    def section(self, shape: Shape) -> str:
        """Where the plane cuts a shape."""
        (low, high), normal = shape.bounds_mm, self.plane.normal
        if not low[normal] <= self.centre_mm[normal] <= high[normal]:
            return ""
        corners = np.sort(self.place(shape.bounds_mm), axis=0) * self.pixels / SIDE
        (left, top), (right, bottom) = np.clip([np.floor(corners[0]), np.ceil(corners[1])], 0, self.pixels).astype(int)
        if left == right or top == bottom:
            return ""
        mask = np.zeros((self.pixels, self.pixels), bool)
        mask[top:bottom, left:right] = shape.contains(self.points_mm[top:bottom, left:right])
        return self.area(mask)

    def svg(self, description: str, *layers: Content, dark: bool = False) -> Html:
        label = f"{self.plane.name} view {description}"
        look = "view dark" if dark else "view"
        return tag(
            "svg", *layers, self._labels(), viewBox=f"0 0 {SIDE} {SIDE}", class_=look, role="img", aria_label=label
        )

    def _labels(self) -> Html:
        places = ((9, SIDE / 2 + 4), (SIDE - 9, SIDE / 2 + 4), (SIDE / 2, 14), (SIDE / 2, SIDE - 6))
        bar_mm = next(length for length in _SCALE_BARS_MM if length <= self.width_mm / 3)
        bar = SIDE * bar_mm / self.width_mm
        return join(
            (tag("text", letter, x=x, y=y) for letter, (x, y) in zip(self.plane.letters, places, strict=True)),
            tag("path", d=f"M8 {SIDE - 11}v4h{bar:.1f}v-4", class_="scale"),
            tag("text", f"{bar_mm} mm", x=8, y=SIDE - 14, class_="length"),
        )


def silhouettes(shape: Shape, views: list[View]) -> list[str]:
    """The shadow that a shape casts on each view."""
    spacing_mm = max(np.ptp(shape.bounds_mm, axis=0).max() / _SILHOUETTE_CELLS, views[0].width_mm / SIDE)
    grid = Grid.around(shape.bounds_mm, spacing_mm)
    mask = shape.mask_on(grid)
    return [
        _path(
            [
                view.place(grid.positions_mm(np.insert(line, view.plane.normal, 0, axis=1)))
                for line in _borders(np.asarray(mask.any(axis=view.plane.normal)))
            ]
        )
        for view in views
    ]


def picture(values: Floats, window: tuple[float, float]) -> Html:
    """An image slice that fills a view, black where there is none."""
    from PIL import Image

    black, white = window
    grey = np.clip((np.nan_to_num(values, nan=black) - black) / max(white - black, 1e-30), 0, 1)
    jpeg = io.BytesIO()
    Image.fromarray((255 * grey).astype(np.uint8)).save(jpeg, "JPEG", quality=88)
    source = "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()
    return tag("image", href=source, width=SIDE, height=SIDE)


def _placed(line: Floats, pixels: int) -> Floats:
    return (line[:, ::-1] + 0.5) * SIDE / pixels


def _borders(mask: Mask) -> list[Floats]:
    """Closed lines around a mask. Smoothing rounds the pixels' steps, but no pixel changes sides."""
    padded = np.pad(mask, 1)
    smooth = ndimage.gaussian_filter(padded.astype(np.float32), 1.0)
    return [line - 1 for line in isolines(np.where(padded, smooth.clip(0.55), smooth.clip(0, 0.45)), 0.5)]


def _path(lines: list[Floats]) -> str:
    """Relative steps to a tenth of a unit keep the file small."""
    parts = []
    for line in lines:
        points = np.vstack([line[: -1 : 2 if len(line) > 40 else 1], line[-1:]]).round(1)
        numbers = (*points[0].tolist(), *np.diff(points, axis=0).round(1).ravel().tolist())
        parts.append((("M%g %gl" + "%g " * (len(numbers) - 2)) % numbers).replace(" -", "-"))
    return "".join(parts)

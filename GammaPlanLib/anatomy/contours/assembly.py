"""Structures from planar contours, as DICOM and SlicerRT hold them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.contours.pieces import Pieces
from GammaPlanLib.anatomy.contours.planes import Planes
from GammaPlanLib.anatomy.contours.runs import TooIntricate
from GammaPlanLib.anatomy.contours.shape import ContourShape
from GammaPlanLib.anatomy.contours.tilted import TiltedPieces, by_view
from GammaPlanLib.anatomy.contours.zigzag import zigzag_height_mm
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.support.arrays import Floats, Integers, Point
from GammaPlanLib.support.limits import MAX_EXTENT_MM, MAX_POSITION_MM

THINNEST_LOOP_MM = 0.11
_MOST_MISSING_PLANES = 2  # a wider gap between two tapering ends parts two islands, and is no fault
_TAPERED, _ALIKE, _SPECK = (
    0.8,
    0.5,
    0.02,
)  # shares of the piece's widest contour, of the facing one, of the ROI's widest
_MOST_IMAGES_A_STEP = 2.5
_NOT_PARALLEL = "has contours that do not lie on parallel planes. Export it on the image planes."


@dataclass(frozen=True, eq=False)
class Roi:
    name: str
    number: int
    loops_mm: Sequence[Floats]  # closed loops in LPS, a point a row
    colour: tuple[float, float, float] | None = None
    flaw: str = ""  # found by the reader: why this ROI cannot be a solid, with the remedy
    warnings: tuple[str, ...] = ()
    point_mm: Point | None = None  # of a point ROI, which has no loops
    even_odd: bool = False  # DICOM's CLOSEDPLANAR_XOR: where loops overlap, they cancel


class _Flaw(Exception):
    """Why an ROI is no solid, with the remedy."""


@dataclass(frozen=True, eq=False)
class _View:
    """The loops of an ROI that lie on parallel planes: nearly always all of them."""

    loops_mm: Sequence[Floats]
    pieces: Pieces


def structures_from_contours(rois: Sequence[Roi], image_spacing_mm: float | None = None) -> tuple[Structure, ...]:
    """One structure for each ROI. An ROI that is no solid has a flaw in place of a shape."""
    drawn = [_with_views(roi) for roi in rois]
    spacings_mm = [min(filter(None, (view.pieces.spacing_mm for view in views)), default=None) for _, views in drawn]
    structures = []
    for index, (roi, views) in enumerate(drawn):
        # The finest, because outlines are often drawn on every second image.
        others_mm = min(filter(None, spacings_mm[:index] + spacings_mm[index + 1 :]), default=None)
        structure = Structure(roi.name, None, roi.number, roi.colour, flaw=roi.flaw, point_mm=roi.point_mm)
        try:
            shape, warnings = _solid(roi, views, image_spacing_mm, others_mm) if views else (None, ())
            structures.append(replace(structure, shape=shape, warnings=warnings))
        except _Flaw as flaw:
            structures.append(replace(structure, flaw=str(flaw)))
    return tuple(structures)


def _with_views(roi: Roi) -> tuple[Roi, list[_View]]:
    try:
        loops_mm = [] if roi.flaw else _cleaned(roi.loops_mm)
        if not loops_mm:
            return roi, []
        planes = Planes.of(loops_mm)
        groups = [(loops_mm, planes)] if planes else [(loops, Planes.of(loops)) for loops in by_view(loops_mm)]
        views = [_View(loops, Pieces.of(loops, own, even_odd=roi.even_odd)) for loops, own in groups if own]
        if not views or len(views) < len(groups) or not (planes or all(view.pieces.spacing_mm for view in views)):
            raise _Flaw(_NOT_PARALLEL)
        return roi, views
    except TooIntricate:
        return replace(roi, flaw="has contours too intricate to be anatomy. Simplify them, or export it again."), []
    except _Flaw as flaw:
        return replace(roi, flaw=str(flaw)), []


def _cleaned(loops_mm: Sequence[Floats]) -> list[Floats]:
    """Without loops that enclose nothing."""
    loops = [np.asarray(loop, float) for loop in loops_mm if len(loop)]
    if not loops:
        return []
    points_mm = np.concatenate(loops)
    if not (np.abs(points_mm) < MAX_POSITION_MM).all() or np.ptp(points_mm, axis=0).max() > MAX_EXTENT_MM:
        raise _Flaw(f"has points that are not numbers, or over {MAX_EXTENT_MM:.0f} mm apart. Export it again.")
    widths_mm = _widths_mm(points_mm, np.array([len(loop) for loop in loops]))
    if loops := [_one_lap(loop) for loop, mm in zip(loops, widths_mm, strict=True) if mm > THINNEST_LOOP_MM]:
        return loops
    raise _Flaw("has only points and lines, so no volume. Draw it as closed contours.")


def _widths_mm(points_mm: Floats, lengths: Integers) -> Floats:
    """Of each loop, across its longest direction and within its plane."""
    starts = np.cumsum(lengths) - lengths
    spread_mm = points_mm - np.repeat(np.add.reduceat(points_mm, starts) / lengths[:, None], lengths, axis=0)
    across = np.linalg.eigh(np.add.reduceat(spread_mm[:, :, None] * spread_mm[:, None], starts))[1][..., 1]
    across_mm = np.einsum("ij,ij->i", spread_mm, np.repeat(across, lengths, axis=0))
    return np.asarray(np.maximum.reduceat(across_mm, starts) - np.minimum.reduceat(across_mm, starts))


def _one_lap(loop_mm: Floats) -> Floats:
    """A loop that goes round twice would cancel itself."""
    lap = len(loop_mm) // 2
    if lap < 3 or loop_mm[0, 0] != loop_mm[lap, 0]:
        return loop_mm
    return _one_lap(loop_mm[:lap]) if np.array_equal(loop_mm[lap:], loop_mm[:-lap]) else loop_mm


def _solid(
    roi: Roi, views: Sequence[_View], image_mm: float | None, others_mm: float | None
) -> tuple[Shape, tuple[str, ...]]:
    shapes, warnings = [], list(roi.warnings)
    for view in views:
        pieces, filling = view.pieces, view.pieces.filling
        if not len(filling.solid.slab):
            raise _Flaw("has contours that enclose nothing. Draw it again.")
        faces_mm, remarks = _faces_mm(pieces, image_mm, others_mm)
        remarks += _overlap_remarks(pieces, roi.even_odd) + _missing_planes(pieces, faces_mm) + _zigzags(view)
        warnings += [f"'{roi.name}' {remark}" for remark in remarks]
        # Other programs disagree on loops that cross, so those are not passed on as they were drawn.
        kept = [] if filling.crossing else np.flatnonzero(~filling.copies).tolist()
        loops_mm, thickness_mm = [view.loops_mm[n] for n in kept], np.ptp(faces_mm, axis=1)[kept].tolist()
        shapes.append(ContourShape(pieces.planes.frame, *pieces.slabs_and_runs(faces_mm), loops_mm, thickness_mm))
    if len(shapes) > 1 and TiltedPieces(shapes).parts_overlap():
        raise _Flaw(_NOT_PARALLEL)
    return TiltedPieces(shapes) if len(shapes) > 1 else shapes[0], tuple(warnings)


def _faces_mm(pieces: Pieces, image_mm: float | None, others_mm: float | None) -> tuple[Floats, list[str]]:
    """Of every loop's slab. One with no neighbour is as thick as the images, its ROI's other pieces, or other ROIs."""
    faces_mm = pieces.faces_mm(image_mm or others_mm)
    thickness_mm, remarks = np.ptp(faces_mm, axis=1), []
    alone = np.isnan(thickness_mm)
    own_mm = None if alone.all() else float(np.median(thickness_mm[~alone]))
    if alone.any():
        taken_mm = image_mm or own_mm or others_mm
        if not taken_mm:
            raise _Flaw("is drawn on one plane only, so its thickness is unknown. Export it with its images.")
        faces_mm[alone] = pieces.heights_mm[alone, None] + [-taken_mm / 2, taken_mm / 2]
        if not own_mm or abs(taken_mm - own_mm) > 0.1 * own_mm:
            what = "is drawn" if len(pieces.planes.heights_mm) == 1 else "has pieces that are drawn"
            source = "the images" if image_mm else "the other structures"
            remarks.append(f"{what} on one plane only; a thickness of {taken_mm:.3g} mm was taken from {source}.")
    if image_mm and own_mm and not pieces.even_spacing_mm and own_mm > _MOST_IMAGES_A_STEP * image_mm:
        remarks.append(
            f"has few contours, {own_mm:.3g} mm apart on images {image_mm:.3g} mm apart. "
            "The space between them was filled. If they are separate lesions, give each an ROI of its own."
        )
    return faces_mm, remarks


def _overlap_remarks(pieces: Pieces, even_odd: bool) -> list[str]:
    remarks = []
    if copies := int(pieces.filling.copies.sum()):
        remarks.append(f"holds {copies} of its contours twice; each was counted once.")
    if pieces.filling.crossing and not even_odd:
        remarks.append("has contours that cross on one plane. They were united.")
    return remarks


def _zigzags(view: _View) -> list[str]:
    for loops, planes in view.pieces.stacks:
        if (height_mm := zigzag_height_mm([view.loops_mm[n] for n in loops], planes)) is not None:
            return [
                f"has contours that go to and fro from plane to plane, first at {height_mm:.1f} mm. If these are "
                "overlapping lesions on planes of their own, the volume is too small: give each an ROI of its own."
            ]
    return []


def _missing_planes(pieces: Pieces, faces_mm: Floats) -> list[str]:
    """A remark on gaps that look like lost contours, not like the space between two islands."""
    lower, upper, plane = pieces.lower, pieces.upper, pieces.planes.plane_of_loop
    gap_mm, spacing_mm = faces_mm[upper, 0] - faces_mm[lower, 1], np.ptp(faces_mm, axis=1)[lower]
    largest_mm2 = np.zeros(len(plane))
    np.maximum.at(largest_mm2, pieces.piece, pieces.areas_mm2)
    share = pieces.areas_mm2 / np.maximum(largest_mm2[pieces.piece], 1e-9)
    tapering = np.maximum(share[lower], share[upper]) < _TAPERED
    islands = tapering & (gap_mm > (_MOST_MISSING_PLANES + 0.5) * spacing_mm)
    # Where the ROI has other contours in the gap, its branches and specks face one another by chance.
    ends_mm2 = np.sort([pieces.areas_mm2[lower], pieces.areas_mm2[upper]], axis=0)
    alike = (ends_mm2[0] > _ALIKE * ends_mm2[1]) & (ends_mm2[0] > _SPECK * pieces.areas_mm2.max())
    by_chance = (plane[upper] - plane[lower] > 1) & ~alike
    lost = (gap_mm > spacing_mm / 4) & ~islands & ~by_chance
    if not lost.any():
        return []
    places = np.unique(pieces.heights_mm[np.array([lower[lost], upper[lost]])].T.round(1), axis=0)
    more = f", and at {len(places) - 1} more places" if len(places) > 1 else ""
    low_mm, high_mm = places[0]
    return [f"has no contour between the planes at {low_mm:.1f} and {high_mm:.1f} mm{more}. The gap was left empty."]

"""Structures from planar contours, as DICOM and SlicerRT hold them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.contours.planes import Planes
from GammaPlanLib.anatomy.contours.runs import Runs, TooIntricate
from GammaPlanLib.anatomy.contours.shape import ContourShape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.support.arrays import Floats, Mask, Point
from GammaPlanLib.support.limits import MAX_EXTENT_MM, MAX_POSITION_MM

THINNEST_LOOP_MM = 0.11
_MOST_MISSING_PLANES = 2  # a wider gap between two tapering ends parts two islands, and is no fault


@dataclass(frozen=True, eq=False)
class Roi:
    name: str
    number: int
    loops_mm: Sequence[Floats]  # closed loops in LPS, a point a row
    colour: tuple[float, float, float] | None = None
    flaw: str = ""  # found by the reader: why this ROI cannot be a solid, with the remedy
    warnings: tuple[str, ...] = ()
    point_mm: Point | None = None  # of a point ROI, which has no loops


def structures_from_contours(rois: Sequence[Roi], image_spacing_mm: float | None = None) -> tuple[Structure, ...]:
    """One structure for each ROI. An ROI that is no solid has a flaw in place of a shape."""
    rois = [_cleaned(roi) for roi in rois]
    planes = [Planes.of(roi.loops_mm) if roi.loops_mm else None for roi in rois]
    spacings_mm = [own.spacing_mm if own else None for own in planes]
    structures = []
    for index, (roi, own) in enumerate(zip(rois, planes, strict=True)):
        # The finest, because outlines are often drawn on every second image.
        others_mm = min(filter(None, spacings_mm[:index] + spacings_mm[index + 1 :]), default=None)
        source = "the images" if image_spacing_mm else "the other structures"
        structures.append(_structure(roi, own, image_spacing_mm or others_mm, source))
    return tuple(structures)


def _cleaned(roi: Roi) -> Roi:
    """Without loops that enclose nothing, and without a second copy of a loop, which would erase the first."""
    loops = [np.asarray(loop, float) for loop in roi.loops_mm if len(loop)]
    if roi.flaw or not loops:
        return replace(roi, loops_mm=())
    points_mm = np.vstack(loops)
    if not (np.abs(points_mm) < MAX_POSITION_MM).all() or np.ptp(points_mm, axis=0).max() > MAX_EXTENT_MM:
        flaw = f"has points that are not numbers, or over {MAX_EXTENT_MM:.0f} mm apart. Export it again."
        return replace(roi, loops_mm=(), flaw=flaw)
    loops = [loop for loop in loops if _encloses_area(loop)]
    if not loops:
        return replace(roi, loops_mm=(), flaw="has only points and lines, so no volume. Draw it as closed contours.")
    distinct = list({loop.tobytes(): loop for loop in loops}.values())
    if len(distinct) < len(loops):
        warning = f"'{roi.name}' holds {len(loops) - len(distinct)} of its contours twice; each was counted once."
        roi = replace(roi, warnings=(*roi.warnings, warning))
    return replace(roi, loops_mm=tuple(distinct))


def _encloses_area(loop_mm: Floats) -> bool:
    if len(loop_mm) < 3:
        return False
    spread_mm = loop_mm - loop_mm.mean(axis=0)
    across = np.linalg.eigh(spread_mm.T @ spread_mm)[1][:, 1]
    return bool(np.ptp(spread_mm @ across) > THINNEST_LOOP_MM)


def _structure(roi: Roi, planes: Planes | None, fallback_mm: float | None, source: str) -> Structure:
    flawed = Structure(roi.name, None, roi.number, roi.colour, flaw=roi.flaw, point_mm=roi.point_mm)
    if not roi.loops_mm:
        return flawed
    if planes is None:
        return replace(flawed, flaw="has contours that do not lie on parallel planes. Export it on the image planes.")
    gaps, warnings = planes.gaps(fallback_mm), list(roi.warnings)
    if not gaps.all():
        alone_mm = float(np.median(np.diff(planes.heights_mm)[~gaps]))
    elif fallback_mm:
        alone_mm = fallback_mm
        where = "planes far apart" if gaps.size else "one plane only"
        warnings.append(f"'{roi.name}' is drawn on {where}; a thickness of {alone_mm:.3g} mm was taken from {source}.")
    else:
        flaw = "is drawn on one plane only, so its thickness is unknown. Put the images beside the structure set."
        return replace(flawed, flaw=flaw)
    own_mm = [loop @ planes.frame.T for loop in roi.loops_mm]
    try:
        runs = Runs.inside(own_mm, planes.plane_of_loop)
    except TooIntricate:
        return replace(flawed, flaw="has contours too intricate to be anatomy. Simplify them, or export it again.")
    if not len(runs.slab):
        return replace(flawed, flaw="has contours that enclose nothing. Draw it again.")
    warnings += _missing_planes(roi.name, planes, gaps, runs, alone_mm)
    shape = ContourShape(planes.frame, planes.slabs_mm(gaps, alone_mm), runs, roi.loops_mm)
    return Structure(roi.name, shape, roi.number, roi.colour, tuple(warnings))


def _missing_planes(name: str, planes: Planes, gaps: Mask, runs: Runs, spacing_mm: float) -> list[str]:
    """A warning for gaps that look like lost contours, not like the space between two islands."""
    lengths_mm = np.bincount(runs.slab, runs.stop_mm - runs.start_mm, len(gaps) + 1)
    piece = np.append(0, np.cumsum(gaps))
    places = []
    for below in np.flatnonzero(gaps):
        under = runs.subset(runs.slab == below)
        facing = runs.hold(under.slab + 1, (under.start_mm + under.stop_mm) / 2, under.v_mm).any()
        tapering = all(lengths_mm[end] < 0.8 * lengths_mm[piece == piece[end]].max() for end in (below, below + 1))
        low_mm, high_mm = planes.heights_mm[below : below + 2]
        if facing and not (tapering and high_mm - low_mm > (_MOST_MISSING_PLANES + 1.5) * spacing_mm):
            places.append(f"{low_mm:.1f} and {high_mm:.1f} mm")
    if not places:
        return []
    listed = places[0] + (f", and at {len(places) - 1} more places" if len(places) > 1 else "")
    return [f"'{name}' has no contour between the planes at {listed}. The gap was left empty."]

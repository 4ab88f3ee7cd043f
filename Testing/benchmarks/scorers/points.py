"""Structures as points that fill them, from a segmentation or from contours, for `score_plan`."""

from dataclasses import dataclass

import nrrd
import numpy as np
import pydicom

CONTOUR_STEP_MM = 0.25
SAME_PLANE_MM = 0.1
LATTICE_OFFSET_MM = 0.113  # keeps the points off contours with round coordinates


@dataclass
class Points:
    """Points in LPS that fill a structure, each standing for `mm3` of it."""

    positions_mm: np.ndarray
    mm3: float

    @property
    def volume_mm3(self):
        return len(self.positions_mm) * self.mm3


def geometry(header):
    """The LPS origin and the voxel axes, one a row, of a NRRD header."""
    flip = [-1, -1, 1] if header["space"] in ("right-anterior-superior", "RAS") else [1, 1, 1]
    return header["space origin"] * flip, np.asarray(header["space directions"], float)[-3:] * flip


def octants_of(mask, origin_mm, axes_mm):
    """Each voxel is a box, sampled at the centres of its eight octants."""
    octants = np.stack(np.meshgrid(*[[-0.25, 0.25]] * 3), axis=-1).reshape(-1, 3)
    index = (np.argwhere(mask)[:, None] + octants).reshape(-1, 3)
    return Points(index @ axes_mm + origin_mm, abs(np.linalg.det(axes_mm)) / 8)


def segmented_structures(path, names):
    labels, header = nrrd.read(str(path))
    found = {}
    for key, name in header.items():
        if key.endswith("_Name") and name in names:
            segment = key.removesuffix("_Name")
            layer = labels[int(header[f"{segment}_Layer"])] if labels.ndim == 4 else labels
            found[name] = octants_of(layer == int(header[f"{segment}_LabelValue"]), *geometry(header))
    return found


def contoured_structures(path, names):
    dataset = pydicom.dcmread(path, force=True)
    name_of = {roi.ROINumber: roi.ROIName for roi in dataset.StructureSetROISequence}
    found = {}
    for roi in dataset.ROIContourSequence:
        if (name := name_of[roi.ReferencedROINumber]) in names:
            loops_mm = [np.array(contour.ContourData, float).reshape(-1, 3) for contour in roi.ContourSequence]
            found[name] = _slabs(loops_mm)
    return found


def _slabs(loops_mm):
    """Each contour is a slab one plane spacing thick. Loops on one plane combine by even-odd."""
    heights_mm = np.array([loop[:, 2].mean() for loop in loops_mm])
    ordered_mm = np.sort(heights_mm)
    planes_mm = ordered_mm[np.r_[True, np.diff(ordered_mm) > SAME_PLANE_MM]]
    thickness_mm = np.median(np.diff(planes_mm))
    layers = int(np.ceil(thickness_mm / CONTOUR_STEP_MM - 0.1))
    xs, ys = (
        np.arange(along_mm.min() - LATTICE_OFFSET_MM, along_mm.max() + 0.2, CONTOUR_STEP_MM)
        for along_mm in np.vstack(loops_mm).T[:2]
    )
    points_mm = []
    for plane_mm in planes_mm:
        on_plane = np.flatnonzero(abs(heights_mm - plane_mm) <= SAME_PLANE_MM)
        i, j = np.nonzero(np.logical_xor.reduce([inside_loop(loops_mm[n], xs, ys) for n in on_plane]))
        for z in plane_mm + thickness_mm * ((np.arange(layers) + 0.5) / layers - 0.5):
            points_mm.append(np.column_stack([xs[i], ys[j], np.full(len(i), z)]))
    return Points(np.vstack(points_mm), CONTOUR_STEP_MM**2 * thickness_mm / layers)


def inside_loop(loop, xs, ys):
    """Which points of a lattice are inside: a ray from such a point along x crosses an odd number of edges."""
    inside = np.zeros((len(xs), len(ys)), bool)
    for (x0, y0), (x1, y1) in zip(loop[:, :2], np.roll(loop[:, :2], -1, axis=0), strict=True):
        rows = (y0 <= ys) != (y1 <= ys)
        if rows.any():
            inside[:, rows] ^= xs[:, None] < x0 + (ys[rows] - y0) * (x1 - x0) / (y1 - y0)
    return inside

"""The library's structures as new segmentation nodes."""

import json
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import slicer
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

from GammaPlanLib.anatomy.contours.shape import ContourShape
from GammaPlanLib.anatomy.grid import Grid, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.scene.nodes.geometry import Node, Scene, flipped, ijk_to_ras, vtk_matrix
from GammaPlanLib.scene.nodes.segments import CONTOURS, LABELMAP, NOTES
from GammaPlanLib.support.arrays import Floats

SPARE_COLOURS = ((0.84, 0.15, 0.16), (0.9, 0.6, 0.0), (0.0, 0.62, 0.45), (0.8, 0.47, 0.65), (0.0, 0.45, 0.7))
_SPACING_WITHOUT_VOXELS_MM = 0.5


def add_segmentation(scene: Scene, name: str, structures: Sequence[Structure], fill_opacity: float = 0.0) -> Node:
    """Contours stay contours if all are. Voxels share the finest lattice, because saving would force that on them."""
    shapes = [structure.shape for structure in structures if structure.shape]
    as_contours = bool(shapes) and all(isinstance(shape, ContourShape) and shape.loops_mm for shape in shapes)
    kind, lattice = CONTOURS if as_contours else LABELMAP, _finest_lattice(shapes)
    if as_contours:  # Slicer cannot save an empty one, and SlicerRT's import drops them too
        structures = [structure for structure in structures if structure.shape]
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.GetSegmentation().SetSourceRepresentationName(kind)
    notes = {}
    for position, (structure, spare) in enumerate(zip(structures, cycle(SPARE_COLOURS)), 1):
        shape, segment, segment_id = structure.shape, slicer.vtkSegment(), f"Segment_{position}"
        segment.SetName(structure.name)
        segment.SetColor(*(structure.colour or spare))
        loops_mm = shape.loops_mm if isinstance(shape, ContourShape) else ()
        segment.AddRepresentation(kind, _polylines(loops_mm) if as_contours else _labelmap(shape, lattice))
        node.GetSegmentation().AddSegment(segment, segment_id)
        # Reading the contours finds their warnings again.
        warnings = () if as_contours else (*structure.warnings, *_resampled(structure, lattice))
        notes[segment_id] = {"number": structure.number or position, "warnings": warnings, "flaw": structure.flaw}
    node.SetAttribute(NOTES, json.dumps(notes))
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetOpacity2DFill(fill_opacity)
    node.GetDisplayNode().SetSliceIntersectionThickness(1 if fill_opacity else 2)
    return node


def _finest_lattice(shapes: Sequence[Shape]) -> Grid:
    grids = [shape.grid for shape in shapes if isinstance(shape, VoxelShape)]
    plain = Grid((1, 1, 1), np.zeros(3), np.eye(3)[::-1] * _SPACING_WITHOUT_VOXELS_MM)
    return min(grids, key=lambda grid: round(grid.voxel_mm3, 9), default=plain)


def _resampled(structure: Structure, lattice: Grid) -> tuple[str, ...]:
    shape = structure.shape
    if isinstance(shape, VoxelShape):
        corner, steps = lattice.index_of(shape.grid.origin_mm), shape.grid.axes_mm @ np.linalg.inv(lattice.axes_mm)
        if all(np.allclose(x, np.rint(x), atol=1e-3) for x in (corner, steps)) and np.abs(steps).sum() < 3.01:
            return ()
    spacing = " x ".join(f"{mm:.3g}" for mm in lattice.spacing_mm)
    return (f"'{structure.name}' was resampled to the segmentation's voxels of {spacing} mm.",) if shape else ()


def _labelmap(shape: Shape | None, lattice: Grid) -> Any:
    """A layer of its own, so that it takes no voxel from another segment."""
    image = slicer.vtkOrientedImageData()
    image.SetImageToWorldMatrix(vtk_matrix(ijk_to_ras(lattice)))
    if shape is None:
        return image
    box_mm = _box_corners_mm(shape)
    low, high = np.rint(bounds_of(lattice.index_of(box_mm)) + np.array([[-0.6], [0.6]])).astype(int).tolist()
    mask = shape.mask_on(lattice.cropped(tuple(slice(a, b + 1) for a, b in zip(low, high, strict=True))))
    image.SetExtent(low[2], high[2], low[1], high[1], low[0], high[0])
    image.GetPointData().SetScalars(numpy_to_vtk(mask.view(np.uint8).ravel(), deep=True))
    return image


def _box_corners_mm(shape: Shape) -> Floats:
    if isinstance(shape, VoxelShape):  # tighter than the bounds when the grid is tilted
        return shape.grid.positions_mm(box_corners(np.array([[0, 0, 0], shape.grid.shape]) - 0.5))
    return box_corners(shape.bounds_mm)


def _polylines(loops_mm: Sequence[Floats]) -> vtkPolyData:
    """As SlicerRT holds them: one line a contour, with its first point again at the end."""
    points, lines, contours = vtkPoints(), vtkCellArray(), vtkPolyData()
    if len(loops_mm):
        points.SetData(numpy_to_vtk(flipped(np.vstack(loops_mm)), deep=True))
    first = 0
    for loop in loops_mm:
        lines.InsertNextCell(len(loop) + 1, [*range(first, first + len(loop)), first])
        first += len(loop)
    contours.SetPoints(points)
    contours.SetLines(lines)
    return contours

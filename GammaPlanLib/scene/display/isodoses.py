"""Isodose surfaces (Fig. 5), which the slice views show as lines."""

from collections.abc import Sequence

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkImageData, vtkPolyData
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

from GammaPlanLib.anatomy.grid import Grid, Volume, boxes_meet
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.scene.display.legends import add_colour_table, add_legend
from GammaPlanLib.scene.nodes.geometry import Node, Scene, flipped
from GammaPlanLib.support.arrays import Floats, Integers

DOSE_SCALARS = "isolevels"  # as SlicerRT names the dose of each point
_LEVEL_NUMBER = "level"
_LEGEND_ROW, _LEGEND_LETTER = 0.05, 0.026  # shares of the view. Slicer scales a legend's text to fill its box


def surfaces_of(grids: Sequence[Volume], levels_gy: Sequence[float]) -> vtkPolyData:
    """Of one dose that is given on several grids. Where they overlap, the finest counts."""
    grids = sorted(grids, key=lambda dose: round(dose.grid.voxel_mm3, 9))
    points_mm: list[Floats] = []
    doses_gy: list[Floats] = []
    triangles: list[Integers] = []
    for number, dose in enumerate(grids):
        corners_mm, at_corners_gy, own = _contour(dose, levels_gy)
        finer = [other.grid for other in grids[:number] if boxes_meet(other.grid.bounds_mm, dose.grid.bounds_mm)]
        if finer:
            corners_mm, at_corners_gy, own = _outside(finer, corners_mm, at_corners_gy, own)
        triangles.append(own + sum(map(len, points_mm)))
        points_mm.append(corners_mm)
        doses_gy.append(at_corners_gy)
    return _poly_data(np.vstack(points_mm), np.concatenate(doses_gy), np.vstack(triangles))


def shifted(surfaces: vtkPolyData, shift_lps_mm: Floats) -> vtkPolyData:
    copy, points = vtkPolyData(), vtkPoints()
    copy.ShallowCopy(surfaces)
    points.SetData(numpy_to_vtk(vtk_to_numpy(surfaces.GetPoints().GetData()) + flipped(shift_lps_mm), deep=True))
    copy.SetPoints(points)
    return copy


def add_model(scene: Scene, name: str) -> Node:
    model = scene.AddNewNodeByClass("vtkMRMLModelNode", name)
    model.CreateDefaultDisplayNodes()
    return as_lines(model)


def as_lines(model: Node) -> Node:
    display = model.GetDisplayNode()
    display.SetVisibility2D(True)
    display.SetSliceIntersectionThickness(2)
    display.SetOpacity(0.25)  # in 3D, the target is seen through them
    display.SetBackfaceCulling(False)
    return model


def set_surfaces(model: Node, surfaces: vtkPolyData, levels: Sequence[Level]) -> None:
    """Each point gets its level's number: colours that are spread over the doses would give near levels the same."""
    point_data = surfaces.GetPointData()
    levels_gy = np.array([level.gy for level in levels])
    numbers = np.searchsorted((levels_gy[:-1] + levels_gy[1:]) / 2, vtk_to_numpy(point_data.GetArray(DOSE_SCALARS)))
    point_data.AddArray(_named(numbers, _LEVEL_NUMBER))
    model.SetAndObservePolyData(surfaces)


def colour_by_level(model: Node, levels: Sequence[Level], title: str) -> None:
    named = [(f"{level.gy:.4g} Gy", level.colour) for level in levels]
    colours = add_colour_table(model.GetScene(), "GammaPlan isodose colours", named)
    display = model.GetDisplayNode()
    display.SetActiveScalarName(_LEVEL_NUMBER)
    display.SetAndObserveColorNodeID(colours.GetID())
    display.SetScalarRangeFlag(display.UseManualScalarRange)
    display.SetScalarRange(-0.5, len(levels) - 0.5)
    display.SetScalarVisibility(True)
    size = (_LEGEND_LETTER * max(len(name) for name, _ in named), _LEGEND_ROW * (len(levels) + 1))
    if legend := add_legend(display, title, position=(0.02, 0.04), size=size):
        legend.SetUseColorNamesForLabels(True)
        legend.SetMaxNumberOfColors(len(levels))
        legend.SetLabelFormat(legend.GetDefaultTextLabelFormat())


def _contour(dose: Volume, levels_gy: Sequence[float]) -> tuple[Floats, Floats, Integers]:
    """The corners of triangles in LPS, the dose at each, and each triangle's three corners."""
    values, image, edges = np.ascontiguousarray(dose.values, np.float32), vtkImageData(), vtkFlyingEdges3D()
    image.SetDimensions(values.shape[::-1])
    image.GetPointData().SetScalars(numpy_to_vtk(values.ravel()))
    edges.SetInputData(image)
    edges.ComputeNormalsOff()
    for index, level_gy in enumerate(levels_gy):
        edges.SetValue(index, level_gy)
    edges.Update()
    found = edges.GetOutput()
    if not found.GetNumberOfPoints():
        return np.empty((0, 3)), np.empty(0), np.empty((0, 3), int)
    corners_mm = dose.grid.positions_mm(vtk_to_numpy(found.GetPoints().GetData())[:, ::-1])
    triangles = vtk_to_numpy(found.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return corners_mm, vtk_to_numpy(found.GetPointData().GetScalars()).copy(), triangles.copy()


def _outside(
    grids: Sequence[Grid], corners_mm: Floats, at_corners_gy: Floats, triangles: Integers
) -> tuple[Floats, Floats, Integers]:
    """Without the triangles that lie wholly in one of the grids, and without their corners."""
    for grid in grids:
        triangles = triangles[~_between_nodes(grid, corners_mm)[triangles].all(axis=1)]
    is_used = np.bincount(triangles.ravel(), minlength=len(corners_mm)) > 0
    return corners_mm[is_used], at_corners_gy[is_used], (np.cumsum(is_used) - 1)[triangles]


def _between_nodes(grid: Grid, points_mm: Floats) -> Floats:
    """Which points lie where a grid has surfaces of its own."""
    index = grid.index_of(points_mm)
    return np.asarray(((index >= 0) & (index <= np.array(grid.shape) - 1)).all(axis=1))


def _poly_data(points_lps_mm: Floats, doses_gy: Floats, triangles: Integers) -> vtkPolyData:
    points, cells, surfaces = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(flipped(points_lps_mm).astype(np.float32), deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(np.asarray(triangles, np.int64).ravel(), deep=True))
    surfaces.SetPoints(points)
    surfaces.SetPolys(cells)
    surfaces.GetPointData().SetScalars(_named(doses_gy, DOSE_SCALARS))
    return surfaces


def _named(values: Floats | Integers, name: str) -> Node:
    array = numpy_to_vtk(values.astype(np.float32), deep=True)
    array.SetName(name)
    return array

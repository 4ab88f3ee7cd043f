"""Between the scene's RAS and the library's LPS. The library sees world space, with every transform applied."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from vtkmodules.vtkCommonMath import vtkMatrix4x4

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

Node = Any  # Slicer's classes carry no types
Scene = Any

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS to LPS, and back


def flipped(points_mm: ArrayLike) -> Floats:
    """LPS points as RAS, or RAS points as LPS."""
    return np.asarray(points_mm, float) * FLIP.diagonal()[:3]


def moved(points_mm: ArrayLike, matrix: Floats) -> Floats:
    return np.asarray(points_mm, float) @ matrix[:3, :3].T + matrix[:3, 3]


def matrix_from(getter: Any) -> Floats:
    """The matrix that a VTK getter writes into its argument."""
    matrix = vtkMatrix4x4()
    getter(matrix)
    return np.array(matrix.GetData()).reshape(4, 4)


def vtk_matrix(matrix: Floats) -> vtkMatrix4x4:
    result = vtkMatrix4x4()
    result.DeepCopy(np.asarray(matrix, float).ravel().tolist())
    return result


def to_world_lps(node: Node) -> Floats:
    """From a node's own RAS coordinates to the world's LPS."""
    transform = node.GetParentTransformNode()
    if transform is None:
        return FLIP
    if not transform.IsTransformToWorldLinear():
        raise InputError(
            f"'{node.GetName()}' lies under a warping transform. "
            "Harden the transform in the Data module, on a copy if you want to keep the original."
        )
    return FLIP @ matrix_from(transform.GetMatrixTransformToWorld)


def grid_of(shape_kji: tuple[int, ...], ijk_to_lps: Floats) -> Grid:
    """The grid of a Slicer array, which is indexed [k, j, i]."""
    nk, nj, ni = shape_kji
    return Grid((nk, nj, ni), ijk_to_lps[:3, 3].copy(), ijk_to_lps[:3, 2::-1].T.copy())


def ijk_to_ras(grid: Grid) -> Floats:
    """The inverse of `grid_of`, for a node with no transform."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = grid.axes_mm[::-1].T, grid.origin_mm
    return FLIP @ matrix


def world_to_frame_lps(frame: Node, segmentation: Node | None) -> Floats:
    """What a transform node that moves the image into the stereotactic frame does to world coordinates."""
    matrix = to_world_matrix_lps(frame)
    applied = segmentation.GetParentTransformNode() if segmentation else None
    while applied is not None:
        if applied is frame:  # the anatomy has been moved already, and must not be moved twice
            return np.eye(4)
        applied = applied.GetParentTransformNode()
    return matrix


def to_world_matrix_lps(transform: Node) -> Floats:
    if not transform.IsTransformToWorldLinear():
        raise InputError(f"The transform '{transform.GetName()}' warps the image. Choose a rigid one.")
    return FLIP @ matrix_from(transform.GetMatrixTransformToWorld) @ FLIP


def add_transform(scene: Scene, name: str, matrix_lps: ArrayLike) -> Node:
    node = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode", name)
    node.SetMatrixTransformToParent(vtk_matrix(FLIP @ np.asarray(matrix_lps, float) @ FLIP))
    return node


def nodes_of(scene: Scene, kind: str) -> list[Node]:
    """The scene's own GetNodesByClass leaks its collection in Python, and with it every node in it."""
    return [node for node in scene.GetNodes() if node.IsA(kind)]


def referenced(holder: Node, role: str) -> list[Node]:
    """The nodes that another refers to under one role, without those that have been deleted."""
    nodes = (holder.GetNthNodeReference(role, n) for n in range(holder.GetNumberOfNodeReferences(role)))
    return [node for node in nodes if node is not None]

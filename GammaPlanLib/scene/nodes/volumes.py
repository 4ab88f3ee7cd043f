"""Volumes, into and out of the scene."""

import hashlib

import numpy as np
import slicer
import slicer.util

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.scene.nodes.geometry import Node, Scene, grid_of, ijk_to_ras, matrix_from, to_world_lps, vtk_matrix
from GammaPlanLib.scene.nodes.signature import Signature, corners_of
from GammaPlanLib.support.errors import InputError


def read_volume(node: Node) -> Volume:
    """A view of the node's voxels, placed in world space."""
    image = node.GetImageData()
    if image is None or not image.GetNumberOfPoints() or image.GetNumberOfScalarComponents() != 1:
        raise InputError(f"The volume '{node.GetName()}' is empty or in colour. Choose a CT, an MR or a dose.")
    values = slicer.util.arrayFromVolume(node)
    return Volume(values, grid_of(values.shape, to_world_lps(node) @ matrix_from(node.GetIJKToRASMatrix)))


def image_signature(node: Node) -> Signature:
    """Enough to tell that the image has been moved or swapped: its place and one of its slices."""
    image = read_volume(node)
    return volume_signature(Volume(image.values[len(image.values) // 2], image.grid))


def volume_signature(volume: Volume) -> Signature:
    return Signature("volume", hashlib.sha256(volume.values.tobytes()).hexdigest(), corners_of(volume.grid))


def add_volume(scene: Scene, name: str, volume: Volume, auto_window: bool = True) -> Node:
    """Slicer's choice of a window takes a histogram of all voxels, which a wash does not need."""
    node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", name)
    if not auto_window:
        node.CreateDefaultDisplayNodes()
        node.GetDisplayNode().AutoWindowLevelOff()
    set_volume(node, volume)
    node.CreateDefaultDisplayNodes()  # unless it has them
    return node


def set_volume(node: Node, volume: Volume) -> None:
    values, grid = volume.values, volume.grid
    steps = np.abs(grid.axes_mm).argmax(axis=1).tolist()
    if steps == [0, 1, 2]:  # x runs along i in a scene, which is where Slicer's other modules expect it
        values = values.T
        grid = Grid(grid.shape[::-1], grid.origin_mm, grid.axes_mm[::-1])
    node.SetIJKToRASMatrix(vtk_matrix(ijk_to_ras(grid)))
    slicer.util.updateVolumeFromArray(node, values.astype(np.float32) if values.dtype.itemsize == 8 else values)

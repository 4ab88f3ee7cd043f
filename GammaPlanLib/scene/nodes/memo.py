"""What has been read from a node, kept for as long as the node is unchanged. Reading a head takes a second."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy

from GammaPlanLib.scene.nodes.geometry import Node, matrix_from

Read = TypeVar("Read")
_MOST_NODES = 8
_known: dict[str, dict[str, tuple[object, Any]]] = {}  # by the node's ID, the most recently used last


def remembered(node: Node, what: str, state: object, read: Callable[[], Read]) -> Read:
    """`state` must differ whenever `read` would give something else."""
    of_node = _known[node.GetID()] = _known.pop(node.GetID(), {})
    if len(_known) > _MOST_NODES:
        del _known[next(iter(_known))]
    if what not in of_node or of_node[what][0] != state:
        of_node[what] = (state, read())
    value: Read = of_node[what][1]
    return value


def forget_all() -> None:
    _known.clear()


def state_of_data(data: Any) -> object:
    """Of voxels or a surface. No two VTK objects share a time of change, but a script may forget to set it."""
    if data is None:
        return None
    if data.IsA("vtkImageData"):
        array = data.GetPointData().GetScalars()
        is_placed = data.IsA("vtkOrientedImageData")  # a volume's place is its node's
        place = (data.GetExtent(), is_placed and matrix_from(data.GetImageToWorldMatrix).tolist())
    else:
        array, place = data.GetPoints() and data.GetPoints().GetData(), None
    return data.GetMTime(), place, array and _checksum(vtk_to_numpy(array))


def _checksum(values: Any) -> tuple[int, bytes]:
    """As quick as memory can be read."""
    content = values.reshape(-1).view(np.uint8)
    whole_words = len(content) // 8 * 8
    return int(content[:whole_words].view(np.uint64).sum()), content[whole_words:].tobytes()

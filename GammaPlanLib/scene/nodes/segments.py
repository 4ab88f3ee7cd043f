"""Segments of the scene as the library's structures. The user's nodes are only read."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import slicer
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkMassProperties, vtkTriangleFilter

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import bounds_of, box_corners
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.scene.nodes.geometry import Node, grid_of, matrix_from, moved, to_world_lps, vtk_matrix
from GammaPlanLib.scene.nodes.memo import remembered, state_of_data
from GammaPlanLib.scene.nodes.signature import Signature, as_points, corners_of
from GammaPlanLib.support.arrays import Floats

LABELMAP, CONTOURS, SURFACE = "Binary labelmap", "Planar contour", "Closed surface"
NOTES = "GammaPlan.notes"  # what a file's reader had to say about each segment, by ID, as JSON
_VOXELS_ACROSS_A_SURFACE = 50
_MOST_SURFACE_VOXELS = 40e6


def names_of(node: Node | None) -> tuple[tuple[str, ...], StructureSet]:
    """The segments' IDs, and structures that have their names and colours but no shapes."""
    if node is None:
        return (), StructureSet(())
    ids = tuple(node.GetSegmentation().GetSegmentIDs())
    segments = [node.GetSegmentation().GetSegment(segment_id) for segment_id in ids]
    notes = json.loads(node.GetAttribute(NOTES) or "{}")
    structures = []
    for position, (segment_id, segment) in enumerate(zip(ids, segments, strict=True), 1):
        note = notes.get(segment_id, {})
        number, warnings = note.get("number", position), tuple(note.get("warnings", ()))
        name = segment.GetName() or segment_id
        structures.append(Structure(name, None, number, segment.GetColor(), warnings, note.get("flaw", "")))
    return ids, StructureSet(tuple(structures))


def ids_by_label(node: Node | None) -> dict[str, str]:
    ids, named = names_of(node)
    return dict(zip(map(named.label, named.structures), ids, strict=True))


def read_segments(node: Node, image_spacing_mm: float | None = None) -> tuple[Structure, ...]:
    """Every segment, hidden or not, in world space."""
    ids, named = names_of(node)
    pairs, states = list(zip(ids, named.structures, strict=True)), _states_of(node, ids)
    if node.GetSegmentation().GetSourceRepresentationName() != CONTOURS:
        return tuple(replace(structure, shape=_voxels(node, id_, states[id_])) for id_, structure in pairs)

    def assembled() -> tuple[Structure, ...]:
        rois = [Roi(s.name, s.number, _loops_mm(node, segment_id), s.colour) for segment_id, s in pairs]
        return structures_from_contours(rois, image_spacing_mm)

    names = [(structure.name, structure.number, structure.colour) for structure in named.structures]
    return remembered(node, "contours", (image_spacing_mm, names, states), assembled)


def signature_of(node: Node, segment_id: str, name: str) -> Signature:
    return signatures_of(node, {name: segment_id})[0]


def signatures_of(node: Node, ids: Mapping[str, str]) -> list[Signature]:
    """One for each label in `ids`."""
    states, signatures = _states_of(node, ids.values()), []
    for name, id_ in ids.items():
        nameless = remembered(node, f"signature {id_}", states[id_], partial(_signature, node, id_, states[id_]))
        signatures.append(replace(nameless, name=name))
    return signatures


def _signature(node: Node, segment_id: str, state: object) -> Signature:
    source = _source(node, segment_id)
    if source is not None and source.IsA("vtkPolyData") and source.GetNumberOfPoints():
        points = vtk_to_numpy(source.GetPoints().GetData()).astype(np.float32) + np.float32(0)  # no negative zero
        corners_mm = moved(box_corners(bounds_of(points)), to_world_lps(node))
        return Signature("", hashlib.sha256(points.tobytes()).hexdigest(), as_points(corners_mm))
    shape = _voxels(node, segment_id, state)
    if shape is None:
        return Signature("", "")
    return Signature("", hashlib.sha256(np.packbits(shape.mask).tobytes()).hexdigest(), corners_of(shape.grid))


def _states_of(node: Node, ids: Collection[str]) -> dict[str, object]:
    """Each changes whenever its segment's shape or place does, and is far quicker to get than the shape."""
    sources = {segment_id: _source(node, segment_id) for segment_id in ids}
    shared = {id(source): source for source in sources.values()}  # segments that do not overlap share a layer
    of_sources = {key: state_of_data(source) for key, source in shared.items()}
    segmentation, place = node.GetSegmentation(), to_world_lps(node).tolist()
    return {
        segment_id: (of_sources[id(source)], segmentation.GetSegment(segment_id).GetLabelValue(), place)
        for segment_id, source in sources.items()
    }


def _source(node: Node, segment_id: str) -> Any:
    segmentation = node.GetSegmentation()
    return segmentation.GetSegment(segment_id).GetRepresentation(segmentation.GetSourceRepresentationName())


def _loops_mm(node: Node, segment_id: str) -> list[Floats]:
    """SlicerRT stores each contour as one line cell."""
    contours = _source(node, segment_id)
    if contours is None or not contours.GetNumberOfLines():
        return []
    points_mm = moved(vtk_to_numpy(contours.GetPoints().GetData()), to_world_lps(node))
    lines = contours.GetLines()
    order, starts = vtk_to_numpy(lines.GetConnectivityArray()), vtk_to_numpy(lines.GetOffsetsArray())
    return np.split(points_mm[order], starts[1:-1])


def _voxels(node: Node, segment_id: str, state: object) -> VoxelShape | None:
    return remembered(node, f"voxels {segment_id}", state, lambda: _read_voxels(node, segment_id))


def _read_voxels(node: Node, segment_id: str) -> VoxelShape | None:
    segmentation = node.GetSegmentation()
    if segmentation.GetSourceRepresentationName() != LABELMAP:
        segmentation = _converted_copy(node, segment_id)
    segment = segmentation.GetSegment(segment_id)
    image = segment.GetRepresentation(LABELMAP)
    if image is None or image.IsEmpty() or image.GetPointData().GetScalars() is None:
        return None
    layer = vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])
    ijk_to_lps = to_world_lps(node) @ matrix_from(image.GetImageToWorldMatrix)
    ijk_to_lps[:, 3] = ijk_to_lps @ (*image.GetExtent()[::2], 1)  # the extent need not start at 0
    label = segment.GetLabelValue()
    # A layer may be as large as the image, and most segments lie in few of its slices.
    slices = np.flatnonzero([(one == label).any() for one in layer])
    if not slices.size:
        return None
    window = (slice(int(slices[0]), int(slices[-1]) + 1), *(slice(0, size) for size in layer.shape[1:]))
    return VoxelShape.from_mask(layer[window] == label, grid_of(layer.shape, ijk_to_lps).cropped(window))


def _converted_copy(node: Node, segment_id: str) -> Any:
    """Left to itself, Slicer would fill a surface on the CT's grid, and would change the user's node."""
    original, copy = node.GetSegmentation(), slicer.vtkSegmentation()
    copy.SetSourceRepresentationName(original.GetSourceRepresentationName())
    copy.CopyConversionParameters(original)
    copy.CopySegmentFromSegmentation(original, segment_id)
    source = _source(node, segment_id)
    if source is None or not source.GetNumberOfPoints():
        return copy
    if original.GetSourceRepresentationName() == SURFACE:
        spacing_mm = _spacing_for_mm(source)
        lattice = vtk_matrix(np.diag([spacing_mm, spacing_mm, spacing_mm, 1.0]))
        geometry = slicer.vtkSegmentationConverter.SerializeImageGeometry(lattice, [0, 1, 0, 1, 0, 1])
        copy.SetConversionParameter("Reference image geometry", geometry)
        copy.SetConversionParameter("Oversampling factor", "1")
        copy.SetConversionParameter("Crop to reference image geometry", "0")
    copy.CreateRepresentation(LABELMAP, True)
    return copy


def _spacing_for_mm(surface: Any) -> float:
    triangles, mass = vtkTriangleFilter(), vtkMassProperties()
    triangles.SetInputData(surface)
    mass.SetInputConnection(triangles.GetOutputPort())
    mass.Update()
    box_mm3 = np.diff(np.reshape(surface.GetBounds(), (3, 2))).prod()
    wanted_mm = np.clip(np.cbrt(mass.GetVolume()) / _VOXELS_ACROSS_A_SURFACE, 0.1, 1.0)
    return round(float(max(wanted_mm, np.cbrt(box_mm3 / _MOST_SURFACE_VOXELS))), 2)

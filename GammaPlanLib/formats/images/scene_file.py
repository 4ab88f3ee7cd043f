"""What a Slicer scene (MRML) says of the files saved with it: above all, the transforms that were not hardened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np

from GammaPlanLib.anatomy.registration import Move
from GammaPlanLib.formats.images.raster import Raster, header_text
from GammaPlanLib.formats.input_files import Malformed, checked_grid, numbers_in, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

MAX_SCENE_BYTES = 200_000_000
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_DATA_NODES = ("Segmentation", "LabelMapVolume", "Volume")
Nodes = Mapping[str, ElementTree.Element]


@dataclass(frozen=True, eq=False)
class SavedNode:
    transforms: tuple[ElementTree.Element, ...]  # the innermost first
    is_dose: bool
    is_our_result: bool  # such as the regions of an earlier plan
    is_drawn_on: bool  # a segmentation names it as its image
    scene: Path
    nodes: Nodes

    def placed(self, raster: Raster) -> Raster:
        """Where the scene shows it."""
        matrix: Floats = np.eye(4)
        for transform in self.transforms:
            matrix = self._to_parent(transform, raster.path) @ matrix
        if np.allclose(matrix, np.eye(4)):
            return raster
        names = " and ".join(f"'{transform.get('name')}'" for transform in self.transforms)
        warning = f"'{raster.path.name}' lies under the transform {names} in its scene, and was moved with it."
        grid = checked_grid(Move(matrix, ()).grid(raster.grid), raster.path)
        return replace(raster, grid=grid, warnings=(*raster.warnings, warning))

    def _to_parent(self, transform: ElementTree.Element, moved: Path) -> Floats:
        from GammaPlanLib.formats.text.transform_file import read_transform

        try:
            if stated := transform.get("matrixTransformToParent"):
                return _RAS_TO_LPS @ numbers_in(stated, "matrixTransformToParent", 16).reshape(4, 4) @ _RAS_TO_LPS
            return read_transform(_file_of(transform, self.nodes, self.scene) or self.scene)
        except (InputError, Malformed) as error:
            raise InputError(
                f"'{moved}' lies under the transform '{transform.get('name')}', which is not linear or was not saved. "
                "Harden the transform in Slicer, and save the scene again."
            ) from error


def saved_nodes(scene: Path) -> dict[Path, SavedNode]:
    """The segmentations and volumes, by their files."""
    with reading(scene), scene.open("rb") as file:
        text = header_text(file.read(MAX_SCENE_BYTES))
        root = ElementTree.fromstring(text[max(text.find("<MRML"), 0) :])
    nodes = {node.get("id", ""): node for node in root}  # not those within scene views, which are past states
    drawn_on = {_reference(node, "referenceImageGeometryRef") for node in root if node.tag == "Segmentation"}
    saved = {}
    for node in root:
        if node.tag in _DATA_NODES and (path := _file_of(node, nodes, scene)):
            attributes = _pairs(node.get("attributes", ""))
            saved[path] = SavedNode(
                _transforms_over(node, nodes),
                is_dose="DicomRtImport.DoseVolume" in attributes,
                is_our_result=attributes.get("GammaPlan.role") == "regions",
                is_drawn_on=node.get("id") in drawn_on,
                scene=scene,
                nodes=nodes,
            )
    return saved


def _transforms_over(node: ElementTree.Element, nodes: Nodes) -> tuple[ElementTree.Element, ...]:
    transforms: list[ElementTree.Element] = []
    while (parent := nodes.get(_reference(node, "transform") or "none")) is not None and parent not in transforms:
        transforms.append(node := parent)
    return tuple(transforms)


def _file_of(node: ElementTree.Element, nodes: Nodes, scene: Path) -> Path | None:
    storage = nodes.get(_reference(node, "storage") or "none")
    name = "" if storage is None else unquote(storage.get("fileName", "")).replace("\0", "")
    return scene.parent / name if name else None


def _reference(node: ElementTree.Element, role: str) -> str:
    """Slicer 4 also wrote it as an attribute of its own."""
    return (_pairs(node.get("references", "")).get(role) or node.get(f"{role}NodeRef") or "").split(" ")[0]


def _pairs(text: str) -> dict[str, str]:
    return {key: value for key, _, value in (entry.partition(":") for entry in text.split(";"))}

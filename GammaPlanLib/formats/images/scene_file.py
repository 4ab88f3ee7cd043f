"""What one Slicer scene (MRML) says of the files saved with it: above all, the transforms that were not hardened."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from GammaPlanLib.anatomy.registration import Move
from GammaPlanLib.anatomy.structures import loose_name
from GammaPlanLib.formats.file_kinds import kind_of, partner_of
from GammaPlanLib.formats.folders import may_name
from GammaPlanLib.formats.images.raster import header_text
from GammaPlanLib.formats.input_files import Malformed, numbers_in, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

MAX_SCENE_BYTES = 200_000_000
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Scene:
    path: Path
    saved_at_s: float
    elements: Mapping[str, Element]  # by ID; not those within scene views, which are past states

    @classmethod
    def read(cls, path: Path) -> "Scene":
        with reading(path):
            text = scene_text(path)
            root = fromstring(text[max(text.find("<MRML"), 0) :])
            return cls(path, path.stat().st_mtime, {element.get("id", ""): element for element in root})

    @cached_property
    def nodes(self) -> list["Node"]:
        """Its segmentations and volumes."""
        return [Node(self, one) for one in self.elements.values() if one.tag.endswith(("Segmentation", "Volume"))]

    @cached_property
    def transform_files(self) -> list[Path]:
        transforms = (Node(self, one) for one in self.elements.values() if one.tag.endswith("Transform"))
        return [transform.file for transform in transforms if transform.file]


@dataclass(frozen=True, eq=False)
class Node:
    scene: Scene
    element: Element

    @property
    def name(self) -> str:
        return self.element.get("name") or self.element.get("id") or ""

    @property
    def is_segmentation(self) -> bool:
        return self.element.tag == "Segmentation"

    @property
    def holds_structures(self) -> bool:
        return self.is_segmentation or self.element.tag == "LabelMapVolume"

    @property
    def is_dose(self) -> bool:
        return "DicomRtImport.DoseVolume" in self._pairs("attributes")

    @property
    def is_our_result(self) -> bool:
        """One that is neither anatomy nor a physical dose."""
        return self._pairs("attributes").get("GammaPlan.role") in ("regions", "bed", "gamma")

    @property
    def is_drawn_on(self) -> bool:
        """Whether a segmentation names it as its image."""
        images = {node._reference("referenceImageGeometryRef") for node in self.scene.nodes}
        return self.element.get("id") in images

    @property
    def is_transformed(self) -> bool:
        return bool(self._reference("transform"))

    @cached_property
    def stated_file(self) -> Path | None:
        """Where the scene says that its data are."""
        storage = self.scene.elements.get(self._reference("storage") or "none")
        name = "" if storage is None else unquote(storage.get("fileName", "")).replace("\0", "")
        return self.scene.path.parent / name.replace("\\", "/") if name else None

    @cached_property
    def file(self) -> Path | None:
        """With all links followed; None if it is lost."""
        with suppress(OSError, ValueError, RuntimeError):
            path = self.stated_file and _as_spelled(self.stated_file)
            if path and path.is_file() and may_name(self.scene.path, path):
                return ((kind_of(path) is None and partner_of(path)) or path).resolve()
        return None

    @cached_property
    def transforms(self) -> list["Node"]:
        """Those that it lies under, the innermost first. One that the scene lacks is there too, without content."""
        found: dict[str, Node] = {}
        node = self
        while (key := node._reference("transform")) and key not in found:
            node = found[key] = Node(self.scene, self.scene.elements.get(key, Element("Transform", id=key)))
        return list(found.values())

    @cached_property
    def move(self) -> Move | None:
        """To where the scene shows it. None if a transform is not linear, or was not saved."""
        matrix: Floats = np.eye(4)
        try:
            for transform in self.transforms:
                matrix = transform._to_parent() @ matrix
        except (InputError, Malformed):
            return None
        return Move(matrix, tuple(transform.name for transform in self.transforms))

    def _to_parent(self) -> Floats:
        """A transform's file may have been saved again without its scene, so it comes first."""
        from GammaPlanLib.formats.text.transform_file import read_transform

        if self.file:
            return read_transform(self.file)
        stated = numbers_in(self.element.get("matrixTransformToParent", ""), "matrixTransformToParent", 16)
        return _RAS_TO_LPS @ stated.reshape(4, 4) @ _RAS_TO_LPS

    def _reference(self, role: str) -> str:
        """Slicer 4 also wrote it as an attribute of its own."""
        stated = self._pairs("references").get(role) or self.element.get(f"{role}NodeRef") or ""
        return re.sub(r"^NULL$| .*", "", stated)

    def _pairs(self, attribute: str) -> dict[str, str]:
        entries = (entry.partition(":") for entry in self.element.get(attribute, "").split(";"))
        return {key: value for key, _, value in entries}


def scene_text(path: Path) -> str:
    with path.open("rb") as file:
        return header_text(file.read(MAX_SCENE_BYTES))


def _as_spelled(path: Path) -> Path:
    """As this disk spells it. To macOS and Windows, names that differ in case or in the form of an accent are one."""
    if path.exists() or path == path.parent:
        return path
    parent = _as_spelled(path.parent)
    if (parent / path.name).exists() or not parent.is_dir():
        return parent / path.name
    alike = [entry for entry in parent.iterdir() if loose_name(entry.name) == loose_name(path.name)]
    return alike[0] if len(alike) == 1 else path

"""Where the Slicer scenes that go with a file put it. A file that one of them may have moved is never read unmoved."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from GammaPlanLib.anatomy.structures import loose_name
from GammaPlanLib.formats.images.raster import Raster, is_segmentation
from GammaPlanLib.formats.images.scene_file import Node, Scene, scene_text
from GammaPlanLib.formats.input_files import checked_grid
from GammaPlanLib.support.errors import InputError

SAME_AGE_S = 2.0  # a zip keeps no finer dates, and copying gives all files the time of the copy
_HARDEN = "Harden the transform in Slicer, and save the scene again."


@dataclass(frozen=True, eq=False)
class Scenes:
    given: tuple[Scene, ...]  # in the folder or the archive that was given
    nearby: tuple[Scene, ...]  # in the folders above, or with the structures
    damaged: dict[Path, InputError]  # nearby too

    @classmethod
    def read(cls, given: list[Path], nearby: Iterable[Path]) -> "Scenes":
        sound, damaged, known = [], {}, {path.resolve() for path in given}
        for path in sorted({path.resolve() for path in nearby} - known):
            try:
                sound.append(Scene.read(path))
            except InputError as error:
                damaged[path] = error
        return cls(tuple(map(Scene.read, given)), tuple(sound), damaged)

    @property
    def newest_first(self) -> list[Scene]:
        return sorted((*self.given, *self.nearby), key=lambda scene: -scene.saved_at_s)

    def nodes_of(self, path: Path) -> list[Node]:
        """Those whose data are this very file, with the newest scene's first."""
        real = path.resolve()
        named = (node for node in self._nodes() if node.file and loose_name(node.file.name) == loose_name(real.name))
        return [node for node in named if node.file and real.samefile(node.file)]

    def placed(self, raster: Raster) -> Raster:
        """Where the newest scene that names it shows it."""
        path, nodes = raster.path, self.nodes_of(raster.path)
        self._check_not_lost(raster, nodes)
        if not nodes:
            return raster
        node, warnings = nodes[0], _rival_warnings(path, nodes)
        if node.move is None:
            raise InputError(f"{_lies_under(path, node)}, which is not linear or was not saved. {_HARDEN}")
        if not np.allclose(node.move.matrix, np.eye(4)):
            warnings += (f"{_lies_under(Path(path.name), node)}, and was moved with it.",)
            raster = replace(raster, grid=checked_grid(node.move.grid(raster.grid), path), move=node.move)
        if not warnings:  # it lies as it would without a scene
            return raster
        files = (node.scene.path, *(transform.file for transform in node.transforms if transform.file))
        return replace(raster, scene_files=files, warnings=raster.warnings + warnings)

    def check_unmoved(self, dicom: Iterable[Path]) -> None:
        """DICOM files are placed by their frames of reference, which a scene's transform would contradict."""
        for path in dicom:
            for node in self.nodes_of(path)[:1]:
                if node.move is None or not np.allclose(node.move.matrix, np.eye(4)):
                    raise InputError(f"{_lies_under(path, node)}, which is not applied to DICOM files. {_HARDEN}")

    def check_whole(self) -> None:
        """In the place of a structure or a dose that is lost, an older one would be taken."""
        for node in max(self.given, key=lambda scene: scene.saved_at_s).nodes if self.given else ():
            if node.is_transformed and not node.file and (node.holds_structures or node.is_dose):
                raise InputError(f"{_lost(node)}. Put the file back under that name. Or: {_HARDEN}")

    def _nodes(self) -> Iterator[Node]:
        return (node for scene in self.newest_first for node in scene.nodes)

    def _check_not_lost(self, raster: Raster, own: list[Node]) -> None:
        """The file may be that of a transformed node, renamed or moved since its scene was saved."""
        path, named_at_s = raster.path, own[0].scene.saved_at_s if own else -np.inf
        for node in self._nodes():
            is_newer = node.scene.saved_at_s > named_at_s
            if is_newer and node.is_transformed and self._may_be(node, raster):
                raise InputError(
                    f"{_lost(node)}. '{path}' may be that file, so where it lies is unknown. "
                    f"If it is, put it back under that name; if not, move it away from the scene. Or: {_HARDEN}"
                )
        for scene, error in self.damaged.items():
            with suppress(OSError):
                if loose_name(path.name) in loose_name(unquote(scene_text(scene))):
                    raise InputError(f"'{path}' belongs to a scene, which may move it. {error}")

    def _may_be(self, node: Node, raster: Raster) -> bool:
        stated, home = node.stated_file, node.scene.path.parent.resolve()
        has_its_name = stated is not None and loose_name(stated.name) == loose_name(raster.path.name)
        is_with_scene = node.scene in self.given or raster.path.resolve().is_relative_to(home)
        if node.file:  # a copy of a scene may still name the files of the original
            return has_its_name and raster.path.resolve().is_relative_to(home) and not node.file.is_relative_to(home)
        return has_its_name or (is_with_scene and node.is_segmentation == is_segmentation(raster))


def _rival_warnings(path: Path, nodes: list[Node]) -> tuple[str, ...]:
    """Of two scenes that place a file differently, the newer holds."""
    newest, *others = nodes
    rival = next((node for node in others if not _lie_alike(node, newest)), None)
    if rival is None:
        return ()
    scene, older = newest.scene, rival.scene
    if scene is older:
        raise InputError(f"The scene '{scene.path}' shows '{path.name}' twice, in two places. {_HARDEN}")
    if scene.saved_at_s - older.saved_at_s <= SAME_AGE_S:
        raise InputError(
            f"The scenes '{scene.path}' and '{older.path}' place '{path.name}' differently, and their dates do not "
            "tell which is the newer. Remove the one that is out of date."
        )
    return (f"'{path.name}' is placed as in the scene '{scene.path.name}', not as in the older '{older.path.name}'.",)


def _lie_alike(one: Node, other: Node) -> bool:
    if one.move is None or other.move is None:
        return one.move is other.move
    return np.allclose(one.move.matrix, other.move.matrix, atol=1e-3)


def _lies_under(path: Path, node: Node) -> str:
    names = " and ".join(f"'{transform.name}'" for transform in node.transforms)
    return f"'{path}' lies under the transform {names} in its scene '{node.scene.path.name}'"


def _lost(node: Node) -> str:
    file = f"its file '{node.stated_file.name}' is not there" if node.stated_file else "it names no file for it"
    return f"The scene '{node.scene.path}' has '{node.name}' under a transform, but {file}"

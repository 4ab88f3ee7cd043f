"""The earlier treatments in a case's folder. All that is named as one is used, or the case fails."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.cohort.folders import CaseFiles
from GammaPlanLib.formats.dose_folder import may_hold_a_dose
from GammaPlanLib.formats.earlier_file import FoundEarlier, find_earlier
from GammaPlanLib.formats.file_kinds import is_scene, is_transform, kind_of
from GammaPlanLib.formats.folders import bundle_of
from GammaPlanLib.formats.images.raster_files import RasterFiles
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.support.errors import InputError

_EARLIER = "earlier"
_NAME_IT = "Name it after its plan, dose or folder, as in 'earlier.tfm' beside 'earlier.json'"


@dataclass(frozen=True)
class EarlierFiles:
    files: CaseFiles

    @cached_property
    def named(self) -> list[Path]:
        """The files and folders, at any depth, whose names start with "earlier"; but not those within such folders."""
        folder = self.files.folder
        with reading(folder):
            names = [*self.files.sha256, *(path.name for path in folder.iterdir())]  # a linked folder may list no file
        return sorted({folder / start for name in names if (start := _up_to_earlier(Path(name)))})

    def is_present(self, path: Path) -> bool:
        """Whether a file belongs to the present case, so that no earlier structure or image is taken for its own."""
        if bundle := bundle_of(path):
            if _EARLIER in str(path.relative_to(bundle)).lower():
                raise InputError(
                    f"'{path}' is named as an earlier treatment, but lies in an archive. "
                    "Move it out, into the case's folder."
                )
            return True
        real = path.resolve()
        return self._places.isdisjoint((real, *real.parents))

    def read(self, structure_set: StructureSet) -> list[FoundEarlier]:
        found: list[FoundEarlier] = []
        for path in self.named:
            if not (self._is_companion(path) or any(path in earlier.files for earlier in found)):
                self._check_no_image(path)
                found.append(find_earlier(path, structure_set, self._transform_of(path)))
        used = {file.resolve() for earlier in found for file in earlier.files}
        for path in self.named:
            if path.resolve() not in used and _is_a_move(path):
                raise InputError(f"The transform '{path.name}' belongs to no earlier treatment. {_NAME_IT}.")
            if path.resolve() not in used and _dicom_role(path) == "plan":
                raise InputError(f"No earlier dose refers to the RTPLAN '{path.name}'. Put its RTDOSE beside it.")
        return found

    @cached_property
    def _voxels(self) -> set[Path]:
        headers = [header for header in self.files.voxels if header in self.named]
        return {file.resolve() for header in headers for file in self.files.voxels[header]}

    @cached_property
    def _places(self) -> set[Path]:
        return {path.resolve() for path in self.named} | self._voxels

    def _is_companion(self, path: Path) -> bool:
        """No treatment itself, but a part of one."""
        with reading(path):
            return path.resolve() in self._voxels or _is_a_move(path) or is_scene(path) or _dicom_role(path) == "plan"

    def _transform_of(self, treatment: Path) -> Path | None:
        namesakes = [path for path in self.named if path.parent == treatment.parent and _stem(path) == _stem(treatment)]
        transforms = [path for path in namesakes if _is_a_move(path)]
        if len(transforms) > 1:
            names = " and ".join(f"'{path.name}'" for path in transforms)
            raise InputError(f"'{treatment.name}' has several transforms: {names}. Keep one.")
        return transforms[0] if transforms else None

    def _check_no_image(self, path: Path) -> None:
        if path in self.files.voxels and not may_hold_a_dose(path, RasterFiles.around(path)):
            raise InputError(
                f"'{path.name}' is named as an earlier treatment, but holds structures, an image or a part of a dose. "
                "If it is a dose, put 'dose' into its name; if not, give it another name."
            )


def check_unused(unused: list[str], files: CaseFiles, earlier: list[FoundEarlier]) -> None:
    """A file that nothing uses may be meant as an earlier treatment, or as the transform of one that has none."""
    unplaced = [one.treatment.label for one in earlier if not one.is_placed]
    for name in unused:
        path = files.folder / name
        if _EARLIER in name.lower() and not _up_to_earlier(Path(name)):
            raise InputError(
                f"'{name}' is not used. If it is an earlier treatment, start its name with '{_EARLIER}'; "
                "if not, take that word out of it."
            )
        if unplaced and files.sha256[name] and _is_a_move(path):
            raise InputError(
                f"The earlier treatment '{unplaced[0]}' has no transform, and the transform '{path.name}' is not used. "
                f"{_NAME_IT}; or if it is not meant for one, move it away."
            )


def _is_a_move(path: Path) -> bool:
    """An ITK transform or a DICOM registration."""
    if role := _dicom_role(path):
        return role == "registration"
    return not path.is_dir() and is_transform(path)


def _dicom_role(path: Path) -> str | None:
    with reading(path):
        if kind_of(path) != "dicom":
            return None
    from GammaPlanLib.formats.dicom.files import DicomFile

    return DicomFile.at(path).role


def _up_to_earlier(name: Path) -> Path | None:
    starts = (*reversed(name.parents), name)
    return next((start for start in starts if start.name.lower().startswith(_EARLIER)), None)


def _stem(path: Path) -> str:
    name = path.name.lower()
    return name if path.is_dir() else Path(name.removesuffix(".gz").removesuffix(".bz2")).stem

"""The planes of a DICOM image, whether it has one or, as enhanced images and segmentations do, many."""

from dataclasses import dataclass

from pydicom.dataset import Dataset

from GammaPlanLib.formats.dicom.files import first_item, items, number, numbers, plane_axes_mm, whole_number
from GammaPlanLib.formats.input_files import Malformed
from GammaPlanLib.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    dataset: Dataset
    own: Dataset  # its functional groups
    shared: Dataset
    index: int

    def group(self, keyword: str) -> Dataset:
        """The tags of a functional group: the frame's own, else the shared ones, else those of a plain image."""
        return first_item(self.own, keyword) or first_item(self.shared, keyword) or self.dataset

    @property
    def corner_mm(self) -> Floats:
        return numbers(self.group("PlanePositionSequence"), "ImagePositionPatient", 3)

    @property
    def axes_and_normal(self) -> tuple[Floats, Floats]:
        return plane_axes_mm(self.group("PlaneOrientationSequence"), self.group("PixelMeasuresSequence"))

    @property
    def has_own_axes(self) -> bool:
        return "PlaneOrientationSequence" in self.own or "PixelMeasuresSequence" in self.own

    def measure_mm(self, keyword: str) -> float | None:
        return abs(number(self.group("PixelMeasuresSequence"), keyword) or 0) or None

    @property
    def slope_and_intercept(self) -> tuple[float, float]:
        tags = self.group("PixelValueTransformationSequence")
        return number(tags, "RescaleSlope") or 1.0, number(tags, "RescaleIntercept") or 0.0


def frames_of(dataset: Dataset) -> list[Frame]:
    count, own = whole_number(dataset, "NumberOfFrames", 1), items(dataset, "PerFrameFunctionalGroupsSequence")
    shared = first_item(dataset, "SharedFunctionalGroupsSequence") or Dataset()
    if count <= 1 and not own:
        return [Frame(dataset, shared, shared, 0)]
    if len(own) != count:
        raise Malformed(f"it places {len(own)} of its {count} frames")
    return [Frame(dataset, groups, shared, index) for index, groups in enumerate(own)]

"""Reads a CT or MR series."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.formats.dicom.files import DicomFile, number, numbers, pixels, plane_axes_mm, read_dataset, text
from GammaPlanLib.formats.dicom.slice_stack import ON_LATTICE_MM, stacked
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import check_voxel_count

_WIDEST_BRIDGED_MM = 10.0


@dataclass(frozen=True, eq=False)
class Series:
    files: Sequence[DicomFile]

    @property
    def header(self) -> Dataset:
        return self.files[0].header

    @cached_property
    def slices(self) -> list[tuple[float, DicomFile]]:
        """The largest parallel stack by height, each position once: no localiser, no second copy."""
        stacks: list[tuple[Floats, list[tuple[float, DicomFile]]]] = []
        for file in self.files:
            try:
                axes_mm, normal = plane_axes_mm(file.header)
                height_mm = float(numbers(file.header, "ImagePositionPatient", 3) @ normal)
                layout = np.append(axes_mm, [int(file.header.Rows), int(file.header.Columns)])
            except (ValueError, TypeError, AttributeError):
                continue  # it cannot be placed, so counts as a dropped slice
            stack = next((stack for known, stack in stacks if np.abs(known - layout).max() < 1e-3), None)
            if stack is None:
                stacks.append((layout, stack := []))
            stack.append((height_mm, file))
        largest = max(stacks, key=lambda entry: len(entry[1]))[1] if stacks else []
        ordered = sorted(largest, key=lambda one: one[0])
        return [one for n, one in enumerate(ordered) if not n or one[0] - ordered[n - 1][0] > 2 * ON_LATTICE_MM]

    @property
    def steps_mm(self) -> Floats:
        return np.diff([height_mm for height_mm, _ in self.slices])

    @property
    def spacing_mm(self) -> float | None:
        """Known even where the pixels cannot be decoded."""
        if len(self.slices) > 1:
            return float(np.median(self.steps_mm))
        try:
            return abs(number(self.header, "SliceThickness") or 0) or None
        except ValueError:
            return None

    def image(self) -> tuple[Volume | None, tuple[str, ...]]:
        """CT in Hounsfield units. A plan never fails for its images: what is wrong becomes a warning."""
        try:
            with reading(self.files[0].path.parent):
                volume = self._volume()
        except InputError as error:
            return None, (f"The report must do without the images: {error}",)
        if (widest_mm := self.steps_mm.max()) > max(_WIDEST_BRIDGED_MM, 2.5 * np.median(self.steps_mm)):
            return volume, (f"The images lack slices over {widest_mm:.0f} mm; that stretch was interpolated.",)
        return volume, ()

    def _volume(self) -> Volume:
        files, folder = [file for _, file in self.slices], self.files[0].path.parent
        if len(files) < 2:
            raise InputError(f"'{folder}' has no stack of placed slices. Export the series with one slice a file.")
        check_voxel_count((len(files), files[0].header.Rows, files[0].header.Columns), f"The series in '{folder}'")
        corners_mm = np.array([numbers(file.header, "ImagePositionPatient", 3) for file in files])
        axes_mm, _ = plane_axes_mm(files[0].header)
        return stacked([_slice_values(file) for file in files], corners_mm, axes_mm, folder, exact=False)


def series_among(files: Sequence[DicomFile]) -> list[Series]:
    groups = defaultdict(list)
    for file in files:
        if file.role == "image":
            groups[text(file.header, "SeriesInstanceUID"), text(file.header, "PatientID")].append(file)
    return [Series(group) for group in groups.values()]


def _slice_values(file: DicomFile) -> NDArray[Any]:
    """Rescaled, in 16 bits where they are enough."""
    with reading(file.path):
        dataset = read_dataset(file.path)
        (stored,) = pixels(dataset, file.path)
        slope, intercept = number(dataset, "RescaleSlope") or 1.0, number(dataset, "RescaleIntercept") or 0.0
    values: NDArray[Any] = stored * np.float32(slope) + np.float32(intercept)
    whole = slope.is_integer() and intercept.is_integer() and np.abs(values).max() < 2**15
    return values.astype(np.int16 if whole else np.float32)

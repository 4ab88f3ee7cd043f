"""Reads a CT or MR series: one slice a file, or enhanced files of many."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.formats.dicom.files import DicomFile, pixels, read_dataset, text, whole_number
from GammaPlanLib.formats.dicom.frames import Frame, frames_of
from GammaPlanLib.formats.dicom.slice_stack import ON_LATTICE_MM, stacked
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import check_voxel_count

_WIDEST_BRIDGED_MM = 10.0


@dataclass(frozen=True, eq=False)
class Slice:
    file: DicomFile
    frame: Frame
    corner_mm: Floats
    axes_mm: Floats
    normal: Floats
    size: tuple[int, int]

    @property
    def height_mm(self) -> float:
        return float(self.corner_mm @ self.normal)


@dataclass(frozen=True, eq=False)
class Series:
    files: Sequence[DicomFile]

    @property
    def header(self) -> Dataset:
        return self.files[0].header

    @cached_property
    def slices(self) -> list[Slice]:
        """The largest parallel stack by height, each position once: no localiser, no second copy or echo."""
        stacks: list[tuple[Floats, list[Slice]]] = []
        for one in (one for file in self.files for one in _slices_of(file)):
            layout = np.append(one.axes_mm, one.size)
            stack = next((stack for known, stack in stacks if np.abs(known - layout).max() < 1e-3), None)
            if stack is None:
                stacks.append((layout, stack := []))
            stack.append(one)
        largest = max(stacks, key=lambda entry: len(entry[1]))[1] if stacks else []
        heights_mm = np.array([one.height_mm for one in largest])
        order = np.argsort(heights_mm)
        apart = np.flatnonzero(np.diff(heights_mm[order], prepend=-np.inf) > 2 * ON_LATTICE_MM)
        return [largest[first] for first in np.minimum.reduceat(order, apart)] if largest else []

    @property
    def used_files(self) -> list[DicomFile]:
        return list(dict.fromkeys(one.file for one in self.slices))

    @property
    def steps_mm(self) -> Floats:
        return np.diff([one.height_mm for one in self.slices])

    @property
    def spacing_mm(self) -> float | None:
        """Known even where the pixels cannot be decoded."""
        if len(self.slices) > 1:
            return float(np.median(self.steps_mm))
        with suppress(InputError), reading(self.files[0].path):
            return frames_of(self.header)[0].measure_mm("SliceThickness")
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
        slices, folder = self.slices, self.files[0].path.parent
        if len(slices) < 2:
            raise InputError(f"'{folder}' has no stack of placed slices. Export the whole series.")
        check_voxel_count((len(slices), *slices[0].size), f"The series in '{folder}'")
        by_file: dict[DicomFile, list[Slice]] = defaultdict(list)
        for one in slices:
            by_file[one.file].append(one)
        values: dict[Slice, NDArray[Any]] = {}
        for file, own in by_file.items():
            with reading(file.path):
                stored = pixels(read_dataset(file.path), file.path)
                values |= {one: _rescaled(stored[one.frame.index], *one.frame.slope_and_intercept) for one in own}
        corners_mm = np.array([one.corner_mm for one in slices])
        return stacked([values[one] for one in slices], corners_mm, slices[0].axes_mm, folder, exact=False)


def series_among(files: Sequence[DicomFile]) -> list[Series]:
    groups = defaultdict(list)
    for file in files:
        if file.role == "image":
            groups[text(file.header, "SeriesInstanceUID"), text(file.header, "PatientID")].append(file)
    return [Series(group) for group in groups.values()]


def _slices_of(file: DicomFile) -> list[Slice]:
    """None of a file that cannot be placed, which so counts as a dropped slice."""
    with suppress(InputError), reading(file.path):
        is_plain = "ImagePositionPatient" in file.header and whole_number(file.header, "NumberOfFrames", 1) == 1
        dataset = file.header if is_plain else read_dataset(file.path, with_pixels=False)
        size = (whole_number(dataset, "Rows"), whole_number(dataset, "Columns"))
        return [Slice(file, frame, frame.corner_mm, *frame.axes_and_normal, size) for frame in frames_of(dataset)]
    return []


def _rescaled(stored: NDArray[Any], slope: float, intercept: float) -> NDArray[Any]:
    """In 16 bits where they are enough."""
    values: NDArray[Any] = stored * np.float32(slope) + np.float32(intercept)
    whole = slope.is_integer() and intercept.is_integer() and np.abs(values).max() < 2**15
    return values.astype(np.int16 if whole else np.float32)

"""Opens DICOM files as clinics have them, and reads their numbers strictly."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset

from GammaPlanLib.formats.input_files import damaged, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import check_voxel_count

Role = Literal["structures", "dose", "plan", "image", "other"]
_ROLE_OF_MODALITY: dict[str, Role] = {
    "RTSTRUCT": "structures",
    "RTDOSE": "dose",
    "RTPLAN": "plan",
    "CT": "image",
    "MR": "image",
}
_ROLE_OF_CLASS: dict[str, Role] = {
    uid.RTStructureSetStorage: "structures",
    uid.RTDoseStorage: "dose",
    uid.RTPlanStorage: "plan",
    uid.CTImageStorage: "image",
    uid.MRImageStorage: "image",
}
_UNDEFINED_LENGTH = 0xFFFFFFFF
_STRUCTURE_SET_LABEL = 0x30060002


@dataclass(frozen=True, eq=False)
class DicomFile:
    """A file, known by its first tags."""

    path: Path
    role: Role
    header: Dataset

    @classmethod
    def at(cls, path: Path) -> "DicomFile":
        def past_header(tag: int, vr: str | None, length: int) -> bool:
            return tag > _STRUCTURE_SET_LABEL

        with reading(path), path.open("rb") as file:
            header = pydicom.filereader.read_partial(file, past_header, force=True)
            sop_class = text(header.file_meta, "MediaStorageSOPClassUID") or text(header, "SOPClassUID")
            role = _ROLE_OF_MODALITY.get(text(header, "Modality")) or _ROLE_OF_CLASS.get(sop_class, "other")
            for keyword in ("SOPInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID", "PatientID"):
                text(header, keyword)  # parsed now, so that a damaged file is told apart from its neighbours
        return cls(path, role, header)


def read_dataset(path: Path) -> Dataset:
    """The whole file. pydicom returns what it has of a cut file, so the end is checked here."""
    dataset = pydicom.dcmread(path, force=True)
    if not getattr(dataset, "file_meta", None):
        dataset.file_meta = FileMetaDataset()
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit = all(dataset.get_item(tag).VR is None for tag in dataset.keys() if dataset.get_item(tag).is_raw)  # noqa: SIM118
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    for tag in dataset.keys():  # noqa: SIM118 (iterating the data set would parse every value)
        _check_whole(dataset.get_item(tag), path)
    return dataset


def _check_whole(element: Any, path: Path) -> None:
    if element.is_raw and element.length not in (_UNDEFINED_LENGTH, len(element.value or b"")):
        raise damaged(path, f"it ends inside tag {element.tag}")


def text(dataset: Dataset, keyword: str) -> str:
    """A tag as DICOM writes it, with backslashes between values; empty if it is absent."""
    value = dataset.get(keyword)
    if isinstance(value, pydicom.multival.MultiValue):
        return "\\".join(map(str, value))
    return "" if value is None else str(value).strip("\0")


def numbers(dataset: Dataset, keyword: str, count: int | None = None) -> Floats:
    """A decimal string's values, from its bytes: fast, right for a long one stored as UN, and for decimal commas.

    Raises ValueError, naming the tag, unless there are `count` of them and all are finite.
    """
    element = dataset.get_item(keyword) if keyword in dataset else None
    raw = b"" if element is None or element.value is None else element.value
    raw = (raw if isinstance(raw, bytes) else text(dataset, keyword).encode()).strip(b" \0")
    try:
        values = np.array(raw.replace(b",", b".").split(b"\\") if raw else [], float)
    except ValueError:
        raise ValueError(f"{keyword} is not a list of numbers") from None
    if not np.isfinite(values).all() or count not in (None, len(values)):
        raise ValueError(f"{keyword} should hold {count or 'only'} finite numbers")
    return values


def number(dataset: Dataset, keyword: str) -> float | None:
    values = numbers(dataset, keyword)
    return float(values[0]) if len(values) else None


def plane_axes_mm(dataset: Dataset) -> tuple[Floats, Floats]:
    """The steps from row to row and from column to column, as two rows; and the normal."""
    along_row, along_column = numbers(dataset, "ImageOrientationPatient", 6).reshape(2, 3)
    directions, spacing_mm = np.array([along_column, along_row]), numbers(dataset, "PixelSpacing", 2)
    if not np.allclose(directions @ directions.T, np.eye(2), atol=0.01):
        raise ValueError("ImageOrientationPatient is not two unit vectors at right angles")
    if spacing_mm.min() <= 0:
        raise ValueError("PixelSpacing is not positive")
    normal = np.cross(along_row, along_column)
    return directions * spacing_mm[:, None], normal / np.linalg.norm(normal)


def pixels(dataset: Dataset, path: Path) -> NDArray[Any]:
    """The stored values by frame, row and column. All allocated bits count: writers overrun BitsStored."""
    shape = (int(number(dataset, "NumberOfFrames") or 1), int(dataset.Rows), int(dataset.Columns))
    check_voxel_count(shape, f"'{path}'")
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed:
        try:
            return np.asarray(dataset.pixel_array).reshape(shape)
        except (RuntimeError, NotImplementedError, struct.error) as error:
            raise InputError(f"'{path}' cannot be decoded ({syntax.name}). Export it uncompressed.") from error
    signed, bits = dataset.get("PixelRepresentation") == 1, int(dataset.BitsAllocated)
    if bits > 16 and not syntax.is_little_endian:  # writers disagree on the order of the two halves
        raise InputError(f"'{path}' holds {bits}-bit pixels as big endian, which is ambiguous. Export little endian.")
    dtype = np.dtype(f"{'<' if syntax.is_little_endian else '>'}{'i' if signed else 'u'}{bits // 8}")
    if not 0 <= len(dataset.PixelData) - np.prod(shape) * dtype.itemsize <= 1:
        raise damaged(path, "its pixels do not fit its rows, columns and frames")
    values = np.frombuffer(dataset.PixelData, dtype, int(np.prod(shape))).reshape(shape)
    unused = bits - int(dataset.get("BitsStored") or bits)
    if signed and unused > 0 and values.min() >= 0 and values.max() < 1 << (bits - unused):
        return np.asarray((values << unused) >> unused)  # the sign bit was not extended
    return values

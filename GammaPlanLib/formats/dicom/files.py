"""Opens DICOM files as clinics have them, and reads their numbers strictly."""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.datadict import dictionary_VR
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.tag import BaseTag, Tag

from GammaPlanLib.formats.input_files import Malformed, damaged, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import check_voxel_count

Role = Literal["structures", "segmentation", "surface", "dose", "plan", "image", "registration", "other"]
_ROLE_OF_MODALITY: dict[str, Role] = {
    "RTSTRUCT": "structures",
    "SEG": "segmentation",
    "RTDOSE": "dose",
    "RTPLAN": "plan",
    "CT": "image",
    "MR": "image",
    "REG": "registration",
}
_CLASS_STEM = "1.2.840.10008.5.1.4.1.1."
_CLASSES_OF_ROLE: dict[Role, str] = {  # PS3.4 B.5; pydicom 2 lacks names for some
    "structures": "481.3",
    "segmentation": "66.4 66.7",
    "surface": "66.5 68.1 104.3 104.4",
    "dose": "481.2",
    "plan": "481.5",
    "image": "2 2.1 2.2 4 4.1 4.4",
    "registration": "66.1 66.3",
}
_ROLE_OF_CLASS = {_CLASS_STEM + end: role for role, ends in _CLASSES_OF_ROLE.items() for end in ends.split()}
_UNDEFINED_LENGTH = 0xFFFFFFFF
_STRUCTURE_SET_LABEL = 0x30060002
_META_BYTES, _HEADER_BYTES = 512, 16_000_000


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
            header = _deflated_header(path, past_header) or pydicom.filereader.read_partial(
                file, past_header, force=True
            )
            sop_class = text(header.file_meta, "MediaStorageSOPClassUID") or text(header, "SOPClassUID")
            by_class = _ROLE_OF_CLASS.get(sop_class, "other")
            role = by_class if by_class == "surface" else _ROLE_OF_MODALITY.get(text(header, "Modality"), by_class)
            for keyword in ("SOPInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID", "PatientID"):
                text(header, keyword)  # parsed now, so that a damaged file is told apart from its neighbours
        return cls(path, role, header)

    @property
    def voxel_shape(self) -> tuple[int, ...]:
        """Frames, rows and columns, so that a file can be refused before it is read."""
        with reading(self.path):
            return tuple(whole_number(self.header, key, 1) for key in ("NumberOfFrames", "Rows", "Columns"))


def _deflated_header(path: Path, past_header: Callable[[int, str | None, int], bool]) -> Dataset | None:
    """None for a file that is not deflated. pydicom would inflate the whole of one, however large."""
    with path.open("rb") as file:
        start = file.read(_META_BYTES)
        if start[128:138] != b"DICM\2\0\0\0UL" or uid.DeflatedExplicitVRLittleEndian.encode() not in start:
            return None
        file.seek(144 + int.from_bytes(start[140:144], "little"))  # past the file's meta data
        inflated = zlib.decompressobj(-zlib.MAX_WBITS).decompress(file.read(_HEADER_BYTES), _HEADER_BYTES)
    header = pydicom.filereader.read_dataset(io.BytesIO(inflated), False, True, stop_when=past_header)
    header.file_meta = pydicom.filereader.read_file_meta_info(path)
    return header


def read_dataset(path: Path, *, with_pixels: bool = True) -> Dataset:
    """The whole file. pydicom returns what it has of a cut file, so the end is checked here."""
    dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not with_pixels)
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
    if isinstance(value, pydicom.multival.MultiValue | list):
        return "\\".join(map(str, value))
    return "" if value is None else str(value).strip("\0")


def name_in(item: Dataset, keyword: str, dataset: Dataset) -> str:
    """Scripts often write UTF-8 without declaring it; Latin-1 text is hardly ever valid as UTF-8."""
    name = text(item, keyword)
    if text(dataset, "SpecificCharacterSet") in ("", "ISO_IR 6", "ISO_IR 100"):
        with suppress(UnicodeError):
            return name.encode("latin-1").decode("utf-8")
    return name


def items(dataset: Dataset, keyword: str) -> list[Dataset]:
    """Those of a sequence; none if it is absent."""
    value = dataset.get(keyword)
    if value and not isinstance(value, pydicom.Sequence):
        raise Malformed(f"{keyword} is not a sequence")
    return list(value or ())


def first_item(dataset: Dataset, keyword: str) -> Dataset | None:
    return next(iter(items(dataset, keyword)), None)


def whole_number(dataset: Dataset, keyword: str, default: int | None = None) -> int:
    given = text(dataset, keyword).strip()
    if re.fullmatch(r"[-+]?[0-9]{1,12}(\.0*)?", given):
        return int(float(given))
    if given or default is None:
        raise Malformed(f"{keyword} is not a whole number")
    return default


def numbers(dataset: Dataset, keyword: str, count: int | None = None) -> Floats:
    """A decimal string's values, from its bytes: fast, right for a long one stored as UN, and for decimal commas.

    Raises Malformed, naming the tag, unless there are `count` of them and all are finite.
    """
    tag, is_text = _entry(keyword)
    element = dataset.get_item(tag) if tag in dataset else None
    raw = b"" if element is None or element.value is None else element.value
    raw = (raw if is_text and isinstance(raw, bytes) else text(dataset, keyword).encode()).strip(b" \0")
    try:
        values = np.array(raw.replace(b",", b".").split(b"\\") if raw else [], float)
    except ValueError:
        raise Malformed(f"{keyword} is not a list of numbers") from None
    if not np.isfinite(values).all() or count not in (None, len(values)):
        raise Malformed(f"{keyword} should hold {count or 'only'} finite numbers")
    return values


@cache
def _entry(keyword: str) -> tuple[BaseTag, bool]:
    """The tag, which pydicom is slow to look up, and whether its numbers are stored as text."""
    return Tag(keyword), dictionary_VR(keyword) in ("DS", "IS")


def code(dataset: Dataset, keyword: str) -> str:
    """A code string in capitals. Faster than `text`, for a tag that every contour has."""
    tag, _ = _entry(keyword)
    raw = dataset.get_item(tag).value if tag in dataset else ""
    return (raw.decode("latin-1") if isinstance(raw, bytes) else str(raw or "")).strip(" \0").upper()


def number(dataset: Dataset, keyword: str) -> float | None:
    values = numbers(dataset, keyword)
    return float(values[0]) if len(values) else None


def plane_axes_mm(dataset: Dataset, measures: Dataset | None = None) -> tuple[Floats, Floats]:
    """The steps from row to row and from column to column, as two rows; and the normal."""
    along_row, along_column = numbers(dataset, "ImageOrientationPatient", 6).reshape(2, 3)
    directions, spacing_mm = np.array([along_column, along_row]), numbers(measures or dataset, "PixelSpacing", 2)
    if not np.allclose(directions @ directions.T, np.eye(2), atol=0.01):
        raise Malformed("ImageOrientationPatient is not two unit vectors at right angles")
    if spacing_mm.min() <= 0:
        raise Malformed("PixelSpacing is not positive")
    normal = np.cross(along_row, along_column)
    return directions * spacing_mm[:, None], normal / np.linalg.norm(normal)


def pixels(dataset: Dataset, path: Path) -> NDArray[Any]:
    """The stored values by frame, row and column. All allocated bits count: writers overrun BitsStored."""
    shape, syntax = _pixel_shape(dataset, path), _syntax(dataset, path)
    if syntax.is_compressed:
        try:
            decoded = np.asarray(dataset.pixel_array)
        except (RuntimeError, NotImplementedError, struct.error) as error:
            raise InputError(f"'{path}' cannot be decoded ({syntax.name}). Export it uncompressed.") from error
        return _fitted(decoded, decoded.size == math.prod(shape)).reshape(shape)
    signed, bits = dataset.get("PixelRepresentation") == 1, whole_number(dataset, "BitsAllocated")
    if bits not in (8, 16, 32, 64):
        raise Malformed(f"it has pixels of {bits} bits")
    if bits > 16 and not syntax.is_little_endian:  # writers disagree on the order of the two halves
        raise InputError(f"'{path}' holds {bits}-bit pixels as big endian, which is ambiguous. Export little endian.")
    dtype = np.dtype(f"{'<' if syntax.is_little_endian else '>'}{'i' if signed else 'u'}{bits // 8}")
    data = _pixel_bytes(dataset)
    data = _fitted(data, 0 <= len(data) - math.prod(shape) * dtype.itemsize <= 1)
    values = data[: math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
    unused = bits - (whole_number(dataset, "BitsStored", bits) or bits)
    if signed and 0 < unused < bits and values.min() >= 0 and values.max() < 1 << (bits - unused):
        return np.asarray((values << unused) >> unused)  # the sign bit was not extended
    return values


def bit_planes(dataset: Dataset, path: Path) -> Iterator[NDArray[Any]]:
    """Frames of one bit a pixel, unpacked one at a time. By the standard, a frame may start within a byte."""
    if _syntax(dataset, path).is_compressed:
        yield from pixels(dataset, path)
        return
    frames, rows, columns = _pixel_shape(dataset, path)
    data, size = _pixel_bytes(dataset), rows * columns
    strides = (size, size + -size % 8)  # some writers start each at a new byte
    stride = next((bits for bits in strides if 0 <= len(data) - (frames * bits + 7) // 8 <= 1), 0)
    for start in np.arange(frames) * stride:
        bits = np.unpackbits(_fitted(data, stride > 0)[start // 8 : (start + size + 7) // 8], bitorder="little")
        yield bits[start % 8 :][:size].reshape(rows, columns)


def _pixel_shape(dataset: Dataset, path: Path) -> tuple[int, int, int]:
    if whole_number(dataset, "SamplesPerPixel", 1) != 1:
        raise InputError(f"'{path}' holds colours. Export it with one number a pixel.")
    shape = (
        whole_number(dataset, "NumberOfFrames", 1) or 1,
        *(whole_number(dataset, key) for key in ("Rows", "Columns")),
    )
    if min(shape) < 1:
        raise Malformed("it has no rows or no columns")
    check_voxel_count(shape, f"'{path}'")
    return shape[0], shape[1], shape[2]


def _syntax(dataset: Dataset, path: Path) -> uid.UID:
    syntax = uid.UID(text(dataset.file_meta, "TransferSyntaxUID"))
    if not syntax.is_transfer_syntax:
        raise InputError(f"'{path}' cannot be decoded (transfer syntax {syntax}). Export it uncompressed.")
    return syntax


def _pixel_bytes(dataset: Dataset) -> NDArray[np.uint8]:
    data = dataset.get("PixelData")
    return np.frombuffer(data if isinstance(data, bytes) else b"", np.uint8)


def _fitted(data: NDArray[Any], fits: bool) -> NDArray[Any]:
    if not fits:
        raise Malformed("its pixels do not fit its rows, columns and frames")
    return data

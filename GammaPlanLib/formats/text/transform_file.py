"""ITK transform files, which map frame points to image points: the inverse of how the image is moved."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from GammaPlanLib.formats.file_kinds import kind_of
from GammaPlanLib.formats.text.itk_transforms import FIXED_COUNTS, PARAMETER_COUNTS, linear_transform
from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import scratch_folder

MAX_FILE_BYTES = 5_000_000  # a linear transform takes a few kB; only a warp takes more
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_SAVE_AGAIN = "Save the registration again as a linear ITK transform (.tfm, .txt, .h5 or .mat)."
_WARPS = f"The transform is not rigid: it warps the head. {_SAVE_AGAIN}"
_BROKEN = f"This is not an ITK transform file, or it is damaged or cut short. {_SAVE_AGAIN}"
_DICOM = (
    "This is a DICOM file, not an ITK transform. A DICOM registration (REG) can move only a dose or an earlier "
    f"treatment. {_SAVE_AGAIN}"
)


def read_frame_transform(path: str | Path) -> Matrix:
    """Read the registration of the image to the stereotactic frame.

    Args:
        path: A rigid ITK transform file, as 3D Slicer saves it.

    Returns:
        The matrix from the image's LPS to Leksell coordinates, for `Protocol.image_to_leksell`.
    """
    to_frame = read_transform(path)
    try:
        return image_to_leksell(to_frame)
    except InputError as error:
        raise InputError(f"'{path}': {error}") from error


def read_transform(path: str | Path) -> Floats:
    """The 4 x 4 matrix that moves an image, in LPS. It is linear, but need not be rigid."""
    try:
        fixed_to_image = _matrix_of(_read(Path(path)))
        if not np.isfinite(fixed_to_image).all() or abs(np.linalg.det(fixed_to_image)) < 1e-9:
            raise InputError(f"The transform is not rigid: it has no inverse. {_SAVE_AGAIN}")
        return np.linalg.inv(fixed_to_image)
    except OSError as error:
        raise InputError(f"Cannot read the transform '{path}': {error.strerror}. Check the path.") from error
    except InputError as error:
        raise InputError(f"'{path}': {error}") from error


def _read(path: Path) -> Any:
    """Only HDF5 goes through ITK's reader. That for text fails on Windows where a path is not ASCII."""
    import SimpleITK as sitk

    if path.exists() and not (path.is_file() or path.is_dir()):  # opening a pipe would wait for ever
        raise InputError(_BROKEN)
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"This file is too large to hold a rigid transform. {_SAVE_AGAIN}")
    try:
        if content.startswith(_HDF5_SIGNATURE):
            with scratch_folder() as folder:  # ITK goes by the suffix
                (folder / "frame.h5").write_bytes(_whole_hdf5(content))
                return sitk.ReadTransform(str(folder / "frame.h5"))
        if kind_of(path) == "dicom":
            raise InputError(_DICOM)
        is_matlab = b"\0" in content[:4] and not content.startswith(_UTF_16_MARKS)
        return sitk.CompositeTransform(_transforms_in(_text_of_matlab(content) if is_matlab else _decoded(content)))
    except RuntimeError as error:
        raise InputError(_BROKEN) from error


def _matrix_of(transform: Any) -> Floats:
    if transform.GetDimension() != 3:
        raise InputError(f"The transform is not three-dimensional. {_SAVE_AGAIN}")
    if not transform.IsLinear():
        raise InputError(_WARPS)
    origin, *tips = (np.array(transform.TransformPoint(point)) for point in np.eye(4)[:, 1:].tolist())
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([*(tip - origin for tip in tips), origin])
    return matrix


def _whole_hdf5(content: bytes) -> bytes:
    """HDF5 floods standard error on a cut file, so compare with the length that its superblock states."""
    start = {0: 40, 1: 44}.get(content[8], 28) if len(content) > 64 else None
    if start is None or int.from_bytes(content[start : start + 8], "little") > len(content):
        raise InputError(_BROKEN)
    return content


def _decoded(content: bytes) -> str:
    return content.decode("utf-16" if content.startswith(_UTF_16_MARKS) else "utf-8-sig", errors="replace")


def _text_of_matlab(content: bytes) -> str:
    """The same transform in ITK's text form, so that one check serves both."""
    lines, stream = [], io.BytesIO(content)
    while header := stream.read(20):  # MATLAB level 4: type, rows, columns, imaginary flag, length of the name
        kind, rows, columns, _, name_length = np.frombuffer(header.ljust(20, b"\xff"), "<u4").tolist()
        number = np.dtype("<f4" if kind == 10 else "<f8")
        size = rows * columns * number.itemsize
        if kind not in (0, 10) or name_length + size > len(content) - stream.tell():
            raise InputError(_BROKEN)
        name = stream.read(name_length).rstrip(b"\0").decode("ascii", errors="replace")
        values = " ".join(map(repr, np.frombuffer(stream.read(size), number).tolist()))
        lines += [f"FixedParameters: {values}"] if name == "fixed" else [f"Transform: {name}", f"Parameters: {values}"]
    return "\n".join(lines)


def _transforms_in(text: str) -> list[Any]:
    """The file's one transform, or the parts of its composite one."""
    lines = [line.strip() for line in text.splitlines()]
    fields = [re.split(r"\s*:\s*", line, maxsplit=1) for line in lines if line and not line.startswith("#")]
    if not fields or any(len(field) != 2 for field in fields):
        raise InputError(_BROKEN)
    composite = fields[0][0] == "Transform" and fields[0][1].startswith("CompositeTransform_")
    if composite:
        del fields[0]
    entries = [{field[0]: field[1] for field in fields[start : start + 3]} for start in range(0, len(fields), 3)]
    transforms = [_transform_of(entry) for entry in entries]
    if not transforms or (len(transforms) > 1 and not composite):
        raise InputError(f"The file holds {len(transforms)} separate transforms, not one. {_SAVE_AGAIN}")
    return transforms


def _transform_of(fields: dict[str, str]) -> Any:
    """ITK trusts the count of numbers: with too few it returns the identity or reads past its buffer."""
    name = re.fullmatch(r"(\w+?)_(?:double|float)_(\d)_(\d)", fields.get("Transform", ""))
    if name is None or len(fields) < 3:
        raise InputError(_BROKEN)
    kind, dimensions = name[1], name.groups()[1:]
    if dimensions != ("3", "3"):
        raise InputError(f"The transform is not three-dimensional. {_SAVE_AGAIN}")
    if kind not in PARAMETER_COUNTS:
        raise InputError(f"The transform is a {kind}, which is not rigid. {_SAVE_AGAIN}")
    parameters = _numbers(fields, "Parameters", kind, (PARAMETER_COUNTS[kind],))
    fixed = _numbers(fields, "FixedParameters", kind, FIXED_COUNTS.get(kind, (3,)))
    return linear_transform(kind, parameters, fixed)


def _numbers(fields: dict[str, str], key: str, kind: str, counts: tuple[int, ...]) -> list[float]:
    try:
        numbers = [float(word) for word in fields[key].split()]
    except (KeyError, ValueError) as error:
        raise InputError(f"The line '{key}' must hold numbers with decimal points. {_SAVE_AGAIN}") from error
    if len(numbers) not in counts or not np.isfinite(numbers).all():
        raise InputError(f"The line '{key}' of a {kind} must hold {counts[0]} finite numbers. {_SAVE_AGAIN}")
    return numbers

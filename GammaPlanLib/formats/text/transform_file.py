"""ITK transform files, which map frame points to image points: the inverse of how the image is moved."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import scratch_folder

MAX_FILE_BYTES = 5_000_000  # a linear transform takes a few kB; only a warp takes more
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SAVE_AGAIN = "Save the registration again as a linear ITK transform (.tfm, .txt, .h5 or .mat)."
_WARPS = f"The transform is not rigid: it warps the head. {_SAVE_AGAIN}"
_BROKEN = f"This is not an ITK transform file, or it is damaged or cut short. {_SAVE_AGAIN}"

# ITK trusts the count of numbers in a file: with too few it returns the identity or reads past its buffer.
_PARAMETER_COUNTS = {
    "AffineTransform": 12,
    "CenteredAffineTransform": 15,
    "CenteredEuler3DTransform": 9,
    "ComposeScaleSkewVersor3DTransform": 12,
    "Euler3DTransform": 6,
    "FixedCenterOfRotationAffineTransform": 12,
    "IdentityTransform": 0,
    "MatrixOffsetTransformBase": 12,
    "QuaternionRigidTransform": 7,
    "Rigid3DTransform": 12,
    "ScaleSkewVersor3DTransform": 15,
    "ScaleTransform": 3,
    "ScaleVersor3DTransform": 9,
    "Similarity3DTransform": 7,
    "TranslationTransform": 3,
    "VersorRigid3DTransform": 6,
    "VersorTransform": 3,
}
_CENTRE_COUNTS = {"Euler3DTransform": (3, 4), "IdentityTransform": (0,), "TranslationTransform": (0,)}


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
    import SimpleITK as sitk

    if path.exists() and not (path.is_file() or path.is_dir()):  # opening a pipe would wait for ever
        raise InputError(_BROKEN)
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"This file is too large to hold a rigid transform. {_SAVE_AGAIN}")
    with scratch_folder() as folder:  # ITK goes by the suffix, and can fail on names that are not ASCII
        if content.startswith(_HDF5_SIGNATURE):
            copy = folder / "frame.h5"
            copy.write_bytes(_whole_hdf5(content))
        else:
            copy = folder / "frame.tfm"
            text = _text_of_matlab(content) if path.suffix.lower() == ".mat" else _decoded(content)
            copy.write_text(_checked_text(text), encoding="ascii")
        try:
            return sitk.ReadTransform(str(copy))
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
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")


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


def _checked_text(text: str) -> str:
    """The file's transforms, written out plainly, if each is linear and has all its numbers."""
    lines = [line.strip() for line in text.splitlines()]
    fields = [re.split(r"\s*:\s*", line, maxsplit=1) for line in lines if line and not line.startswith("#")]
    if not fields or any(len(field) != 2 for field in fields):
        raise InputError(_BROKEN)
    plain = ["#Insight Transform File V1.0"]
    composite = fields[0][0] == "Transform" and fields[0][1].startswith("CompositeTransform_")
    if composite:
        plain.append("Transform: CompositeTransform_double_3_3")
        del fields[0]
    for start in range(0, len(fields), 3):
        plain += _checked_transform({field[0]: field[1] for field in fields[start : start + 3]})
    if not fields or (len(fields) > 3 and not composite):
        raise InputError(f"The file holds {len(fields) // 3} separate transforms, not one. {_SAVE_AGAIN}")
    return "\n".join(plain) + "\n"


def _checked_transform(fields: dict[str, str]) -> list[str]:
    name = re.fullmatch(r"(\w+?)_(?:double|float)_(\d)_(\d)", fields.get("Transform", ""))
    if name is None or len(fields) < 3:
        raise InputError(_BROKEN)
    kind, dimensions = name[1], name.groups()[1:]
    if dimensions != ("3", "3"):
        raise InputError(f"The transform is not three-dimensional. {_SAVE_AGAIN}")
    if kind not in _PARAMETER_COUNTS:
        raise InputError(f"The transform is a {kind}, which is not rigid. {_SAVE_AGAIN}")
    lines = [f"Transform: {kind}_double_3_3"]
    for key, counts in (
        ("Parameters", (_PARAMETER_COUNTS[kind],)),
        ("FixedParameters", _CENTRE_COUNTS.get(kind, (3,))),
    ):
        try:
            numbers = [float(word) for word in fields[key].split()]
        except (KeyError, ValueError) as error:
            raise InputError(f"The line '{key}' must hold numbers with decimal points. {_SAVE_AGAIN}") from error
        if len(numbers) not in counts or not np.isfinite(numbers).all():
            raise InputError(f"The line '{key}' of a {kind} must hold {counts[0]} finite numbers. {_SAVE_AGAIN}")
        lines.append(f"{key}: {' '.join(map(repr, numbers))}")
    return lines

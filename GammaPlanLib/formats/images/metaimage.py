"""Reads MetaImage files (.mha, or .mhd with its voxels beside it). They are always in LPS.

ITK's reader is not used: where compressed voxels are corrupt, it returns wrong ones without an error.
"""

import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.formats.images import voxel_data
from GammaPlanLib.formats.images.raster import MAX_HEADER_BYTES, Raster, header_text
from GammaPlanLib.formats.input_files import Malformed, checked_grid, integers_in, numbers_in, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_INPUT_VOXELS, check_voxel_count

_TYPES = {
    "CHAR": "i1",
    "SHORT": "i2",
    "INT": "i4",
    "LONG": "i4",
    "LONG_LONG": "i8",
    "UCHAR": "u1",
    "USHORT": "u2",
    "UINT": "u4",
    "ULONG": "u4",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_ORIGIN, _DIRECTIONS = ("Origin", "Offset", "Position"), ("TransformMatrix", "Rotation", "Orientation")


def read_metaimage(path: Path, most_voxels: int = MAX_INPUT_VOXELS) -> Raster:
    with reading(path), path.open("rb") as file:
        fields = _header(file)
        if fields.get("ObjectType", "Image") != "Image" or fields["NDims"] not in ("3", "4"):
            raise InputError(f"'{path}' is not a volume with three axes in space. Save it as a 3-D volume.")
        sizes = integers_in(fields["DimSize"], "DimSize", int(fields["NDims"]))
        (channels,) = integers_in(fields.get("ElementNumberOfChannels", "1"), "ElementNumberOfChannels", 1)
        shape = (*sizes[::-1], channels)
        if min(shape) < 1:
            raise Malformed("its sizes make no sense")
        check_voxel_count(shape, f"'{path}'", most_voxels)
        grid = checked_grid(_grid(fields, sizes), path)
        if not (files := _data_files(file, fields, path)):
            parts = [_voxels(file, fields, shape, path)]
        else:
            parts = []
            for name in files:
                with name.open("rb") as detached:
                    parts.append(_voxels(detached, fields, voxel_data.shape_of_each(shape, len(files)), path))
        values, warnings = voxel_data.joined(parts, shape)
        layered = np.moveaxis(values.reshape(-1, *grid.shape, channels), 0, -1).reshape(*grid.shape, -1)
        return Raster(path, layered, grid, fields, warnings + _geometry_warnings(fields, path), data_files=files)


def voxel_files_of_metaimage(path: Path) -> list[Path]:
    with reading(path), path.open("rb") as file:
        return _data_files(file, _header(file), path)


def _data_files(file: io.BufferedReader, fields: dict[str, str], path: Path) -> list[Path]:
    entry = fields["ElementDataFile"]
    return [] if entry.upper() == "LOCAL" else voxel_data.data_files(path, entry, file)


def _header(file: io.BufferedReader) -> dict[str, str]:
    fields: dict[str, str] = {}
    while "ElementDataFile" not in fields:
        line = file.readline(MAX_HEADER_BYTES)
        if not line or file.tell() > MAX_HEADER_BYTES:
            raise Malformed("its header has no end")
        key, _, value = header_text(line).partition("=")
        fields[key.strip()] = value.strip()
    if missing := [name for name in ("NDims", "DimSize", "ElementType") if name not in fields]:
        raise Malformed(f"its header has no '{missing[0]}'")
    return fields


def _numbers(fields: dict[str, str], synonyms: Sequence[str], default: Floats) -> Floats:
    key = next((key for key in synonyms if key in fields), None)
    return numbers_in(fields[key], key, default.size).reshape(default.shape) if key else default


def _grid(fields: dict[str, str], sizes: list[int]) -> Grid:
    origin_mm = _numbers(fields, _ORIGIN, np.zeros(len(sizes)))
    spacing_mm = _numbers(fields, ("ElementSpacing", "ElementSize"), np.ones(len(sizes)))
    axes_mm = _numbers(fields, _DIRECTIONS, np.eye(len(sizes))) * spacing_mm[:, None]
    return Grid((sizes[2], sizes[1], sizes[0]), origin_mm[:3], axes_mm[2::-1, :3])


def _geometry_warnings(fields: dict[str, str], path: Path) -> tuple[str, ...]:
    """ITK fills in what is missing, and never looks at AnatomicalOrientation."""
    unusual = fields.get("AnatomicalOrientation", "RAI") not in ("RAI", "???")
    sized = "ElementSpacing" in fields or "ElementSize" in fields
    if sized and fields.keys() & _ORIGIN and (fields.keys() & _DIRECTIONS or not unusual):
        return ()
    return (
        f"'{path.name}' lacks its Offset, ElementSpacing or TransformMatrix. As in Slicer, 0, 1 mm or LPS was taken; "
        "check the position, the size and the side.",
    )


def _voxels(
    file: io.BufferedReader, fields: dict[str, str], shape: Sequence[int], path: Path
) -> tuple[NDArray[Any], tuple[str, ...]]:
    def is_set(key: str, default: str = "False") -> bool:
        return fields.get(key, default)[:1] in ("T", "t", "1")

    code = _TYPES.get(re.sub(r"^MET_|_ARRAY$", "", fields["ElementType"]))
    if code is None:
        raise Malformed(f"its type '{fields['ElementType']}' is unknown")
    if not is_set("BinaryData", "True"):
        return voxel_data.text_voxels(file, shape, np.dtype(code)), ()
    dtype = np.dtype((">" if is_set("BinaryDataByteOrderMSB") or is_set("ElementByteOrderMSB") else "<") + code)
    size, (skip,) = math.prod(shape) * dtype.itemsize, integers_in(fields.get("HeaderSize", "0"), "HeaderSize", 1)
    if skip > 0:
        file.seek(skip)
    if is_set("CompressedData"):
        return voxel_data.read_voxels(voxel_data.inflated(file, size), shape, dtype, path)
    if skip == -1:
        voxel_data.seek_last(file, size)
    return voxel_data.read_voxels(file, shape, dtype, path)

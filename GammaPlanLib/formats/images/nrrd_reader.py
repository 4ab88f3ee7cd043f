"""Reads NRRD files (teem.sourceforge.net/nrrd/format.html).

ITK's reader is not used: it takes the early Slicer form for LPS, and can fail on non-ASCII paths on Windows.
"""

import bz2
import gzip
import math
import re
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.input_files import checked_grid, damaged, read_voxels, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import check_voxel_count

_MAX_HEADER_BYTES = 16_000_000
_TYPE_NAMES = {
    "i1": "signed char,int8,int8_t",
    "u1": "uchar,unsigned char,uint8,uint8_t",
    "i2": "short,short int,signed short,signed short int,int16,int16_t",
    "u2": "ushort,unsigned short,unsigned short int,uint16,uint16_t",
    "i4": "int,signed int,int32,int32_t",
    "u4": "uint,unsigned int,uint32,uint32_t",
    "i8": "longlong,long long,long long int,signed long long,signed long long int,int64,int64_t",
    "u8": "ulonglong,unsigned long long,unsigned long long int,uint64,uint64_t",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split(",")}
_SIGNS_TO_LPS = {
    "left-posterior-superior": (1, 1, 1),
    "lps": (1, 1, 1),
    "right-anterior-superior": (-1, -1, 1),
    "ras": (-1, -1, 1),
    "left-anterior-superior": (1, -1, 1),
    "las": (1, -1, 1),
}
_MM_PER_UNIT = {"": 1.0, "mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}


def read_nrrd(path: Path) -> Raster:
    with reading(path), path.open("rb") as file:
        fields, notes = _header(file, path)
        sizes = [int(size) for size in fields["sizes"].split()]
        if len(sizes) != int(fields["dimension"]) or min(sizes) < 1:
            raise damaged(path, "its sizes do not fit its dimension")
        check_voxel_count(sizes, f"'{path}'")
        spatial, origin_mm, axes_mm = _geometry(fields, notes, path)
        slowest_first = spatial[::-1]
        na, nb, nc = (sizes[axis] for axis in slowest_first)
        grid = checked_grid(Grid((na, nb, nc), origin_mm, axes_mm[::-1]), path)
        if "datafile" in fields:
            if not (path.parent / fields["datafile"]).is_file():
                raise InputError(f"'{path}' keeps its voxels in '{fields['datafile']}', which is no file. Copy it too.")
            with (path.parent / fields["datafile"]).open("rb") as detached:
                values = _voxels(detached, fields, sizes, path)
        else:
            values = _voxels(file, fields, sizes, path)
        order = slowest_first + [axis for axis in range(len(sizes)) if axis not in spatial]
        return Raster(path, values.T.transpose(order).reshape(na, nb, nc, -1), grid, notes)


def _header(file: BufferedIOBase, path: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The standard fields, named without spaces, and the key-value pairs."""
    fields, notes = {}, {}
    file.readline(80)
    while line := _text(file.readline(_MAX_HEADER_BYTES).rstrip(b"\r\n")):
        if file.tell() > _MAX_HEADER_BYTES:
            raise damaged(path, "its header has no end")
        if line.startswith("#"):
            continue
        if not (entry := re.fullmatch(r"(.*?)(:=|: )(.*)", line)):
            raise damaged(path, "a line of its header is not a field")
        key, separator, value = entry.groups()
        if separator == ":=":
            notes[key] = re.sub(r"\\([n\\])", lambda escape: "\n" if escape[1] == "n" else "\\", value)
        else:
            fields[key.lower().replace(" ", "")] = value.strip()
    if missing := [name for name in ("type", "dimension", "sizes", "encoding") if name not in fields]:
        raise damaged(path, f"its header has no '{missing[0]}'")
    return fields, notes


def _text(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:  # Slicer before 4.11 wrote Latin-1
        return line.decode("latin-1")


def _vectors(text: str) -> list[list[float] | None]:
    return [
        None if part == "none" else [float(number) for number in part[1:-1].split(",")]
        for part in re.findall(r"none|\([^()]*\)", text)
    ]


def _geometry(fields: dict[str, str], notes: dict[str, str], path: Path) -> tuple[list[int], Floats, Floats]:
    """The three axes that lie in space, the origin, and the step along each, in LPS."""
    early_slicer = "space" not in fields and fields.get("spacedimension") == "4" and "Segmentation_Extent" in notes
    space = "ras" if early_slicer else re.sub(r"-time$|(?<=^...)t$", "", fields.get("space", "").lower())
    if space not in _SIGNS_TO_LPS or "spacedirections" not in fields or "spaceorigin" not in fields:
        raise InputError(
            f"'{path}' does not say where it lies in the patient (it needs an anatomical 'space', "
            "'space directions' and 'space origin'), so left and right are unknown. Save it again in Slicer."
        )
    directions = _vectors(fields["spacedirections"])
    steps = {axis: step[:3] for axis, step in enumerate(directions) if step and any(step[:3])}
    if len(steps) != 3 or len(directions) != int(fields["dimension"]):
        raise InputError(f"'{path}' is not a volume with three axes in space. Save it as a 3-D volume.")
    units = set(re.findall(r'"([^"]*)"', fields.get("spaceunits", ""))[:3]) or {"mm"}
    if len(units) > 1 or not units <= set(_MM_PER_UNIT):
        raise InputError(f"'{path}' has the space units {fields['spaceunits']}. Save it in millimetres.")
    to_lps_mm = np.array(_SIGNS_TO_LPS[space]) * _MM_PER_UNIT[units.pop()]
    axes_mm = np.array(list(steps.values())) * to_lps_mm
    origin_mm = np.array(_vectors(fields["spaceorigin"])[0], float)[[0, 1, 2]] * to_lps_mm
    if early_slicer:  # its origin is that of the whole image, not of the part that was saved
        origin_mm += np.array(notes["Segmentation_Extent"].split(), int)[::2] @ axes_mm
    return list(steps), origin_mm, axes_mm


def _voxels(file: BufferedIOBase, fields: dict[str, str], sizes: list[int], path: Path) -> NDArray[Any]:
    """The array, slowest axis first."""
    encoding, shape = fields["encoding"].lower(), tuple(sizes[::-1])
    if fields["type"].lower() not in _TYPES:
        raise damaged(path, f"its type '{fields['type']}' is unknown")
    dtype = np.dtype(_TYPES[fields["type"].lower()])
    for _ in range(min(int(fields.get("lineskip", 0)), 10_000)):
        file.readline(_MAX_HEADER_BYTES)
    if encoding in ("ascii", "text", "txt"):
        return np.array(file.read().split(), float).astype(dtype).reshape(shape)
    if dtype.itemsize > 1:
        if fields.get("endian") not in ("little", "big"):
            raise damaged(path, "its header has no 'endian'")
        dtype = dtype.newbyteorder("<" if fields["endian"] == "little" else ">")
    if encoding in ("gzip", "gz"):
        file = gzip.GzipFile(fileobj=file)
    elif encoding in ("bzip2", "bz2"):
        file = bz2.BZ2File(file)
    elif encoding != "raw":
        raise InputError(f"'{path}' has the encoding '{encoding}', which cannot be read. Save it as gzip or raw.")
    skip = int(fields.get("byteskip", 0))
    if skip == -1:
        file.seek(-math.prod(shape) * dtype.itemsize, 2)
    elif skip:
        file.seek(skip, 1)
    return read_voxels(file, shape, dtype, path)

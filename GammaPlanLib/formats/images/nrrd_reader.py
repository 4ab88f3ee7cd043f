"""Reads NRRD files (teem.sourceforge.net/nrrd/format.html).

ITK's reader is not used: it takes the early Slicer form for LPS, turns LAS round, and can fail on non-ASCII paths on
Windows.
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
_SIGNS_TO_LPS = {  # by the space's initials
    x + y + z: (x_sign, y_sign, z_sign)
    for x, x_sign in (("l", 1), ("r", -1))
    for y, y_sign in (("p", 1), ("a", -1))
    for z, z_sign in (("s", 1), ("i", -1))
}
_MM_PER_UNIT = {
    r"|\?+|mm|millimet(er|re)s?": 1.0,
    r"cm|centimet(er|re)s?": 10.0,
    r"m|met(er|re)s?": 1000.0,
    r"[uµμ]m|microns?|micromet(er|re)s?": 0.001,
}


def read_nrrd(path: Path, most_voxels: int = MAX_INPUT_VOXELS) -> Raster:
    with reading(path), path.open("rb") as file:
        fields, notes = _header(file)
        sizes = integers_in(fields["sizes"], "sizes")
        if [len(sizes)] != integers_in(fields["dimension"], "dimension") or min(sizes) < 1:
            raise Malformed("its sizes do not fit its dimension")
        check_voxel_count(sizes, f"'{path}'", most_voxels)
        spatial, origin_mm, axes_mm, doubts = _geometry(fields, notes, len(sizes), path)
        slowest_first, shape = spatial[::-1], sizes[::-1]
        na, nb, nc = (sizes[axis] for axis in slowest_first)
        grid = checked_grid(Grid((na, nb, nc), origin_mm, axes_mm[::-1]), path)
        if files := _data_files(file, fields, path):
            parts = []
            for name in files:
                with name.open("rb") as detached:
                    parts.append(_voxels(detached, fields, voxel_data.shape_of_each(shape, len(files)), path))
        else:
            parts = [_voxels(file, fields, shape, path)]
        values, warnings = voxel_data.joined(parts, shape)
        order = slowest_first + [axis for axis in range(len(sizes)) if axis not in spatial]
        layered = values.T.transpose(order).reshape(na, nb, nc, -1)
        return Raster(path, layered, grid, notes, doubts + warnings, data_files=files)


def voxel_files_of_nrrd(path: Path) -> list[Path]:
    with reading(path), path.open("rb") as file:
        return _data_files(file, _header(file)[0], path)


def notes_of_nrrd(path: Path) -> dict[str, str]:
    with reading(path), path.open("rb") as file:
        return _header(file)[1]


def _data_files(file: io.BufferedReader, fields: dict[str, str], path: Path) -> list[Path]:
    return voxel_data.data_files(path, fields["datafile"], file) if "datafile" in fields else []


def _header(file: io.BufferedReader) -> tuple[dict[str, str], dict[str, str]]:
    """The standard fields, named without spaces, and the key-value pairs."""
    fields, notes = {}, {}
    file.readline(80)
    while line := header_text(file.readline(MAX_HEADER_BYTES).rstrip(b"\r\n")):
        if file.tell() > MAX_HEADER_BYTES:
            raise Malformed("its header has no end")
        if line.startswith("#"):
            continue
        if not (entry := re.fullmatch(r"(.*?)(:=|: )(.*)", line) or re.fullmatch(r"([\w ]+)(:)(.*)", line)):
            raise Malformed("a line of its header is not a field")
        key, separator, value = entry.groups()
        if separator == ":=":
            notes[key] = re.sub(r"\\([n\\])", lambda escape: "\n" if escape[1] == "n" else "\\", value)
        else:
            fields[key.lower().replace(" ", "")] = value.strip()
        if re.fullmatch(r"LIST(\s+\d+)?", fields.get("datafile", "")):
            break
    if missing := [name for name in ("type", "dimension", "sizes", "encoding") if name not in fields]:
        raise Malformed(f"its header has no '{missing[0]}'")
    return fields, notes


def _vectors(fields: dict[str, str], name: str) -> list[Floats]:
    """An axis that does not lie in space has a vector of zeros."""
    parts = re.findall(r"none|\([^()]*\)", fields[name].lower())
    vectors = [np.zeros(3) if part == "none" else numbers_in(part[1:-1], name)[:3] for part in parts]
    if not vectors or any(len(vector) < 3 for vector in vectors):
        raise Malformed(f"its '{name}' lacks three numbers in brackets")
    return [np.zeros(3) if name == "spacedirections" and np.isnan(vector).all() else vector for vector in vectors]


def _geometry(
    fields: dict[str, str], notes: dict[str, str], dimension: int, path: Path
) -> tuple[list[int], Floats, Floats, tuple[str, ...]]:
    """The three axes that lie in space; the origin and the step along each, in LPS; and warnings."""
    early_slicer = "space" not in fields and fields.get("spacedimension") == "4" and "Segmentation_Extent" in notes
    space = "ras" if early_slicer else _initials(fields.get("space", ""))
    if space not in _SIGNS_TO_LPS or "spacedirections" not in fields:
        raise InputError(
            f"'{path}' does not say where it lies in the patient (it needs an anatomical 'space' and "
            "'space directions'), so left and right are unknown. Load it in Slicer, check the side, and save it again."
        )
    directions = _vectors(fields, "spacedirections")
    steps = {axis: step for axis, step in enumerate(directions) if step.any()}
    if len(steps) != 3 or len(directions) != dimension:
        raise InputError(f"'{path}' is not a volume with three axes in space. Save it as a 3-D volume.")
    mm_per_unit, warnings = _units(fields, path)
    to_lps_mm = np.array(_SIGNS_TO_LPS[space]) * mm_per_unit
    axes_mm = np.array(list(steps.values())) * to_lps_mm
    origin_mm = _vectors(fields, "spaceorigin")[0] * to_lps_mm if "spaceorigin" in fields else np.full(3, np.nan)
    if np.isnan(origin_mm).all():
        origin_mm = np.zeros(3)
        warnings += (f"'{path.name}' lacks its origin. As in Slicer, 0 was taken; check the position.",)
    if early_slicer:  # its origin is that of the whole image, not of the part that was saved
        origin_mm += numbers_in(notes["Segmentation_Extent"], "Segmentation_Extent", 6)[::2] @ axes_mm
    return list(steps), origin_mm, axes_mm, warnings


def _initials(space: str) -> str:
    """`lps` for LPS, LPST, left-posterior-superior, Left_Posterior_Superior_Time and the like."""
    words = re.findall(r"left|right|anterior|posterior|superior|inferior", space.lower())
    return "".join(word[0] for word in words) or space.lower().removesuffix("t")


def _units(fields: dict[str, str], path: Path) -> tuple[Floats, tuple[str, ...]]:
    """Millimetres for a unit along x, y and z; and warnings, since Slicer takes every unit for a millimetre."""
    given = fields.get("spaceunits", "")
    units = (re.findall(r'"([^"]*)"', given) or given.split() or ["mm"])[:3]
    sizes_mm = [
        next((mm for pattern, mm in _MM_PER_UNIT.items() if re.fullmatch(pattern, unit.strip(" .").lower())), np.nan)
        for unit in units
    ]
    if np.isnan(sizes_mm).any():
        return np.ones(3), (f"'{path.name}' has the space units {given}, which were taken for millimetres.",)
    return np.resize(sizes_mm, 3), ()


def _voxels(
    file: io.BufferedReader, fields: dict[str, str], shape: Sequence[int], path: Path
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """The array, slowest axis first, and warnings."""
    encoding, endian = fields["encoding"].lower(), fields.get("endian", "").lower()
    if (code := _TYPES.get(" ".join(fields["type"].lower().split()))) is None:
        raise Malformed(f"its type '{fields['type']}' is unknown")
    dtype = np.dtype(code)
    (lines,), (skip,) = (integers_in(fields.get(name, "0"), name, 1) for name in ("lineskip", "byteskip"))
    for _ in range(min(lines, 10_000)):
        file.readline(MAX_HEADER_BYTES)
    if encoding in ("ascii", "text", "txt"):
        file.seek(max(skip, 0), io.SEEK_CUR)
        return voxel_data.text_voxels(file, shape, dtype), ()
    if dtype.itemsize > 1:
        if endian not in ("little", "big"):
            raise Malformed("its header has no 'endian'")
        dtype = dtype.newbyteorder("<" if endian == "little" else ">")
    stream = _decoding(file, encoding, path)
    if skip == -1:
        size = math.prod(shape) * dtype.itemsize
        if stream is not file:  # a compressed stream cannot go back
            stream = io.BytesIO(stream.read(size + MAX_HEADER_BYTES))
        voxel_data.seek_last(stream, size)
    elif skip:
        stream.seek(skip, io.SEEK_CUR)
    return voxel_data.read_voxels(stream, shape, dtype, path)


def _decoding(file: io.BufferedReader, encoding: str, path: Path) -> io.BufferedIOBase:
    if encoding == "raw":
        return file
    if encoding in ("gzip", "gz", "bzip2", "bz2"):
        if (stream := voxel_data.unpacking(file)) is file:
            raise Malformed(f"its voxels do not start as {encoding} does")
        return stream
    if encoding != "hex":
        raise InputError(f"'{path}' has the encoding '{encoding}', which is not read here. Save it as gzip or raw.")
    try:
        return io.BytesIO(bytes.fromhex("".join(file.read().decode("latin-1").split())))
    except ValueError:
        raise Malformed("its voxels are not hexadecimal") from None

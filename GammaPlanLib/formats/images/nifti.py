"""Reads NIfTI-1 and NIfTI-2 files (nifti1.h, nifti2.h).

ITK's reader is not used: it refuses a slightly skewed sform, and does not tell which form it took.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, box_corners
from GammaPlanLib.formats.file_kinds import partner_of
from GammaPlanLib.formats.images.label_names import labels_in
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.images.voxel_data import read_voxels, unpacking
from GammaPlanLib.formats.input_files import Malformed, checked_grid, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_INPUT_VOXELS, check_voxel_count

FORMS_AGREE_MM = 0.2
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # metres and microns; millimetres otherwise
_MAX_OFFSET_BYTES = 100_000_000
_NIFTI_1_BYTES, _NIFTI_2_BYTES = 348, 540
_FIELDS = {  # offset and format in NIfTI-1, and in NIfTI-2
    "magic": ((344, "3s"), (4, "3s")),
    "datatype": ((70, "h"), (12, "h")),
    "dim": ((40, "8h"), (16, "8q")),
    "pixdim": ((76, "8f"), (104, "8d")),
    "vox_offset": ((108, "f"), (168, "q")),
    "slope_and_intercept": ((112, "2f"), (176, "2d")),
    "xyzt_units": ((123, "B"), (500, "i")),
    "qform_and_sform_codes": ((252, "2h"), (344, "2i")),
    "quaternion_and_offset": ((256, "6f"), (352, "6d")),
    "srows": ((280, "12f"), (400, "12d")),
}


@dataclass(frozen=True)
class _Header:
    magic: tuple[bytes]
    datatype: tuple[int]
    dim: tuple[int, ...]
    pixdim: tuple[float, ...]
    vox_offset: tuple[float]
    slope_and_intercept: tuple[float, float]
    xyzt_units: tuple[int]
    qform_and_sform_codes: tuple[int, int]
    quaternion_and_offset: tuple[float, ...]
    srows: tuple[float, ...]


def read_nifti(path: Path, most_voxels: int = MAX_INPUT_VOXELS) -> Raster:
    """In one piece, or as a pair, of which `path` is the .hdr."""
    with reading(path), path.open("rb") as raw:
        file = unpacking(raw)
        header, order = _header(file, path)
        sizes = [*header.dim[1 : header.dim[0] + 1], 1, 1]
        sizes[3:] = [size or 1 for size in sizes[3:]]  # some writers leave unused axes at 0
        if not 2 <= header.dim[0] <= 7 or min(sizes) < 1 or not 0 <= header.vox_offset[0] < _MAX_OFFSET_BYTES:
            raise Malformed("its sizes make no sense")
        check_voxel_count(sizes[:-2], f"'{path}'", most_voxels)
        if header.datatype[0] not in _TYPES:
            raise InputError(f"'{path}' holds colours or complex numbers. Save it with one number a voxel.")
        nx, ny, nz = sizes[:3]
        to_ras, doubts = _placement(header, (nx, ny, nz), path)
        to_lps_mm = to_ras * np.array([[-1], [-1], [1]]) * _MM_PER_UNIT.get(header.xyzt_units[0] & 7, 1.0)
        grid = checked_grid(Grid((nz, ny, nx), to_lps_mm[:, 3], to_lps_mm[:, :3].T[::-1]), path)
        shape, dtype = (math.prod(sizes[3:]), nz, ny, nx), np.dtype(order + _TYPES[header.datatype[0]])
        offset, data_files = int(header.vox_offset[0]), []
        if header.magic[0].startswith(b"n+"):
            between = file.read(0 if offset == file.tell() else max(offset - file.tell(), 4))
            values, warnings = read_voxels(file, shape, dtype, path)
        else:
            between = file.read(_MAX_OFFSET_BYTES)
            data_files.append(voxel_path := _voxel_file(path))
            with voxel_path.open("rb") as detached:
                stream = unpacking(detached) if voxel_path.suffix == ".gz" else detached
                stream.seek(offset)
                values, warnings = read_voxels(stream, shape, dtype, path)
        slope, intercept = np.nan_to_num(header.slope_and_intercept, posinf=0, neginf=0).tolist()
        scaled = slope != 0 and (slope, intercept) != (1, 0)
        if scaled:
            values = values * np.float32(slope) + np.float32(intercept)
        step = abs(slope) if scaled and dtype.kind != "f" else 0.0
        labels = labels_in(_extensions(between, order))
        return Raster(path, np.moveaxis(values, 0, -1), grid, {}, doubts + warnings, labels, step, data_files)


def _voxel_file(path: Path) -> Path:
    if partner := partner_of(path):
        return partner
    raise InputError(f"'{path}' keeps its voxels in an .img file of the same name, which is missing. Copy it too.")


def _header(file: BufferedIOBase, path: Path) -> tuple[_Header, str]:
    start = file.read(4)
    order = "<" if struct.unpack("<i", start)[0] in (_NIFTI_1_BYTES, _NIFTI_2_BYTES) else ">"
    (size,) = struct.unpack(order + "i", start)
    data = start + file.read(size - 4)
    if len(data) < size:
        raise Malformed("it ends inside its header")
    layout = {name: places[size == _NIFTI_2_BYTES] for name, places in _FIELDS.items()}
    header = _Header(**{name: struct.unpack_from(order + code, data, at) for name, (at, code) in layout.items()})
    if header.magic[0] not in (b"n+1", b"n+2", b"ni1", b"ni2"):
        raise InputError(
            f"'{path}' is an Analyze 7.5 volume, which does not say what is left and right. "
            "Load it in 3D Slicer, check the side, and save it as NRRD."
        )
    return header, order


def _extensions(data: bytes, order: str) -> Iterator[bytes]:
    """Four bytes say whether there are any; then each has its size, a code, and its content."""
    at = 4
    while data[:1] != b"\0" and at + 8 <= len(data) and (size := struct.unpack_from(order + "i", data, at)[0]) > 8:
        yield data[at + 8 : at + size]
        at += size


def _placement(header: _Header, sizes: tuple[int, int, int], path: Path) -> tuple[Floats, tuple[str, ...]]:
    """The 3 x 4 matrix from voxel index to RAS. The sform wins, as in nibabel, FSL and SPM."""
    has_qform, has_sform = (code > 0 for code in header.qform_and_sform_codes)
    if not (has_qform or has_sform):
        raise InputError(
            f"'{path}' has neither a qform nor an sform, so left and right are unknown. "
            "Save it again with the geometry of the image that it was drawn on."
        )
    sform, stated = np.reshape(header.srows, (3, 4)), np.abs(header.pixdim[1:4])
    if has_qform and not (has_sform and abs(np.linalg.det(sform[:, :3])) > 0):
        doubts = []
        if has_sform:
            doubts.append(f"The sform of '{path.name}' is empty. The qform was used; check the position.")
        if not stated.all():
            doubts.append(f"'{path.name}' lacks a voxel size (pixdim). As in Slicer, 1 was taken.")
        return _qform(header), tuple(doubts)
    steps = np.linalg.norm(sform[:, :3], axis=0)
    if stated.all() and not (np.abs(stated - steps) * sizes).max() <= FORMS_AGREE_MM:
        told = [" x ".join(f"{size:.4g}" for size in voxel) for voxel in (stated, steps)]
        return sform, (
            f"'{path.name}' has voxels of {told[0]} mm by its pixdim, and of {told[1]} mm by its sform. "
            "The sform was used; check the size and the position.",
        )
    if has_qform:
        corners = np.column_stack([box_corners(np.array([(0, 0, 0), sizes])), np.ones(8)])
        apart_mm = np.linalg.norm(corners @ (sform - _qform(header)).T, axis=1).max()
        if not apart_mm <= FORMS_AGREE_MM:
            return sform, (
                f"The qform and sform of '{path.name}' disagree by up to {apart_mm:.1f} mm. "
                "The sform was used; check the position and the side.",
            )
    return sform, ()


def _qform(header: _Header) -> Floats:
    b, c, d = header.quaternion_and_offset[:3]
    rest = 1 - b * b - c * c - d * d
    a = rest**0.5 if rest > 1e-7 else 0.0
    rotation = np.array(
        [
            [a * a + b * b - c * c - d * d, 2 * (b * c - a * d), 2 * (b * d + a * c)],
            [2 * (b * c + a * d), a * a + c * c - b * b - d * d, 2 * (c * d - a * b)],
            [2 * (b * d - a * c), 2 * (c * d + a * b), a * a + d * d - b * b - c * c],
        ]
    )
    steps = np.abs([size or 1.0 for size in header.pixdim[1:4]]) * [1, 1, -1 if header.pixdim[0] < 0 else 1]
    return np.column_stack([rotation * steps, header.quaternion_and_offset[3:]])

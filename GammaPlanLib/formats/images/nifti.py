"""Reads NIfTI-1 and NIfTI-2 files (nifti1.h, nifti2.h).

ITK's reader is not used: it refuses a slightly skewed sform, and does not tell which form it took.
"""

import gzip
import struct
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, box_corners
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.input_files import GZIP_MAGIC, checked_grid, damaged, read_voxels, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import check_voxel_count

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


def read_nifti(path: Path) -> Raster:
    with reading(path), path.open("rb") as raw:
        file: BufferedIOBase = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP_MAGIC) else raw
        header, order = _header(file, path)
        sizes = [*header.dim[1 : header.dim[0] + 1], 1, 1]
        if not 2 <= header.dim[0] <= 7 or min(sizes) < 1 or not 0 <= header.vox_offset[0] < _MAX_OFFSET_BYTES:
            raise damaged(path, "its sizes make no sense")
        check_voxel_count(sizes[:-2], f"'{path}'")
        if header.datatype[0] not in _TYPES:
            raise InputError(f"'{path}' holds colours or complex numbers. Save it with one number a voxel.")
        nx, ny, nz = sizes[:3]
        to_ras, warnings = _placement(header, (nx, ny, nz), path)
        to_lps_mm = to_ras * np.array([[-1], [-1], [1]]) * _MM_PER_UNIT.get(header.xyzt_units[0] & 7, 1.0)
        grid = checked_grid(Grid((nz, ny, nx), to_lps_mm[:, 3], to_lps_mm[:, :3].T[::-1]), path)
        file.seek(max(int(header.vox_offset[0]), file.tell() + 4))
        shape = (int(np.prod(sizes[3:])), nz, ny, nx)
        values = read_voxels(file, shape, np.dtype(order + _TYPES[header.datatype[0]]), path)
        slope, intercept = np.nan_to_num(header.slope_and_intercept).tolist()
        if slope != 0 and (slope, intercept) != (1, 0):
            values = values * np.float32(slope) + np.float32(intercept)
        return Raster(path, np.moveaxis(values, 0, -1), grid, warnings=warnings)


def _header(file: BufferedIOBase, path: Path) -> tuple[_Header, str]:
    start = file.read(4)
    order = "<" if struct.unpack("<i", start)[0] in (_NIFTI_1_BYTES, _NIFTI_2_BYTES) else ">"
    (size,) = struct.unpack(order + "i", start)
    data = start + file.read(size - 4)
    layout = {name: places[size == _NIFTI_2_BYTES] for name, places in _FIELDS.items()}
    header = _Header(**{name: struct.unpack_from(order + code, data, at) for name, (at, code) in layout.items()})
    if header.magic[0] not in (b"n+1", b"n+2"):
        raise InputError(f"'{path}' is not a NIfTI file in one piece. Save it as .nii or .nii.gz.")
    return header, order


def _placement(header: _Header, sizes: tuple[int, int, int], path: Path) -> tuple[Floats, tuple[str, ...]]:
    """The 3 x 4 matrix from voxel index to RAS. The sform wins, as in nibabel, FSL and SPM."""
    qform_code, sform_code = header.qform_and_sform_codes
    if qform_code <= 0 and sform_code <= 0:
        raise InputError(
            f"'{path}' has neither a qform nor an sform, so left and right are unknown. "
            "Save it again with the geometry of the image that it was drawn on."
        )
    if sform_code <= 0:
        return _qform(header), ()
    sform = np.reshape(header.srows, (3, 4))
    if qform_code > 0:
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
    steps = np.abs(header.pixdim[1:4]) * [1, 1, -1 if header.pixdim[0] < 0 else 1]
    return np.column_stack([rotation * steps, header.quaternion_and_offset[3:]])

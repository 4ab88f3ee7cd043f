"""What all readers share: knowing a file by its content, and refusing a damaged one in one way."""

import hashlib
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_POSITION_MM

Kind = Literal["nrrd", "nifti", "dicom"]
GZIP_MAGIC = b"\x1f\x8b"
VOXEL_RANGE_MM = (0.005, 200.0)
_CHUNK_BYTES = 1 << 20


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into one refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pydicom remarks on tags that do not matter here
            yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"'{error.filename}' does not exist. Check the path.") from error
    except PermissionError as error:
        raise InputError(f"'{path}' may not be read. Check its permissions.") from error
    except MemoryError as error:
        raise InputError(f"'{path}' does not fit in memory. Crop it to the head.") from error
    except Exception as error:
        raise damaged(path, " ".join(str(error).split())[:160] or type(error).__name__) from error


def damaged(path: Path, why: str) -> InputError:
    return InputError(f"'{path}' is damaged or cut short ({why}). Export or copy it again.")


def kind_of(path: Path) -> Kind | None:
    if not path.is_file():  # opening a pipe would wait for ever
        return None
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"NRRD"):
        return "nrrd"
    if start[128:132] == b"DICM" or _is_bare_dicom(start):
        return "dicom"
    if start.startswith(GZIP_MAGIC):
        try:
            start = zlib.decompressobj(wbits=31).decompress(start, 4)
        except zlib.error:
            return None
    return "nifti" if start[:4] in {struct.pack(order, size) for order in ("<i", ">i") for size in (348, 540)} else None


def _is_bare_dicom(start: bytes) -> bool:
    """Without its preamble, a file opens with an early tag of group 2 or 8, and a short value."""
    if len(start) < 8:
        return False
    group, element, length = struct.unpack("<HHI", start[:8])
    return group in (2, 8) and element <= 0x0070 and (length < 256 or start[4:6].isupper())


def checksum(*paths: Path) -> str:
    """SHA-256 of the files' bytes, one file after another."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
    return digest.hexdigest()


def read_voxels(stream: BufferedIOBase, shape: tuple[int, ...], dtype: np.dtype[Any], path: Path) -> NDArray[Any]:
    """Exactly the voxels that the header promises. Memory is taken only as data arrives."""
    data, size = bytearray(), math.prod(shape) * dtype.itemsize
    while len(data) < size:
        if not (chunk := stream.read(min(_CHUNK_BYTES, size - len(data)))):
            raise damaged(path, "it holds fewer voxels than its header says")
        data += chunk
    if stream.read(64).strip():  # reaching the end also makes gzip test its checksum
        raise damaged(path, "it holds more voxels than its header says")
    values = np.frombuffer(data, dtype).reshape(shape)
    return values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder())


def checked_grid(grid: Grid, path: Path) -> Grid:
    """Refuse geometry that no scanner or planning system makes."""
    if not (np.isfinite(grid.axes_mm).all() and (np.abs(grid.origin_mm) < MAX_POSITION_MM).all()):
        raise damaged(path, "its position or voxel size is not a sensible number")
    smallest, largest = VOXEL_RANGE_MM
    if grid.spacing_mm.min() < smallest or grid.spacing_mm.max() > largest:
        sizes = " x ".join(f"{size:.3g}" for size in grid.spacing_mm[::-1])
        raise InputError(f"'{path}' has voxels of {sizes} mm. Save it again with its true voxel size in millimetres.")
    if grid.voxel_mm3 < 0.1 * grid.spacing_mm.prod():
        raise damaged(path, "its three axes lie almost in one plane")
    return grid

"""What all readers share: refusing a damaged file in one way, and telling its faults from our own."""

import errno
import hashlib
import struct
import traceback
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_POSITION_MM
from GammaPlanLib.support.memory import is_out_of_memory

VOXEL_RANGE_MM = (0.005, 200.0)
CHUNK_BYTES = 1 << 20
MOST_LISTED = 8
_PARSERS = ("pydicom", "zipfile", "gzip", "bz2", "xml")


class Malformed(ValueError):
    """What is wrong with a file's content. `reading` adds the file's name and the remedy."""


class NothingThere(InputError):
    """A folder or an archive is sound, but holds nothing of the kind that is looked for."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what a damaged file makes a parser raise into one refusal. A fault of our own passes as it is."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pydicom remarks on tags that do not matter here
            yield
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"'{error.filename or path}' does not exist. Check the path.") from error
    except PermissionError as error:
        raise InputError(f"'{path}' may not be read. Check its permissions, and close programs that use it.") from error
    except Exception as error:
        if is_out_of_memory(error):
            raise MemoryError(f"while reading '{path}'") from error
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"'{path}' cannot be read: {error.strerror}. Check the path and the disk.") from error
        if not _is_the_files_fault(error):
            raise
        cause = str(error).split("Traceback")[0]  # pydicom puts one into its messages
        raise damaged(path, " ".join(cause.split())[:160] or type(error).__name__) from error


def _is_the_files_fault(error: Exception) -> bool:
    """Our readers raise `Malformed`. Another's parser may raise anything, so it is known by where it was raised."""
    if isinstance(error, Malformed | OSError | EOFError | zlib.error | struct.error):
        return True
    packages = [
        frame.f_globals.get("__name__", "").split(".")[0] for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    innermost = next((package for package in reversed(packages) if package in (*_PARSERS, "GammaPlanLib")), None)
    return innermost in _PARSERS and not isinstance(error, NameError | ImportError)


def damaged(path: Path, why: str) -> InputError:
    return InputError(f"'{path}' is damaged or cut short ({why}). Export or copy it again.")


def listed(entries: list[str]) -> str:
    more = f"; and {len(entries) - MOST_LISTED} more" if len(entries) > MOST_LISTED else ""
    return "; ".join(entries[:MOST_LISTED]) + more


def numbers_in(text: str, what: str, count: int | None = None) -> Floats:
    """The numbers of a header's field, with spaces or commas between them."""
    try:
        values = np.array(text.replace(",", " ").split(), float)
    except ValueError:
        raise Malformed(f"its '{what}' is not made of numbers") from None
    if count not in (None, len(values)):
        raise Malformed(f"its '{what}' should hold {count} numbers")
    return values


def integers_in(text: str, what: str, count: int | None = None) -> list[int]:
    values = numbers_in(text, what, count)
    if not len(values) or not (np.abs(values) < 2**53).all() or (values % 1).any():
        raise Malformed(f"its '{what}' is not made of whole numbers")
    return [int(value) for value in values]


def checksum(*paths: Path) -> str:
    """SHA-256 of the files' bytes, one file after another."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                digest.update(chunk)
    return digest.hexdigest()


def by_name(digests: Mapping[Path, str]) -> dict[str, str]:
    """Checksums as a report lists them: by the file's name, with its folder's where two files share one."""
    names = Counter(path.name for path in digests)
    return {
        path.name if names[path.name] == 1 else f"{path.parent.name}/{path.name}": digest
        for path, digest in digests.items()
    }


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

"""The voxels that follow a header, in its own file or in others."""

import bz2
import gzip
import io
import math
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.formats.file_kinds import BZIP2_MAGIC, GZIP_MAGIC
from GammaPlanLib.formats.folders import may_name
from GammaPlanLib.formats.images.raster import MAX_HEADER_BYTES, header_text
from GammaPlanLib.formats.input_files import CHUNK_BYTES, Malformed, integers_in, numbers_in
from GammaPlanLib.support.errors import InputError

_MOST_DATA_FILES = 20_000


def unpacking(file: io.BufferedReader) -> io.BufferedIOBase:
    """The stream from here on, unpacked if it is gzip or bzip2."""
    here = file.tell()
    start = file.read(3)
    file.seek(here)
    if start.startswith(GZIP_MAGIC):
        return gzip.GzipFile(fileobj=file)
    return bz2.BZ2File(file) if start == BZIP2_MAGIC else file


def inflated(file: io.BufferedIOBase, size: int) -> io.BytesIO:
    """A zlib or gzip stream that should hold `size` bytes. Its checksum is tested."""
    unpacker = zlib.decompressobj(wbits=47)
    data = unpacker.decompress(file.read(), size + CHUNK_BYTES)
    if not unpacker.eof:
        raise Malformed("its compressed voxels do not end where they should")
    return io.BytesIO(data)


def read_voxels(
    stream: io.BufferedIOBase, shape: Sequence[int], dtype: np.dtype[Any], path: Path
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """The voxels that the header promises, and warnings. Memory is taken only as data arrives."""
    data, size = bytearray(), math.prod(shape) * dtype.itemsize
    while len(data) < size:
        if not (chunk := stream.read(min(CHUNK_BYTES, size - len(data)))):
            raise Malformed("it holds fewer voxels than its header says")
        data += chunk
    values = np.frombuffer(data, dtype).reshape(shape)
    values = values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder())
    return values, _surplus(_rest(stream), values, path)


def _rest(stream: io.BufferedIOBase) -> bytes:
    """Reaching the end also makes gzip test its checksum."""
    rest = b""
    try:
        while len(rest) <= CHUNK_BYTES and (chunk := stream.read1(CHUNK_BYTES)):
            rest += chunk
    except gzip.BadGzipFile as error:
        if not str(error).startswith("Not a gzipped"):  # said of what follows a sound stream, such as a line end
            raise
    return rest


def _surplus(rest: bytes, values: NDArray[Any], path: Path) -> tuple[str, ...]:
    """Padding is harmless. Whole planes more mean that a size in the header is wrong, which would shear the image."""
    blank = not rest.strip(b"\0 \t\r\n")
    planes_more = bool(rest.strip()) and any(len(rest) % (values.nbytes // n) == 0 for n in values.shape if n > 1)
    if len(rest) > CHUNK_BYTES or (planes_more and not blank):
        raise Malformed("it holds more voxels than its header says")
    if planes_more or not blank:
        return (f"'{path.name}' holds {len(rest):,} bytes more than its header says. They were left out; check it.",)
    return ()


def seek_last(stream: io.BufferedIOBase, size: int) -> None:
    """To the last `size` bytes, for a header that says no more than that the voxels end the file."""
    here = stream.tell()
    stream.seek(max(here, stream.seek(0, io.SEEK_END) - size))


def text_voxels(stream: io.BufferedIOBase, shape: Sequence[int], dtype: np.dtype[Any]) -> NDArray[Any]:
    return numbers_in(stream.read().decode("latin-1"), "data", math.prod(shape)).astype(dtype).reshape(shape)


def data_files(header: Path, entry: str, rest_of_header: io.BufferedIOBase) -> list[Path]:
    """As NRRD and MetaImage name them: one file, `LIST` with a file a line, or a pattern with first, last and step."""
    if re.fullmatch(r"LIST(\s+\w+)?", entry):
        following = header_text(rest_of_header.read(MAX_HEADER_BYTES)).splitlines()
        names = [line.strip() for line in following if line.strip()]
    elif series := re.fullmatch(r"([^%]*%\d{0,2}d[^%]*?)((?:\s+-?\d+){3})(?:\s+\d+)?", entry):
        first, last, step = integers_in(series[2], "data file")
        numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(0)
        names = [series[1] % number for number in numbers[:_MOST_DATA_FILES]]
    else:
        names = [entry]
    if not names:
        raise Malformed("it names no file of voxels")
    return [_data_file(header, name) for name in names]


def _data_file(header: Path, name: str) -> Path:
    for path in (header.parent / name, header.parent / re.split(r"[/\\]", name)[-1]):  # it may have been moved
        with suppress(OSError, ValueError):
            if path.is_file() and may_name(header, path):
                return path
    raise InputError(f"'{header}' keeps its voxels in '{name}', which is no file. Copy it too.")


def shape_of_each(shape: Sequence[int], files: int) -> Sequence[int]:
    """Files of voxels share the slowest axes between them."""
    if math.prod(shape) % files:
        raise Malformed("its voxels cannot be shared out among its files")
    return shape if files == 1 else (math.prod(shape) // files,)


def joined(
    parts: Sequence[tuple[NDArray[Any], tuple[str, ...]]], shape: Sequence[int]
) -> tuple[NDArray[Any], tuple[str, ...]]:
    values = parts[0][0] if len(parts) == 1 else np.concatenate([values for values, _ in parts]).reshape(shape)
    return values, tuple(dict.fromkeys(warning for _, warnings in parts for warning in warnings))

"""Standard output and error that never stop the command: whoever read them may have gone, as under `| head`."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_CLOSED = (errno.EPIPE, errno.EBADF, errno.ECONNRESET, errno.EINVAL, errno.EIO)  # EINVAL is Windows' broken pipe


class Forgiving(io.TextIOBase):
    """Passes text on until that fails, and then drops it. `failure` is set if somebody still expects the text."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.failure: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe cannot encode every structure's name
            stream.reconfigure(errors="backslashreplace")

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno() if self._stream else super().fileno()

    def write(self, text: str) -> int:
        self._try("write", text)
        return len(text)

    def flush(self) -> None:
        self._try("flush")

    def let_go(self) -> None:
        self.flush()
        self._stream = None

    def _try(self, method: str, *arguments: Any) -> None:
        if self._stream is None:
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.failure = None if error.errno in _CLOSED else error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())  # or Python complains again when it exits
            self._stream = None


@contextmanager
def forgiving_streams() -> Iterator[Forgiving]:
    """Gives the standard output."""
    before = sys.stdout, sys.stderr
    output, errors = map(Forgiving, before)
    sys.stdout, sys.stderr = output, errors
    try:
        yield output
    finally:
        output.let_go()
        errors.let_go()
        sys.stdout, sys.stderr = before

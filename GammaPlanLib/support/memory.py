"""Running out of memory, which libraries report in many ways."""

import errno

_WORDS = (
    "failed to map segment",
    "cannot allocate memory",
    "can't start new thread",
    "bad_alloc",
    "failed to allocate memory",
    "out of memory",
    "paging file is too small",
)


def is_out_of_memory(error: BaseException | None) -> bool:
    """The error itself, or one that led to it."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        if isinstance(error, ImportError | RuntimeError) and any(words in str(error).lower() for words in _WORDS):
            return True
        error = error.__cause__ or error.__context__
    return False

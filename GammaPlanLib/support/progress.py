"""Progress reports. A callback cancels the job by raising `Cancelled`."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the share that is done, from 0 to 1, and a few words on the current step."""


def silent(share: float, step: str) -> None:
    """Ignore a progress report."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a sub-task that fills `start` to `end` of the whole."""
    return lambda share, step: progress(start + (end - start) * min(max(share, 0.0), 1.0), step)

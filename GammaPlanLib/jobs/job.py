"""What the worker is given, and how a job answers in stages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from GammaPlanLib.support.progress import Progress

Job = Callable[[Progress], Any]
"""A function of the library with all its arguments but the last, as `functools.partial` makes it."""


@dataclass(frozen=True)
class Interim:
    """What a job returns to tell a part of its answer early. The rest is then run, and gives the answer."""

    value: Any
    rest: Job

"""The content of a NRRD, NIfTI or MetaImage file, before it is known to be a mask, an image or a dose."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.registration import Move

MAX_HEADER_BYTES = 16_000_000
Colour = tuple[float, float, float]


@dataclass(frozen=True)
class Label:
    name: str
    colour: Colour | None = None


@dataclass(frozen=True, eq=False)
class Raster:
    path: Path
    values: NDArray[Any]  # the grid's three axes, then the layers
    grid: Grid
    notes: Mapping[str, str] = field(default_factory=dict)  # the header's key-value pairs
    warnings: tuple[str, ...] = ()
    labels: Mapping[int, Label] = field(default_factory=dict)  # as far as the header names them
    value_step: float = 0.0  # of a file that stores whole numbers and scales them
    data_files: Sequence[Path] = ()  # where the voxels are not in the header's own file
    scene_files: Sequence[Path] = ()  # the Slicer scene that has decided where it lies, and its transforms
    move: Move | None = None  # by which that scene has moved the grid

    @property
    def layers(self) -> int:
        return int(self.values.shape[3])


def is_segmentation(raster: Raster) -> bool:
    return bool(segment_names(raster.notes))


def segment_names(notes: Mapping[str, str]) -> dict[int, str]:
    """Those of a Slicer segmentation, in the order of their numbers."""
    matches = (re.fullmatch(r"Segment([0-9]{1,9})_(ID|Name|LabelValue)", key) for key in notes)
    return {
        number: notes.get(f"Segment{number}_Name") or notes.get(f"Segment{number}_ID") or f"Segment_{number + 1}"
        for number in sorted({int(match[1]) for match in matches if match})
    }


def header_text(data: bytes) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # Slicer before 4.11 wrote Latin-1
        return data.decode("latin-1")


def colour_in(text: str) -> Colour | None:
    try:
        red, green, blue = (float(part) for part in text.split())
    except ValueError:
        return None
    return (red, green, blue) if all(0 <= part <= 1 for part in (red, green, blue)) else None

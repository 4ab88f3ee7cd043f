"""The content of a NRRD or NIfTI file, before it is known to be a mask, an image or a dose."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid


@dataclass(frozen=True, eq=False)
class Raster:
    path: Path
    values: NDArray[Any]  # the grid's three axes, then the layers
    grid: Grid
    notes: Mapping[str, str] = field(default_factory=dict)  # NRRD's key-value pairs
    warnings: tuple[str, ...] = ()

    @property
    def layers(self) -> int:
        return int(self.values.shape[3])

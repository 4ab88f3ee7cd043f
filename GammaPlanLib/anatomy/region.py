"""An artificial region of a target (Fig. 4), and an isocentre that belongs to one."""

from dataclasses import dataclass
from typing import Literal

from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Point

RegionKind = Literal["OT", "Ring", "T'", "CV", "BR"]
REGION_COLOURS: dict[str, tuple[float, float, float]] = {  # distinct in the common kinds of colour blindness
    "OT": (0.84, 0.37, 0.0),
    "Ring": (0.94, 0.89, 0.26),
    "T'": (0.0, 0.62, 0.45),
    "CV": (0.0, 0.45, 0.70),
    "BR": (0.34, 0.71, 0.91),
}


@dataclass(frozen=True, eq=False)
class Region:
    kind: RegionKind
    target: str
    organ: str | None  # of OT and Ring
    shape: VoxelShape

    @property
    def name(self) -> str:
        return " ".join(part for part in (self.target, self.kind, self.organ) if part)


@dataclass(frozen=True)
class Isocentre:
    """A place for shots.

    Args:
        position_lps_mm: Its x, y and z.
        region: The name of the region that it serves; empty for a point that the user added.
    """

    position_lps_mm: Point
    region: str = ""

"""What the machine delivers."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from GammaPlanLib.support.arrays import Matrix, Point

if TYPE_CHECKING:
    from GammaPlanLib.physics.machine import Machine

SECTORS = 8
COLLIMATORS_MM = (4, 8, 16)
MIN_SHOT_SECONDS = 10.0


@dataclass(frozen=True)
class Shot:
    position_lps_mm: Point
    sectors_mm: tuple[int, ...]  # sectors 1 to 8; 0 is blocked
    seconds: float  # a fraction


@dataclass(frozen=True)
class Plan:
    """With the head outline and the machine, this fixes the dose."""

    shots: tuple[Shot, ...]
    fractions: int
    dose_rate_gy_per_min: float  # on the day of treatment
    image_to_leksell: Matrix | None = None
    machine: "Machine | None" = field(default=None, compare=False, repr=False)  # that a stored plan records

    @property
    def beam_on_min(self) -> float:
        """Of one fraction."""
        return sum(shot.seconds for shot in self.shots) / 60

    def treatment_min(self, move_seconds: float) -> float:
        """Of one fraction: beam-on time and the moves between shots."""
        return self.beam_on_min + max(len(self.shots) - 1, 0) * move_seconds / 60

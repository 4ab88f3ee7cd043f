"""The numbers of a machine that a fit may change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.machine_limits import BEAM, FAR_TAIL, FAR_TAIL_LENGTH, RING_ELEVATION
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS
from GammaPlanLib.support.fields import Range

OUTPUT, ELEVATION = "output factor", "ring_elevation_deg"
USUAL_FAR_TAIL, USUAL_FAR_TAIL_LENGTH_MM = 0.005, 20.0  # where the fit starts if the machine has no far tail
_OUTPUT_RANGE = Range(0.6, 1.15)
_RADIUS_PER_SIZE = (0.375, 0.7)  # beyond these, the dose is that of another collimator


@dataclass(frozen=True)
class Parameter:
    key: str  # as in the machine file, or `OUTPUT`
    index: int  # of the collimator; for `ELEVATION`, of the ring
    allowed: Range
    needed: float  # with a larger standard error, the data do not determine the number
    decimals: int

    @property
    def part(self) -> str:
        return f"ring {self.index + 1}" if self.key == ELEVATION else f"{COLLIMATORS_MM[self.index]} mm"

    @property
    def is_main(self) -> bool:
        """Width, penumbra and output make a beam what it is; tails and elevations are details."""
        return self.key in ("radius_mm", "sigma_mm", OUTPUT)

    def of(self, machine: Machine) -> float | None:
        if self.key == ELEVATION:
            return machine.ring_elevation_deg[self.index]
        if self.key == OUTPUT:
            return _output_factor(machine, self.index)
        value: float | None = getattr(machine.collimators[self.index], self.key)
        return value


def parameters_of(machine: Machine) -> list[Parameter]:
    """The 16 mm output is 1 and the 4 mm elevation shift stays, since the others are counted from them."""
    found = []
    for size, size_mm in enumerate(COLLIMATORS_MM):
        radius = Range(_RADIUS_PER_SIZE[0] * size_mm, _RADIUS_PER_SIZE[1] * size_mm)
        found += [
            Parameter("radius_mm", size, radius, 0.15, 3),
            Parameter("sigma_mm", size, BEAM["sigma_mm"], 0.15, 3),
            Parameter("tail", size, BEAM["tail"], 0.12, 4),
            Parameter("tail_length_mm", size, BEAM["tail_length_mm"], 5.0, 2),
            Parameter("far_tail", size, FAR_TAIL, 0.015, 4),
            Parameter("far_tail_length_mm", size, FAR_TAIL_LENGTH, 10.0, 1),
        ]
        if size_mm != COLLIMATORS_MM[-1]:
            found.append(Parameter(OUTPUT, size, _OUTPUT_RANGE, 0.03, 3))
        if size_mm != COLLIMATORS_MM[0]:
            found.append(Parameter("elevation_shift_deg", size, BEAM["elevation_shift_deg"], 2.0, 2))
    rings = range(len(machine.sources_per_ring))
    return found + [Parameter(ELEVATION, ring, RING_ELEVATION, 2.0, 2) for ring in rings]


def with_values(machine: Machine, values: Mapping[Parameter, float]) -> Machine:
    elevation_deg = list(machine.ring_elevation_deg)
    changes: list[dict[str, Any]] = [{} for _ in machine.collimators]
    for parameter, value in values.items():
        if parameter.key == ELEVATION:
            elevation_deg[parameter.index] = value
        elif parameter.key == OUTPUT:
            rings = np.array(machine.collimators[parameter.index].ring_output)
            changes[parameter.index]["ring_output"] = rings * value / _output_factor(machine, parameter.index)
        else:
            changes[parameter.index][parameter.key] = value
    collimators = []
    for collimator, change in zip(machine.collimators, changes, strict=True):
        if change.get("far_tail") and collimator.far_tail_length_mm is None:
            change.setdefault("far_tail_length_mm", USUAL_FAR_TAIL_LENGTH_MM)
        collimators.append(replace(collimator, **change))
    return replace(machine, ring_elevation_deg=tuple(elevation_deg), collimators=tuple(collimators))


def starting_value(parameter: Parameter, machine: Machine) -> float:
    """A far tail of 0 would hide whether the data can tell its length."""
    usual = {"far_tail": USUAL_FAR_TAIL, "far_tail_length_mm": USUAL_FAR_TAIL_LENGTH_MM}.get(parameter.key, 0.0)
    return float(np.clip(parameter.of(machine) or usual, parameter.allowed.low, parameter.allowed.high))


def rounded(machine: Machine, values: Mapping[Parameter, float]) -> Machine:
    """The machine with these values, in as many digits as mean something."""
    fitted = with_values(machine, {parameter: round(value, parameter.decimals) for parameter, value in values.items()})
    collimators = [
        new if new.ring_output == old.ring_output else replace(new, ring_output=tuple(np.round(new.ring_output, 4)))
        for new, old in zip(fitted.collimators, machine.collimators, strict=True)
    ]
    return replace(fitted, collimators=tuple(collimators))


def _output_factor(machine: Machine, size: int) -> float:
    return float(SECTORS * machine.source_outputs()[size].sum())

"""A plan's BED: on its dose grid, at any point, and as a histogram of each target and organ."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.analysis.bed.field import BedField
from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.plan_dose import dosed_box_mm, engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.samples import Sampler
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, silent
from GammaPlanLib.support.threads import each, one_blas_thread


class StructureBed(NamedTuple):
    """`bed98_gy` is the lowest BED in the 98 % of the structure where it is highest."""

    name: str
    bed_min_gy: float
    bed98_gy: float
    bed50_gy: float
    bed_mean_gy: float
    bed2_gy: float
    bed_max_gy: float

    @classmethod
    def of(cls, name: str, histogram: Dvh) -> "StructureBed":
        bed98_gy, bed50_gy, bed2_gy = map(histogram.dose_to_percent, (98, 50, 2))
        return cls(name, histogram.min_gy, bed98_gy, bed50_gy, histogram.mean_gy, bed2_gy, histogram.max_gy)


class Bed:
    """The biologically effective dose of a plan's shots, in Gy over all fractions. `bed_of` makes it."""

    result_checksum = ""  # of the result that it belongs to

    def __init__(
        self, case: Case, plan: Plan, dose: Volume, parameters: BedParameters, progress: Progress = silent
    ) -> None:
        self.parameters, self.move_seconds, self.plan = parameters, case.protocol.move_seconds, plan
        self._case, self._dose = case, dose
        with one_blas_thread():
            self._field = BedField(
                engine_of(case, plan), plan, dosed_box_mm(case), self.move_seconds, parameters, progress
            )

    @cached_property
    def volume(self) -> Volume:
        """On the grid of the physical dose."""
        return self._field.on_grid_of(self._dose)

    @cached_property
    def histograms(self) -> dict[str, Dvh]:
        """Of each target and organ, by name. They are sampled as those of the physical dose are."""
        sampler, bed = Sampler(self._field.engine.outline), Dose(shots=(self._field,))
        structures = _structures(self._case)
        organs = [organ.judged for organ in self._case.organs]
        histograms = each(
            lambda own: sampler.sample(own.solid, bed, in_head=own not in organs).dvh, structures.values()
        )
        return {name: histogram for name, histogram in zip(structures, histograms, strict=True) if histogram}

    @property
    def structures(self) -> tuple[StructureBed, ...]:
        return tuple(StructureBed.of(name, histogram) for name, histogram in self.histograms.items())

    def at(self, points_mm: ArrayLike) -> Floats:
        """At points in LPS millimetres, one a row."""
        rows_mm = np.asarray(points_mm, float).reshape(-1, 3)
        return np.asarray(Dose(shots=(self._field,)).at(rows_mm) * self._field.engine.is_tissue(rows_mm))

    @property
    def conditions(self) -> str:
        """All that must be said with a BED for it to have a meaning."""
        return f"{self.parameters}, {self.move_seconds:g} s between shots"

    def __repr__(self) -> str:
        return f"<Bed of {len(self.plan.shots)} shots: {self.conditions}>"


def bed_of(result: Result, parameters: BedParameters | None = None, progress: Progress = silent) -> Bed:
    """The biologically effective dose of a plan, with its shots in their order and `move_seconds` between them.

    Args:
        result: a result that has shots.
        parameters: alpha/beta and the repair; by default those usual in Gamma Knife studies.
        progress: called with the share that is done and a few words.

    Returns:
        A `Bed`, with `volume`, `histograms`, `structures` and `at(points_mm)`. Earlier treatments are not in it.
    """
    bed = Bed(result.case, shots_needed(result), result.dose, parameters or BedParameters(), progress)
    bed.result_checksum = result.checksum
    return bed


def shots_needed(result: Result) -> Plan:
    if result.plan is None:
        raise InputError("BED needs each shot's dose and time, which a dose grid does not hold. Give the plan.json.")
    return result.plan


def _structures(case: Case) -> dict[str, Structure]:
    of_targets = [structure for target in case.targets for structure in (target.ptv, target.gtv) if structure]
    return {structure.name: structure for structure in (*of_targets, *(organ.judged for organ in case.organs))}

"""The clinic's own plan, judged by a case of ours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, box_corners
from GammaPlanLib.case.case import Case, warned
from GammaPlanLib.case.given import with_fractions_of_dose
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.planning.planner import result_of_dose, result_of_plan
from GammaPlanLib.recovery.inference import Inference, infer_plan
from GammaPlanLib.recovery.vendor_plan import VendorExport, VendorPlan
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class ClinicPlan:
    vendor: VendorPlan
    inference: Inference | None  # None if no sectors explain its dose
    result: Result  # of its exported dose; or if there is none, of the inferred shots

    @property
    def our_gy_per_min(self) -> float:
        return self.result.case.dose_rate_gy_per_min

    @property
    def minutes_at_our_rate(self) -> float | None:
        """Its beam-on time in one fraction. The RTPLAN holds no calibration rate, so this rests on the inferred one."""
        if self.inference is None:
            return None
        return self.vendor.beam_on_min * self.inference.plan.dose_rate_gy_per_min / self.our_gy_per_min


def clinic_plan(export: VendorExport, case: Case, progress: Progress = silent) -> ClinicPlan:
    checksums = {f"{name} (judged)": digest for name, digest in export.checksums.items()}
    traced = replace(case.structure_set, checksums={**case.structure_set.checksums, **checksums})
    case = warned(replace(case, structure_set=traced), [*export.warnings, *_other_fractions(export.plan, case)])
    if not export.doses:
        inference = _inference(export, case, progress)
        return ClinicPlan(export.plan, inference, result_of_plan(warned(case, inference.warnings), inference.plan))
    dose, case = _dose_to_judge(export.doses, case), with_fractions_of_dose(case, export.plan.fractions)
    try:
        inference = _inference(export, case, progress)
    except InputError as error:
        case = warned(case, [f"The clinic's sectors and its beam-on time at our dose rate are unknown. {error}"])
        return ClinicPlan(export.plan, None, result_of_dose(case, dose))
    return ClinicPlan(export.plan, inference, result_of_dose(case, dose))


def _inference(export: VendorExport, case: Case, progress: Progress) -> Inference:
    if case.outline is None:
        raise InputError("The input has no head outline, which inferring the sectors needs. Name one with --external.")
    frame = case.protocol.image_to_leksell
    return infer_plan(export.plan, export.doses, case.outline.solid, case.machine, frame, progress=progress)


def _other_fractions(vendor: VendorPlan, case: Case) -> list[str]:
    if vendor.fractions == case.protocol.fractions:
        return []
    return [f"The clinic's plan has fractions = {vendor.fractions}, but the protocol has {case.protocol.fractions}."]


def _dose_to_judge(doses: Sequence[Volume], case: Case) -> Volume:
    """Of those that hold most of the targets and organs, the finest."""
    shapes = [*(target.ptv.solid for target in case.targets), *(organ.structure.solid for organ in case.organs)]
    corners_mm = np.vstack([box_corners(shape.bounds_mm) for shape in shapes])
    return max(doses, key=lambda dose: (dose.grid.covers(corners_mm).sum(), -dose.grid.voxel_mm3))

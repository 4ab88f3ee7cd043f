"""The vendor's export as a plan of ours, judged by the prescriptions that it states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from GammaPlanLib.anatomy.head import find_outline
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import warned
from GammaPlanLib.case.checks import DOSE_RATE
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.commissioning.phantom import outline_for
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.fiducials.finder import box_warnings, find_frame
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.frame_transform import checked_frame
from GammaPlanLib.physics.machine import COLLIMATORS_MM, SECTORS, Machine, default_machine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.planner import result_of_plan
from GammaPlanLib.recovery.inference import Inference, infer_plan
from GammaPlanLib.recovery.targets import isodose_structure, match_targets
from GammaPlanLib.recovery.vendor_plan import VendorExport, VendorPlan
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields
from GammaPlanLib.support.progress import Progress, part, silent

_NOT_DRAWN = "the target is not drawn, and its own isodose stands in for it."


@dataclass(frozen=True, eq=False)
class Recovery:
    vendor: VendorPlan
    inference: Inference
    result: Result


def recover(
    export: VendorExport,
    image_to_leksell: Matrix | None = None,
    *,
    machine: Machine | None = None,
    external: str | None = None,
    dose_rate_gy_per_min: float | None = None,
    progress: Progress = silent,
) -> Recovery:
    """Infer the sectors, dose rate and gamma angle of the vendor's plan. What no sectors explain raises `InputError`.

    Args:
        export: From `read_export`.
        image_to_leksell: The frame. Without it, that of the box in the export's image, if there is one.
        machine: From `read_machine`, in place of the bundled one.
        external: The name of the head outline, if it is not to be found by its name.
        dose_rate_gy_per_min: The calibration dose rate on the day of treatment; only for an export with no dose.
        progress: Called with the share done and a few words. It may raise `Cancelled`.

    Returns:
        The plan as `result`, and its `inference`: `checks` for each shot, `pass_percent` and `is_sure`.
    """
    given = Fields({"frame": image_to_leksell, "dose_rate_gy_per_min": dose_rate_gy_per_min}, "the call", None)
    frame = checked_frame(given, "frame")
    rate = given.number("dose_rate_gy_per_min", DOSE_RATE) if given.has("dose_rate_gy_per_min") else None
    vendor, unit = export.plan, machine or default_machine()
    structure_set = replace(export.structure_set, checksums={**export.structure_set.checksums, **export.checksums})
    outline = _outline(vendor, structure_set, external, unit)
    frame, frame_warnings = (frame, ()) if frame else _frame_of_box(structure_set, part(progress, 0, 0.15))
    inference = infer_plan(vendor, export.doses, outline, unit, frame, rate, part(progress, 0.15, 0.85))

    progress(0.85, "Final dose")
    plan = inference.plan
    engine = DoseEngine(outline, unit, frame, plan.gamma_angle_deg)
    with_targets, goals, stand_ins, target_warnings = _targets(vendor, structure_set, plan, engine)
    protocol = Protocol(
        goals,
        style="radiosurgery",
        fractions=plan.fractions,
        external=external or find_outline(structure_set)[0],
        dose_rate_gy_per_min=plan.dose_rate_gy_per_min,
        image_to_leksell=frame,
        gamma_angle_deg=plan.gamma_angle_deg,
    )
    case = build_case(with_targets, protocol, machine)
    warnings = (*inference.warnings, *export.warnings, *frame_warnings, *target_warnings, *case.warnings)
    result = result_of_plan(warned(replace(case, warnings=()), dict.fromkeys(warnings)), plan)
    return Recovery(vendor, inference, replace(_with_unknown_goals(result, stand_ins), method="recovered"))


def _outline(vendor: VendorPlan, structure_set: StructureSet, external: str | None, machine: Machine) -> Shape:
    first = Shot(vendor.shots[0].position_lps_mm, COLLIMATORS_MM[:1] * SECTORS, 60.0)
    return outline_for(structure_set, external, [Plan((first,), 1, 1.0)], machine)[0]


def _frame_of_box(structure_set: StructureSet, progress: Progress) -> tuple[Matrix | None, tuple[str, ...]]:
    if structure_set.image is None:
        return None, ()
    try:
        fit = find_frame(structure_set.image, progress)
    except InputError as error:
        return None, (f"The plan has no Leksell coordinates. {error}",)
    return fit.image_to_leksell, box_warnings(fit)


def _targets(
    vendor: VendorPlan, structure_set: StructureSet, plan: Plan, engine: DoseEngine
) -> tuple[StructureSet, tuple[TargetGoals, ...], list[str], list[str]]:
    """The structures with those that stand in for targets, the targets' goals, the stand-ins' names, and warnings."""
    goals, stand_ins, warnings = [], [], []
    for match in match_targets(vendor, structure_set):
        structure, target = match.structure, match.target
        if structure is None:
            number = max((own.number for own in structure_set.structures), default=0) + 1
            structure = replace(isodose_structure(vendor, target, plan, engine), number=number)
            structure_set = replace(structure_set, structures=(*structure_set.structures, structure))
            stand_ins.append(structure.name)
            warnings.append(
                f"The plan's target '{target.label}' is no structure of the export. Its prescription isodose stands in "
                f"for it as '{structure.name}', so its coverage and conformity say nothing. To use this plan again, "
                "give the rtstruct.dcm beside it as the input, or a protocol of your own."
            )
        goals.append(TargetGoals(structure_set.label(structure), target.prescription_gy))
        warnings += match.warnings
    return structure_set, tuple(goals), stand_ins, warnings


def _with_unknown_goals(result: Result, stand_ins: Sequence[str]) -> Result:
    """An isodose is always covered by its own dose."""
    verdicts = [
        Verdict.unknown(own.goal, _NOT_DRAWN) if own.structure in stand_ins and own.unit == "%" else own
        for own in result.evaluation.goals
    ]
    return replace(result, evaluation=replace(result.evaluation, goals=tuple(verdicts)))

"""The plan in the vendor's export as shots of ours, judged by the scene's own segments and goals."""

from dataclasses import replace
from pathlib import Path

from GammaPlanLib.formats.export_input import export_on
from GammaPlanLib.jobs.steps import Inputs, Outcome, Shots, prepare, with_shots
from GammaPlanLib.recovery.inference import infer_plan
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part


def recover(inputs: Inputs, path: Path, progress: Progress) -> Outcome:
    """The outcome's protocol has that plan's dose rate and gamma angle, so its times stay as the vendor gave them."""
    progress(0.0, "Reading the export")
    case = inputs.case()
    assert case.outline is not None, "a case to plan has its head"
    export, protocol = export_on(path, case.structure_set), inputs.protocol
    rate = None if export.doses else case.dose_rate_gy_per_min
    head, frame = case.outline.solid, protocol.image_to_leksell
    inference = infer_plan(export.plan, export.doses, head, case.machine, frame, rate, part(progress, 0.05, 0.8))
    plan = inference.plan
    if plan.fractions != protocol.fractions:
        raise InputError(
            f"The vendor's plan has {plan.fractions} as its number of fractions, and this case has "
            f"{protocol.fractions}. Set the fractions on the Case tab, and check that the limits suit them."
        )
    on_the_day = replace(protocol, calibration_date=None, treatment_date=None)
    as_planned = replace(
        on_the_day, dose_rate_gy_per_min=plan.dose_rate_gy_per_min, gamma_angle_deg=plan.gamma_angle_deg
    )
    outcome = prepare(replace(inputs, protocol=as_planned), part(progress, 0.8, 0.85))
    shots = Shots(plan.shots, "recovered", file_warnings=(*inference.warnings, *export.warnings))
    return with_shots(outcome, shots, part(progress, 0.85, 1))

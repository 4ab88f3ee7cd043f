"""Delivery: the times, the dose rate of the day, the gamma angle, and the sheet of shots."""

import numpy as np

from GammaPlanLib.analysis.weights import Rounding, Weights
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.tables import gamma_angle_doubt
from GammaPlanLib.physics.frame_transform import tilt_deg
from GammaPlanLib.physics.machine import GAMMA_ANGLE_UNCONFIRMED, Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.report.drawing.markup import Content, counted, facts, heading, join, minutes, note, number, table, tag
from GammaPlanLib.report.pictures.wheels import sector_key
from GammaPlanLib.report.sections.record import shots_checksum
from GammaPlanLib.report.sections.sheet import rounding_verdict, sheet_notes, sheets
from GammaPlanLib.support.about import NOT_MODELLED


def shot_list(weights: Weights, label: str, rounding: Rounding | None) -> Content:
    result, plan = weights.result, weights.plan
    case, delivery, frame = result.case, result.evaluation.delivery, plan.image_to_leksell
    return join(
        tag("h3", label) if label else None,
        facts(
            [
                ("Dose rate", _dose_rate(case, plan)),
                ("Treatment time", _treatment_time(case, plan)),
                ("Beam-on a gray", f"{delivery.min_per_gy:.2f} min" if delivery else ""),
                ("Frame", f"Turned by {tilt_deg(frame):.1f}° against the image; the beams follow it." if frame else ""),
                ("Gamma angle", f"{plan.gamma_angle_deg}° for every shot. {gamma_angle_doubt(result)}"),
                ("Steps", _steps(case.machine)),
                ("Checksum", tag("code", shots_checksum(plan))),
                ("Limits", tag("b", NOT_MODELLED)),
            ]
        ),
        rounding_verdict(rounding) if rounding else None,
        sector_key(case.machine),
        sheets(weights),
        sheet_notes(plan),
        note(
            "Shots are numbered in their order of delivery. Positions are in mm. "
            "LPS axes run to the patient's left, back and top. ",
            "Leksell axes run to the left, front and feet, with the frame's centre at (100, 100, 100)."
            if frame
            else "No frame transform was given, so there are no Leksell coordinates.",
        ),
    )


def angle_table(result: Result) -> Content:
    """None unless the best gamma angle was chosen."""
    if not (result.angles and result.plan):
        return None
    kept_deg = result.plan.gamma_angle_deg
    rows = [
        [
            tag("b", f"{kept_deg}°, kept") if angle.gamma_angle_deg == kept_deg else f"{angle.gamma_angle_deg}°",
            str(angle.goals_not_met),
            number(angle.paddick_index, 2),
            number(angle.gradient_index, 2),
            str(angle.shots),
            minutes(angle.beam_on_min),
        ]
        for angle in result.angles
    ]
    header = ["Gamma angle", heading("Goals", "not met"), heading("Paddick", "index"), heading("Gradient", "index")]
    return join(
        table([*header, "Shots", heading("Beam-on", "min")], rows, "lr"),
        note(
            "Each angle was planned. Indices are means over the targets; shots and time are the most in a fraction. ",
            None if result.case.machine.gamma_angle_confirmed else GAMMA_ANGLE_UNCONFIRMED,
        ),
    )


def _dose_rate(case: Case, plan: Plan) -> str:
    protocol, rate = case.protocol, f"{plan.dose_rate_gy_per_min:.3f} Gy/min"
    if not np.isclose(plan.dose_rate_gy_per_min, case.dose_rate_gy_per_min):
        return f"{rate}, as the plan states it; the protocol gives {case.dose_rate_gy_per_min:.3f} Gy/min."
    if protocol.calibration_date is None or protocol.treatment_date is None:
        return f"{rate}, as given, with no decay applied."
    return (
        f"{rate} on {protocol.treatment_date}, decayed from {protocol.dose_rate_gy_per_min:g} Gy/min "
        f"on {protocol.calibration_date} with a half-life of {case.machine.half_life_years:g} years."
    )


def _treatment_time(case: Case, plan: Plan) -> str:
    move_seconds = case.protocol.move_seconds
    if not plan.is_uniform:
        return (
            f"Up to {minutes(plan.treatment_min(move_seconds))} min a day, with moves of {move_seconds:g} s. "
            f"{minutes(plan.course_min)} min of beam over all {plan.fractions} days."
        )
    return (
        f"{minutes(plan.treatment_min(move_seconds))} min a fraction: {minutes(plan.beam_on_min)} min of beam "
        f"and {counted(max(len(plan.shots) - 1, 0), 'move')} of {move_seconds:g} s."
    )


def _steps(machine: Machine) -> str:
    if machine.steps is None:
        return ""
    steps = f"steps of {machine.steps.position_mm:g} mm and {machine.steps.time_s:g} s"
    taken = "is assumed to take" if machine.steps.assumed else "takes"
    return f"The unit {taken} shots in {steps}. Shots and isocentres that you gave are not rounded to them."

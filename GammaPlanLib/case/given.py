"""Shots or a dose that a case is given, held against it. Files, the panel and Python all pass through here."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.case import Case, warned, with_default_goals
from GammaPlanLib.case.dose_check import check_dose
from GammaPlanLib.case.dose_size import dose_size_warnings
from GammaPlanLib.case.machines import case_for_plan, case_for_start
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.physics.shots import Plan, positions_of
from GammaPlanLib.support.errors import InputError

FARTHEST_SHOT_MM = 10.0  # beyond the box around the head


def case_to_plan(case: Case, start: Plan | None = None) -> Case:
    check_case(case)
    return replace(case_for_start(case, start.machine), inherited=case.records_for(start)) if start else case


def case_to_judge_plan(case: Case, plan: Plan) -> Case:
    check_case(case)
    check_shots_in_head(plan, case)
    return warned(case_for_plan(case, plan.machine), kept_differences(plan, case))


def case_to_judge_dose(case: Case, dose: Volume) -> Case:
    check_case(case)
    check_dose(dose, "The dose")
    return warned(case, dose_size_warnings(case, dose))


def with_fractions_of_dose(case: Case, fractions: int | None) -> Case:
    """Where a dose states its fractions, as an RTDOSE does through its RTPLAN, its EQD2 follows those."""
    if fractions in (None, case.protocol.fractions) or not case.has_goal_in_eqd2:
        return case
    difference = f"The dose's plan has fractions = {fractions}, but the protocol has {case.protocol.fractions}."
    return warned(replace(case, fractions_for_eqd2=fractions), [f"{difference} Its own value is used for EQD2."])


def check_case(case: Case) -> None:
    """A protocol that is swapped into a case would be shown, while the old limits were judged."""
    protocol = case.protocol
    asked = {entry.ptv: _as_any_lesion(with_default_goals(entry, protocol)) for entry in protocol.targets}
    built = {target.entry: _as_any_lesion(target.goals) for target in case.targets}
    if asked != built or protocol.organs != tuple(organ.limits for organ in case.organs):
        raise InputError("The protocol's goals have changed since the case was built. Call 'build_case' again.")
    used = [*(target.ptv for target in case.targets), *(organ.structure for organ in case.organs)]
    is_from_its_input = all(structure in case.structure_set.structures for structure in used)
    if _recipe(protocol) != _recipe(case.built_for or protocol) or not is_from_its_input:
        raise InputError(
            "The structures, a margin, a GTV or the head outline have changed since the case was built. "
            "Call 'build_case' again."
        )


def check_one_setting(case: Case) -> None:
    """For a family of plans, which would ignore the days of a course and a choice of angle."""
    if case.protocol.has_unlike_fractions or case.protocol.gamma_angle_deg == "best":
        raise InputError(
            "A family of plans is made for equal fractions at one gamma angle. Choose an angle, and leave out "
            "'vary_fractions' and the targets' own 'fractions'; or plan with several priorities instead."
        )


def check_shots_in_head(plan: Plan, case: Case) -> None:
    if case.outline is None or not plan.shots:
        return
    positions_mm = positions_of(plan.shots)
    low_mm, high_mm = case.outline.solid.bounds_mm
    beyond_mm = np.maximum(low_mm - positions_mm, positions_mm - high_mm).max(axis=1)
    if beyond_mm.max() > FARTHEST_SHOT_MM:
        raise InputError(
            f"Shot {beyond_mm.argmax() + 1} lies {beyond_mm.max():.0f} mm or more outside the head outline "
            f"'{case.outline.name}'. Check that 'position_lps_mm' is in this case's LPS millimetres."
        )


def kept_differences(plan: Plan, case: Case) -> list[str]:
    return [f"{difference} The plan's own value is used." for difference in differences(plan, case)]


def differences(plan: Plan, case: Case) -> Iterator[str]:
    """Where a plan and the protocol disagree on something that fixes the dose."""
    if plan.fractions != case.protocol.fractions:
        yield f"The plan has fractions = {plan.fractions}, but the protocol has {case.protocol.fractions}."
    if not np.isclose(plan.dose_rate_gy_per_min, case.dose_rate_gy_per_min, rtol=1e-4):
        rates = f"{plan.dose_rate_gy_per_min:.4f} Gy/min, but the protocol gives {case.dose_rate_gy_per_min:.4f}"
        yield f"The plan has a dose rate of {rates}."
    stored, wanted = plan.image_to_leksell, case.protocol.image_to_leksell
    if (stored is None) != (wanted is None) or (stored and wanted and not np.allclose(stored, wanted, atol=1e-4)):
        yield "The plan and the protocol differ in the frame (image_to_leksell)."
    if case.protocol.gamma_angle_deg not in (plan.gamma_angle_deg, "best"):
        yield f"The plan has a gamma angle of {plan.gamma_angle_deg}, but the protocol has {case.gamma_angle_deg}."


def _recipe(protocol: Protocol) -> object:
    """All in a protocol that says which structures to use, and how to make them."""
    targets = [(entry.ptv, entry.gtv, entry.margin_mm, entry.split_lesions) for entry in protocol.targets]
    return targets, protocol.derived, protocol.external


def _as_any_lesion(goals: TargetGoals) -> TargetGoals:
    """Without what the lesions of a split target do not take from its entry."""
    return replace(goals, ptv="PTV", gtv=None, margin_mm=None, split_lesions=False)

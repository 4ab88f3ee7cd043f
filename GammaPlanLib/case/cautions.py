"""What a case may do, but its user should know."""

from collections.abc import Iterator

from GammaPlanLib.anatomy.head import shown_percent
from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.case.notation import read_goal

_EQD2 = "A limit in EQD2, such as 'Max[EQD2Gy] <= 50', allows for the size of each fraction."


def warnings_of(case: Case) -> Iterator[str]:
    protocol = case.protocol
    is_styled = any(not target.is_prescribed_to_maximum for target in case.targets)
    if case.is_single_dose and not protocol.states_style and is_styled:
        yield (
            "The protocol has one fraction and no style, so it gets the homogeneous one: an even dose with a slow "
            "fall-off. For radiosurgery, set the style 'radiosurgery'; to keep this one, set 'homogeneous'."
        )
    yield from _goal_warnings(case)
    yield from _outline_warnings(case)
    yield from _course_warnings(case)
    yield from _earlier_warnings(case)


def _goal_warnings(case: Case) -> Iterator[str]:
    limited = {goal.structure for goal in case.goals if goal.scope is Scope.ORGAN}
    for organ in case.organs:
        if organ.name not in limited:
            yield f"The organ '{organ.name}' has no limit in the protocol; its dose is only reported."
    for goal in case.goals:
        if goal.scope is Scope.ORGAN and not goal.is_upper_limit:
            yield f"The goal '{goal}' asks for more dose to an organ, not for less. Check its direction."
        volume_mm3 = goal.shape.volume_mm3 if goal.shape else 0.0
        if isinstance(goal.metric, DoseMetric) and (why := goal.metric.why_meaningless(volume_mm3)):
            yield f"The goal '{goal}' is set on {volume_mm3 / 1000:.3f} cc. {why} Check the goal."
    for entry in case.protocol.targets:
        for text in entry.goals:
            if read_goal(text, entry.prescription_gy).is_far_under(entry.prescription_gy):
                yield f"The goal '{text}' of '{entry.ptv}' asks for under a tenth of its prescription. Check it."
    asks_for_overlap = any(entry.overlap_coverage_percent for entry in case.protocol.targets)
    if asks_for_overlap and not any(goal.scope is Scope.OVERLAP for goal in case.goals):
        yield "The protocol asks for coverage in the overlap, but no such target overlaps any of its organs."


def _outline_warnings(case: Case) -> Iterator[str]:
    if case.outline is None:
        return
    for organ in case.organs:
        if (outside := 1 - share_inside(organ.structure.solid, case.outline.solid)) > 1e-9:
            yield (
                f"The head outline '{case.outline.name}' does not hold the organ '{organ.name}': "
                f"{shown_percent(outside)} of it lies outside. Shots give that part the model's dose, as they do any "
                "tissue. Check the outline."
            )


def _course_warnings(case: Case) -> Iterator[str]:
    counts = sorted({case.fractions_of(target) for target in case.targets})
    is_physical = any(goal.scope is Scope.ORGAN and goal.alpha_beta_gy is None for goal in case.goals)
    if is_physical and counts != [case.protocol.fractions]:
        yield (
            f"The course has {case.protocol.fractions} fractions, but an organ gets most of its dose in the "
            f"{' or '.join(map(str, counts))} of the target next to it. Check that its limits are for those. {_EQD2}"
        )


def _earlier_warnings(case: Case) -> Iterator[str]:
    if case.earlier and not case.organs:
        yield "The protocol has no organ, so no goal takes the earlier treatments into account."
    is_in_eqd2 = [goal.alpha_beta_gy is not None for goal in case.goals if goal.scope is Scope.ORGAN]
    has_physical_sum = not (is_in_eqd2 and all(is_in_eqd2))
    if case.earlier and has_physical_sum:
        yield (
            "Organs are judged on the sum of this and the earlier treatments. It is a sum of physical dose, "
            "with no allowance for fraction size, nor for recovery beyond the weights that were given."
        )
    digests = [earlier.record.sha256 for earlier in case.earlier]
    for earlier in case.earlier:
        yield from earlier.warnings
        if digests.count(earlier.record.sha256) > 1:
            yield f"The earlier treatment '{earlier.label}' is given more than once, and counts each time."
        if has_physical_sum and earlier.fractions is None:
            yield (
                f"'{earlier.label}' is a dose, whose fractions are not known. Check that a physical sum is fair. "
                f"{_EQD2}"
            )
        elif has_physical_sum and earlier.fractions != case.eqd2_fractions:
            yield (
                f"The fractions differ: '{earlier.label}' had {earlier.fractions} and this treatment has "
                f"{case.eqd2_fractions}. The same sum of physical dose then has another biological effect. {_EQD2}"
            )

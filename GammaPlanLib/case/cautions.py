"""What a case may do, but its user should know."""

from collections.abc import Iterator

from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.earlier import omissions
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.physics.shots import Plan


def warnings_of(case: Case) -> Iterator[str]:
    protocol = case.protocol
    is_styled = any(not target.is_prescribed_to_maximum for target in case.targets)
    if protocol.fractions == 1 and not protocol.states_style and is_styled:
        yield (
            "The protocol has one fraction and no style, so it gets the homogeneous one: an even dose with a slow "
            "fall-off. For radiosurgery, set the style 'radiosurgery'; to keep this one, set 'homogeneous'."
        )
    yield from _goal_warnings(case)
    yield from _shot_limit_warnings(case)
    yield from _earlier_warnings(case)


def _goal_warnings(case: Case) -> Iterator[str]:
    limited = {goal.structure for goal in case.goals if goal.scope is Scope.ORGAN}
    for organ in case.organs:
        if organ.name not in limited:
            yield f"The organ '{organ.name}' has no limit in the protocol; its dose is only reported."
    for goal in case.goals:
        if goal.scope is Scope.ORGAN and goal.relation == ">=":
            yield f"The goal '{goal}' asks for more dose to an organ, not for less. Check its direction."
        volume_mm3 = goal.shape.volume_mm3 if goal.shape else 0.0
        if isinstance(goal.metric, DoseMetric) and (why := goal.metric.why_meaningless(volume_mm3)):
            yield f"The goal '{goal}' is set on {volume_mm3 / 1000:.3f} cc. {why} Check the goal."


def _shot_limit_warnings(case: Case) -> Iterator[str]:
    """A target inside one that is listed before it owns no shot, and would meet any limit on its shots."""
    limited = {goal.target for goal in case.goals if goal.scope is Scope.SHOTS}
    for number, target in enumerate(case.targets):
        for before in case.targets[:number] if target.name in limited else ():
            if share_inside(target.ptv.solid, before.ptv.solid) > 0:
                yield (
                    f"Shots that lie in both '{before.name}' and '{target.name}' count for the first, so the limits "
                    f"on the shots of '{target.name}' do not see them. To count them there, list it first."
                )


def _earlier_warnings(case: Case) -> Iterator[str]:
    if case.earlier:
        yield (
            "Organs are judged on the sum of this and the earlier treatments. It is a sum of physical dose, "
            "with no allowance for fraction size, nor for recovery beyond the weights that were given."
        )
    if case.earlier and not case.organs:
        yield "The protocol has no organ, so no goal takes the earlier treatments into account."
    digests = [earlier.record.sha256 for earlier in case.earlier]
    for earlier in case.earlier:
        yield from earlier.warnings
        if digests.count(earlier.record.sha256) > 1:
            yield f"The earlier treatment '{earlier.label}' is given more than once, and counts each time."
        if isinstance(earlier.source, Plan):
            yield from omissions(earlier.source, case.earlier, f"The earlier plan '{earlier.label}'")
        fractions = earlier.source.fractions if isinstance(earlier.source, Plan) else None
        if fractions is None:
            yield f"'{earlier.label}' is a dose, whose fractions are not known. Check that a physical sum is fair."
        elif fractions != case.protocol.fractions:
            yield (
                f"The fractions differ: '{earlier.label}' had {fractions} and this treatment has "
                f"{case.protocol.fractions}. The same sum of physical dose then has another biological effect."
            )

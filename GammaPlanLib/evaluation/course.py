"""What each day of a course gives, where its fractions differ, and how many days a long treatment needs."""

import math
from collections.abc import Iterator

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Course, DayFigures, TargetCourse
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.days import deal_days
from GammaPlanLib.physics.eqd2 import eqd2_terms
from GammaPlanLib.physics.shots import Plan

LONG_FRACTION_MIN = 180.0
LATE_ALPHA_BETA_GY = 2.0  # of the brain's late effects, which unevenness raises most
OWN_SHARE = 0.9  # of its prescription, which a target is expected to get on its own days
POINTS, FEWEST_POINTS = 4000, 150  # in all targets, and in one


def course_of(judgement: Judgement) -> Course | None:
    """None where all fractions are alike."""
    case, plan = judgement.case, judgement.plan
    if plan is None or plan.is_uniform:
        return None
    days = (
        DayFigures(day, len(one.shots), one.beam_on_min, one.treatment_min(case.protocol.move_seconds))
        for day in range(1, plan.fractions + 1)
        for one in [plan.one_day(day)]
    )
    return Course(tuple(days), tuple(_target_courses(judgement, plan)))


def _target_courses(judgement: Judgement, plan: Plan) -> Iterator[TargetCourse]:
    targets = judgement.case.targets
    samples = [target.ptv.solid.samples(max(POINTS // len(targets), FEWEST_POINTS)) for target in targets]
    shots_gy = judgement.dose.shots[0].engine.shot_doses_gy(plan, np.vstack([own.points_mm for own in samples]))
    by_target = np.split(plan.schedule.T @ shots_gy, np.cumsum([len(own.mm3) for own in samples])[:-1], axis=1)
    for target, own, days_gy in zip(targets, samples, by_target, strict=True):
        days = sorted({day for shot in judgement.shots_setting_days_of(target.name) for day in plan.days_of(shot)})
        histograms = [Dvh.of(days_gy[day - 1], own.mm3) for day in days]
        _, per_gy2 = eqd2_terms(1, LATE_ALPHA_BETA_GY)
        in_equal_fractions_gy2 = days_gy.sum(axis=0) ** 2 / max(len(days), 1)
        change_gy = per_gy2 * ((days_gy**2).sum(axis=0) - in_equal_fractions_gy2)
        yield TargetCourse(
            target.name,
            tuple(days),
            d98_gy=tuple(histogram.dose_to_percent(98) for histogram in histograms),
            d2_gy=tuple(histogram.dose_to_percent(2) for histogram in histograms),
            own_days_d98_gy=Dvh.of(days_gy[np.array(days, int) - 1].sum(axis=0), own.mm3).dose_to_percent(98),
            eqd2_change_gy=(float(change_gy.min()), float(change_gy.max())),
        )


def borrowed_dose_warnings(case: Case, course: Course | None) -> Iterator[str]:
    """Goals are on the total. What a neighbour adds on other days comes in small fractions, and has less effect."""
    for target, own in zip(case.targets, course.targets if course else (), strict=False):
        wanted_gy = target.prescription_gy * case.protocol.coverage_level
        has_other_days = 0 < len(own.days) < case.protocol.fractions and not target.is_prescribed_to_maximum
        if has_other_days and own.own_days_d98_gy < OWN_SHARE * wanted_gy:
            yield (
                f"On its own days '{target.name}' gets a D98% of only {own.own_days_d98_gy:.1f} Gy, of a prescription "
                f"of {target.prescription_gy:g} Gy. Its goals count the dose from other targets' days too, which has "
                "less effect. To allow for that, give it a goal in EQD2."
            )


def long_fraction_warnings(judgement: Judgement) -> Iterator[str]:
    case, plan = judgement.case, judgement.plan
    if plan and (minutes := plan.treatment_min(case.protocol.move_seconds)) > LONG_FRACTION_MIN:
        yield (
            f"A fraction takes {minutes / 60:.1f} hours, which few patients can lie still for. "
            f"Set 'max_beam_on_min', or {_days_that_would_do(judgement, case, plan)}"
        )


def _days_that_would_do(judgement: Judgement, case: Case, plan: Plan) -> str:
    """By the shots as they are."""
    own_shots = [judgement.shots_of(target.name) for target in case.targets]
    minutes = np.array([sum(shot.seconds + case.protocol.move_seconds for shot in own) / 60 for own in own_shots])
    counts = [max((len(plan.days_of(shot)) for shot in own), default=1) for own in own_shots]
    days = max(math.ceil(minutes @ counts / LONG_FRACTION_MIN), plan.fractions + 1)
    hours = f"{LONG_FRACTION_MIN / 60:g} hours"
    if minutes.max() > LONG_FRACTION_MIN:
        return f"give the dose in more fractions: {days} days would each stay under {hours}."
    while (minutes @ deal_days(minutes, counts, days)).max() > LONG_FRACTION_MIN:
        days += 1
    return (
        f"treat the targets on different days: {days} days would each stay under {hours}. For that, set the "
        f"protocol's 'fractions' to {days}, and give each target its own 'fractions'."
    )

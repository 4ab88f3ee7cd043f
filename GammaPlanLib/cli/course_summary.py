"""What the terminal shows of a plan's delivery: its times, the days of a course, and the gamma angle."""

from GammaPlanLib.cli.display import say, show_table
from GammaPlanLib.evaluation.course import LATE_ALPHA_BETA_GY
from GammaPlanLib.evaluation.figures import Course
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.tables import gamma_angle_doubt
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.report.drawing.markup import counted, minutes, number, runs, signed


def show_course(result: Result) -> None:
    """Nothing where all fractions are alike."""
    course = result.evaluation.course
    if course is None:
        return
    days = [(str(day.day), str(day.shots), minutes(day.beam_on_min), minutes(day.treatment_min)) for day in course.days]
    show_table("Days of the course", ("Day", "Shots", "Beam-on min", "With moves min"), days)
    headers = ("<Target", "<Days", "A day's\nD98% Gy", "A day's\nD2% Gy", "Change in\nEQD2 Gy")
    show_table("Targets in the course", headers, _target_rows(course))
    say(f"EQD2 is at an alpha/beta of {LATE_ALPHA_BETA_GY:g} Gy, against equal fractions on the target's days.", "dim")
    say()


def show_angles(result: Result) -> None:
    """Nothing unless the best gamma angle was chosen."""
    if not (result.angles and result.plan):
        return
    kept_deg = result.plan.gamma_angle_deg
    rows = [
        (
            f"{kept_deg}, kept" if angle.gamma_angle_deg == kept_deg else str(angle.gamma_angle_deg),
            str(angle.goals_not_met),
            *("-" if index is None else number(index, 2) for index in (angle.paddick_index, angle.gradient_index)),
            str(angle.shots),
            minutes(angle.beam_on_min),
        )
        for angle in result.angles
    ]
    show_table("Gamma angles", ("<Degrees", "Goals not met", "Paddick", "Gradient", "Shots", "Beam-on min"), rows)


def delivery_lines(result: Result) -> list[str]:
    """Shots and times, and a gamma angle that is not level. None for a given dose."""
    plan, delivery = result.plan, result.evaluation.delivery
    if plan is None or delivery is None:
        return []
    rate = f"({delivery.min_per_gy:.2f} min/Gy) at {plan.dose_rate_gy_per_min:.3f} Gy/min"
    if plan.is_uniform:
        lines = [
            f"{counted(delivery.shots, 'shot')}, {plan.fractions} x {delivery.beam_on_min:.1f} min beam-on {rate}; "
            f"{delivery.treatment_min:.1f} min a fraction with moves."
        ]
    else:
        lines = [
            f"{counted(len(plan.shots), 'shot')} over {plan.fractions} days that differ, "
            f"{minutes(plan.course_min)} min beam-on in all {rate}.",
            f"A day has at most {counted(delivery.shots, 'shot')}, {minutes(delivery.beam_on_min)} min beam-on "
            f"and {minutes(delivery.treatment_min)} min with moves.",
        ]
    if plan.gamma_angle_deg != LEVEL_DEG:
        lines.append(f"Gamma angle {plan.gamma_angle_deg} degrees. {gamma_angle_doubt(result)}".rstrip())
    return lines


def _target_rows(course: Course) -> list[tuple[str, ...]]:
    def span(doses_gy: tuple[float, ...]) -> str:
        return " to ".join(dict.fromkeys(number(end(doses_gy), 2) for end in (min, max))) if doses_gy else "-"

    return [
        (
            target.name,
            runs(target.days, "-") or "none",
            span(target.d98_gy),
            span(target.d2_gy),
            " to ".join(map(signed, target.eqd2_change_gy)) if target.days else "-",
        )
        for target in course.targets
    ]

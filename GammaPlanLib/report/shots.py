"""Delivery: the times, the dose rate of the day, and each shot with its eight sectors."""

from functools import cache

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.tables import shot_targets
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.frame_transform import tilt_deg
from GammaPlanLib.physics.machine import SECTORS_UNCONFIRMED, Machine
from GammaPlanLib.physics.shots import SECTORS, Plan
from GammaPlanLib.report.markup import Content, Html, counted, facts, heading, join, minutes, note, number, table, tag
from GammaPlanLib.report.pens import legend
from GammaPlanLib.report.record import shots_checksum
from GammaPlanLib.support.about import NOT_MODELLED

_WEDGES = {4: (5.6, "#f0a020"), 8: (7.8, "#2f86c9"), 16: (10.0, "#12355b")}  # radius and colour


def shot_list(result: Result, label: str) -> Content:
    plan, case = result.plan, result.case
    if plan is None:
        return None
    frame, several = plan.image_to_leksell, len(case.targets) > 1
    header: list[Content] = ["Shot", *["Target"] * several, *(heading(axis, "LPS, mm") for axis in "xyz")]
    header += [heading(axis, "Leksell, mm") for axis in "XYZ"] if frame else []
    header += [heading("Collimators", "sectors 1 to 8, mm"), "Sectors", heading("Time", "s")]
    in_minutes = all(np.isclose(shot.seconds / 60, round(shot.seconds / 60, 2), rtol=0) for shot in plan.shots)
    header += [heading("Time", "min")] * in_minutes
    rows = []
    for count, (shot, target) in enumerate(zip(plan.shots, shot_targets(result), strict=True), 1):
        position_mm = [*shot.position_lps_mm, *(leksell_mm(np.array(shot.position_lps_mm), frame) if frame else ())]
        sizes = tag("code", "  ".join(f"{size or '–':>2}" for size in shot.sectors_mm))
        diagram = _diagram(tuple(shot.sectors_mm), case.machine.sectors_rise_to_left)
        coordinates = [number(value, 2) for value in position_mm]
        times = [number(shot.seconds, 2), *[number(shot.seconds / 60, 2)] * in_minutes]
        rows.append([str(count), *[target] * several, *coordinates, sizes, diagram, *times])
    return join(
        tag("h3", label) if label else None,
        facts(
            [
                ("Dose rate", _dose_rate(case, plan)),
                ("Treatment time", _treatment_time(case, plan)),
                (
                    "Beam-on a gray",
                    f"{delivery.min_per_gy:.2f} min" if (delivery := result.evaluation.delivery) else "",
                ),
                ("Frame", f"Turned by {tilt_deg(frame):.1f}° against the image; the beams follow it." if frame else ""),
                ("Steps", _steps(case.machine)),
                ("Checksum", tag("code", shots_checksum(plan))),
                ("Limits", tag("b", NOT_MODELLED)),
            ]
        ),
        _sector_key(case.machine),
        tag("div", table(header, rows, "rlr" if several else "r"), class_="shots"),
        note(
            "Times are those of one fraction. LPS axes run to the patient's left, back and top. ",
            "Leksell axes run to the left, front and feet, with the frame's centre at (100, 100, 100)."
            if frame
            else "No frame transform was given, so there are no Leksell coordinates.",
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


def _sector_key(machine: Machine) -> Html:
    rise_to_left = machine.sectors_rise_to_left
    numbers = [
        tag("text", str(sector + 1), x=x, y=y + 2.2)
        for sector in range(SECTORS)
        for x, y in [_towards(sector, 14.5, rise_to_left)]
    ]
    key = tag("svg", _sectors((0,) * SECTORS, rise_to_left), numbers, viewBox="-19 -19 38 38", class_="numbered")
    sizes = [(_diagram((size,) * SECTORS, True), f"{size} mm" if size else "blocked") for size in (*_WEDGES, 0)]
    side = "left" if rise_to_left else "right"
    standing = "This direction was fitted to the dose of sectors." if machine.sectors_confirmed else SECTORS_UNCONFIRMED
    text = f"Seen from the feet: sector 1 is at the front, and numbers rise towards the patient's {side}. {standing}"
    return tag("div", key, tag("div", legend(sizes), note(text)), class_="sector-key")


@cache
def _diagram(sectors_mm: tuple[int, ...], rise_to_left: bool) -> Html:
    """The larger and darker the wedge, the larger the collimator."""
    label = "Sectors: " + ", ".join(str(size or "blocked") for size in sectors_mm)
    wedges = _sectors(sectors_mm, rise_to_left)
    return tag("svg", wedges, viewBox="-11 -11 22 22", class_="sectors", role="img", aria_label=label)


def _sectors(sectors_mm: tuple[int, ...], rise_to_left: bool) -> Html:
    wedges = [
        tag("path", d=outline, fill=colour)
        for size, (radius, colour) in _WEDGES.items()
        if (outline := "".join(_wedge(n, radius, rise_to_left) for n, own in enumerate(sectors_mm) if own == size))
    ]
    spokes = "".join("M{:g} {:g}L0 0".format(*_towards(sector + 0.5, 10, True)) for sector in range(SECTORS))
    return join(tag("circle", r=10, fill="#fff"), wedges, tag("path", d=spokes))


@cache
def _wedge(sector: int, radius: float, rise_to_left: bool) -> str:
    (x0, y0), (x1, y1) = (_towards(sector + edge, radius, rise_to_left) for edge in (-0.5, 0.5))
    return f"M0 0L{x0:g} {y0:g}A{radius:g} {radius:g} 0 0 {rise_to_left:d} {x1:g} {y1:g}z"


@cache
def _towards(sector: float, radius: float, rise_to_left: bool) -> tuple[float, float]:
    """As in an axial view, the patient's front is up and the left is to the right."""
    angle = (1 if rise_to_left else -1) * 2 * np.pi * sector / SECTORS
    return round(radius * float(np.sin(angle)), 1), round(-radius * float(np.cos(angle)), 1)

"""The page that goes with a fitted machine file: what changed, what was kept, and gamma and curves before and after."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.commissioning.agreement import CRITERIA, Curve
from GammaPlanLib.commissioning.commission import Commissioning, Comparison
from GammaPlanLib.commissioning.parameters import Parameter, parameters_of
from GammaPlanLib.report.drawing.chart import HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import (
    UNKNOWN,
    Content,
    Html,
    document,
    facts,
    heading,
    note,
    number,
    section,
    table,
    tag,
)
from GammaPlanLib.report.drawing.pens import Pen, legend
from GammaPlanLib.report.sections.gamma import gamma_map, pass_rate
from GammaPlanLib.report.sections.record import warnings_section

_GIVEN_PEN, _BEFORE_PEN, _AFTER_PEN = Pen("#b9c1c9", "", 4.5), Pen("#d62728", "4 2.5", 1.2), Pen("#1f5fbf", "", 1.3)
_LOWEST_DECADE = -2  # of the percentage, in the charts of the far dose
NEVER_FITTED = (
    "The source distance, the attenuation, the half-life, the sources in each ring, the rings' shares of an output, "
    "the place of sector 1 and the steps are never fitted."
)


def commissioning_html(result: Commissioning, checksums: Sequence[tuple[str, str]], warnings: Sequence[str]) -> str:
    """`checksums` names each input file, and `warnings` are all that the user was given."""
    fitted, every = len(result.uncertainty), parameters_of(result.present)
    banner = tag("strong", f"{fitted} of {len(every)} numbers were fitted, and {len(every) - fitted} kept")
    inputs = [tag("p", name, tag("br"), tag("code", digest)) for name, digest in checksums]
    machines = [
        (title, [machine.name, tag("br"), tag("code", machine.checksum)])
        for title, machine in (("Before", result.present), ("After", result.machine))
    ]
    return document(
        "Commissioning",
        result.machine.name,
        section(
            "fit",
            "Fit",
            tag("p", banner, class_="banner"),
            tag("p", result.direction),
            tag("p", result.gamma_angle),
            _agreement(result),
        ),
        warnings_section(warnings),
        section("numbers", "Numbers", _numbers(result, every)),
        section("curves", "Curves and gamma", map(_figures, result.comparisons)),
        section("record", "Record", facts([*machines, ("Inputs, SHA-256", inputs)])),
    )


def scales_sentence(result: Commissioning) -> str:
    if result.one_scale:
        return "The doses were taken to share one scale, and the output factors rest on that."
    return "Each dose or profile has a scale of its own."


def _agreement(result: Commissioning) -> Content:
    header = [
        "Data",
        *(heading("Gamma", when) for when in ("before", "after")),
        *(heading("RMS, %", when) for when in ("before", "after")),
        heading("Worst, %", "after"),
        heading("Shift", "x, y, z, mm"),
        "Scale",
    ]
    rows = [
        [
            own.label,
            *(pass_rate(agreement.pass_percent) for agreement in (own.before, own.after)),
            *(
                number(percent, 2)
                for percent in (own.before.rms_percent, own.after.rms_percent, own.after.worst_percent)
            ),
            ", ".join(number(shift_mm, 2) for shift_mm in own.shift_mm),
            UNKNOWN if own.scale is None else f"{own.scale:.4g}",
        ]
        for own in result.comparisons
    ]
    method = note(
        f"Gamma is at {CRITERIA} of the maximum; differences are of the same points, in percent of the maximum. Before "
        f"and after, the data is shifted and scaled as the fit found. {scales_sentence(result)} These are the "
        "fit's own data: check the file on another plan, with --compare."
    )
    return [table(header, rows, "lr"), method]


def _numbers(result: Commissioning, parameters: Sequence[Parameter]) -> Content:
    rows = []
    for parameter in parameters:
        before, after = (number(parameter.of(own), parameter.decimals) for own in (result.present, result.machine))
        error = result.uncertainty.get(parameter)
        standing = "kept: the data cannot tell" if error is None else f"± {error:.2g}"
        rows.append([parameter.part, parameter.key, before, after, standing])
    method = note(f"± is a rough standard error, given the numbers that were kept. {NEVER_FITTED}")
    return [table(["Of", "Number", "Before", "After", "Standing"], rows, "llrrl"), method]


def _figures(own: Comparison) -> Content:
    pairs = zip(own.before.curves, own.after.curves, strict=True)
    charts = [_chart(before, after, far=far) for before, after in pairs for far in (False, True)]
    keys = legend([(_GIVEN_PEN, "Given"), (_BEFORE_PEN, "Before the fit"), (_AFTER_PEN, "After")])
    maps = [
        gamma_map(agreement.gamma, f"{own.label}: gamma {when}, {pass_rate(agreement.pass_percent)}")
        for when, agreement in (("before", own.before), ("after", own.after))
        if agreement.gamma
    ]
    return [tag("figure", tag("h3", own.label), keys, tag("div", charts, class_="halves")), maps]


def _chart(before: Curve, after: Curve, *, far: bool) -> Html:
    """The high dose on a linear scale, or all of it on a logarithmic one."""
    lines = np.array([after.given_percent, before.model_percent, after.model_percent])
    if far:
        shown = np.ones(len(after.offsets_mm), bool)
        lines = np.log10(np.maximum(lines, 10.0**_LOWEST_DECADE))
        dose = Axis.over("log₁₀ of % of maximum", np.floor(lines.min()), 2, 4)
    else:
        reach_mm = np.abs(after.offsets_mm[lines[0] >= 0.15 * lines[0].max()]).max() + 3
        shown = np.abs(after.offsets_mm) <= reach_mm
        dose = Axis.over("% of maximum", 0, max(100, round(lines.max(), -1)))
    offsets_mm = after.offsets_mm[shown]
    chart = Chart(Axis.over(f"{after.title}, mm", offsets_mm.min(), offsets_mm.max(), 8), dose, HALF_WIDTH, 180)
    pens = (_GIVEN_PEN, _BEFORE_PEN, _AFTER_PEN)
    return chart.svg(after.title, (chart.line(offsets_mm, y[shown], pen) for y, pen in zip(lines, pens, strict=True)))

"""What the terminal shows of a result. The verdict comes last, where the eye is."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.text import Text

from GammaPlanLib.cli.display import say, show_table
from GammaPlanLib.evaluation.figures import Evaluation, Verdict
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.setup_error.simulation import SetupErrorResult
from GammaPlanLib.report.verdict import shown
from GammaPlanLib.support import about

if TYPE_CHECKING:
    from GammaPlanLib.planning.explore import Alternative


def show_doses(evaluation: Evaluation) -> None:
    rows = []
    for s in evaluation.structures:
        doses_gy = (s.min_gy, s.d99_gy, s.d95_gy, s.mean_gy, s.d5_gy, s.d1_gy, s.d003cc_gy, s.max_gy)
        rows.append([s.name + " *" * bool(s.outside_percent), f"{s.volume_cc:.3f}", *map(_fixed, doses_gy)])
    cut = " (* not wholly inside the dose grid)" * any(s.outside_percent for s in evaluation.structures)
    headers = ("<Structure", "cc", "Min", "D99", "D95", "Mean", "D5", "D1", "D0.03cc", "Max")
    show_table(f"Dose in Gy{cut}", headers, rows)


def show_result(result: Result, compared: Result | None = None, setup_error: SetupErrorResult | None = None) -> None:
    evaluation = result.evaluation
    _show_targets("Targets", result)
    if compared:
        _show_targets("Targets, compared", compared)
    if setup_error:
        _show_setup_error(setup_error)
    rows = [(g.structure, _wish(g), shown(g.value, g), _verdict(g.met)) for g in evaluation.goals]
    show_table("Goals", ("<Structure", "<Goal", "Result", "<Verdict"), rows)
    for note in (*(f"{g.structure}: {g.note}" for g in evaluation.goals if g.note), *result.conflicts):
        say(note)
    if (delivery := evaluation.delivery) and result.plan:
        say(
            f"{delivery.shots} shots, {result.plan.fractions} x {delivery.beam_on_min:.1f} min beam-on "
            f"({delivery.min_per_gy:.2f} min/Gy) at {result.plan.dose_rate_gy_per_min:.3f} Gy/min; "
            f"{delivery.treatment_min:.1f} min a fraction with moves."
        )
    missed = [f"{goal.structure} {goal.measure}" for goal in evaluation.goals if not goal.met]
    say(f"MISSED: {', '.join(missed)}." if missed else "Every goal is met.", "bold red" if missed else "bold green")


def show_alternatives(alternatives: "Sequence[Alternative]", folders: Sequence[str]) -> None:
    rows = []
    for folder, alternative in zip(folders, alternatives, strict=True):
        evaluation, delivery = alternative.result.evaluation, alternative.result.evaluation.delivery
        targets, organs = evaluation.targets, [s for s in evaluation.structures if s.role == "organ"]
        level = "ptv_v100" if alternative.result.case.protocol.style == "radiosurgery" else "ptv_v95"
        figures = (
            _fixed(delivery.beam_on_min if delivery else None, 1),
            str(delivery.shots if delivery else "-"),
            _fixed(min(getattr(t, level) for t in targets), 1),
            _fixed(min((t.coverage_in_overlap for t in targets if t.coverage_in_overlap is not None), default=None), 1),
            _fixed(max(t.homogeneity_index for t in targets)),
            _fixed(min(t.paddick_index for t in targets)),
            _fixed(max((s.d1mm3_gy or 0 for s in organs), default=None)),
        )
        rows.append((folder, alternative.label, *figures, _verdict(evaluation.met)))
    headers = ("Beam\nmin", "Shots", "Cover\n%", "Overlap\n%", "HI", "Paddick", "Organ\nGy")
    columns = zip(("<Plan", "<Aim", *headers, "<Goals"), *rows, strict=True)
    titles, *cells = zip(*(column for column in columns if any(cell != "-" for cell in column[1:])), strict=True)
    show_table("Plans, by their worst target and hottest organ", titles, cells)


def show_written(what: str) -> None:
    say(f"Wrote {what}")
    say(about.DISCLAIMER, "dim")


def _show_targets(title: str, result: Result) -> None:
    radiosurgery, rows = result.case.protocol.style == "radiosurgery", []
    for t in result.evaluation.targets:
        shares = (t.ptv_v100, t.isodose_percent) if radiosurgery else (t.gtv_v100, t.ptv_v99, t.ptv_v95)
        indices = (t.homogeneity_index, t.paddick_index, t.gradient_index, *[t.v12gy_cc] * radiosurgery)
        row = [t.name, _fixed(t.volume_cc), f"{t.prescription_gy:g}", *(_fixed(share, 1) for share in shares)]
        rows.append([*row, *map(_fixed, indices)])
    shares_are = ("V100\n%", "Isodose\n%") if radiosurgery else ("GTV\nV100 %", "PTV\nV99 %", "PTV\nV95 %")
    indices_are = ("HI", "Paddick", "Gradient", *["V12Gy\ncc"] * radiosurgery)
    show_table(title, ("<Target", "cc", "Gy", *shares_are, *indices_are), rows)
    overlaps = [
        [
            t.name,
            *(_fixed(share, 1) for share in (t.overlap_percent, t.coverage_in_overlap, t.coverage_outside_overlap)),
        ]
        for t in result.evaluation.targets
        if t.coverage_in_overlap is not None
    ]
    if overlaps:
        show_table("Overlap with organs", ("<Target", "Of PTV %", "Covered inside %", "Covered outside %"), overlaps)


def _show_setup_error(simulated: SetupErrorResult) -> None:
    error = simulated.error
    rows = [
        [c.goal.structure, _wish(c.goal), _fixed(c.chance_percent, 1), _fixed(c.median), _fixed(c.pessimistic)]
        for c in simulated.chances
    ]
    rows.append(["All at once", "", _fixed(simulated.all_hold_percent, 1), "", ""])
    title = f"Setup error: {error.systematic_mm:g} mm systematic, {error.daily_mm:g} mm daily, {error.trials} courses"
    show_table(title, ("<Structure", "<Goal", "Chance %", "Median", "Worst 5 %"), rows)


def _wish(goal: Verdict) -> str:
    return f"{goal.measure} {goal.relation} {goal.limit:g} {goal.unit}"


def _verdict(met: bool) -> Text:
    return Text("met", "green") if met else Text("MISSED", "bold red")


def _fixed(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"

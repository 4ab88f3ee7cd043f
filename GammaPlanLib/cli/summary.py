"""What the terminal shows of a result. The verdict comes last, where the eye is."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich.text import Text

from GammaPlanLib.analysis.setup_error.simulation import SetupErrorResult
from GammaPlanLib.cli.course_summary import delivery_lines, show_angles, show_course
from GammaPlanLib.cli.display import say, show_table
from GammaPlanLib.evaluation.figures import (
    DOSE_FIELDS,
    SUM_OF_DOSES,
    Evaluation,
    StructureDose,
    reasons_for_dashes,
)
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import WORDS, not_met, shown_verdict
from GammaPlanLib.evaluation.verdicts import Status, status_of
from GammaPlanLib.planning import figures_of_merit as merit
from GammaPlanLib.support import about

if TYPE_CHECKING:
    from GammaPlanLib.planning.explore import Alternative


_DOSES = {heading: field for heading, field in DOSE_FIELDS.items() if field != "d1mm3_gy"}  # to fit a terminal
_INDICES = {"HI": "homogeneity_index", "Paddick": "paddick_index", "Gradient": "gradient_index"}


def show_doses(evaluation: Evaluation) -> None:
    structures = evaluation.structures
    rows = [
        [_starred(s.name, s), f"{s.volume_cc:.3f}", *(_fixed(getattr(s, key)) for key in _DOSES.values())]
        for s in structures
    ]
    new = "New dose" if any(s.earlier for s in structures) else "Dose"
    show_table(f"{new} in Gy{_star_key(structures)}", ("<Structure", "cc", *_DOSES), rows)
    _show_notes(reasons_for_dashes(structures, _DOSES.values()))


def show_result(result: Result, compared: Result | None = None, setup_error: SetupErrorResult | None = None) -> None:
    evaluation = result.evaluation
    _show_targets("Targets", result)
    if compared:
        _show_targets("Targets, compared", compared)
    _show_earlier(evaluation)
    if setup_error:
        _show_setup_error(setup_error)
    show_course(result)
    show_angles(result)
    rows = [(*shown_verdict(goal, plain=True)[:3], _outcome(goal.status)) for goal in evaluation.goals]
    show_table("Goals", ("<Structure", "<Goal", "Result", "<Verdict"), rows)
    for note in (*(f"{g.structure}: {g.note}" for g in evaluation.goals if g.note), *result.conflicts):
        say(note)
    for line in delivery_lines(result):
        say(line)
    say(not_met(evaluation.goals) or "Every goal is met.", "bold green" if evaluation.met else "bold red")


def show_alternatives(alternatives: "Sequence[Alternative]", folders: Sequence[str]) -> None:
    rows = []
    for folder, alternative in zip(folders, alternatives, strict=True):
        evaluation, delivery = alternative.result.evaluation, alternative.result.evaluation.delivery
        targets, judged = evaluation.targets, {organ.judged.name for organ in alternative.result.case.organs}
        organs = [s.summed or s for s in evaluation.structures if s.name in judged]
        level = "ptv_v100" if alternative.result.case.protocol.style == "radiosurgery" else "ptv_v95"
        figures = (
            _fixed(delivery.beam_on_min if delivery else None, 1),
            str(delivery.shots if delivery else "-"),
            _fixed(_lowest(getattr(t, level) for t in targets), 1),
            _fixed(_lowest(t.coverage_in_overlap for t in targets), 1),
            _fixed(max(t.homogeneity_index for t in targets)),
            _fixed(merit.mean_paddick_index(evaluation)),
            _fixed(merit.mean_gradient_index(evaluation)),
            _fixed(merit.total_v12_cc(evaluation)),
            _fixed(max((s.d1mm3_gy or 0 for s in organs), default=None)),
        )
        rows.append((folder, alternative.label, *figures, _outcome(status_of(evaluation.goals))))
    headers = ("Beam\nmin", "Shots", "Cover\n%", "Overlap\n%", "HI", "Paddick", "Gradient", "V12\ncc", "Organ\nGy")
    columns = zip(("<Plan", "<Aim", *headers, "<Goals"), *rows, strict=True)
    titles, *cells = zip(*(column for column in columns if any(cell != "-" for cell in column[1:])), strict=True)
    title = "Plans: the lowest coverage, the highest HI, the mean Paddick and gradient index, and the hottest organ"
    show_table(title, titles, cells)


def show_written(what: str) -> None:
    say(f"Wrote {what}")
    say(about.DISCLAIMER, "dim")


def _show_targets(title: str, result: Result) -> None:
    targets, radiosurgery = result.evaluation.targets, result.case.protocol.style == "radiosurgery"
    shares = {"GTV\nV100 %": "gtv_v100", "PTV\nV99 %": "ptv_v99", "PTV\nV95 %": "ptv_v95"}
    indices = _INDICES
    if radiosurgery:
        shares, indices = {"V100\n%": "ptv_v100", "Isodose\n%": "isodose_percent"}, _INDICES | {"V12Gy\ncc": "v12gy_cc"}
    rows = []
    for t in targets:
        figures = [_fixed(getattr(t, key), 1) for key in shares.values()]
        figures += [_fixed(getattr(t, key)) for key in indices.values()]
        rows.append([t.name, _fixed(t.volume_cc, 2 + (t.volume_cc < 0.1)), f"{t.prescription_gy:g}", *figures])
    show_table(title, ("<Target", "cc", "Gy", *shares, *indices), rows)
    _show_notes(reasons_for_dashes(targets, (shares | indices).values()))
    pieces = [
        [t.name, "{:.0f}, {:.0f}, {:.0f}".format(*p.centre_lps_mm), f"{p.volume_cc:.3f}", _fixed(p.coverage_percent, 1)]
        for t in targets
        for p in t.pieces
    ]
    if pieces:
        level = f"V{100 * result.case.protocol.coverage_level:g} %"
        show_table("Targets in several pieces", ("<Target", "<Piece at LPS mm", "cc", level), pieces)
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


def _show_earlier(evaluation: Evaluation) -> None:
    rows, shown_doses = [], []
    for s in evaluation.structures:
        if s.role == "organ" and s.earlier and s.summed:
            for which, dose in (("new", s), ("earlier", s.earlier), ("sum", s.summed)):
                doses_gy = (dose.mean_gy, dose.d003cc_gy, dose.d1mm3_gy, dose.max_gy)
                rows.append([s.name if dose is s else "", _starred(which, dose), *map(_fixed, doses_gy)])
                shown_doses.append(dose)
    if rows:
        headers = ("<Organ", "<Dose", "Mean", "D0.03cc", "D1mm³", "Max")
        show_table(f"With earlier treatments, in Gy{_star_key(shown_doses)}", headers, rows)
        _show_notes([SUM_OF_DOSES, *reasons_for_dashes(shown_doses, ("d003cc_gy", "d1mm3_gy"))])


def _show_notes(notes: Sequence[str]) -> None:
    for note in notes:
        say(note, "dim")
    if notes:
        say()


def _show_setup_error(simulated: SetupErrorResult) -> None:
    error = simulated.error
    rows = [
        [*shown_verdict(c.goal, plain=True)[:2], _fixed(c.chance_percent, 1), _fixed(c.median), _fixed(c.pessimistic)]
        for c in simulated.chances
    ]
    rows.append(["All at once", "", _fixed(simulated.all_hold_percent, 1), "", ""])
    title = f"Setup error: {error.systematic_mm:g} mm systematic, {error.daily_mm:g} mm daily, {error.trials} courses"
    show_table(title, ("<Structure", "<Goal", "Chance %", "Median", "Worst 5 %"), rows)


def _starred(label: str, dose: StructureDose) -> str:
    return f"{label} *" if dose.outside_percent else label


def _star_key(rows: Sequence[StructureDose]) -> str:
    return " (* not wholly inside the dose grid)" if any(row.outside_percent for row in rows) else ""


def _lowest(values: Iterable[float | None]) -> float | None:
    return min((value for value in values if value is not None), default=None)


def _outcome(status: Status) -> Text:
    return Text("met", "green") if status == "met" else Text(WORDS[status], "bold red")


def _fixed(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:.{digits}f}"

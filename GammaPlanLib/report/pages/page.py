"""The report: one HTML file, with no network and no script, and on its first page all that a verdict needs."""

from collections.abc import Iterator, Sequence

from GammaPlanLib.analysis.bed.figures import Bed
from GammaPlanLib.analysis.gamma import GammaIndex, gamma_index
from GammaPlanLib.analysis.setup_error.simulation import SetupErrorResult
from GammaPlanLib.analysis.weights import Weights
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.tables import gamma_angle_doubt
from GammaPlanLib.report.drawing.markup import Html, document, section, tag
from GammaPlanLib.report.pages.first_page import FirstPage
from GammaPlanLib.report.pictures import histograms, slices
from GammaPlanLib.report.pictures.isodoses import ShownDose
from GammaPlanLib.report.pictures.overlap import overlap_histograms, overlapping_targets
from GammaPlanLib.report.pictures.overview import overview
from GammaPlanLib.report.pictures.regions import regions_and_isocentres
from GammaPlanLib.report.pictures.sides import midline_of
from GammaPlanLib.report.sections import record, shots, target_tables, verdict
from GammaPlanLib.report.sections.bed import bed_section
from GammaPlanLib.report.sections.course import course_tables
from GammaPlanLib.report.sections.gamma import gamma_section
from GammaPlanLib.report.sections.sheet import rounding_loss
from GammaPlanLib.report.sections.structure_table import structure_table
from GammaPlanLib.support.errors import InputError


def report_html(
    result: Result,
    *,
    compared: Result | None = None,
    setup_error: SetupErrorResult | None = None,
    labels: tuple[str, str] = ("This plan", "Compared"),
    gamma: GammaIndex | None = None,
    bed: Bed | None = None,
    sections: Sequence[Html] = (),
) -> str:
    """The report on a plan or on another system's dose.

    Setup error, BED, anatomy and regions are those of `result`. `sections` are added before the shots.
    """
    _check_parts(result, compared, setup_error, bed)
    case = result.case
    shown = [(result, labels[0]), (compared, labels[1])] if compared else [(result, "")]
    results, names = [own for own, _ in shown], [label for _, label in shown]
    whose = f": {labels[0]}" if compared else ""
    if compared and gamma is None:
        gamma = gamma_index(compared, result)
    warnings = list(dict.fromkeys(_warnings(result, compared, setup_error, labels[1])))
    warnings += gamma.warnings if gamma else ()
    curves = histograms.DoseCurves(
        result.evaluation, compared.evaluation if compared else None, setup_error.bands if setup_error else (), labels
    )
    doses = [ShownDose.of(own, label) for own, label in shown]
    figures, series = list(slices.target_figures(result, doses)), slices.target_figures(result, doses, series=True)
    weights = [(Weights(own, own.plan), label) for own, label in shown if own.plan]
    rounding = weights[0][0].rounding if result.plan else None
    notices = [gamma_angle_doubt(result)]
    if rounding and rounding.lost:
        notices.append(f"{rounding_loss(rounding)}: see “Shots”.")
    first = FirstPage(results, names, warnings, curves, figures, notices)
    midline = midline_of(case)
    side = midline.side_of(case.targets[0].ptv.solid) if midline and len(case.targets) == 1 else ""
    overlapping = overlapping_targets(result)
    others = [row.name for row in result.evaluation.structures if row.role == "other"]
    return document(
        "Plan report" if result.plan else "Dose report",
        record.case_line(case, result.evaluation, side),
        first.html(),
        section("organs", f"The organs' hottest points{whose}", slices.organ_slices(result)),
        section(
            "more-figures",
            "More on the targets",
            None
            if first.has_every_target
            else target_tables.main_table(results, target_tables.main_rows(results, names)),
            target_tables.further_tables(results, names),
        ),
        section("course", "The days of the course", (course_tables(own, label) for own, label in shown)),
        section("angles", f"Gamma angles{whose}", shots.angle_table(result)),
        section("gamma", "Gamma index", gamma_section(gamma, labels) if gamma else None),
        section("setup-error", f"Setup error{whose}", verdict.chances(setup_error) if setup_error else None),
        section(
            "dvh",
            "Dose-volume histograms",
            None if first.has_full_pictures else histograms.case_histograms(case, curves),
        ),
        section("bed", f"Biologically effective dose{whose}", bed_section(result, bed) if bed else None),
        section("position", "Position in the head", overview(case, midline)),
        section(
            "slices",
            "Contours and isodoses",
            () if first.has_full_pictures else (own.html() for own in figures),
            (own.html() for own in series),
        ),
        section(
            "regions",
            "Regions and isocentres",
            regions_and_isocentres(result, case.targets if result.method == "paper" else overlapping),
        ),
        section("overlap", "Overlap volume histogram", overlap_histograms(case, overlapping)),
        section("goals", "All goals", None if first.has_every_goal else verdict.goal_table(results, names)),
        section(
            "structures",
            "Dose to every structure",
            structure_table([own.evaluation for own in results], names),
            histograms.structure_histograms(others, curves),
        ),
        sections,
        section(
            "shots",
            "Shots",
            (shots.shot_list(own, label, rounding if own.result is result else None) for own, label in weights),
        ),
        record.warnings_section(warnings),
        section("record", "Record", (record.result_record(own, label) for own, label in shown)),
    )


def structures_report_html(
    structure_set: StructureSet, dose: Volume, evaluation: Evaluation, warnings: Sequence[str] = ()
) -> str:
    """The report on a dose with no protocol, and so with no goals. `warnings` adds to those of the arguments."""
    told = list(dict.fromkeys([*structure_set.warnings, *evaluation.warnings, *warnings]))
    names = [row.name for row in evaluation.structures]
    banner = tag(
        "p",
        tag("strong", "No protocol was given, so no goal is judged"),
        verdict.warning_link(len(told)),
        class_="banner",
    )
    return document(
        "Dose report",
        " · ".join(record.patient(structure_set)),
        section("verdict", "Verdict", banner),
        section(
            "dvh", "Dose-volume histogram", histograms.structure_histograms(names, histograms.DoseCurves(evaluation))
        ),
        section("structures", "Dose to every structure", structure_table([evaluation], [""])),
        section("slices", "Contours and isodoses", slices.hottest_point_slices(structure_set, dose)),
        record.warnings_section(told),
        section("record", "Record", record.input_record(structure_set, dose)),
    )


def _check_parts(result: Result, compared: Result | None, setup: SetupErrorResult | None, bed: Bed | None) -> None:
    """An analysis of another plan would be shown as this one's."""
    result.check()
    if compared:
        compared.check()
    if setup and setup.result_checksum != result.checksum:
        raise InputError("The setup error is that of another plan or case. Call 'simulate_setup_error' on this result.")
    if bed and (bed.plan != result.plan or bed.result_checksum != result.checksum):
        raise InputError("The BED is that of other shots, another order or another case. Call 'bed_of' on this result.")


def _warnings(result: Result, compared: Result | None, setup: SetupErrorResult | None, label: str) -> Iterator[str]:
    yield from result.warnings
    yield from setup.warnings if setup else ()
    if compared is None:
        return
    yield from (f"{label}: {warning}" for warning in compared.warnings if warning not in result.warnings)
    if _aims(compared) != _aims(result):
        yield (
            f"{label} has other targets, prescriptions or style. Its figures are by its own protocol, "
            "but the pictures use the contours and isodose levels of the first."
        )


def _aims(result: Result) -> tuple[object, ...]:
    targets = [(t.name, t.prescription_gy, round(t.ptv.volume_cc, 3)) for t in result.case.targets]
    return result.case.protocol.style, sorted(targets)

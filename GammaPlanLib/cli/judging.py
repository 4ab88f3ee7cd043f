"""The commands that take shots or a dose as given: `dose` and `evaluate`."""

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from GammaPlanLib.analysis.bed.figures import Bed
from GammaPlanLib.analysis.setup_error.simulation import SetupErrorResult
from GammaPlanLib.case.case import warned
from GammaPlanLib.cli.bed import BedRequest, bed_to_dict
from GammaPlanLib.cli.bed_summary import show_bed
from GammaPlanLib.cli.clinic_summary import show_clinic
from GammaPlanLib.cli.display import progress_bar
from GammaPlanLib.cli.gamma import gamma_to_dict, show_gamma
from GammaPlanLib.cli.loading import (
    criteria_of,
    judge_dose,
    load_case,
    load_plan,
    load_review,
    refuse_to_overwrite,
    setup_error_of,
    traced_to,
    with_checksums,
    with_settings,
)
from GammaPlanLib.cli.protocol_options import has_protocol_options
from GammaPlanLib.cli.status import DONE, GOAL_MISSED, warn
from GammaPlanLib.cli.summary import show_doses, show_result, show_written
from GammaPlanLib.evaluation.figures import Evaluation, StructureDose
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.input_files import checksum
from GammaPlanLib.formats.inputs import find_dose, read_structures
from GammaPlanLib.formats.text.clinic_record import clinic_to_dict
from GammaPlanLib.formats.text.json_text import is_json
from GammaPlanLib.formats.text.plan_file import figures_to_dict
from GammaPlanLib.formats.whole_files import check_writable, staged, write_whole
from GammaPlanLib.report.outputs import (
    REVIEW_FILES,
    write_bed,
    write_dose,
    write_review_files,
    write_structure_review_files,
)
from GammaPlanLib.support.errors import InputError

DEFAULT_FOLDER = Path("evaluation")
DOSE_KEYS = ("min_gy", "mean_gy", "max_gy", "d99_gy", "d95_gy", "d5_gy", "d1_gy")


def dose(options: Namespace) -> int:
    from GammaPlanLib.evaluation.plan_dose import plan_dose

    check_writable(options.out.parent)
    if options.out.suffix.lower() != ".nrrd" or options.out.is_dir():
        raise InputError(f"--out must name a .nrrd file, not '{options.out}'. For DICOM, use 'gammaplan export'.")
    refuse_to_overwrite([options.out], [options.input])
    request = BedRequest.of(options)
    case, plan, warnings = load_plan(options)
    volume, unit = plan_dose(case, plan, options.spacing), "Gy in all"
    if request.show:
        with progress_bar() as progress:
            bed = Bed(case, plan, volume, request.parameters, progress)
        volume, unit = bed.volume, f"Gy of BED ({bed.conditions}). This is no physical dose"
        write_bed(options.out, bed)
    else:
        write_whole(options.out, lambda path: write_dose(path, volume))
    spacing_mm = volume.grid.spacing_mm.max()
    if spacing_mm > 1.001:
        warnings += (f"A grid of {spacing_mm:g} mm blurs the dose of small shots. Judge it at 1 mm or finer.",)
    warn([*case.warnings, *warnings])
    sizes = " x ".join(map(str, volume.grid.shape))
    show_written(f"{options.out}: {sizes} voxels of {spacing_mm:g} mm, up to {volume.values.max():.2f} {unit}.")
    return DONE


def evaluate(options: Namespace) -> int:
    if options.dose and is_json(options.dose):
        raise InputError(f"'{options.dose}' is JSON, not a dose. To judge a plan.json, give it as --plan.")
    if options.out:
        _check_report_folder(options.out)
    criteria_of(options)  # refused before any file is read
    BedRequest.of(options)
    if options.plan or options.protocol or has_protocol_options(options):
        return _evaluate_goals(options)
    if options.compare or options.machine or setup_error_of(options):
        raise InputError("--compare, --machine and --setup-error need targets and goals. Add --protocol FILE.")
    return _evaluate_structures(options)


def _evaluate_goals(options: Namespace) -> int:
    from GammaPlanLib.planning.planner import result_of_plan

    if options.plan:
        case, plan, warnings = load_plan(options)
        review = load_review(options, case)
        case = with_settings(traced_to(case, {options.plan.name: checksum(options.plan)}), options)
        result = result_of_plan(warned(case, warnings), plan)
    else:
        case = load_case(options, need_outline=bool(options.compare and is_json(options.compare)))
        review = load_review(options, case)
        result = judge_dose(options.dose, with_settings(case, options))
    with progress_bar() as progress:
        bed = review.bed.bed(result, progress)
        setup_error = review.simulated(result, progress)
    gamma = review.gamma(result)
    beside: dict[str, Any] = {"compared": review.compared, "setup_error": setup_error, "gamma": gamma, "bed": bed}
    report = _write_report(options, partial(write_review_files, result, **beside, sections=review.sections))
    evaluation = replace(result.evaluation, warnings=review.warnings(result, setup_error, gamma))

    def show_goals() -> None:
        show_bed(bed)
        show_gamma(gamma)
        show_clinic(review.clinic)
        show_result(result, review.compared, setup_error)

    more = _review_to_dict(review.compared, setup_error) | ({"gamma": gamma_to_dict(gamma)} if gamma else {})
    more |= {"bed": bed_to_dict(bed)} if bed else {}
    more |= {"clinic": clinic_to_dict(review.clinic)} if review.clinic else {}
    _tell(evaluation, options, report, show_goals, more)
    return DONE if evaluation.met else GOAL_MISSED


def _evaluate_structures(options: Namespace) -> int:
    from GammaPlanLib.evaluation.evaluate import evaluate_structures

    structure_set = read_structures(options.input)
    found = find_dose(options.dose, structure_set)
    volume, warnings, structure_set = found.volume, found.warnings, with_checksums(structure_set, found.checksums)
    evaluation = evaluate_structures(structure_set, volume)
    warnings = tuple(dict.fromkeys((*structure_set.warnings, *warnings, *evaluation.warnings)))
    evaluation = replace(evaluation, warnings=warnings)
    report = _write_report(options, lambda to: write_structure_review_files(structure_set, volume, evaluation, to))
    _tell(evaluation, options, report, lambda: None, {})
    return DONE


def _check_report_folder(folder: Path) -> None:
    check_writable(folder)
    if (folder / "plan.json").exists():
        raise InputError(f"'{folder}' holds a plan, whose report would be lost. Choose another folder with --out.")


def _write_report(options: Namespace, write: Callable[[Path], None]) -> Path | None:
    """Where nobody chose the folder, a failure to write there does not withhold the figures."""
    if options.no_report:
        return None
    folder: Path = options.out or DEFAULT_FOLDER
    try:
        _check_report_folder(folder)
        with staged(folder, stale=REVIEW_FILES) as scratch:
            write(scratch)
    except InputError as error:
        if options.out:
            raise
        warn([f"No report was written. {error}"])
        return None
    return folder / "report.html"


def _tell(
    evaluation: Evaluation,
    options: Namespace,
    report: Path | None,
    show_goals: Callable[[], None],
    more: dict[str, Any],
) -> None:
    warn(evaluation.warnings)
    if options.json:
        figures = figures_to_dict(evaluation) if evaluation.goals else {}
        rows = [_structure_to_dict(row) for row in evaluation.structures]
        print(
            json.dumps(
                {"structures": rows, **figures, **more, "warnings": evaluation.warnings}, indent=2, default=float
            )
        )
        return
    show_doses(evaluation)
    show_goals()
    if report:
        show_written(f"{report}, and CSV beside it.")


def _structure_to_dict(row: StructureDose) -> dict[str, Any]:
    doses = {key: getattr(row, key) for key in DOSE_KEYS} | {"d0.03cc_gy": row.d003cc_gy, "d1mm3_gy": row.d1mm3_gy}
    notes = {"hottest_lps_mm": row.hottest_lps_mm, "dashes": [dash.reason for dash in row.dashes]}
    sums = {key: _structure_to_dict(own) for key, own in (("earlier", row.earlier), ("summed", row.summed)) if own}
    return (
        {"name": row.name, "volume_cc": row.volume_cc, **doses, "outside_percent": row.outside_percent} | notes | sums
    )


def _review_to_dict(compared: Result | None, setup_error: SetupErrorResult | None) -> dict[str, Any]:
    more: dict[str, Any] = {"compared": figures_to_dict(compared.evaluation)} if compared else {}
    if setup_error:
        chances = [vars(chance) | {"goal": chance.goal.to_dict()} for chance in setup_error.chances]
        more["setup_error"] = asdict(setup_error.error) | {
            "goals": chances,
            "all_hold_percent": setup_error.all_hold_percent,
        }
    return more

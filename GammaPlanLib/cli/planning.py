"""The commands that write plans: `demo`, `plan`, `export` and `explore`."""

import filecmp
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from GammaPlanLib.case.case import warned
from GammaPlanLib.case.demo import DEMOS, demo_case, demo_protocol, demo_structures
from GammaPlanLib.case.machines import case_for_start
from GammaPlanLib.cli.bed_summary import show_bed, show_order
from GammaPlanLib.cli.clinic_summary import show_clinic
from GammaPlanLib.cli.display import progress_bar, say
from GammaPlanLib.cli.gamma import show_gamma
from GammaPlanLib.cli.loading import (
    Review,
    earlier_options,
    load_case,
    load_plan,
    load_review,
    refuse_to_overwrite,
)
from GammaPlanLib.cli.start_up import imported_meanwhile
from GammaPlanLib.cli.status import DONE, GOAL_MISSED, warn
from GammaPlanLib.cli.summary import show_alternatives, show_result, show_written
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.protocol_file import write_protocol
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.formats.whole_files import check_writable
from GammaPlanLib.planning.planner import plan_case, result_of_plan
from GammaPlanLib.report.outputs import PLAN_FILES, check_folder, write_alternatives, write_outputs
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import part


def demo(options: Namespace) -> int:
    check_folder(options.out)
    _check_demo_inputs(options.out)
    make = partial(plan_case, demo_case(options.case), options.method)
    return _run(make, options.out, Review(), partial(_write_demo_inputs, options.case))


def plan(options: Namespace) -> int:
    _check_out(options)
    stored = StoredPlan.read(options.plan) if options.plan else None
    with imported_meanwhile("pydicom") if options.input.suffix == ".nrrd" else nullcontext():  # for the export
        case, start = load_case(options), None
    case = case_for_start(case, stored.machine if stored else None)
    review = load_review(options, case)
    if stored:
        start, warnings = stored.as_start(case)
        case = warned(case, warnings)
    return _run(partial(plan_case, case, options.method, start=start), options.out, review)


def export(options: Namespace) -> int:
    from GammaPlanLib.planning.isocentres.gsp import regions_of

    _check_out(options)
    case, shots, warnings = load_plan(options)
    review, case = load_review(options, case), warned(case, warnings)
    return _run(lambda progress: replace(result_of_plan(case, shots), regions=regions_of(case)), options.out, review)


def explore(options: Namespace) -> int:
    from GammaPlanLib.planning.explore import explore as family

    check_writable(options.out)
    refuse_to_overwrite(options.out.glob("plan-*/*"), [given["path"] for given in earlier_options(options)])
    case = load_case(options)
    with progress_bar() as progress:
        alternatives = family(case, options.along, options.count, progress=part(progress, 0, 0.85))
        progress(0.85, "Writing files")
        folders = write_alternatives(alternatives, options.along, options.out)
    results = [alternative.result for alternative in alternatives]
    common = set.intersection(*(set(result.warnings) for result in results))
    warn(w if w in common else f"{name}: {w}" for name, r in zip(folders, results, strict=True) for w in r.warnings)
    show_alternatives(alternatives, folders)
    say(f'To pick one: gammaplan export "{options.input}" --plan "{options.out / "plan-N" / "plan.json"}" --out DIR')
    show_written(str(options.out / "explore.html"))
    as_asked = [result for result in results if result.case.protocol == case.protocol]
    return DONE if any(result.evaluation.met for result in as_asked) else GOAL_MISSED


def _run(make: Callable[..., Result], out: Path, review: Review, extra: Callable[[Path], None] | None = None) -> int:
    with progress_bar() as progress:
        planned_by = 0.6 if review.setup_error or review.bed.show else 0.9
        result = make(progress=part(progress, 0, planned_by))
        reviewing = part(progress, planned_by, 0.9)
        reordering = review.bed.reordering(result, part(reviewing, 0, 0.1))
        result = reordering.result if reordering else result
        bed = review.bed.bed(result, part(reviewing, 0.1, 0.5))
        setup_error = review.simulated(result, part(reviewing, 0.5, 1))
        gamma = review.gamma(result)
        progress(0.9, "Writing files")
        write_outputs(
            result,
            out,
            compared=review.compared,
            setup_error=setup_error,
            extra=extra,
            gamma=gamma,
            bed=bed,
            sections=review.sections,
        )
    warn(review.warnings(result, setup_error, gamma))
    show_order(reordering)
    show_bed(bed)
    show_gamma(gamma)
    show_clinic(review.clinic)
    show_result(result, review.compared, setup_error)
    show_written(f"{out / 'report.html'}, and beside it plan.json, dose.nrrd, CSV and DICOM.")
    return DONE if result.evaluation.met else GOAL_MISSED


def _check_out(options: Namespace) -> None:
    """A plan.json may be replaced by its own successor; no other input may."""
    check_folder(options.out)
    others = [options.out / name for name in PLAN_FILES if name != "plan.json"]
    refuse_to_overwrite(others, [options.input, options.compare, options.protocol, options.machine, options.frame])
    refuse_to_overwrite([options.out / name for name in PLAN_FILES], [e["path"] for e in earlier_options(options)])


def _write_demo_inputs(name: str, folder: Path) -> None:
    write_segmentation(folder / "structures.seg.nrrd", demo_structures(name).structures)
    write_protocol(folder / "protocol.json", demo_protocol(name))


def _check_demo_inputs(out: Path) -> None:
    """The demo writes its inputs under names that a user's own case may well have. Any demo's may be replaced."""
    foreign = [out / name for name in ("structures.seg.nrrd", "protocol.json") if (out / name).is_file()]
    for name in DEMOS:
        if foreign:
            with TemporaryDirectory() as scratch:
                _write_demo_inputs(name, Path(scratch))
                foreign = [path for path in foreign if not filecmp.cmp(path, Path(scratch, path.name), shallow=False)]
    if foreign:
        raise InputError(f"'{foreign[0]}' is not the demo's own, and would be lost. Choose another --out.")

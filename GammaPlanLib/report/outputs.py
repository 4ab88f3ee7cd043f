"""The files of a plan, an evaluation or a family of plans. Each set is written whole or not at all."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from GammaPlanLib.analysis.bed.figures import Bed
from GammaPlanLib.analysis.gamma import GammaIndex
from GammaPlanLib.analysis.setup_error.simulation import SetupErrorResult
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.target_grids import target_grids
from GammaPlanLib.formats import dose_parts
from GammaPlanLib.formats.images.nrrd_writer import write_dose_nrrd
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.plan_file import plan_record
from GammaPlanLib.formats.text.tables import dvh_csv, shots_csv, structures_dvh_csv
from GammaPlanLib.formats.whole_files import check_writable, staged, write_text
from GammaPlanLib.report.drawing.markup import Html
from GammaPlanLib.support import about
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.planning.explore import Alternative

LABELS = ("This plan", "Compared")  # of two results in one report
REVIEW_FILES = ("report.html", "dvh.csv", "shots.csv")
DICOM_FILES = ("rtdose.dcm", "rtstruct.dcm", "rtplan.dcm")
PLAN_FILES = ("plan.json", "dose.nrrd", *REVIEW_FILES, *DICOM_FILES)


def check_folder(folder: str | Path) -> None:
    """Refuse a folder that cannot take a plan's files, or in which they would replace another system's DICOM."""
    check_writable(folder)
    for path in (Path(folder) / name for name in DICOM_FILES):
        with suppress(OSError), path.open("rb") as file:
            if about.MANUFACTURER.encode() not in file.read(4096):
                raise InputError(f"'{path}' was not written by this program, and would be lost. Choose another folder.")


def write_outputs(
    result: Result,
    folder: str | Path,
    *,
    compared: Result | None = None,
    setup_error: SetupErrorResult | None = None,
    extra: Callable[[Path], None] | None = None,
    labels: tuple[str, str] = LABELS,
    gamma: GammaIndex | None = None,
    bed: Bed | None = None,
    sections: Sequence[Html] = (),
) -> None:
    """Write the files that the command writes, whole or not at all.

    Args:
        result: Of a plan, which gets all its files, or of a given dose, which gets the report and its CSV.
        folder: It is made if need be. Files of an earlier run are replaced.
        compared: Another result, to show in the same report.
        setup_error: From `simulate_setup_error`, to show in the report.
        extra: Called with the staging folder, to add files of its own.
        labels: The names of `result` and `compared` in the report.
        gamma: From `gamma_index(compared, result)`. Without it, the default criteria are used.
        bed: From `bed_of(result)`, to show in the report.
        sections: More sections for the report.
    """
    from GammaPlanLib.formats.dicom.export.objects import write_dicom

    check_folder(folder)
    parts = _target_parts(result, Path(folder))
    with staged(folder, stale=plan_files_in(folder) if result.plan else REVIEW_FILES) as scratch:
        write_review_files(result, scratch, compared, setup_error, labels, gamma, bed, sections)
        if result.plan:
            write_text(scratch / "plan.json", json_text(plan_record(result, result.plan)))
            write_dose(scratch / "dose.nrrd", result.dose)
            for target, dose, name in parts:
                write_dose_nrrd(scratch / f"{name}.nrrd", dose, {dose_parts.PART_NOTE: target.name})
            as_dicom = [(target, dose, scratch / f"{name}.dcm") for target, dose, name in parts]
            dose_path, structures_path, plan_path = (scratch / name for name in DICOM_FILES)
            write_dicom(result, dose_path, structures_path, plan_path, as_dicom)
        if extra:
            extra(scratch)
    if result.plan:
        with suppress(OSError):  # unless it is empty, it stays
            Path(folder, dose_parts.FOLDER).rmdir()


def plan_files_in(folder: str | Path) -> list[str]:
    """The files of an earlier run, which a new one replaces or removes. The user's own are not among them."""
    parts = sorted(path.name for path in Path(folder, dose_parts.FOLDER).glob("*") if dose_parts.is_part(path))
    whole = [name for name in PLAN_FILES if Path(folder, name).exists()]
    return [*whole, *(f"{dose_parts.FOLDER}/{name}" for name in parts)]


def _target_parts(result: Result, folder: Path) -> list[tuple[Target, Volume, str]]:
    """The targets that need a fine grid, each with that grid and the name of its files within the folder."""
    if result.plan is None:
        return []
    targets = result.case.targets
    grids = target_grids(Judge(result.case).judged(result.plan), result.dose)
    names = [f"{dose_parts.FOLDER}/{name}" for name in dose_parts.file_names([target.name for target in targets])]
    parts = [(t, grids[t.name], name) for t, name in zip(targets, names, strict=True) if t.name in grids]
    for path in (folder / f"{name}{ending}" for _, _, name in parts for ending in (".nrrd", ".dcm")):
        if path.exists() and not dose_parts.is_part(path):
            raise InputError(f"'{path}' was not written by this program, and would be lost. Choose another folder.")
    return parts


def write_review_files(
    result: Result,
    folder: Path,
    compared: Result | None = None,
    setup_error: SetupErrorResult | None = None,
    labels: tuple[str, str] = LABELS,
    gamma: GammaIndex | None = None,
    bed: Bed | None = None,
    sections: Sequence[Html] = (),
) -> None:
    from GammaPlanLib.report.pages.page import report_html

    page = report_html(
        result, compared=compared, setup_error=setup_error, labels=labels, gamma=gamma, bed=bed, sections=sections
    )
    write_text(folder / "report.html", page)
    write_csv(folder / "dvh.csv", dvh_csv(result))
    if result.plan:
        write_csv(folder / "shots.csv", shots_csv(result))


def write_structure_review_files(
    structure_set: StructureSet, dose: Volume, evaluation: Evaluation, folder: Path
) -> None:
    """For a dose that was judged without a protocol."""
    from GammaPlanLib.report.pages.page import structures_report_html

    write_text(folder / "report.html", structures_report_html(structure_set, dose, evaluation))
    write_csv(folder / "dvh.csv", structures_dvh_csv(evaluation))


def write_csv(path: Path, text: str) -> None:
    """Excel reads UTF-8 only after a byte-order mark, which other programs are spared where it makes no difference."""
    write_text(path, text if text.isascii() else "\ufeff" + text)


def write_dose(path: Path, dose: Volume) -> None:
    write_dose_nrrd(path, dose, {"Software": f"{about.NAME} {about.VERSION}", "Disclaimer": about.DISCLAIMER})


def write_bed(path: Path, bed: Bed) -> None:
    """Its unit is not plain Gy, so that no reader of doses takes it for one."""
    notes = {"DoseUnits": "Gy (BED)", "Quantity": "biologically effective dose", "BedParameters": bed.conditions}
    write_dose_nrrd(path, bed.volume, notes)


def write_alternatives(alternatives: "Sequence[Alternative]", along: str, folder: Path) -> list[str]:
    """explore.html, and for each plan a folder with its plan.json and report. Returns the folders' names."""
    from GammaPlanLib.report.pages.explore_page import explore_html

    names = [f"plan-{number}" for number in range(1, len(alternatives) + 1)]
    earlier = [path for path in folder.glob("plan-*") if re.fullmatch(r"plan-\d+", path.name) and path.is_dir()]
    with staged(folder, stale=[f"{path.name}/{file}" for path in earlier for file in PLAN_FILES]) as scratch:
        write_text(scratch / "explore.html", explore_html(alternatives, along, names))
        for name, alternative in zip(names, alternatives, strict=True):
            result = alternative.result
            (scratch / name).mkdir()
            write_review_files(result, scratch / name)
            if result.plan:
                write_text(scratch / name / "plan.json", json_text(plan_record(result, result.plan)))
    for path in earlier:
        with suppress(OSError):  # it is in use again, or holds the user's own files
            path.rmdir()
    return names

"""What a reader needs to trace a report: whose it is, its warnings, and what it was made from."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.earlier import EarlierTreatment, left_out
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.plan_file import lowest_version
from GammaPlanLib.physics.machine import Machine, earlier_machines
from GammaPlanLib.physics.shots import EarlierRecord, Plan
from GammaPlanLib.report.drawing.markup import Content, Html, counted, cubic_centimetres, facts, join, section, tag
from GammaPlanLib.report.sections.target_tables import prescription
from GammaPlanLib.support.about import NAME, NOT_MODELLED, VERSION
from GammaPlanLib.support.arrays import Matrix

MOST_CHECKSUMS_OPEN = 12  # a folder of images has hundreds; they fold away
_EARLIER_MODEL = (
    "An earlier model was used, so that the plan keeps its dose. Beyond 30 mm from a shot, that model reads about "
    "40 % low. Optimise the plan again to move it to the present one."
)
_METHODS = {
    "goals": "Planned to the protocol's goals",
    "paper": "Planned by the method of Ghobadi et al. (2013)",
    "recovered": "Recovered from the vendor's export; the sectors were inferred",
}


def patient(structure_set: StructureSet) -> list[str]:
    name = " ".join(str(structure_set.dicom.get("PatientName", "")).replace("^", " ").split())
    identifier = structure_set.dicom.get("PatientID", "")
    return [text for text in (name, f"ID {identifier}" if identifier else "") if text]


def case_line(case: Case, evaluation: Evaluation | None = None, side: str = "") -> str:
    """Whose case it is, by the input's name if it names no patient, and what is prescribed."""
    dose = f"{_span([target.prescription_gy for target in case.targets], '{:g}'.format)} Gy"
    if evaluation and len(case.targets) == len(evaluation.targets) == 1:
        dose = prescription(case, evaluation.targets[0])
    volumes = _span([target.ptv.volume_cc for target in case.targets], cubic_centimetres)
    parts = [
        *(patient(case.structure_set) or list(case.structure_set.checksums)[:1]),
        f"{dose} in {_fractions(case, days_differ=bool(evaluation and evaluation.course))}",
        f"{counted(len(case.targets), 'target')} of {volumes} cc {side}".rstrip(),
        f"{case.protocol.style} style",
    ]
    if case.earlier:
        parts.append(counted(len(case.earlier), "earlier treatment"))
    return " · ".join(parts)


def _fractions(case: Case, days_differ: bool) -> str:
    days, counts = case.protocol.fractions, [case.fractions_of(target) for target in case.targets]
    if min(counts) < days:
        return f"{_span(counts, str)} {'fraction' if max(counts) == 1 else 'fractions'} a target, over {days} days"
    return f"{days} fractions that differ" if days_differ else counted(days, "fraction")


def earlier_model(result: Result) -> str:
    return _EARLIER_MODEL if result.plan and result.case.machine in earlier_machines() else ""


def shots_checksum(plan: Plan) -> str:
    """It ties a reviewed first page to its list of shots."""
    shots = [(shot.position_lps_mm, shot.sectors_mm, shot.seconds) for shot in plan.shots]
    delivered = [shots, plan.fractions, plan.dose_rate_gy_per_min, plan.image_to_leksell]
    if lowest_version(plan) > 1:
        delivered += [plan.gamma_angle_deg, [shot.in_fractions for shot in plan.shots]]
    return hashlib.sha256(json.dumps(delivered).encode()).hexdigest()[:12]


def what_is_reviewed(result: Result) -> str:
    purpose = "It is for research, and approves no treatment."
    if result.plan is None:
        return f"This review is of a dose that was read from a file. {purpose}"
    unconfirmed = "" if result.case.machine.sectors_confirmed else " The sectors' numbering is unconfirmed."
    shots = f"the shots with checksum {shots_checksum(result.plan)}"
    return f"This review is of {shots}. {purpose} {NOT_MODELLED}{unconfirmed}"


def warnings_section(warnings: Iterable[str]) -> Html:
    items = [tag("li", warning) for warning in warnings]
    return section("warnings", "Warnings", tag("ul", items, class_="warnings") if items else tag("p", "None."))


def result_record(result: Result, label: str) -> Html:
    case, plan = result.case, result.plan
    origin = _METHODS.get(result.method, "Computed from given shots") if plan else "Read from a file; no shots"
    own: list[tuple[str, Content]] = [("Dose", origin), ("Head outline", case.outline.name if case.outline else "")]
    own += [("Limits", f"{organ.name}: {organ.limits.source}") for organ in case.organs if organ.limits.source]
    own += [("Earlier treatment", _earlier(treatment)) for treatment in case.earlier]
    for missing in left_out(plan.earlier if plan else (), case.earlier):
        own.append(("NOT counted", join("The plan records ", _recorded(missing))))
    if plan:
        frame = plan.image_to_leksell
        own += [
            ("Machine", _machine(case.machine)),
            ("Earlier model", earlier_model(result)),
            ("Frame", join("From LPS to Leksell coordinates, in mm:", _matrix(frame)) if frame else "None given"),
            ("Gamma angle", f"{plan.gamma_angle_deg}°"),
            ("Model", f"An open model, not the vendor's, in which the head is water. {NOT_MODELLED}"),
        ]
    return join(tag("h3", label) if label else None, input_record(case.structure_set, result.dose, own))


def input_record(structure_set: StructureSet, dose: Volume, own: Sequence[tuple[str, Content]] = ()) -> Html:
    sums = [tag("p", name, tag("br"), tag("code", digest)) for name, digest in structure_set.checksums.items()]
    folded = tag("details", tag("summary", counted(len(sums), "file")), sums)
    return facts(
        [
            ("Software", f"{NAME} {VERSION}"),
            *own,
            ("Image", structure_set.image_note),
            ("Dose grid", _grid(dose)),
            ("Inputs, SHA-256", folded if len(sums) > MOST_CHECKSUMS_OPEN else sums or "Not read from files"),
        ]
    )


def _earlier(treatment: EarlierTreatment) -> Html:
    source = treatment.source
    fractions = counted(treatment.fractions, "fraction") if treatment.fractions else "an unknown number of fractions"
    given: Content = f"A dose in {fractions}, on {_grid(source)}." if isinstance(source, Volume) else None
    if isinstance(source, Plan):
        machine = _machine(treatment.machine) if treatment.machine else "the present machine."
        given = join(f"{counted(len(source.shots), 'shot')} in {fractions}, computed with ", machine)
    return join(_recorded(treatment.record), tag("p", given))


def _recorded(record: EarlierRecord) -> Html:
    moved = "moved by this rigid transform, in LPS mm:" if record.to_present else "not moved"
    return join(
        f"{record.label}, with a weight of {record.weight:g}, {moved}",
        _matrix(record.to_present) if record.to_present else tag("br"),
        tag("code", record.sha256),
    )


def _machine(machine: Machine) -> Html:
    return join(machine.name, tag("br"), tag("code", machine.checksum))


def _matrix(matrix: Matrix) -> Html:
    rows = ("".join(f"{round(value, 4) + 0.0:10.4f}" for value in row) for row in matrix[:3])
    return tag("code", "\n".join(rows), class_="matrix")


def _span(values: Sequence[float], shown: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(shown(end(values)) for end in (min, max)))


def _grid(dose: Volume) -> str:
    grid = dose.grid
    counts, steps = " × ".join(map(str, grid.shape)), " × ".join(f"{step:.3g}" for step in grid.spacing_mm)
    oblique = np.count_nonzero(np.abs(grid.axes_mm) > 1e-4) > 3
    return f"{counts} voxels of {steps} mm{', oblique' if oblique else ''}"

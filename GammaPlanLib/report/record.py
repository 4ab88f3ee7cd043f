"""What a reader needs to trace a report: whose it is, its warnings, and what it was made from."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.plan_file import lowest_version
from GammaPlanLib.physics.machine import earlier_machines
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.report.markup import Content, Html, counted, cubic_centimetres, facts, join, section, tag
from GammaPlanLib.report.target_tables import prescription
from GammaPlanLib.support.about import NAME, NOT_MODELLED, VERSION

MOST_CHECKSUMS_OPEN = 12  # a folder of images has hundreds; they fold away
_EARLIER_MODEL = (
    "An earlier model was used, so that the plan keeps its dose. Beyond 30 mm from a shot, that model reads about "
    "40 % low. Optimise the plan again to move it to the present one."
)
_METHODS = {"goals": "Planned to the protocol's goals", "paper": "Planned by the method of Ghobadi et al. (2013)"}


def patient(structure_set: StructureSet) -> list[str]:
    name = " ".join(str(structure_set.dicom.get("PatientName", "")).replace("^", " ").split())
    identifier = structure_set.dicom.get("PatientID", "")
    return [text for text in (name, f"ID {identifier}" if identifier else "") if text]


def case_line(case: Case, evaluation: Evaluation | None = None) -> str:
    """Whose case it is, by the input's name if it names no patient, and what is prescribed."""
    dose = f"{_span([target.prescription_gy for target in case.targets], '{:g}'.format)} Gy"
    if evaluation and len(case.targets) == len(evaluation.targets) == 1:
        dose = prescription(case, evaluation.targets[0])
    volumes = _span([target.ptv.volume_cc for target in case.targets], cubic_centimetres)
    parts = (
        *(patient(case.structure_set) or list(case.structure_set.checksums)[:1]),
        f"{dose} in {counted(case.protocol.fractions, 'fraction')}",
        f"{counted(len(case.targets), 'target')} of {volumes} cc",
        f"{case.protocol.style} style",
        *[counted(len(case.earlier), "earlier treatment")] * bool(case.earlier),
    )
    return " · ".join(parts)


def earlier_model(result: Result) -> str:
    return _EARLIER_MODEL if result.plan and result.case.machine in earlier_machines() else ""


def shots_checksum(plan: Plan) -> str:
    """It ties a signed first page to its list of shots."""
    shots = [(shot.position_lps_mm, shot.sectors_mm, shot.seconds) for shot in plan.shots]
    delivered = [shots, plan.fractions, plan.dose_rate_gy_per_min, plan.image_to_leksell]
    if lowest_version(plan) > 1:
        delivered += [plan.gamma_angle_deg, [shot.in_fractions for shot in plan.shots]]
    return hashlib.sha256(json.dumps(delivered).encode()).hexdigest()[:12]


def what_is_signed(result: Result) -> str:
    if result.plan is None:
        return "A review for research, of a dose that was read from a file."
    unconfirmed = "" if result.case.machine.sectors_confirmed else " The sectors' numbering is unconfirmed."
    return (
        f"A review for research, of the shots with checksum {shots_checksum(result.plan)}. {NOT_MODELLED}{unconfirmed}"
    )


def warnings_section(warnings: Iterable[str]) -> Html:
    items = [tag("li", warning) for warning in warnings]
    return section("warnings", "Warnings", tag("ul", items, class_="warnings") if items else tag("p", "None."))


def result_record(result: Result, label: str) -> Html:
    machine, planned = result.case.machine, result.plan is not None
    origin = _METHODS.get(result.method, "Computed from given shots") if planned else "Read from a file; no shots"
    own: list[tuple[str, Content]] = [("Dose", origin)]
    for treatment in result.case.earlier:
        moved = ", moved by a rigid transform" if treatment.to_present else ""
        own.append(("Earlier treatment", f"{treatment.label}, with a weight of {treatment.weight:g}{moved}"))
    if planned:
        own.append(("Machine", join(machine.name, tag("br"), tag("code", machine.checksum))))
        own.append(("Earlier model", earlier_model(result)))
        own.append(("Model", f"An open model, not the vendor's, in which the head is water. {NOT_MODELLED}"))
    return join(tag("h3", label) if label else None, input_record(result.case.structure_set, result.dose, own))


def input_record(structure_set: StructureSet, dose: Volume, own: Sequence[tuple[str, Content]] = ()) -> Html:
    sums = [tag("p", name, tag("br"), tag("code", digest)) for name, digest in structure_set.checksums.items()]
    folded = tag("details", tag("summary", counted(len(sums), "file")), sums)
    return facts(
        [
            ("Software", f"{NAME} {VERSION}"),
            *own,
            ("Dose grid", _grid(dose)),
            ("Inputs, SHA-256", folded if len(sums) > MOST_CHECKSUMS_OPEN else sums or "Not read from files"),
        ]
    )


def _span(values: Sequence[float], shown: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(shown(end(values)) for end in (min, max)))


def _grid(dose: Volume) -> str:
    grid = dose.grid
    counts, steps = " × ".join(map(str, grid.shape)), " × ".join(f"{step:.3g}" for step in grid.spacing_mm)
    oblique = np.count_nonzero(np.abs(grid.axes_mm) > 1e-4) > 3
    return f"{counts} voxels of {steps} mm{', oblique' if oblique else ''}"

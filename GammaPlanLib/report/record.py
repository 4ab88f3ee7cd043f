"""What a reader needs to trace a report: whose it is, its warnings, and what it was made from."""

from collections.abc import Iterable, Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.machine import earlier_machines
from GammaPlanLib.report.markup import Content, Html, counted, facts, join, section, tag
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


def case_line(case: Case) -> str:
    low_gy, *_, high_gy = sorted([target.prescription_gy for target in case.targets] * 2)
    dose = f"{low_gy:g} Gy" if low_gy == high_gy else f"{low_gy:g} to {high_gy:g} Gy"
    volume_cc = sum(target.ptv.volume_cc for target in case.targets)
    parts = (
        *patient(case.structure_set),
        f"{dose} in {counted(case.protocol.fractions, 'fraction')}",
        f"{counted(len(case.targets), 'target')}, {volume_cc:.2f} cc",
        f"{case.protocol.style} style",
    )
    return " · ".join(parts)


def warnings_section(warnings: Iterable[str]) -> Html:
    items = [tag("li", warning) for warning in warnings]
    return section("warnings", "Warnings", tag("ul", items, class_="warnings") if items else tag("p", "None."))


def result_record(result: Result, label: str) -> Html:
    machine, planned = result.case.machine, result.plan is not None
    origin = _METHODS.get(result.method, "Computed from given shots") if planned else "Read from a file; no shots"
    own: list[tuple[str, Content]] = [("Dose", origin)]
    if planned:
        own.append(("Machine", join(machine.name, tag("br"), tag("code", machine.checksum))))
        own.append(("Earlier model", _EARLIER_MODEL if machine in earlier_machines() else None))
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


def _grid(dose: Volume) -> str:
    grid = dose.grid
    counts, steps = " × ".join(map(str, grid.shape)), " × ".join(f"{step:.3g}" for step in grid.spacing_mm)
    oblique = np.count_nonzero(np.abs(grid.axes_mm) > 1e-4) > 3
    return f"{counts} voxels of {steps} mm{', oblique' if oblique else ''}"

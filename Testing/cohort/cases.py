"""A cohort that is quick to plan: one shot to a small target in each case."""

import csv
import json
from dataclasses import replace

from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.protocol_file import write_protocol
from Testing.support import ellipsoid

TARGET = TargetGoals("Spot", 8.0, prescribed_to="maximum", collimators_mm=(4,), max_shots=1)
PROTOCOL = Protocol((TARGET,), (OrganLimits("Nerve", max_gy=7.0),), style="radiosurgery", external="Skull")


def write_case(folder, dose_gy=8.0, x_mm=6.0):
    structures = (
        ellipsoid("Skull", (0, 0, 0), (42, 44, 42), 2.0),
        ellipsoid("Spot", (x_mm, 0, 0), 2.1, 2.0),
        ellipsoid("Nerve", (x_mm - 10, 0, 0), 2.1, 2.0),
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_segmentation(folder / "case.seg.nrrd", structures)
    write_protocol(folder / "protocol.json", replace(PROTOCOL, targets=(replace(TARGET, prescription_gy=dose_gy),)))
    return folder


def table_of(out):
    with (out / "cohort.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def plan_of(folder):
    return json.loads((folder / "plan.json").read_bytes())

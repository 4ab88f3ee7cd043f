"""A small head with one small target, two shots that treat it, and a way to run the command on them."""

import contextlib
import io
import json
from dataclasses import dataclass, replace
from functools import cache

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.cli.main import main
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from GammaPlanLib.formats.text.protocol_file import write_protocol
from GammaPlanLib.physics.shots import Plan, Shot
from Testing.support import ellipsoid

CENTRE_MM = (14.0, -9.0, 6.0)
ORGAN = "[bold]Nerve ä"  # markup to rich, if it were not kept as text
PROTOCOL = Protocol(
    (TargetGoals("PTV", 12.0, "GTV"),), (OrganLimits(ORGAN, max_gy=24.0),), fractions=2, external="Skull"
)
PLAN = Plan((Shot(CENTRE_MM, (8,) * 8, 130.0), Shot((15.0, -9.5, 6.25), (8, 8, 4, 0, 16, 16, 8, 8), 20.5)), 2, 3.5)
TILTED = ((1.0, 0.0, 0.0, 100.0), (0.0, -0.96, 0.28, 95.0), (0.0, -0.28, -0.96, 105.0), (0.0, 0.0, 0.0, 1.0))


@cache
def small_structures():
    structures = (
        ellipsoid("Skull", (0, 0, 0), (42, 50, 44), 1.0),
        ellipsoid("PTV", CENTRE_MM, (4.2, 3.6, 3.2), 1.0),
        ellipsoid("GTV", CENTRE_MM, (3.2, 2.6, 2.2), 1.0),
        ellipsoid(ORGAN, (8, -8, 5), (3.2, 3.2, 6.2), 1.0),
    )
    return StructureSet(tuple(replace(structure, number=n) for n, structure in enumerate(structures, 1)))


@cache
def small_case(**changes):
    return build_case(small_structures(), replace(PROTOCOL, **changes))


def write_small_case(folder):
    folder.mkdir(parents=True, exist_ok=True)
    write_segmentation(folder / "case.seg.nrrd", small_structures().structures)
    write_protocol(folder / "protocol.json", PROTOCOL)
    (folder / "shots.json").write_text(json.dumps(plan_to_dict(PLAN)))


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str


def gammaplan(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Run(status, out.getvalue(), err.getvalue())


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}

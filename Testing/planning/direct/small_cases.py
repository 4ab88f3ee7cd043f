"""Cases that plan in a few seconds."""

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from Testing.support import ellipsoid

HEAD = ellipsoid("Skull", (0, 5, 5), (70, 85, 75), 2.5)
TUMOUR = ellipsoid("PTV", (17, 11, -9), (7, 5, 4.5))
CORE = ellipsoid("GTV", (17, 11, -9), (5.5, 3.5, 3))
OVERLAPPING = ellipsoid("Stem", (5.5, 11, -9), (7, 7, 10))  # reaches 2.5 mm into the tumour
NEARBY = ellipsoid("Nerve", (17, 19.5, -9), (4, 2, 2))  # 1.5 mm behind it
USUAL_TARGETS = (TargetGoals("PTV", 15.0),)


def radiosurgery(*others, targets=USUAL_TARGETS, **settings):
    protocol = Protocol(targets, **{"style": "radiosurgery", "external": "Skull", **settings})
    return build_case(StructureSet((HEAD, TUMOUR, *others)), protocol)


def homogeneous(*others, organs=(), fractions=1, **goals):
    targets = (TargetGoals("PTV", 15.0, "GTV", **goals),)
    return radiosurgery(CORE, *others, targets=targets, style="homogeneous", organs=organs, fractions=fractions)


def goal(result, structure, measure):
    return next(goal for goal in result.evaluation.goals if (goal.structure, goal.measure) == (structure, measure))


def dose_to(result, name):
    return next(row for row in result.evaluation.structures if row.name == name)

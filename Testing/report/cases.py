"""Small results for the report's tests, with shots placed by rule and not optimised."""

from dataclasses import replace
from functools import cache

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.figures import AngleFigures, Delivery
from GammaPlanLib.evaluation.result import checksum_of
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.planner import result_of_dose, result_of_plan
from Testing.support import ellipsoid

CENTRE_MM = np.array([22.0, -14.0, 9.0])
SHOTS = (
    Shot((22.0, -14.0, 9.0), (16,) * 8, 250.0),
    Shot((24.0, -13.0, 10.0), (4, 8, 16, 0, 0, 8, 4, 4), 20.5),
)
ANGLES = (
    AngleFigures(70, 1, None, None, 3, 6.0),
    AngleFigures(90, 0, 0.8, 3.0, 2, 5.0),
    AngleFigures(110, 0, 0.85, 2.9, 2, 4.5),
)


def a_case(ptv="PTV", organ="Brainstem", image=None, **protocol):
    """A target that is off centre on every axis, with an organ that overlaps it from the patient's right."""
    structures = (
        ellipsoid("Skull", (0, 0, 0), (70, 85, 75), 4.0),
        ellipsoid(ptv, CENTRE_MM, 6, 1.0),
        ellipsoid("GTV", CENTRE_MM, 4, 1.0),
        ellipsoid(organ, CENTRE_MM - (10, 0, 0), (6, 6, 9), 1.0),
        ellipsoid("Eye", (30, -62, 0), 8, 2.0),
    )
    fields = {
        "targets": (TargetGoals(ptv, 12.0, "GTV"),),
        "organs": (OrganLimits(organ, max_gy=8.0),),
        "external": "Skull",
    }
    structure_set = StructureSet(structures, image, checksums={"head.seg.nrrd": "ab" * 32})
    return build_case(structure_set, Protocol(**(fields | protocol)))


@cache
def a_result(ptv="PTV", organ="Brainstem", **protocol):
    case = a_case(ptv, organ, **protocol)
    region = Region("T'", ptv, None, case.targets[0].ptv.shape)
    return replace(
        result_of_plan(case, case.plan_of(SHOTS)),
        method="goals",
        regions=(region,),
        isocentres=tuple(Isocentre(shot.position_lps_mm, region.name) for shot in SHOTS),
    )


@cache
def a_course(vary=False):
    """A target in three fractions beside a lesion that is treated on day 2, or one target on six unlike days."""
    met_mm = (-25.0, 10.0, 20.0)
    structures = (*a_case().structure_set.structures, ellipsoid("Met", met_mm, 3, 1.0))
    targets = (TargetGoals("PTV", 24.0), TargetGoals("Met", 18.0, fractions=1))
    protocol = Protocol(targets, (), "radiosurgery", 3, external="Skull", move_seconds=30.0)
    shots = (replace(SHOTS[0], seconds=150.0), replace(SHOTS[1], seconds=30.0), Shot(met_mm, (8,) * 8, 480.0, (2,)))
    if vary:
        protocol = replace(protocol, targets=targets[:1], fractions=6, vary_fractions=True)
        weak = (replace(SHOTS[1], seconds=10.0 * day, in_fractions=(day,)) for day in range(1, 7))
        shots = (replace(SHOTS[0], seconds=75.0), *weak)
    case = build_case(StructureSet(structures), protocol)
    return result_of_plan(case, case.plan_of(shots))


def a_dose(gy_at, low_mm=-24.0, size=49, axes=None):
    """A dose that is a function of the offset from the target's centre."""
    axes = np.eye(3) if axes is None else axes
    grid = Grid((size,) * 3, CENTRE_MM + np.full(3, low_mm) @ axes, axes)
    return Volume(gy_at(grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - CENTRE_MM), grid)


def a_cone(offsets_mm):
    """12 Gy at 8 mm from the centre, and 6 Gy at 14 mm."""
    return np.maximum(20 - np.linalg.norm(offsets_mm, axis=-1), 0)


@cache
def twelve_metastases():
    """All are covered by a given dose, with one shot each. The protocol's own goals are coverage and the brainstem."""
    centres_mm = np.stack(np.meshgrid([-27, -9, 9, 27], [-20, 0, 20], [5]), -1).reshape(-1, 3).astype(float)
    lesions = [ellipsoid(f"Metastasis {n + 1}", centre, 2, 1.0) for n, centre in enumerate(centres_mm)]
    others = (ellipsoid("Skull", (0, 0, 0), (50, 45, 30), 4.0), ellipsoid("Brainstem", (0, 10, -8), 3, 1.0))
    targets = tuple(TargetGoals(s.name, 18.0 + 2 * (n % 2), ptv_v100_percent=99) for n, s in enumerate(lesions))
    protocol = Protocol(targets, (OrganLimits("Brainstem", 12.0),), "radiosurgery", external="Skull")
    case = build_case(StructureSet((*others, *lesions)), protocol)
    grid = Grid.around(np.array([[-54, -50, -34], [54, 50, 34]]), 1.5)
    points_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    dose_gy = sum(30 * np.exp(-((points_mm - centre) ** 2).sum(axis=-1) / 30) for centre in centres_mm)
    result = result_of_dose(case, Volume(dose_gy, grid))
    plan = case.plan_of(tuple(Shot(tuple(centre), (4,) * 8, 300.0) for centre in centres_mm))
    evaluation = replace(
        result.evaluation,
        goals=(*result.evaluation.goals, Verdict.on(case.goals[-1], 300.0)),
        subject=checksum_of(plan),
        targets=tuple(replace(figures, shots=1, beam_on_min=5.0) for figures in result.evaluation.targets),
        delivery=Delivery(12, 300.0, 60.0, 3.0, 61.0),
    )
    return replace(result, plan=plan, evaluation=evaluation)


def with_missed(result, is_missed):
    """The verdicts are turned on the goals that `is_missed` picks."""
    pairs = zip(result.case.goals, result.evaluation.goals, strict=False)
    verdicts = tuple(replace(verdict, met=not is_missed(goal)) for goal, verdict in pairs)
    return replace(result, evaluation=replace(result.evaluation, goals=verdicts))


@cache
def thirty_metastases():
    """With 210 shots and a dose that is given, so that it costs little."""
    random = np.random.default_rng(3)
    lattice = np.stack(np.meshgrid([-36, -18, 0, 18, 36], [-30, 0, 30], [5, 30]), -1).reshape(-1, 3)
    centres_mm = lattice + random.uniform(-3, 3, lattice.shape)
    lesions = [ellipsoid(f"Metastasis {n + 1}", centre, 2 + n % 3, 1.0) for n, centre in enumerate(centres_mm)]
    head = (ellipsoid("Skull", (0, 0, 0), (70, 85, 75), 4.0), ellipsoid("Brainstem", (0, 10, -20), (8, 8, 15), 2.0))
    targets = tuple(TargetGoals(lesion.name, 18.0 + 2 * (n % 2)) for n, lesion in enumerate(lesions))
    protocol = Protocol(targets, (OrganLimits("Brainstem", 12.0),), "radiosurgery", external="Skull")
    case = build_case(StructureSet((*head, *lesions)), protocol)
    grid = Grid.around(np.array([[-52, -46, -38], [52, 46, 46]]), 1.5)
    points_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    dose_gy = sum(30 * np.exp(-((points_mm - centre) ** 2).sum(axis=-1) / 30) for centre in centres_mm)
    shots = tuple(
        Shot(tuple(centre + random.uniform(-1, 1, 3)), tuple(random.choice([0, 4, 8, 16], 8).tolist()), 30.0)
        for centre in centres_mm.repeat(7, axis=0)
    )
    regions = tuple(Region("T'", lesion.name, None, lesion.shape) for lesion in lesions)
    result, plan = result_of_dose(case, Volume(dose_gy, grid)), case.plan_of(shots)
    verdicts = (*result.evaluation.goals, Verdict.on(case.goals[-1], 30.0))
    evaluation = replace(result.evaluation, goals=verdicts, subject=checksum_of(plan))
    return replace(result, plan=plan, evaluation=evaluation, regions=regions)

"""Protocols that are known to be feasible, without end: python -m Testing.benchmarks.feasible [FIRST [COUNT [ROOM]]]

Random shots are set on random anatomy, and the goals are what those shots reach, with a little room. So every miss
is a false conflict. The seed alone decides a case. The verdicts are the product's own.
"""

import itertools
import math
import sys
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.support.errors import InputError
from Testing.benchmarks.table import table
from Testing.support import ellipsoid

ROOM = {"dose": 0.03, "volume": 0.08, "time": 0.06, "shots": 0.15, "coverage_points": 0.4}
KINDS = ("one shot, to the maximum", "one or two shots", "three to six shots", "seven to twelve shots")
SHOT_COUNTS = ((1, 1), (1, 2), (3, 6), (7, 12))
HEAD = ellipsoid("Skull", (0, 0, 0), (70, 85, 75), 2.5)
FIRST_SEED, COUNT = 1000, 100


def anatomy(random, radius_mm):
    """A target of up to three lobes, and an organ that lies near it or reaches into it."""
    centre_mm = random.uniform(-30, 30, 3)
    lobes = [
        ellipsoid(
            "", centre_mm + number * random.normal(0, 0.3 * radius_mm, 3), radius_mm * random.uniform(0.6, 1.1, 3)
        )
        for number in range(random.integers(1, 4))
    ]
    grid = Grid.around(centre_mm + 4 * radius_mm * np.array([[-1], [1]]), 0.5)
    target = Structure("PTV", VoxelShape.from_mask(np.any([lobe.shape.mask_on(grid) for lobe in lobes], axis=0), grid))
    direction, organ_mm = random.normal(size=3), random.uniform(2.5, 7, 3)
    apart_mm = radius_mm + organ_mm.mean() + random.uniform(-1, 5)
    organ = ellipsoid("Organ", centre_mm + apart_mm * direction / np.linalg.norm(direction), organ_mm)
    return StructureSet((HEAD, target, organ))


def random_shots(random, target, count, sizes_mm):
    inside_mm = target.shape.samples(2000).points_mm
    centre_mm = inside_mm.mean(axis=0)
    inside_mm = inside_mm[np.argsort(np.linalg.norm(inside_mm - centre_mm, axis=1))][: len(inside_mm) * count // 15]
    places_mm = [place for place in random.permutation(inside_mm).round(1) if target.shape.contains(place[None])[0]]
    for place_mm in places_mm[:count]:
        sectors_mm = random.choice(sizes_mm, 8)
        sectors_mm[random.permutation(8)[: random.integers(0, 5)]] = 0
        yield Shot(tuple(place_mm.tolist()), tuple(sectors_mm.tolist()), random.uniform(60, 180))


def feasible_case(seed, room=1.0):
    """A case, and a plan that meets its goals."""
    random, kind = np.random.default_rng(seed), seed % len(KINDS)
    count = random.integers(SHOT_COUNTS[kind][0], SHOT_COUNTS[kind][1] + 1)
    radius_mm = random.uniform(2, 3) if kind == 0 else random.uniform(2.5, 4.5) * count**0.25
    sizes_mm = (4,) if kind == 0 else (4, 8, 8) if radius_mm < 4.5 else (4, 8, 16)
    structures = anatomy(random, radius_mm)
    target, organ = structures.find("PTV"), structures.find("Organ")
    bare = build_case(structures, Protocol((TargetGoals("PTV", 15.0),), style="radiosurgery", external="Skull"))

    def doses_of(shots):
        check = Judge(bare).judged(bare.plan_of(tuple(shots)))
        return (
            check.sampled(target.solid).dvh,
            check.hot_part(bare.targets[0]).dvh.max_gy,
            check.sampled(organ.solid).dvh,
        )

    shots, coverage = list(random_shots(random, target, count, sizes_mm)), random.uniform(95, 99.5)
    in_target, peak_gy, _ = doses_of(shots)
    factor = 80 / peak_gy if kind == 0 else 15 / in_target.dose_to_percent(coverage)
    shots = [replace(shot, seconds=0.6 * max(round(factor * shot.seconds / 0.6), 17)) for shot in shots]
    in_target, peak_gy, in_organ = doses_of(shots)

    def above(value, key):
        return round(value * (1 + room * ROOM[key]), 4)

    if kind == 0:
        goals = TargetGoals("PTV", 80.0, prescribed_to="maximum", collimators_mm=(4,), max_shots=1)
    else:
        percent = round(in_target.percent_at(15.0) - room * ROOM["coverage_points"], 2)
        goals = TargetGoals("PTV", 15.0, ptv_v100_percent=percent, max_gy=above(peak_gy, "dose"))
    level_gy = round(in_organ.dose_to_percent(20), 2)
    on_organ = [
        f"Max[Gy] <= {above(in_organ.max_gy, 'dose')}",
        f"Mean[Gy] <= {above(in_organ.mean_gy, 'dose')}",
        f"D0.035cc[Gy] <= {above(in_organ.dose_to_mm3(35), 'dose')}",
        f"V{level_gy}Gy[cc] <= {above(in_organ.mm3_at(level_gy) / 1000, 'volume')}",
    ]
    protocol = replace(
        bare.protocol,
        targets=(goals,),
        organs=(OrganLimits("Organ", goals=tuple(random.permutation(on_organ)[:2].tolist())),),
        max_beam_on_min=above(sum(shot.seconds for shot in shots) / 60, "time"),
        max_shots=math.floor(above(len(shots), "shots")),
    )
    case = build_case(structures, protocol)
    return case, case.plan_of(tuple(shots))


def outcomes(first, room):
    """For each seed whose own shots bear out its goals, whether the planner meets them."""
    for seed in itertools.count(first):
        try:
            case, known = feasible_case(seed, room)
        except InputError:  # the shots are so poor that no protocol may have their maximum
            continue
        if all(verdict.met for verdict in Judge(case).judged(known).verdicts):
            result = plan_case(case)
            print(f"{seed}: {result!r}", *result.conflicts, file=sys.stderr, flush=True)
            yield seed, result.evaluation.met


@table
def share_met(first=FIRST_SEED, count=COUNT, room=1.0):
    found = dict(itertools.islice(outcomes(first, room), count))
    yield "The known plan has", "Protocols", "Met"
    for number, kind in enumerate(KINDS):
        own = [met for seed, met in found.items() if seed % len(KINDS) == number]
        yield kind.capitalize(), len(own), sum(own)
    yield "**All**", len(found), sum(found.values())


if __name__ == "__main__":
    print(share_met(*(kind(text) for kind, text in zip((int, int, float), sys.argv[1:], strict=False))))

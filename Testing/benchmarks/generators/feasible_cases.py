"""`feasible-cases`: protocols on the anatomy of `hard-cases` that are known to be feasible.

Each limit is what the plan in witness.json reaches, with a little room. The planner must not read that file.
For a tumour it is version 0.2.0's plan under a limit on time or on shots. For one shot it is the best sector pattern.
"""

import importlib.util
import itertools
import math
import shutil

import numpy as np

from Testing.benchmarks.generators.case_files import SEGMENTATION, read_json, write_json
from Testing.benchmarks.generators.fixed_plans import planned_by
from Testing.benchmarks.generators.sources import CannotBuild
from Testing.benchmarks.scorers.anatomy import Anatomy
from Testing.benchmarks.scorers.goals import organ_goals

DOSE_ROOM, VOLUME_ROOM, TIME_ROOM, SHOT_ROOM, COVERAGE_ROOM_POINTS = 1.03, 1.08, 1.06, 1.15, 0.4
MINUTES_AND_SHOTS = {
    "dumbbell": (38, 10),
    "perioptic": (13, 10),
    "uveal": (50, 7),
    "bridge": (36, 9),
    "enplaque": (70, 20),
    "ring": (80, 24),
    "glomus": (48, 9),
    "horseshoe": (70, 24),
}
OPEN_SECTORS = (7, 6, 5, 4)  # those with an even number get a limit on time too
TIME_STEP_S = 0.6
ORGAN_REACH_MM = 25


def rounded_up(value):
    """To three digits."""
    digits = 2 - math.floor(math.log10(max(value, 0.01)))
    return round(math.ceil(value * 10**digits) / 10**digits, max(digits, 0))


def _write(folder, source, protocol, plan):
    write_json(folder / "protocol.json", protocol)
    write_json(folder / "witness.json", plan)
    shutil.copyfile(source / SEGMENTATION, folder / SEGMENTATION)


def tumour_case(folder, source, limit):
    """Writes the case, and returns its witness."""
    from Testing.benchmarks.scorers.score_goals import score

    protocol = read_json(source / "protocol.json")
    protocol.pop("max_beam_on_min", None)
    targets = protocol["targets"]
    for target in targets:
        target.pop("isodose_percent", None)
    may_conflict = source.name == "horseshoe"
    plan = planned_by("0.2.0", source, protocol | limit | {"organs": [] if may_conflict else protocol["organs"]})

    # The witness is scored on goals whose limits are then replaced. A new one is on the spill of dose.
    half_gy = min(target["prescription_gy"] for target in targets) / 2
    protocol["derived"] = [{"name": "Healthy", "of": ["Skull"], "minus": [target["ptv"] for target in targets]}]
    protocol["organs"] = [{"name": organ["name"], "goals": list(organ_goals(organ))} for organ in protocol["organs"]]
    protocol["organs"].append({"name": "Healthy", "goals": [f"V{half_gy:g}Gy[cc] <= 1"]})
    _write(folder, source, protocol, plan)
    _write(folder, source, _with_room(protocol, score(folder, folder / "witness.json")), plan)
    print(f"  {folder.name}", flush=True)
    return plan


def _with_room(protocol, score):
    reached = {(goal["structure"], goal["goal"]): goal["value"] for goal in score["goals"]}

    def loosened(name, goal):
        room = VOLUME_ROOM if goal.startswith("V") else DOSE_ROOM
        return f"{goal.split()[0]} <= {rounded_up(reached[name, goal] * room):g}"

    for organ in protocol["organs"]:
        organ["goals"] = [loosened(organ["name"], goal) for goal in organ["goals"]]
    for target, figures in zip(protocol["targets"], score["targets"], strict=True):
        target["ptv_v100_percent"] = math.floor(10 * (figures["coverage"] - COVERAGE_ROOM_POINTS)) / 10
        target["max_gy"] = rounded_up(figures["hi"] * target["prescription_gy"] * DOSE_ROOM)
    minutes, shots = rounded_up(score["beam_on_min"] * TIME_ROOM), math.ceil(score["shots"] * SHOT_ROOM)
    return protocol | {"max_beam_on_min": minutes, "max_shots": shots}


def one_shot_cases(folder, source, machine):
    """For each number of open sectors, the shot at the target's centre that spares the organ most."""
    from Testing.benchmarks.scorers.source_sum import dose_function

    protocol = read_json(source / "protocol.json")
    anatomy, (target,), (organ,) = Anatomy(source / SEGMENTATION, protocol), protocol["targets"], protocol["organs"]
    centre = np.argwhere(anatomy.mask(target["ptv"]))[0]
    round_centre, in_organ = _where_maxima_lie(anatomy, centre, organ["name"])

    def one_shot(pattern, seconds):
        position_mm, sectors_mm = anatomy.positions_mm(centre).round(1).tolist(), [4 * int(each) for each in pattern]
        return {
            "format": "gammaplan-plan",
            "version": 1,
            "fractions": 1,
            "dose_rate_gy_per_min": protocol["dose_rate_gy_per_min"],
            "machine": machine,
            "shots": [{"position_lps_mm": position_mm, "sectors_mm": sectors_mm, "seconds": seconds}],
        }

    def greatest_gy_per_s(index):
        by_sector = np.array([dose_function(one_shot(sector, 1), machine, anatomy)(index) for sector in np.eye(8)])
        return (by_sector.T @ patterns.T).max(axis=0)

    patterns = np.array(list(itertools.product((0, 1), repeat=8)))[1:]
    seconds = np.round(target["prescription_gy"] / greatest_gy_per_s(round_centre) / TIME_STEP_S) * TIME_STEP_S
    organ_gy = greatest_gy_per_s(in_organ) * seconds
    for count in OPEN_SECTORS:
        best = np.where(patterns.sum(axis=1) == count, organ_gy, np.inf).argmin()
        goal = f"Max[Gy] <= {rounded_up(organ_gy[best] * DOSE_ROOM):g}"
        limits = {"organs": [{"name": organ["name"], "goals": [goal]}]}
        if count % 2 == 0:
            limits["max_beam_on_min"] = rounded_up(seconds[best] / 60 * TIME_ROOM)
        witness = one_shot(patterns[best], round(float(seconds[best]), 1))
        _write(folder / f"{source.name}-{count}", source, protocol | limits, witness)


def _where_maxima_lie(anatomy, centre, organ):
    """As voxel indices: a fine lattice round the shot, and the corners, edges and faces of the organ's near voxels."""
    round_centre = centre + (np.argwhere(np.ones((9, 9, 9))) - 4) * 0.15 / anatomy.step_mm
    voxels = np.argwhere(anatomy.mask(organ))
    near = voxels[np.linalg.norm(voxels - centre, axis=1) * anatomy.step_mm < ORGAN_REACH_MM]
    in_organ = near[:, None] + np.argwhere(np.ones((3, 3, 3))) / 2 - 0.5
    return round_centre, np.unique(in_organ.reshape(-1, 3), axis=0)


def build(folder, hard_cases):
    if not hard_cases.is_dir():
        raise CannotBuild("it needs the set hard-cases")
    if not importlib.util.find_spec("numba"):
        raise CannotBuild("it needs: pip install numba")
    for name, (minutes, shots) in MINUTES_AND_SHOTS.items():
        tumour_case(folder / f"{name}-quick", hard_cases / name, {"max_beam_on_min": minutes})
        witness = tumour_case(folder / f"{name}-simple", hard_cases / name, {"max_shots": shots})
    for name in ("trigeminal", "thalamotomy"):
        one_shot_cases(folder, hard_cases / name, witness["machine"])

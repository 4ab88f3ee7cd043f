"""Scores a plan from the dose that was written for it, as another program would.

    python -m Testing.benchmarks.scorers.score_plan CASE OUT [--json]

The folder CASE holds protocol.json, and one *.seg.nrrd or one RTSTRUCT (*.dcm) on evenly spaced axial planes.
OUT holds plan.json and dose.nrrd, which is taken on trust. Of a target it knows only the prescription and the default
goals, and of an organ only `max_gy`. Names must match exactly.
"""

import json
import sys
from pathlib import Path

import nrrd
import numpy as np
from scipy import ndimage, spatial

from Testing.benchmarks.scorers.command import CannotJudge, run
from Testing.benchmarks.scorers.points import contoured_structures, geometry, octants_of, segmented_structures

MIN_SHOT_SECONDS = 10
MAX_RADIOSURGERY_HI = 2.5
NEAREST_POINTS = 3000  # of each target, among which the nearest is sought
KNOWN_KEYS = {"ptv", "gtv", "prescription_gy", "name", "max_gy"}


class WrittenDose:
    def __init__(self, path):
        self.gy, header = nrrd.read(str(path))
        self.origin_mm, self.axes_mm = geometry(header)
        if np.linalg.norm(self.axes_mm, axis=1).max() > 1.001:
            raise CannotJudge("dose.nrrd is coarser than 1 mm")

    def at(self, points):
        index = (points.positions_mm - self.origin_mm) @ np.linalg.inv(self.axes_mm)
        if (index < -0.51).any() or (index > np.array(self.gy.shape) - 0.49).any():
            raise CannotJudge("dose.nrrd does not cover every target and named organ")
        return ndimage.map_coordinates(self.gy, index.T, order=1, mode="nearest", output=float)

    def above(self, gy):
        """The voxels at or above a dose, with their neighbours."""
        hot = self.gy >= gy
        if hot.sum() != hot[1:-1, 1:-1, 1:-1].sum():
            raise CannotJudge("dose.nrrd does not hold the whole half-prescription isodose")
        return octants_of(ndimage.binary_dilation(hot), self.origin_mm, self.axes_mm)


def score(case, out):
    case, out = Path(case), Path(out)
    protocol = json.loads((case / "protocol.json").read_text(encoding="utf-8"))
    plan = json.loads((out / "plan.json").read_text(encoding="utf-8"))
    _check(protocol, plan)
    structures, dose = _structures(case, protocol), WrittenDose(out / "dose.nrrd")
    targets = list(_target_rows(protocol, structures, dose))
    organs = [_organ_row(organ, structures[organ["name"]], dose) for organ in protocol.get("organs", [])]
    seconds = np.array([shot["seconds"] for shot in plan["shots"]])
    deliverable = all(map(_is_deliverable, plan["shots"]))
    fraction_gy = max(target["prescription_gy"] for target in protocol["targets"]) / protocol["fractions"]
    return {
        "targets": targets,
        "organs": organs,
        "shots": len(seconds),
        "shortest_s": seconds.min().item(),
        "beam_on_min": seconds.sum() / 60,
        "min_per_gy": seconds.sum() / 60 / fraction_gy,
        "deliverable": deliverable,
        "met": deliverable and all(row["met"] for row in targets + organs),
    }


def _check(protocol, plan):
    keys = {key for entry in protocol["targets"] + protocol.get("organs", []) for key in entry}
    if unknown := keys - KNOWN_KEYS:
        raise CannotJudge(f"the protocol has the keys {sorted(unknown)}")
    for key in ("fractions", "dose_rate_gy_per_min"):
        if plan[key] != protocol.get(key, plan[key]):
            raise CannotJudge(f"plan.json and the protocol differ in {key}")


def _structures(case, protocol):
    names = {target[key] for target in protocol["targets"] for key in ("ptv", "gtv") if key in target}
    names |= {organ["name"] for organ in protocol.get("organs", [])}
    if segmentation := next(case.glob("*.seg.nrrd"), None):
        structures = segmented_structures(segmentation, names)
    elif contours := next(case.glob("*.dcm"), None):
        structures = contoured_structures(contours, names)
    else:
        raise CannotJudge(f"there is no *.seg.nrrd or *.dcm in '{case}'")
    if missing := names - set(structures):
        raise CannotJudge(f"no structure is named {sorted(missing)}")
    return structures


def _target_rows(protocol, structures, dose):
    """Doses here are shares of the target's prescription."""
    targets, is_radiosurgery = protocol["targets"], protocol.get("style") == "radiosurgery"
    level = 1.0 if is_radiosurgery else 0.95
    hot = dose.above(min(target["prescription_gy"] for target in targets) / 2)
    hot_gy, owner = dose.at(hot), _nearest([structures[target["ptv"]] for target in targets], hot)
    for number, target in enumerate(targets):
        prescription_gy, ptv = target["prescription_gy"], structures[target["ptv"]]
        in_ptv = dose.at(ptv) / prescription_gy
        in_gtv = dose.at(structures[target["gtv"]]) / prescription_gy if "gtv" in target else in_ptv
        around = hot_gy[owner == number] / prescription_gy
        covered_mm3 = (in_ptv >= level).sum() * ptv.mm3
        treated_mm3 = max((around >= level).sum(), 1) * hot.mm3
        row = {
            "name": target["ptv"],
            "cc": ptv.volume_mm3 / 1000,
            "gtv_v100": 100 * (in_gtv >= 1).mean(),
            "ptv_v100": 100 * (in_ptv >= 1).mean(),
            "ptv_v95": 100 * (in_ptv >= 0.95).mean(),
            "hi": max(in_ptv.max(), around.max(initial=0)),
            "paddick": covered_mm3**2 / (ptv.volume_mm3 * treated_mm3),
            "gi": (around >= level / 2).sum() * hot.mm3 / treated_mm3 if is_radiosurgery else None,
        }
        if is_radiosurgery:
            met = row["ptv_v100"] >= 98 and row["hi"] <= MAX_RADIOSURGERY_HI
        else:
            met = row["gtv_v100"] >= 99 and row["ptv_v95"] >= 95
        yield row | {"met": bool(met)}


def _nearest(targets, octants):
    """For each point, the number of the target to which its dose is charged. A voxel's eight go together."""
    if len(targets) == 1:
        return np.zeros(len(octants.positions_mm), int)
    thinned_mm = [target.positions_mm[:: 1 + len(target.positions_mm) // NEAREST_POINTS] for target in targets]
    numbers = np.repeat(np.arange(len(targets)), [len(points_mm) for points_mm in thinned_mm])
    _, nearest = spatial.KDTree(np.vstack(thinned_mm)).query(octants.positions_mm[::8])
    return numbers[nearest].repeat(8)


def _organ_row(organ, points, dose):
    doses_gy = np.sort(dose.at(points))
    in_one_mm3 = min(len(doses_gy), max(1, round(1 / points.mm3)))
    gy = doses_gy[-in_one_mm3]
    return {"name": organ["name"], "d1mm3_gy": gy, "max_gy": organ["max_gy"], "met": bool(gy <= organ["max_gy"])}


def _is_deliverable(shot):
    sizes_mm = shot["sectors_mm"]
    has_sectors = len(sizes_mm) == 8 and set(sizes_mm) <= {0, 4, 8, 16} and any(sizes_mm)
    return has_sectors and shot["seconds"] >= MIN_SHOT_SECONDS - 1e-6


if __name__ == "__main__":
    sys.exit(run(score, __doc__, "OUT"))

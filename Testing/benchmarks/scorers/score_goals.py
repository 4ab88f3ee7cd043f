"""Scores a plan from its shots alone: the dose is summed here, source by source, and no dose file is trusted.

    python -m Testing.benchmarks.scorers.score_goals CASE PLAN.json [--json]

The folder CASE holds protocol.json, one *.seg.nrrd with cubic voxels along the LPS axes and, if there was an earlier
treatment, its plan as earlier.json. The formula is the library's, with the machine that the plan records, so this
checks the sums and the figures, and not the physics. Keys that it cannot judge, such as margins, are refused.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import spatial

from Testing.benchmarks.scorers.anatomy import Anatomy
from Testing.benchmarks.scorers.command import CannotJudge, run
from Testing.benchmarks.scorers.goals import at_most, judged, organ_goals, target_goals, verdict
from Testing.benchmarks.scorers.sampled_dose import SampledDose, Samples
from Testing.benchmarks.scorers.source_sum import dose_function, fractions_of

MIN_SHOT_SECONDS = 10
HOT_SHARE, MAX_HOT_GY = 0.3, 10  # above this share of the lowest prescription, every voxel is summed
SMALL_CC, ROUND_SMALL_VOXELS = 6, 8  # in and round a smaller target, voxels are split more finely
KNOWN_KEYS = {
    *("style", "fractions", "vary_fractions", "external", "dose_rate_gy_per_min", "targets", "organs", "derived"),
    *("max_beam_on_min", "max_shots", "low_dose_priority", "time_priority", "name", "of", "minus", "goals"),
    *("ptv", "gtv", "prescription_gy", "prescribed_to", "isodose_percent", "collimators_mm"),
    *("gtv_v100_percent", "ptv_v95_percent", "ptv_v100_percent", "max_homogeneity_index"),
    *("max_gy", "mean_gy", "dose_to_volume", "minus_targets"),
}


def score(case, plan_path):
    case, plan = Path(case), _read(plan_path)
    protocol = _read(case / "protocol.json")
    _check(protocol, plan)
    if not (segmentation := next(case.glob("*.seg.nrrd"), None)):
        raise CannotJudge(f"there is no *.seg.nrrd in '{case}'. score_plan reads contours")
    earlier = _read(case / "earlier.json") if (case / "earlier.json").exists() else None
    return _Scoring(Anatomy(segmentation, protocol), protocol, plan, earlier).score()


def _read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def _check(protocol, plan):
    if any(plan[key] != protocol[key] for key in ("fractions", "dose_rate_gy_per_min")):
        raise CannotJudge("the plan and the protocol differ in fractions or dose rate")
    course = set(range(1, plan["fractions"] + 1))
    for shot in plan["shots"]:
        days = fractions_of(shot, plan)
        if not days or not days <= course:
            raise CannotJudge("a shot is given in no fraction, or in one outside the course")
    if plan.get("gamma_angle_deg", 90) != 90:
        raise CannotJudge("the gamma angle is not 90")
    entries = [protocol, *protocol["targets"], *protocol.get("organs", []), *protocol.get("derived", [])]
    if unknown := {key for entry in entries for key in entry} - KNOWN_KEYS:
        raise CannotJudge(f"the protocol has the keys {sorted(unknown)}")


class _Scoring:
    def __init__(self, anatomy, protocol, plan, earlier):
        self.anatomy, self.protocol, self.plan = anatomy, protocol, plan
        self.targets, self.shots = protocol["targets"], plan["shots"]
        self.is_radiosurgery = protocol.get("style") == "radiosurgery"
        self.target_voxels = [np.argwhere(anatomy.mask(target["ptv"])) for target in self.targets]
        self.in_targets = anatomy.union([target["ptv"] for target in self.targets])

        new = dose_function(plan, plan["machine"], anatomy)
        self.dose = self.dose_with_earlier = self._sampled(new)
        if earlier is not None:
            old = dose_function(earlier, earlier.get("machine", plan["machine"]), anatomy)
            self.dose_with_earlier = self._sampled(lambda index: new(index) + old(index))

        self.seconds = np.array([shot["seconds"] for shot in self.shots])
        self.foci = anatomy.index_of(np.array([shot["position_lps_mm"] for shot in self.shots]))
        days = range(1, plan["fractions"] + 1)
        self.is_given = np.array([[day in fractions_of(shot, plan) for day in days] for shot in self.shots])
        self.hot = self.dose.samples(self.dose.hot)
        self.owner_of_hot, self.owner_of_shot = self._owners()

    def _sampled(self, exact):
        fine = np.zeros_like(self.anatomy.head)
        for voxels in self.target_voxels:
            if len(voxels) * self.anatomy.step_mm**3 < 1000 * SMALL_CC:
                low = np.maximum(voxels.min(axis=0) - ROUND_SMALL_VOXELS, 0)
                high = voxels.max(axis=0) + ROUND_SMALL_VOXELS + 1
                fine[tuple(map(slice, low, high))] = True
        lowest_gy = min(target["prescription_gy"] for target in self.targets)
        return SampledDose(exact, self.anatomy, min(HOT_SHARE * lowest_gy, MAX_HOT_GY), fine)

    def _owners(self):
        """Dose and shots are charged to the nearest target; where targets overlap, to the first."""
        voxels = self.hot.voxels
        if len(self.targets) == 1:
            return np.zeros(len(voxels), int), np.zeros(len(self.shots), int)
        distinct, first = np.unique(np.vstack(self.target_voxels), axis=0, return_index=True)
        numbers = np.repeat(np.arange(len(self.targets)), [len(own) for own in self.target_voxels])[first]
        tree = spatial.KDTree(distinct)
        # A voxel's samples follow each other, so it is looked up once.
        is_new_voxel = np.r_[True, (np.diff(voxels, axis=0) != 0).any(axis=1)]
        owner_of_voxel = numbers[tree.query(voxels[is_new_voxel])[1]]
        return owner_of_voxel[np.cumsum(is_new_voxel) - 1], numbers[tree.query(self.foci)[1]]

    def score(self):
        rows, goals = [], []
        for number in range(len(self.targets)):
            by_name, around = self._target_samples(number)
            rows.append(self._figures(number, by_name, around))
            goals += [*self._dose_goals(number, by_name, around), *self._shot_goals(number)]
        goals += [*self._organ_goals(), *self._plan_goals()]
        is_healthy = ~self.in_targets[tuple(self.hot.voxels.T)]
        return {
            "targets": rows,
            "goals": goals,
            "shots": len(self.shots),
            "beam_on_min": self._daily_seconds().max() / 60,
            "course_min": self._daily_seconds().sum() / 60,
            "course_shots": int(self.is_given.sum()),
            "v12_outside_cc": self.hot.mm3[(self.hot.gy >= 12) & is_healthy].sum() / 1000,
            "head_mean_gy": float(self.dose.gy[self.anatomy.head].mean()),
            "met": all(goal["met"] for goal in goals),
        }

    def _daily_seconds(self):
        return self.seconds @ self.is_given

    def _target_samples(self, number):
        """Those of its PTV and GTV by their names, and those of all the hot dose that is charged to it."""
        target = self.targets[number]
        names = {target["ptv"], target.get("gtv", target["ptv"])}
        samples = {name: self.dose.samples(self.anatomy.mask(name)) for name in names}
        own = (self.owner_of_hot == number) | self.anatomy.mask(target["ptv"])[tuple(self.hot.voxels.T)]
        return samples, Samples(*(column[own] for column in self.hot))

    def _figures(self, number, by_name, around):
        target = self.targets[number]
        ptv, prescription_gy = by_name[target["ptv"]], target["prescription_gy"]
        level_gy = prescription_gy * (1 if self.is_radiosurgery else 0.95)
        treated_mm3, half_mm3, v12_mm3 = (around.mm3[around.gy >= gy].sum() for gy in (level_gy, level_gy / 2, 12))
        volume_mm3, covered_mm3 = ptv.mm3.sum(), ptv.mm3[ptv.gy >= level_gy].sum()
        is_own = self.owner_of_shot == number
        return {
            "name": target["ptv"],
            "cc": volume_mm3 / 1000,
            "coverage": 100 * covered_mm3 / volume_mm3,
            "hi": float(np.r_[ptv.gy, around.gy].max()) / prescription_gy,
            "paddick": covered_mm3**2 / (volume_mm3 * treated_mm3) if treated_mm3 else None,
            "gi": half_mm3 / treated_mm3 if treated_mm3 else None,
            "v12_cc": v12_mm3 / 1000,
            "shots": int(is_own.sum()),
            "min": self.seconds[is_own].sum() / 60,
        }

    def _dose_goals(self, number, by_name, around):
        target = self.targets[number]
        ptv = by_name[target["ptv"]]
        ptv_and_around = Samples(np.r_[ptv.gy, around.gy], mm3=None, voxels=None)  # only its maximum is asked for
        for name, goal in target_goals(target, self.is_radiosurgery):
            own = by_name[name] if name else ptv_and_around
            yield judged(name or target["ptv"], goal, own, target["prescription_gy"])

    def _shot_goals(self, number):
        target, is_own = self.targets[number], self.owner_of_shot == number
        name, is_given = target["ptv"], self.is_given[is_own]
        if "prescribed_to" in target:
            voxels = self.target_voxels[number]
            outside = sum(abs(voxels - focus).max(axis=1).min() > 0.500001 for focus in self.foci[is_own])
            yield at_most(name, "Shots outside the target", outside, 0)
        if "fractions" in target or any("in_fractions" in shot for shot in self.shots):
            count = target.get("fractions", self.plan["fractions"])
            departures = abs(is_given.any(axis=0).sum() - count)
            if not self.protocol.get("vary_fractions"):
                departures += (is_given.sum(axis=1) != count).sum()
            yield at_most(name, f"Departures from {count} fractions", departures, 0)
        if "max_shots" in target:
            yield at_most(name, "Shots", is_given.sum(axis=0).max(), target["max_shots"])
        if "collimators_mm" in target:
            sizes_mm = np.array([shot["sectors_mm"] for shot in self.shots])[is_own]
            is_other = ~np.isin(sizes_mm, [0, *target["collimators_mm"]])
            yield at_most(name, "Sectors of other sizes", is_other.sum(), 0)

    def _organ_goals(self):
        for organ in self.protocol.get("organs", []):
            mask = self.anatomy.mask(organ["name"])
            if organ.get("minus_targets"):
                mask = mask & ~self.in_targets
            samples = self.dose_with_earlier.samples(mask, is_organ=True)
            for goal in organ_goals(organ):
                yield judged(organ["name"], goal, samples)

    def _plan_goals(self):
        yield verdict("Plan", f"Shortest shot >= {MIN_SHOT_SECONDS}", self.seconds.min(), ">=", MIN_SHOT_SECONDS)
        if "max_beam_on_min" in self.protocol:
            yield at_most("Plan", "Beam-on", self._daily_seconds().max() / 60, self.protocol["max_beam_on_min"])
        if "max_shots" in self.protocol:
            yield at_most("Plan", "Shots", self.is_given.sum(axis=0).max(), self.protocol["max_shots"])


if __name__ == "__main__":
    sys.exit(run(score, __doc__, "PLAN.json"))

"""A yardstick: sector durations by a linear programme of the kind of Sjölund et al., Med. Phys. 46, 2019.

    python -m Testing.benchmarks.linear_programme INPUT --protocol P --out DIR [--time-limit SECONDS]

It takes GSP's isocentres, penalises dose linearly on a subsample of points, charges for the longest sector of
each isocentre, and has HiGHS solve the dual. The weights are this project's. It reads, computes dose and writes
with the product's own code, so that only the optimisers differ. Of an organ's limits it knows only `max_gy`.
"""

import argparse
import json
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.physics.shots import COLLIMATORS_MM, MIN_SHOT_SECONDS, SECTORS, Shot
from GammaPlanLib.planning.isocentres.gsp import place_isocentres, regions_of
from GammaPlanLib.planning.paper.composite import composite_shots
from GammaPlanLib.planning.paper.points import PointDrawer
from GammaPlanLib.planning.planner import result_of_plan
from GammaPlanLib.report.outputs import write_outputs

TIME_LIMIT_S = 20.0
WEIGHTS = {  # each on a mean of dose beyond its level, in prescriptions; beam-on is in times of one wide-open shot
    "homogeneous": {"cold": 1.0, "hot": 1.0, "inner": 0.1, "outer": 0.02, "organ": 10.0, "beam-on": 0.0003},
    "radiosurgery": {"cold": 1.0, "hot": 1.0, "inner": 0.15, "outer": 0.15, "organ": 10.0, "beam-on": 0.002},
}
HOT = {"homogeneous": 1.10, "radiosurgery": 2.3}


@dataclass(frozen=True)
class Rows:
    """The cost is the sum of `weight * max(sign * (dose - level_gy), 0)`."""

    points_mm: np.ndarray
    sign: np.ndarray
    level_gy: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, points_mm, sign, level_gy, weight):
        count = len(points_mm)
        return cls(points_mm, *(np.full(count, value) for value in (sign, level_gy, weight / max(count, 1))))

    @classmethod
    def joined(cls, parts):
        return cls(*(np.concatenate(column) for column in zip(*(vars(p).values() for p in parts), strict=True)))

    def every(self, nth):
        return Rows(self.points_mm[::nth], self.sign[::nth], self.level_gy[::nth], nth * self.weight[::nth])


class TimeLimitHit(Exception):
    pass


def solve(rates, rows, beam_on_weight, sectors=True, low_s=0.0, time_limit_s=np.inf):
    """The best times for `rates[time, point]`: of 24 to an isocentre with `sectors`, else of whole shots.

    The dual has a row for each time and a bounded variable for each point; the times are its multipliers.
    """
    count, points = rates.shape
    level_gy = rows.level_gy - low_s * rates.sum(axis=0)
    scale = 1 / rows.weight.mean()  # brings the variables near 1, as HiGHS's tolerances expect
    matrix, limits = sparse.csc_array(-rates * rows.sign), np.full(count, scale * beam_on_weight)
    if sectors:  # one more variable for each sector of each isocentre: its share in that isocentre's beam-on time
        each = sparse.eye(count // (SECTORS * len(COLLIMATORS_MM)))
        shares = sparse.kron(each, np.tile(np.eye(SECTORS), (len(COLLIMATORS_MM), 1)))
        matrix = sparse.bmat([[matrix, -shares], [None, sparse.kron(each, np.ones((1, SECTORS)))]], format="csc")
        limits = np.concatenate([np.zeros(count), limits[: each.shape[0]]])
    extra = matrix.shape[1] - points
    found = optimize.linprog(
        np.concatenate([rows.sign * level_gy, np.zeros(extra)]),
        matrix,
        limits,
        bounds=np.column_stack([np.zeros(points + extra), np.append(scale * rows.weight, np.full(extra, np.inf))]),
        method="highs-ds",
        options={"time_limit": time_limit_s, "presolve": False},  # a dense matrix has nothing to presolve
    )
    if found.status == 1:
        raise TimeLimitHit
    if not found.success:
        raise RuntimeError(f"HiGHS failed: {found.message}")
    return low_s + np.maximum(-found.ineqlin.marginals[:count], 0)


def target_rows(case, target, drawer):
    weights, rx, level = WEIGHTS[case.protocol.style], target.prescription_gy, case.protocol.coverage_level
    count, ptv, core = drawer.count(target) // 3, target.ptv.solid, (target.gtv or target.ptv).solid
    around_mm, distance_mm = drawer.around(target, 2 * count)
    inner = distance_mm < 0.5 + target.ptv.volume_cc ** (1 / 3)
    outer = distance_mm > 1.0 + 1.5 * target.ptv.volume_cc ** (1 / 3)
    parts = [
        Rows.of(drawer.on_surface(core, count), -1, 1.01 * rx, weights["cold"] / rx),
        Rows.of(drawer.inside(core, count // 2), -1, 1.01 * rx, weights["cold"] / rx),
        Rows.of(
            drawer.inside(ptv, count if level < 1 else count // 2),
            1,
            HOT[case.protocol.style] * rx,
            weights["hot"] / rx,
        ),
        Rows.of(around_mm[inner], 1, 0.9 * level * rx, weights["inner"] / rx),
        Rows.of(around_mm[outer], 1, level * rx / 2, 2 * weights["outer"] / rx),
    ]
    if target.gtv:
        parts.append(Rows.of(drawer.on_surface(ptv, count), -1, level * rx, weights["cold"] / 3 / rx))
    return Rows.joined(parts)


def organ_rows(case, drawer):
    weight = WEIGHTS[case.protocol.style]["organ"]
    limited = [(organ.structure.solid, organ.limits.max_gy) for organ in case.organs if organ.limits.max_gy]
    return [Rows.of(drawer.nearest_targets(shape, 400), 1, 0.98 * gy, weight / gy) for shape, gy in limited]


class Planner:
    def __init__(self, case, time_limit_s):
        self.case, self.engine, self.left_s = case, engine_of(case), time_limit_s
        self.gy_per_s = case.dose_rate_gy_per_min * case.protocol.fractions / 60
        highest_gy = max(target.prescription_gy for target in case.targets)
        self.beam_on_weight = WEIGHTS[case.protocol.style]["beam-on"] * self.gy_per_s / highest_gy
        self.solver_s, self.fallback_s = 0.0, 0.0

    def rates(self, positions_mm, rows):
        return self.gy_per_s * self.engine.sector_rates(positions_mm, rows.points_mm).astype(float)

    def result(self):
        """Each target's programme by itself, which is much quicker than all at once; then the shot times of all."""
        case, drawer = self.case, PointDrawer(self.case)
        regions = regions_of(case)
        isocentres = place_isocentres(regions, case.protocol.regions)
        organs, targets = organ_rows(case, drawer), [target_rows(case, t, drawer) for t in case.targets]
        shots = []
        for target, rows in zip(case.targets, targets, strict=True):
            names = {region.name for region in regions if region.target == target.name}
            positions_mm = [isocentre.position_lps_mm for isocentre in isocentres if isocentre.region in names]
            times_s = self.sector_times(positions_mm, Rows.joined([rows, *organs]))
            for position_mm, own_s in zip(positions_mm, times_s.reshape(len(positions_mm), -1), strict=True):
                shots += [Shot(position_mm, *shot) for shot in composite_shots(own_s.round(1))]
        shots = self.deliverable(shots, Rows.joined([*targets, *organs]))
        return replace(self.normalised(shots), regions=regions, isocentres=isocentres)

    def sector_times(self, positions_mm, rows):
        """Past the time limit, a third of the points is solved instead, and that time is not counted."""
        rates = self.rates(positions_mm, rows).reshape(-1, len(rows.sign))
        started = time.perf_counter()
        try:
            return solve(rates, rows, self.beam_on_weight, time_limit_s=max(self.left_s - self.solver_s, 1e-3))
        except TimeLimitHit:
            stopped = time.perf_counter()
            times_s = solve(rates[:, ::3], rows.every(3), self.beam_on_weight)
            self.fallback_s += time.perf_counter() - stopped
            started += time.perf_counter() - stopped
            return times_s
        finally:
            self.solver_s += time.perf_counter() - started

    def deliverable(self, shots, rows):
        """Drop the shortest shots a few at a time, solving again, and hold the rest to the minimum."""
        sizes_mm, by_position = np.array(COLLIMATORS_MM)[:, None], {}
        for shot in shots:
            if shot.position_lps_mm not in by_position:
                by_position[shot.position_lps_mm] = self.rates([shot.position_lps_mm], rows)[0]
        rates = np.array([(s.sectors_mm == sizes_mm).ravel() @ by_position[s.position_lps_mm] for s in shots])
        kept, seconds = np.arange(len(shots)), np.array([shot.seconds for shot in shots])
        for shortest_s, low_s in ((1.0, 0.0), (3.0, 0.0), (5.0, 0.0), (6.5, MIN_SHOT_SECONDS)):
            if seconds.min() < MIN_SHOT_SECONDS or len(self.case.targets) > 1:
                kept = kept[seconds >= shortest_s]
                seconds = solve(rates[kept], rows, self.beam_on_weight, sectors=False, low_s=low_s)
        return [replace(shots[number], seconds=float(s)) for number, s in zip(kept, seconds, strict=True)]

    def normalised(self, shots):
        """As a planner would: scale the plan until it just covers, but never past an organ's limit."""
        for _ in range(4):
            result = result_of_plan(self.case, self.case.plan_of(tuple(shots)))
            rows = {row.name: row for row in result.evaluation.structures}
            goals = [goal for goal in result.evaluation.goals if goal.structure in rows]
            rx = {s.name: t.prescription_gy for t in self.case.targets for s in (t.ptv, t.gtv) if s}
            needed = max(
                float(g.measure[1:]) / 100 * rx[g.structure] / rows[g.structure].dvh.dose_to_percent(g.limit + 0.2)
                for g in goals
                if g.measure.startswith("V")
            )
            allowed = min((0.997 * g.limit / g.value for g in goals if g.measure == "D1mm³"), default=np.inf)
            if abs(min(needed, allowed) - 1) < 0.002:
                break
            shots = [replace(s, seconds=max(s.seconds * min(needed, allowed), MIN_SHOT_SECONDS)) for s in shots]
        return result


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input", type=Path)
    parser.add_argument("--protocol", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT_S, help="seconds for HiGHS, a case")
    options = parser.parse_args(arguments)
    planner = Planner(build_case(read_structures(options.input), read_protocol(options.protocol)), options.time_limit)
    result = planner.result()
    write_outputs(result, options.out)
    (options.out / "solver.json").write_text(
        json.dumps({"solver_s": planner.solver_s, "fallback_s": planner.fallback_s})
    )
    return 0 if result.evaluation.met else 3


if __name__ == "__main__":
    sys.exit(main())

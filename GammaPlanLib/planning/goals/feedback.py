"""Check the demands on the full dose, and correct what the optimiser aims at."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import widened
from GammaPlanLib.anatomy.shape import Samples
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.arrays import Floats, Mask
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.sampling import HOT_SPOT_MM3 as FINELY_SAMPLED_MM3
from GammaPlanLib.evaluation.sampling import DoseField
from GammaPlanLib.planning.goals.demands import Ceiling, Coverage, Demand, Demands, OrganLimit
from GammaPlanLib.planning.goals.lesions import Group
from GammaPlanLib.planning.goals.organ_terms import HOT_SPOT_MM3, watch_by_rank
from GammaPlanLib.planning.goals.sketch import curve_order, distances_mm, spread
from GammaPlanLib.planning.goals.tuning import Tuning

TARGET_SAMPLES = 50_000
ORGAN_SAMPLES = 30_000
MISS_USED = 0.92  # of the share of a target that may be missed; the rest is the margin
LIMIT_MARGIN = 0.002
AIM_MARGIN = 0.003  # past the margins, so that the next round lands inside them
HOPELESS = 1.8  # times the share that may be missed
MOST_GAIN = 30.0
GAIN_CHECKS = 2
GAIN_POWER = 1.0
OFFENDERS = 60


@dataclass(frozen=True, eq=False)
class Finding:
    """`scale` is the factor on the whole dose at which the demand would just hold, with its margin."""

    demand: Demand
    scale: float
    points_mm: Floats
    dose_gy: Floats
    mm3: Floats


class Checker:
    def __init__(self, demands: Demands, groups: list[Group], tuning: Tuning) -> None:
        self.demands, self.groups, self.tuning = demands, groups, tuning
        self._samples: dict[Structure, Samples] = {}

    def findings(self, field: DoseField) -> list[Finding]:
        return [
            *(self._coverage(field, demand) for demand in self.demands.coverage if demand.percent),
            *(self._ceiling(field, demand) for demand in self.demands.ceilings),
            *(self._organ(field, demand) for demand in self.demands.organs),
        ]

    def correct(self, findings: list[Finding], drifts_gy: Mapping[str, float]) -> None:
        """A target's drift is the error that the optimiser will see for itself, and needs no correction."""
        for finding in findings:
            if isinstance(finding.demand, Coverage):
                self._correct_coverage(finding.demand, finding, drifts_gy[finding.demand.target.name])
            elif isinstance(finding.demand, Ceiling):
                self._correct_ceiling(finding.demand, finding)
            elif isinstance(finding.demand, OrganLimit):
                self._correct_organ(finding.demand, finding)

    def _coverage(self, field: DoseField, demand: Coverage) -> Finding:
        samples = demand.overlap or self._samples_of(demand.structure)
        dose_gy = field.at(samples.points_mm)
        if demand.overlap is None:
            # Where organs alone make the goal hopeless, raising the dose elsewhere would only spoil the plan.
            shade = self._in_shade(demand, samples)
            lost_percent = 100 * samples.mm3[shade & (dose_gy < demand.level_gy)].sum() / samples.mm3.sum()
            if lost_percent > HOPELESS * (100 - demand.percent) and not shade.all():
                samples, dose_gy = Samples(samples.points_mm[~shade], samples.mm3[~shade]), dose_gy[~shade]
        percent = 100 - MISS_USED * (100 - demand.percent) if demand.percent > 90 else demand.percent + 1.2
        reached_gy = Dvh.of(dose_gy, samples.mm3).dose_to_percent(percent)
        return Finding(demand, 1.0005 * demand.level_gy / max(reached_gy, 1e-6), samples.points_mm, dose_gy, samples.mm3)

    def _in_shade(self, demand: Coverage, samples: Samples) -> Mask:
        """The samples so near an organ with a lower limit that the dose may not have risen by there."""
        shade = np.zeros(len(samples.mm3), bool)
        for limit in self.demands.organs:
            if limit.volume_mm3 is not None and limit.aim_gy < 1.02 * demand.level_gy and not limit.yields:
                reach_mm = 1.0 + max(1 - limit.aim_gy / demand.level_gy, 0) / self.tuning.edge_slope_per_mm
                shade |= distances_mm(samples.points_mm, limit.watched_mm[::2]) < reach_mm
        return shade

    def _ceiling(self, field: DoseField, demand: Ceiling) -> Finding:
        """On the grid's nodes, which bound the dose between them."""
        found = []
        for group in self.groups:
            for lesion in group.lesions:
                if lesion.target.name == demand.target.name:
                    window = field.dose.grid.window(widened(lesion.ptv.bounds_mm, 3.0))
                    values = field.dose.values[window]
                    hot = values >= min(demand.aim_gy, values.max())
                    found.append(np.column_stack([field.dose.grid.cropped(window).positions_mm(np.argwhere(hot)), values[hot]]))
        rows = np.vstack(found)
        hotter = [o for group in self.groups for o in group.lesions if o.target.prescription_gy > demand.target.prescription_gy]
        for other in hotter:  # whose dose is not this target's fault
            own = Group((other,)).distance_mm(rows[:, :3]) > 3.0
            rows = rows[own] if own.any() else rows[:1] * [1, 1, 1, 0]
        scale = (1 - LIMIT_MARGIN) * demand.level_gy / max(rows[:, 3].max(), 1e-6)
        return Finding(demand, scale, rows[:, :3], rows[:, 3], np.ones(len(rows)))

    def _organ(self, field: DoseField, demand: OrganLimit) -> Finding:
        shape = demand.organ.structure.solid
        is_hot_spot = demand.volume_mm3 is not None and demand.volume_mm3 <= FINELY_SAMPLED_MM3
        sampled = field.sample(shape, ORGAN_SAMPLES if is_hot_spot else 10 * ORGAN_SAMPLES)
        dvh = Dvh.of(sampled.dose_gy, sampled.samples.mm3)
        if is_hot_spot and dvh.max_gy > 0.6 * demand.level_gy:
            sampled = field.hottest_part(shape, sampled, dvh)
            dvh = Dvh.of(sampled.dose_gy, sampled.samples.mm3)
        value_gy = dvh.mean_gy if demand.volume_mm3 is None else dvh.dose_to_mm3(demand.volume_mm3)
        scale = (1 - LIMIT_MARGIN * (1 if is_hot_spot else 3)) * demand.level_gy / max(value_gy, 1e-6)
        return Finding(demand, scale, sampled.samples.points_mm, sampled.dose_gy, sampled.samples.mm3)

    def _correct_coverage(self, demand: Coverage, finding: Finding, drift_gy: float) -> None:
        scale = finding.scale * (1 + drift_gy / demand.level_gy)
        if demand.on_edge and demand.checks < GAIN_CHECKS:
            missed = finding.mm3[finding.dose_gy - drift_gy < demand.level_gy].sum() / finding.mm3.sum()
            demand.gain = float(max(demand.gain * np.clip(100 * missed / (100 - demand.percent + 1e-9) / MISS_USED, 0.5, 3) ** GAIN_POWER, 0.8))
            demand.checks += 1
            return
        shift = (1 + demand.shift) * scale - 1 + AIM_MARGIN / 2
        demand.shift = float(np.clip(shift, 0, self.tuning.most_shift if demand.on_edge else 0.015))
        if scale > 1 + 0.1 * self.tuning.most_shift and demand.checks:
            demand.gain = min(demand.gain * 1.6, MOST_GAIN / 4)
        demand.checks += 1
        cold_mm = finding.points_mm[finding.dose_gy < demand.level_gy]
        if not demand.overlap and demand.percent >= 90 and finding.scale > 0.997:
            _remember(demand, cold_mm[curve_order(cold_mm)][spread(len(cold_mm), 2 * OFFENDERS)])

    def _correct_ceiling(self, demand: Ceiling, finding: Finding) -> None:
        hot = finding.dose_gy > demand.aim_gy + 0.15 * (demand.level_gy - demand.aim_gy)
        _remember(demand, _peaks_mm(finding.points_mm[hot], finding.dose_gy[hot], 2.0, 3 * OFFENDERS))
        if finding.scale < 1 and demand.checks:
            demand.gain = min(demand.gain * 2, MOST_GAIN)
        demand.checks += 1

    def _correct_organ(self, demand: OrganLimit, finding: Finding) -> None:
        if demand.yields:
            return
        if demand.volume_mm3 is not None and demand.volume_mm3 > HOT_SPOT_MM3:
            watch_by_rank(demand, finding.points_mm, finding.mm3, finding.dose_gy)
        elif demand.volume_mm3 is not None:
            hot = finding.dose_gy > 0.99 * demand.aim_gy
            _remember(demand, _peaks_mm(finding.points_mm[hot], finding.dose_gy[hot], 1.0, 2 * OFFENDERS))
        # The first miss is mostly at points that were not watched; a later one calls for a lower aim.
        if demand.checks and finding.scale < (1.03 if not demand.misses else 1.0):
            demand.misses += finding.scale < 1
            scale = max(finding.scale, 0.99 + 0.3 * (finding.scale - 0.99)) if demand.volume_mm3 == 1 else finding.scale
            aim = (1 - demand.shift) * min(scale - AIM_MARGIN * max(demand.misses, 1), 1.02)
            demand.shift = float(np.clip(1 - aim, -0.05 if demand.volume_mm3 == 1 else -0.02, 0.3))
        if finding.scale < 1:
            demand.gain = min(demand.gain * (3 if demand.checks else 1.5), 10 * MOST_GAIN)
        demand.checks += 1

    def _samples_of(self, structure: Structure) -> Samples:
        """A fixed random choice from the samples on which the goals are judged."""
        if structure not in self._samples:
            samples = structure.solid.samples()
            count = len(samples.mm3)
            chosen = np.sort(np.random.default_rng(0).choice(count, min(count, TARGET_SAMPLES), replace=False))
            self._samples[structure] = Samples(samples.points_mm[chosen], samples.mm3[chosen])
        return self._samples[structure]


def _remember(demand: Demand, points_mm: Floats) -> None:
    demand.offenders_mm = np.vstack([points_mm, demand.offenders_mm])[: 6 * OFFENDERS]


def _peaks_mm(points_mm: Floats, dose_gy: Floats, cell_mm: float, count: int) -> Floats:
    """The hottest point in each cell of a coarse grid, hottest first."""
    order = np.argsort(-dose_gy, kind="stable")[:20_000]
    cells = np.floor(points_mm[order] / cell_mm).astype(np.int64) @ [1 << 40, 1 << 20, 1]
    return points_mm[order[np.sort(np.unique(cells, return_index=True)[1])[:count]]]

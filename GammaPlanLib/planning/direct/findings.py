"""How the full dose stands against each demand."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import widened
from GammaPlanLib.anatomy.shape import Samples
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.sampling import HOT_SPOT_MM3, DoseField
from GammaPlanLib.planning.direct.demands import Ceiling, Coverage, Demand, Demands, OrganLimit
from GammaPlanLib.planning.direct.lesions import Group
from GammaPlanLib.planning.direct.sketch import distances_mm
from GammaPlanLib.planning.direct.tuning import Tuning
from GammaPlanLib.support.arrays import Floats, Mask

TARGET_SAMPLES = 60_000  # for a goal of up to 99 %; a higher one needs more, to see as many misses
ORGAN_SAMPLES = 30_000
MISS_USED = 0.9  # of the share of a target that may be missed; the rest is the margin
TINY_CC = 0.3  # below this, programs that sample a target differently disagree more
CEILING_MARGIN = 0.002
WHOLE_ORGAN_MARGIN = 0.006  # a mean or a large volume is judged on other samples than these
HOPELESS = 1.8  # times the share that may be missed, or 1 %


@dataclass(frozen=True, eq=False)
class Finding:
    """`scale` is the factor on the whole dose at which the demand would just hold, with its margin."""

    demand: Demand
    scale: float
    samples: Samples
    dose_gy: Floats
    hopeless: bool = False  # organs forbid the goal, and the rest is about the part that they leave


class Checker:
    def __init__(self, groups: list[Group], tuning: Tuning) -> None:
        self.lesions, self.tuning = [lesion for group in groups for lesion in group.lesions], tuning
        self._samples: dict[tuple[Structure, float], Samples] = {}

    def findings(self, demands: Demands, field: DoseField) -> list[Finding]:
        return [
            *(self._coverage(field, demand, demands.organs) for demand in demands.coverage if demand.percent),
            *(self._ceiling(field, demand) for demand in demands.ceilings),
            *(self._organ(field, demand) for demand in demands.organs),
        ]

    def _coverage(self, field: DoseField, demand: Coverage, organs: list[OrganLimit]) -> Finding:
        samples = demand.overlap or self._samples_of(
            demand.structure, TARGET_SAMPLES / min(100.001 - demand.percent, 1)
        )
        dose_gy = field.at(samples.points_mm)
        in_head = dose_gy > 0
        # What lies outside the outline gets no dose, whatever the shots.
        if in_head.any() and 100 * samples.mm3[~in_head].sum() > MISS_USED * (100 - demand.percent) * samples.mm3.sum():
            samples, dose_gy = Samples(samples.points_mm[in_head], samples.mm3[in_head]), dose_gy[in_head]
        missed = dose_gy < demand.level_gy
        hopeless_mm3 = HOPELESS * max(1 - demand.percent / 100, 0.01) * samples.mm3.sum()
        hopeless = False
        if demand.overlap is None and samples.mm3[missed].sum() > hopeless_mm3:
            # Where organs alone make the goal hopeless, raising the dose elsewhere would only spoil the plan.
            shade = missed.copy()
            shade[missed] = self._in_shade(demand, samples.points_mm[missed], organs)
            hopeless = bool(samples.mm3[shade].sum() > hopeless_mm3)
            if hopeless and not shade.all():
                samples, dose_gy = Samples(samples.points_mm[~shade], samples.mm3[~shade]), dose_gy[~shade]
        used = MISS_USED if demand.structure.volume_cc > TINY_CC else MISS_USED**2
        percent = 100 - used * (100 - demand.percent) if demand.percent > 90 else demand.percent + 1.0
        reached_gy = Dvh.of(dose_gy, samples.mm3).dose_to_percent(percent)
        margin = 1.0005 if demand.percent < 99.9 else 1.015  # other programs may sample a colder point
        return Finding(demand, margin * demand.level_gy / max(reached_gy, 1e-6), samples, dose_gy, hopeless)

    def _in_shade(self, demand: Coverage, points_mm: Floats, organs: list[OrganLimit]) -> Mask:
        """The points so near an organ with a lower limit that the dose may not have risen by there."""
        shade = np.zeros(len(points_mm), bool)
        for limit in organs:
            if limit.volume_mm3 is not None and limit.aim_gy < 1.02 * demand.level_gy and not limit.yields:
                reach_mm = 1.0 + max(1 - limit.aim_gy / demand.level_gy, 0) / self.tuning.edge_slope_per_mm
                shade |= distances_mm(points_mm, limit.watched_mm[::2]) < reach_mm
                if limit.held and len(limit.skin_mm):
                    shade |= limit.held.contains(points_mm)
        return shade

    def _ceiling(self, field: DoseField, demand: Ceiling) -> Finding:
        """On the grid's nodes, which bound the dose between them."""
        places, doses = [], []
        for lesion in self.lesions:
            if lesion.target.name == demand.target.name:
                window = field.dose.grid.window(widened(lesion.ptv.bounds_mm, 3.0))
                values = field.dose.values[window]
                hot = values >= min(demand.aim_gy, values.max())
                places.append(field.dose.grid.cropped(window).positions_mm(np.argwhere(hot)))
                doses.append(values[hot])
        points_mm, dose_gy = np.vstack(places), np.concatenate(doses)
        for other in self.lesions:
            if other.target.prescription_gy > demand.target.prescription_gy:  # its dose is not this target's fault
                dose_gy[Group((other,)).distance_mm(points_mm) < 3.0] = 0
        scale = (1 - CEILING_MARGIN) * demand.level_gy / max(float(dose_gy.max()), 1e-6)
        return Finding(demand, scale, Samples(points_mm, np.ones(len(dose_gy))), dose_gy)

    def _organ(self, field: DoseField, demand: OrganLimit) -> Finding:
        shape = demand.organ.structure.solid
        is_hot_spot = demand.volume_mm3 is not None and demand.volume_mm3 <= HOT_SPOT_MM3
        sampled = field.sample(shape, ORGAN_SAMPLES if is_hot_spot else 10 * ORGAN_SAMPLES)
        dvh = Dvh.of(sampled.dose_gy, sampled.samples.mm3)
        if is_hot_spot and dvh.max_gy > 0.5 * demand.level_gy:
            sampled = field.hottest_part(shape, sampled, dvh, fine_mm3=0.0)
            dvh = Dvh.of(sampled.dose_gy, sampled.samples.mm3)
        value_gy = dvh.mean_gy if demand.volume_mm3 is None else dvh.dose_to_mm3(demand.volume_mm3)
        margin = max(self.tuning.organ_margin, 0 if is_hot_spot else WHOLE_ORGAN_MARGIN)
        return Finding(demand, (1 - margin) * demand.level_gy / max(value_gy, 1e-6), sampled.samples, sampled.dose_gy)

    def _samples_of(self, structure: Structure, wanted: float) -> Samples:
        """A fixed random choice from the samples on which the goals are judged."""
        if (structure, wanted) not in self._samples:
            samples = structure.solid.samples()
            count = len(samples.mm3)
            chosen = np.random.default_rng(0).random(count) < wanted / count
            self._samples[structure, wanted] = Samples(samples.points_mm[chosen], samples.mm3[chosen])
        return self._samples[structure, wanted]

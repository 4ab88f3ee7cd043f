"""The penalty's terms for one lesion's coverage, homogeneity, conformity and fall-off."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, in_box, widened
from GammaPlanLib.evaluation.plan_dose import half_dose_margin_mm
from GammaPlanLib.planning.direct.demands import Coverage, Demands
from GammaPlanLib.planning.direct.lesions import Group, Lesion
from GammaPlanLib.planning.direct.organ_terms import limits_at, reachable
from GammaPlanLib.planning.direct.penalty import Sampling, Side, Term
from GammaPlanLib.planning.direct.sketch import curve_order, distances_mm, spread
from GammaPlanLib.planning.direct.tuning import Tuning
from GammaPlanLib.support.arrays import Floats, Integers, Mask

EDGE_WIDTH_MM = 0.2  # an isodose this close to the surface is nearly as good as on it
SKIRT_MM = 1.5
FLOOR_MARGIN = 0.012  # the dose dips between the points
FLOOR_WIDTH = 0.05
LOST_OVERLAP_SLACK = 0.08  # under an organ's limit; a dose that is flat there would take much time and cover nothing
LOST_BY = 0.02  # a point that must stay this far under its level is given up
SPIKE_MARGIN, SPIKE_WEIGHT = 0.03, 0.025
SMALLEST_MM3 = 30.0  # conformity to a speck is worth no more than to this
POINT_POWER = 0.3  # the number of points grows as this power of the volume
HALF_DOSE_RADII = 0.42  # half the dose lies about this far outside a target, as a share of its radius
INDEX_PER_DOSE = 7.0  # the gradient index's slope there, for a dose that falls as about the radius squared
HALF_BAND = 0.06  # doses this close to half the prescription stand for that isodose


@dataclass(frozen=True, eq=False)
class LesionTerms:
    """Levels are shares of the group's highest prescription."""

    lesion: Lesion
    group: Group
    demands: Demands
    tuning: Tuning
    organs: list[Term]
    sampling: Sampling
    dose: Volume | None  # at the last check
    foci_mm: Floats  # where shots lie or may be put

    def all(self) -> list[Term]:
        """The edge comes first."""
        terms = [self._edge(), self._fall_off(), self._inside()]
        terms += [self._skirt()] if self.tuning.skirt_weight else []
        terms += [self._spikes()] if self._edge_demand.is_nearly_whole else []
        terms += [self._inner_coverage(demand) for demand in self._coverage if not demand.on_edge]
        return [term for term in terms if len(term.points_mm)]

    def _edge(self) -> Term:
        """The covering isodose should lie on the surface: the volume between the two is what Paddick's index loses."""
        demand, surface_mm = self._edge_demand, self.lesion.ptv.surface_mm
        points_mm = surface_mm[self._pick(surface_mm, 1.0)]
        level, width = demand.aim_gy / self.group.unit_gy, EDGE_WIDTH_MM * self._slope
        weight = self._area_weight(len(points_mm))
        floor, gain = self._within_reach(points_mm, level, demand.gain)
        # The more of the target is owed, the more it costs to miss some than to spill.
        bias = gain * float(np.clip(6 / max(100 - demand.percent, 0.5), 1.2, 8))
        below = Side(floor, weight * bias, width)
        return Term(points_mm, below, Side(level, weight * ~self._near_others(points_mm, 1.0), width))

    def _skirt(self) -> Term:
        """Just outside, the dose should have fallen, or a flat dose would satisfy the edge."""
        points_mm, fall = self._shell(SKIRT_MM, 0.2), SKIRT_MM * self._slope
        level = self._edge_demand.level_gy / self.group.unit_gy - 0.4 * fall
        return Term(points_mm, above=Side(level, self.tuning.skirt_weight * self._area_weight(len(points_mm)), fall))

    def _spikes(self) -> Term:
        """A goal of nearly all the target also needs the cold points that the smoothed surface leaves out."""
        demand = self._edge_demand
        points_mm, level = self._own(demand.offenders_mm), (1 + SPIKE_MARGIN) * demand.level_gy / self.group.unit_gy
        floor, gain = self._within_reach(points_mm, level, demand.gain)
        return Term(points_mm, self._floor(floor, SPIKE_WEIGHT * gain))

    def _fall_off(self) -> Term:
        """Dose where the half isodose lies moves that isodose outwards, and with it the gradient index."""
        ptv = self.lesion.ptv
        if self.dose and self.tuning.follows_half_isodose:
            window = self.dose.grid.window(widened(ptv.bounds_mm, half_dose_margin_mm(ptv.volume_mm3 / 1000)))
            band = np.argwhere(np.abs(self.dose.values[window] / self._edge_demand.level_gy - 0.5) < HALF_BAND)
            band_mm = self.dose.grid.cropped(window).positions_mm(band[curve_order(band)])
            points_mm = band_mm[self._pick(band_mm, 0.4)]
            band_share = len(band) * self.dose.grid.voxel_mm3 / max(ptv.volume_mm3, SMALLEST_MM3)
            index_per_dose = min(band_share / (2 * HALF_BAND), 2 * INDEX_PER_DOSE)
        else:
            share = 0.3 if self.tuning.follows_half_isodose else 0.1
            points_mm, index_per_dose = self._shell(0.5 + HALF_DOSE_RADII * ptv.radius_mm, share), INDEX_PER_DOSE
        weight = self.tuning.fall_off_price * index_per_dose / self._share / max(len(points_mm), 1)
        return Term(points_mm, above=Side(0.25 * self._share, weight, 0.25 * self._share))

    def _inside(self) -> Term:
        """Neither cold nor hot spots. The points are a sample, and those that the last checks found at fault."""
        ptv, edge, target = self.lesion.ptv, self._edge_demand, self.lesion.target
        ceiling = next(demand for demand in self.demands.ceilings if demand.target.name == target.name)
        sample_mm = ptv.inside_mm[self._pick(ptv.inside_mm, self.tuning.inside_share)]
        cold_mm = edge.offenders_mm[ptv.filled.at(edge.offenders_mm) > 0.98]  # those near the surface are the edge's
        points_mm = np.vstack([sample_mm, cold_mm, self._own(ceiling.offenders_mm)])
        if any(len(limit.skin_mm) for limit in self.demands.organs):  # narrow shots peak between the sample's points
            points_mm = np.vstack([points_mm, self._own(self.foci_mm)])

        floor_gy = np.where((ptv.filled.at(points_mm) > 0.9) & (edge.percent > 0), edge.level_gy, 0)
        gain = np.full(len(points_mm), max(edge.gain, 1.0))
        for demand in self._coverage:
            if demand.structure is not target.ptv:
                inside = demand.structure.solid.contains(points_mm)
                floor_gy[inside] = np.maximum(floor_gy[inside], demand.aim_gy)
                gain[inside] = np.maximum(gain[inside], demand.gain)
        floor, gains = self._within_reach(points_mm, floor_gy * (1 + FLOOR_MARGIN) / self.group.unit_gy, gain)
        hot_weight = ceiling.gain * self.tuning.ceiling_stiffness / (len(sample_mm) * self._share**2)
        in_hotter_target = self._near_others(points_mm, 3.0, above_gy=target.prescription_gy)
        above = Side(ceiling.aim_gy / self.group.unit_gy, hot_weight * ~in_hotter_target)
        return Term(points_mm, self._floor(floor, gains / len(sample_mm)), above)

    def _inner_coverage(self, demand: Coverage) -> Term:
        """A goal besides the edge's: mostly the GTV's, which is missed first at its surface."""
        ptv = self.lesion.ptv
        if demand.overlap:
            parts = [demand.kept_mm[ptv.filled.at(demand.kept_mm) > 0.2]]
        elif demand.structure is not self.lesion.target.ptv:
            parts = [gtv.surface_mm for gtv in self.lesion.gtvs]
        else:  # the innermost part of the PTV that is large enough
            inside_mm = ptv.inside_mm[spread(len(ptv.inside_mm), 3000)]
            depth_mm = distances_mm(inside_mm, ptv.surface_mm[spread(len(ptv.surface_mm), 800)])
            parts = [inside_mm[depth_mm >= np.percentile(depth_mm, 100 - demand.percent)]]
        parts = [part[self._pick(part, 0.3)] for part in parts]
        points_mm = np.vstack([*parts, self._own(demand.offenders_mm)])
        level = demand.aim_gy / self.group.unit_gy
        sampled = max(sum(map(len, parts)), 1)
        if demand.overlap:
            return Term(points_mm, self._floor(level, 3.0 * demand.gain / sampled))
        floor, gain = self._within_reach(points_mm, level, demand.gain)
        return Term(points_mm, self._floor(floor, 0.3 * gain / sampled))

    @cached_property
    def _coverage(self) -> list[Coverage]:
        return [demand for demand in self.demands.coverage if demand.target.name == self.lesion.target.name]

    @property
    def _edge_demand(self) -> Coverage:
        return next(demand for demand in self._coverage if demand.on_edge)

    @property
    def _share(self) -> float:
        return self.lesion.target.prescription_gy / self.group.unit_gy

    @property
    def _slope(self) -> float:
        return self.tuning.edge_slope_per_mm * self._share

    def _floor(self, level: float | Floats, weight: float | Floats) -> Side:
        return Side(level, weight * self.tuning.floor_stiffness * FLOOR_WIDTH / self._share, FLOOR_WIDTH * self._share)

    def _area_weight(self, count: int) -> float:
        """The share of the lesion's volume that an isodose sweeps when the dose at one of `count` points changes."""
        ptv = self.lesion.ptv
        return ptv.area_mm2 / max(count, 1) / self._slope / max(ptv.volume_mm3, SMALLEST_MM3)

    def _pick(self, points_mm: Floats, share: float) -> Integers:
        usual = self.tuning.points * (self.lesion.ptv.volume_mm3 / 1000) ** POINT_POWER
        return spread(len(points_mm), max(share * self.sampling.detail * usual, 20), self.sampling.phase)

    def _own(self, points_mm: Floats) -> Floats:
        """Those at this lesion, and not at another of the same target."""
        return points_mm[in_box(points_mm, widened(self.lesion.ptv.bounds_mm, 3.0))]

    def _shell(self, distance_mm: float, share: float) -> Floats:
        ptv = self.lesion.ptv
        chosen = self._pick(ptv.surface_mm, share)
        points_mm = ptv.surface_mm[chosen] + distance_mm * ptv.normals[chosen]
        clear = distances_mm(points_mm, ptv.surface_mm[spread(len(ptv.surface_mm), 1000)]) > 0.8 * distance_mm
        return points_mm[clear & (ptv.filled.at(points_mm) < 0.5) & ~self._near_others(points_mm, distance_mm)]

    def _near_others(self, points_mm: Floats, margin_mm: float, above_gy: float = 0.0) -> Mask:
        others = tuple(o for o in self.group.lesions if o is not self.lesion and o.target.prescription_gy > above_gy)
        return Group(others).distance_mm(points_mm) < margin_mm if others else np.zeros(len(points_mm), bool)

    def _within_reach(self, points_mm: Floats, level: float | Floats, gain: float | Floats) -> tuple[Floats, Floats]:
        """The level that the organs allow. Points that are given up get no gain: it would only fight the organs."""
        limit = limits_at(points_mm, self.demands, self.group.unit_gy)
        most = np.where(level > limit - 0.01, np.minimum(level, limit - LOST_OVERLAP_SLACK), level)
        most = np.minimum(most, reachable(points_mm, self.organs, self.tuning))
        return most, np.where(most < level - LOST_BY, 1.0, gain)

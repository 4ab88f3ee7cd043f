"""The penalty's terms for coverage, homogeneity, conformity and fall-off."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, widened
from GammaPlanLib.arrays import Floats
from GammaPlanLib.evaluation.plan_dose import half_dose_margin_mm
from GammaPlanLib.planning.goals.demands import Coverage, Demands
from GammaPlanLib.planning.goals.lesions import Group, Lesion
from GammaPlanLib.planning.goals.organ_terms import reachable
from GammaPlanLib.planning.goals.penalty import Side, Term
from GammaPlanLib.planning.goals.sketch import Sketch, curve_order, distances_mm, spread
from GammaPlanLib.planning.goals.tuning import Tuning

EDGE_WIDTH_MM = 0.25  # an isodose this close to the surface is as good as on it
SKIRT_MM = 1.5
DEEP = 0.9
LOCAL = 1
SLOPE_LO = 0.4
ISO = 1
BIAS = 6
SKIRT = 2
BAND = 0.06
OFF = 0
FLOOR_MARGIN = 0.012
SMALLEST_MM3 = 30.0  # conformity to a speck is not worth more than to this
POINT_POWER = 0.3
HALF_DOSE_RADII = 0.42  # half the dose lies about this far outside a target, as a share of its radius


@dataclass(frozen=True, eq=False)
class TargetTerms:
    group: Group
    demands: Demands
    tuning: Tuning
    organs: list[Term]
    detail: float  # scales the number of points
    phase: float  # picks another sample of them
    dose: Volume | None  # of the shots so far

    def all(self) -> list[Term]:
        terms = []
        for lesion in self.group.lesions:
            terms += [self._edge(lesion), self._skirt(lesion), self._fall_off(lesion), self._inside(lesion)]
            terms += self._other_coverage(lesion)
        return [term for term in terms if len(term.points_mm)]

    def _edge(self, lesion: Lesion) -> Term:
        """The covering isodose should lie on the surface: the volume between the two is what Paddick's index loses."""
        demand = self._edge_demand(lesion)
        chosen = self._pick(lesion.ptv.surface_mm, lesion, 1.0)
        points_mm, normals = lesion.ptv.surface_mm[chosen], lesion.ptv.normals[chosen]
        level, usual = demand.aim_gy / self.group.unit_gy, self._slope(lesion)
        slope = usual * (0.8 + 0.8 * normals[:, 2] ** 2 if LOCAL else 1)  # the beams are nearly axial
        if self.dose and LOCAL:
            fall_gy = self.dose.at(points_mm - 0.5 * normals) - self.dose.at(points_mm + 0.5 * normals)
            slope = np.clip(fall_gy / self.group.unit_gy, SLOPE_LO * usual, 2.5 * usual)
        weight, width = self._area_weight(lesion, len(points_mm)) * usual / slope, EDGE_WIDTH_MM * slope
        # The more of the target is owed, the more it costs to miss some than to spill.
        bias = demand.gain * np.clip(BIAS / max(100 - demand.percent, 0.5), 1.2, 8)
        below = Side(self._reachable(points_mm, level), weight * bias, width)
        return Term(points_mm, below, Side(level, weight * ~self._in_others(lesion, points_mm, 1.0), width))

    def _skirt(self, lesion: Lesion) -> Term:
        """Just outside, the dose should have fallen, or a flat dose would satisfy the edge."""
        points_mm = self._shell(lesion, SKIRT_MM, 0.25)
        slope = self._slope(lesion)
        level = self._edge_demand(lesion).level_gy / self.group.unit_gy - 0.4 * SKIRT_MM * slope
        return Term(points_mm, above=Side(level, SKIRT * self._area_weight(lesion, len(points_mm)), SKIRT_MM * slope))

    def _fall_off(self, lesion: Lesion) -> Term:
        """Dose where the half isodose lies moves that isodose outwards, and with it the gradient index."""
        radius_mm, share = lesion.ptv.radius_mm, self._share(lesion)
        if self.dose and ISO:
            window = self.dose.grid.window(widened(lesion.ptv.bounds_mm, half_dose_margin_mm(lesion.ptv.volume_mm3 / 1000)))
            half_gy = self._edge_demand(lesion).level_gy / 2
            band = np.argwhere(np.abs(self.dose.values[window] - half_gy) < 2 * BAND * half_gy)
            band_mm = self.dose.grid.cropped(window).positions_mm(band[curve_order(band)])
            points_mm = band_mm[self._pick(band_mm, lesion, 0.4)]
            index_per_dose = len(band) * self.dose.grid.voxel_mm3 / (2 * BAND * share) / max(lesion.ptv.volume_mm3, SMALLEST_MM3)
            weight = self.tuning.fall_off_price * min(index_per_dose, 15 / share) / max(len(points_mm), 1)
            return Term(points_mm, above=Side(0.3 * share, weight, 0.2 * share))
        points_mm = self._shell(lesion, 0.5 + HALF_DOSE_RADII * radius_mm, 0.3)
        index_per_dose = 7.0 / share  # for a dose that falls as the power -2.3 of the radius
        weight = self.tuning.fall_off_price * index_per_dose / max(len(points_mm), 1)
        return Term(points_mm, above=Side(0.2 * share, weight, 0.3 * share))

    def _inside(self, lesion: Lesion) -> Term:
        ptv, share = lesion.ptv, self._share(lesion)
        ceiling = next(demand for demand in self.demands.ceilings if demand.target.name == lesion.target.name)
        points_mm = ptv.inside_mm[self._pick(ptv.inside_mm, lesion, self.tuning.inside_share)]
        count = len(points_mm)
        floor = np.where(ptv.filled.at(points_mm) > DEEP, self._edge_demand(lesion).level_gy * (1 + FLOOR_MARGIN), 0)
        gain = np.ones(count)
        for demand in self._coverage(lesion):
            if not demand.on_edge and demand.structure is not lesion.target.ptv:
                inside = demand.structure.solid.contains(points_mm)
                floor[inside] = np.maximum(floor[inside], demand.aim_gy * (1 + FLOOR_MARGIN))
                gain[inside] = demand.gain
        offenders_mm = ceiling.offenders_mm[lesion.ptv.filled.grid.covers(ceiling.offenders_mm)]
        points_mm = np.vstack([points_mm, offenders_mm])
        floor, gain = (np.pad(values, (0, len(offenders_mm))) for values in (floor, gain))
        width, stiffness = 0.05 * share, 1 / (count * share**2)
        floor = self._reachable(points_mm, floor / self.group.unit_gy)
        hot_weight = ceiling.gain * self.tuning.ceiling_stiffness * stiffness * ~self._in_hotter(lesion, points_mm)
        return Term(
            points_mm,
            Side(floor, gain * self.tuning.floor_stiffness * stiffness * width, width),
            Side(ceiling.aim_gy / self.group.unit_gy, hot_weight),
        )

    def _other_coverage(self, lesion: Lesion) -> list[Term]:
        """Goals besides the edge's: mostly the GTV's, which is missed first at its surface."""
        terms = []
        for demand in self._coverage(lesion):
            if demand.overlap:
                parts = [demand.kept_mm[lesion.ptv.filled.at(demand.kept_mm) > 0.2]]
            elif demand.on_edge:
                continue
            elif demand.structure is not lesion.target.ptv:
                parts = [gtv.surface_mm for gtv in lesion.gtvs]
            else:  # the innermost part of the PTV that is large enough
                depth_mm = lesion.ptv.radius_mm * (1 - (demand.percent / 100) ** (1 / 3))
                parts = [lesion.ptv.surface_mm - depth_mm * lesion.ptv.normals, lesion.ptv.inside_mm]
                parts = parts[:1] if demand.percent >= 85 else [self._core(lesion.ptv, demand.percent)]
            parts = [part[self._pick(part, lesion, 0.3)] for part in parts]
            count, share = max(sum(map(len, parts)), 1), self._share(lesion)
            points_mm = np.vstack([*parts, demand.offenders_mm[lesion.ptv.filled.grid.covers(demand.offenders_mm)]])
            level, width = demand.aim_gy / self.group.unit_gy, 0.05 * share
            weight = 0.3 * demand.gain * self.tuning.floor_stiffness * width / (count * share**2)
            floor = level if demand.overlap else self._reachable(points_mm, level)
            terms.append(Term(points_mm, Side(floor, weight, width)))
        return terms

    @staticmethod
    def _core(ptv: Sketch, percent: float) -> Floats:
        points_mm = ptv.inside_mm[spread(len(ptv.inside_mm), 3000)]
        depth_mm = distances_mm(points_mm, ptv.surface_mm[spread(len(ptv.surface_mm), 800)])
        return points_mm[depth_mm >= np.percentile(depth_mm, 100 - percent)]

    def _coverage(self, lesion: Lesion) -> list[Coverage]:
        return [demand for demand in self.demands.coverage if demand.target.name == lesion.target.name]

    def _edge_demand(self, lesion: Lesion) -> Coverage:
        return next(demand for demand in self._coverage(lesion) if demand.on_edge)

    def _share(self, lesion: Lesion) -> float:
        return lesion.target.prescription_gy / self.group.unit_gy

    def _slope(self, lesion: Lesion) -> float:
        return self.tuning.edge_slope_per_mm * self._share(lesion)

    def _area_weight(self, lesion: Lesion, count: int) -> float:
        """The share of the lesion's volume that an isodose sweeps when the dose at one of `count` points changes."""
        return lesion.ptv.area_mm2 / max(count, 1) / self._slope(lesion) / max(lesion.ptv.volume_mm3, SMALLEST_MM3)

    def _pick(self, points_mm: Floats, lesion: Lesion, share: float) -> Floats:
        wanted = share * self.detail * self.tuning.points * (lesion.ptv.volume_mm3 / 1000) ** POINT_POWER
        return spread(len(points_mm), max(wanted, 20), self.phase)

    def _shell(self, lesion: Lesion, distance_mm: float, share: float) -> Floats:
        ptv = lesion.ptv
        chosen = self._pick(ptv.surface_mm, lesion, share)
        points_mm = ptv.surface_mm[chosen] + distance_mm * ptv.normals[chosen]
        clear = distances_mm(points_mm, ptv.surface_mm[spread(len(ptv.surface_mm), 1000)]) > 0.8 * distance_mm
        clear &= (ptv.filled.at(points_mm) < 0.5) & ~self._in_others(lesion, points_mm, distance_mm)
        return points_mm[clear]

    def _in_others(self, lesion: Lesion, points_mm: Floats, margin_mm: float, from_gy: float = 0.0) -> Floats:
        others = tuple(o for o in self.group.lesions if o is not lesion and o.target.prescription_gy > from_gy)
        return Group(others).distance_mm(points_mm) < margin_mm if others else np.zeros(len(points_mm), bool)

    def _in_hotter(self, lesion: Lesion, points_mm: Floats) -> Floats:
        return self._in_others(lesion, points_mm, 3.0, lesion.target.prescription_gy)

    def _reachable(self, points_mm: Floats, level: float | Floats) -> Floats:
        return np.minimum(level, reachable(points_mm, self.organs, self.tuning))

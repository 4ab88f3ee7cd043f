"""What a dose costs whatever the goals: target that is missed, and healthy tissue that is treated.

Each volume is taken to first order. Where the dose at a point changes, the isodose through it moves by that change
over the dose's slope, and sweeps the volume that `cc_per_dose` says.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from GammaPlanLib.anatomy.grid import widened
from GammaPlanLib.planning.direct.model.lesions import Cluster, Lesion
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD, TOO_HOT, Hinges
from GammaPlanLib.planning.direct.model.points import FEWEST_POINTS, curve_order, distances_mm, spread
from GammaPlanLib.planning.direct.model.surface import SmoothShape
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Integers, Mask

DoseAt = Callable[[Floats], Floats]  # Gy at points

HALF_DOSE_RADII = 0.42  # half the dose lies about this far outside a target, as a share of its radius
HALF_DOSE_BAND = 0.06  # doses this close to half the prescription stand for that isodose
PROBES_PER_POINT = 25  # in the search for that isodose
_EVEN_STEPS = 1.2207440846 ** -np.arange(1, 4)  # Roberts' sequence, which fills a box evenly


Kind = Literal["missed", "spilt", "half", "skirt", "hot"]


class Term(NamedTuple):
    """Names one part of the cost."""

    kind: Kind
    target: str
    number: int


@dataclass(frozen=True, eq=False)
class TargetPoints:
    """Points on and in the targets, which the objective and the goals share. They are the first rows."""

    points_mm: Floats
    within_mm: Floats  # each point, or for one on a surface a point just under it
    cc_per_dose: Floats  # for a change of dose by its own size


class Objective:
    def __init__(
        self,
        cluster: Cluster,
        parameters: Parameters,
        share: float,
        phase: float,
        dose_at: DoseAt | None,
        foci_mm: Floats,
    ) -> None:
        """`share` thins the points, and `phase` picks other ones. `dose_at` is the dose of the last check."""
        self._cluster, self._parameters, self._share, self._phase = cluster, parameters, share, phase
        self._parts: list[TargetPoints] = []
        self.hinges: dict[Term, Hinges] = {}
        for lesion in cluster.lesions:
            self._add_target(lesion, foci_mm[lesion.ptv.holds(foci_mm)])
        self.in_targets = TargetPoints(*(np.concatenate(field) for field in zip(*self._fields(), strict=True)))
        for lesion in cluster.lesions:
            self._add_surroundings(lesion, dose_at)
        self.points_mm = np.vstack([part.points_mm for part in self._parts])

    @property
    def surface_count(self) -> float:
        return sum(self._count(lesion) for lesion in self._cluster.lesions)

    @property
    def surface_cc_per_dose(self) -> float:
        return self._cluster.weight * sum(self._swept_cc(lesion.ptv) for lesion in self._cluster.lesions)

    def _add_target(self, lesion: Lesion, foci_mm: Floats) -> None:
        if lesion.target.is_prescribed_to_maximum:  # no coverage is asked for, only a peak, at its cap
            rows, cc = self._add_points(lesion.centre_mm[None], self._swept_cc(lesion.ptv))
            self._add_edge(lesion, rows, TOO_COLD, self._parameters.caps[2] * cc)
            return
        self._add_outline(lesion)
        self._add_inside(lesion, foci_mm)
        for gtv in lesion.gtvs:
            self._add_surface(gtv, self._parameters.other_points * self._count(lesion))

    def _add_outline(self, lesion: Lesion) -> None:
        """The covering isodose should lie on the surface."""
        rows, cc = self._add_surface(lesion.ptv, self._count(lesion))
        is_outer = ~self._near_others(lesion, self._parts[-1].points_mm, 1.0)
        self._add_edge(lesion, rows, TOO_COLD, self._parameters.miss_price * cc)
        self._add_edge(lesion, rows[is_outer], TOO_HOT, self._parameters.spill_price * cc)

    def _add_inside(self, lesion: Lesion, foci_mm: Floats) -> None:
        """No cold spot, and in an even style no hot one. A narrow shot would peak between the other points."""
        parameters, ptv, volume_cc = self._parameters, lesion.ptv, lesion.ptv.volume_mm3 / 1000
        wanted = parameters.inside_points * self._count(lesion) * max(volume_cc, 1.0) ** parameters.point_power
        points_mm = np.vstack([ptv.inside_mm[self._pick(ptv.inside_mm, wanted)], foci_mm])
        swept_cc = self._swept_cc(ptv) * len(points_mm) / self._count(lesion)  # each as much as one on the surface
        rows, cc = self._add_points(points_mm, swept_cc)
        self._add_edge(lesion, rows, TOO_COLD, cc)
        if parameters.ceiling and self._cluster.may_be_even:
            prescription_gy = self._cluster.prescription_gy
            cc_per_gy = (
                2 * parameters.ceiling_price * self._cluster.weight * volume_cc / len(points_mm) / prescription_gy
            )
            self._add_term(
                "hot", lesion, Hinges(rows, TOO_HOT, parameters.ceiling * prescription_gy, prescription_gy, cc_per_gy)
            )

    def _add_edge(self, lesion: Lesion, rows: Integers, sign: int, cc_per_dose: float) -> None:
        level_gy = self._level_gy(lesion)
        width_gy = self._parameters.layers_mm[0] * self._parameters.slope_per_mm * level_gy
        self._add_term(
            "spilt" if sign == TOO_HOT else "missed",
            lesion,
            Hinges(rows, sign, level_gy, width_gy, cc_per_dose / level_gy),
        )

    def _add_term(self, kind: Kind, lesion: Lesion, hinges: Hinges) -> None:
        self.hinges[Term(kind, lesion.target.name, len(self.hinges))] = hinges

    def _add_surroundings(self, lesion: Lesion, dose_at: DoseAt | None) -> None:
        parameters, level_gy = self._parameters, self._level_gy(lesion)
        wanted = parameters.half_dose_points * self._count(lesion)
        points_mm, swept_cc = self._half_isodose(lesion, wanted, dose_at) if dose_at else (np.zeros((0, 3)), 0.0)
        if not len(points_mm):
            points_mm, swept_cc = self._guessed_half_isodose(lesion, wanted)
        rows, cc = self._add_points(points_mm, parameters.half_dose_price * swept_cc)
        self._add_term("half", lesion, Hinges(rows, TOO_HOT, level_gy / 4, level_gy / 4, cc / level_gy))
        if parameters.skirt_price and not lesion.target.is_prescribed_to_maximum:
            for inner_mm, outer_mm in pairwise(parameters.layers_mm):
                self._add_skirt(lesion, inner_mm, outer_mm)

    def _add_skirt(self, lesion: Lesion, inner_mm: float, outer_mm: float) -> None:
        """A flat dose far wider than the target would satisfy its surface. So a layer of tissue costs nothing if the
        dose has fallen there, and its whole volume if it has not fallen at all."""
        parameters, level_gy, middle_mm = self._parameters, self._level_gy(lesion), (inner_mm + outer_mm) / 2
        radius_mm = np.sqrt(lesion.ptv.area_mm2 / (4 * np.pi))
        layer_cc = 4 / 3 * np.pi * ((radius_mm + outer_mm) ** 3 - (radius_mm + inner_mm) ** 3) / 1000
        fall_gy = level_gy * min(parameters.skirt_fall * parameters.slope_per_mm * middle_mm, 0.5)
        points_mm = self._shell_mm(lesion, middle_mm, parameters.other_points / (1 + middle_mm) * self._count(lesion))
        rows, cc = self._add_points(points_mm, parameters.skirt_price * layer_cc)
        self._add_term("skirt", lesion, Hinges(rows, TOO_HOT, level_gy - fall_gy, fall_gy, 2 * cc / fall_gy))

    def _half_isodose(self, lesion: Lesion, wanted: float, dose_at: DoseAt) -> tuple[Floats, float]:
        """Points on it, and the cc that it sweeps for a change of dose by the prescription."""
        low_mm, high_mm = widened(lesion.ptv.bounds_mm, 4.0 + 2 * HALF_DOSE_RADII * lesion.ptv.radius_mm)
        count = int(PROBES_PER_POINT * max(wanted, FEWEST_POINTS))
        probes_mm = low_mm + (self._phase + np.arange(count)[:, None] * _EVEN_STEPS) % 1 * (high_mm - low_mm)
        band_mm = probes_mm[np.abs(dose_at(probes_mm) / self._level_gy(lesion) - 0.5) < HALF_DOSE_BAND]
        band_mm = band_mm[~lesion.ptv.holds(band_mm)]
        band_mm = band_mm[self._cluster.nearest_lesion.to(band_mm) == self._cluster.lesions.index(lesion)]
        band_cc = float(np.prod(high_mm - low_mm)) / 1000 * len(band_mm) / count
        return band_mm[curve_order(band_mm)][self._pick(band_mm, wanted)], band_cc / (2 * HALF_DOSE_BAND)

    def _guessed_half_isodose(self, lesion: Lesion, wanted: float) -> tuple[Floats, float]:
        """For a dose that falls as the square of the distance from the centre."""
        outside_mm = 0.5 + HALF_DOSE_RADII * lesion.ptv.radius_mm
        enclosed_cc = 4 / 3 * np.pi * (lesion.ptv.radius_mm + outside_mm) ** 3 / 1000
        return self._shell_mm(lesion, outside_mm, wanted), 3 * enclosed_cc

    def _add_surface(self, shape: SmoothShape, wanted: float) -> tuple[Integers, float]:
        chosen = self._pick(shape.surface_mm, wanted)
        points_mm = shape.surface_mm[chosen]
        under_mm = min(2 * self._parameters.layers_mm[0], shape.radius_mm / 2) * shape.normals[chosen]
        return self._add_points(points_mm, self._swept_cc(shape), points_mm - under_mm)

    def _add_points(
        self, points_mm: Floats, swept_cc: float, within_mm: Floats | None = None
    ) -> tuple[Integers, float]:
        """Their rows, and the share of `swept_cc` that each stands for. Outside the head no shot gives any dose."""
        assert self._cluster.case.outline
        cc = self._cluster.weight * swept_cc / max(len(points_mm), 1)
        in_head = self._cluster.case.outline.solid.contains(points_mm)
        within_mm = points_mm if within_mm is None else within_mm
        first = sum(len(part.points_mm) for part in self._parts)
        self._parts.append(TargetPoints(points_mm[in_head], within_mm[in_head], np.full(in_head.sum(), cc)))
        return first + np.arange(in_head.sum()), cc

    def _fields(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        return ((part.points_mm, part.within_mm, part.cc_per_dose) for part in self._parts)

    def _shell_mm(self, lesion: Lesion, distance_mm: float, wanted: float) -> Floats:
        chosen = self._pick(lesion.ptv.surface_mm, wanted)
        points_mm = lesion.ptv.surface_mm[chosen] + distance_mm * lesion.ptv.normals[chosen]
        is_clear = distances_mm(points_mm, lesion.landmarks_mm) > 0.8 * distance_mm
        return points_mm[is_clear & ~lesion.ptv.holds(points_mm) & ~self._near_others(lesion, points_mm, distance_mm)]

    def _near_others(self, lesion: Lesion, points_mm: Floats, margin_mm: float) -> Mask:
        """Near a lesion that wants at least as much dose."""
        near = np.zeros(len(points_mm), bool)
        for other in self._cluster.lesions:
            if other is not lesion and other.target.prescription_gy >= lesion.target.prescription_gy:
                near |= other.ptv.holds(points_mm) | (distances_mm(points_mm, other.landmarks_mm) < margin_mm)
        return near

    def _level_gy(self, lesion: Lesion) -> float:
        return lesion.target.prescription_gy * self._cluster.case.protocol.coverage_level

    def _swept_cc(self, shape: SmoothShape) -> float:
        return shape.area_mm2 / self._parameters.slope_per_mm / 1000

    def _count(self, lesion: Lesion) -> float:
        parameters = self._parameters
        return self._share * parameters.surface_points * (lesion.ptv.volume_mm3 / 1000) ** parameters.point_power

    def _pick(self, points_mm: Floats, wanted: float) -> Integers:
        return spread(len(points_mm), max(wanted, FEWEST_POINTS), self._phase)

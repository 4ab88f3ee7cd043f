"""The points at which SDO looks at the dose. The draw is seeded, so the same case gives the same points."""

import numpy as np
from scipy.spatial import KDTree

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.surface import surface_points_mm
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.support.arrays import Floats, Integers, Mask

_MOST_POINTS = 10_000  # the sum of `count` over all targets
_SAMPLES = 100_000


class PointDrawer:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._random = np.random.default_rng(0)
        self._surfaces: dict[Shape, Floats] = {}
        surfaces = [self._surface(target.ptv.solid) for target in case.targets]
        self._tree = KDTree(np.vstack(surfaces), leafsize=64)
        self._owners = np.repeat(np.arange(len(surfaces)), [len(surface) for surface in surfaces])
        counts = {t.name: np.clip(700 * t.ptv.volume_cc ** (1 / 3), 400, 2500) for t in case.targets}
        share = min(_MOST_POINTS / sum(counts.values()), 1)
        self._counts = {name: round(share * count) for name, count in counts.items()}

    def count(self, target: Target) -> int:
        """How many points a target's surface needs."""
        return self._counts[target.name]

    def inside(self, shape: Shape, count: int) -> Floats:
        samples = shape.samples(_SAMPLES)
        return samples.points_mm[self._drawn(samples.mm3, count)]

    def on_surface(self, shape: Shape, count: int) -> Floats:
        surface_mm = self._surface(shape)
        return surface_mm[self._drawn(np.ones(len(surface_mm)), count)]

    def around(self, target: Target, count: int) -> tuple[Floats, Floats]:
        """Points outside all targets and nearest to this one, denser close to it, with their distances."""
        surface_mm = self._surface(target.ptv.solid)
        reach_mm = 2 + 1.5 * target.ptv.volume_cc ** (1 / 3)
        points_mm = self._random.choice(surface_mm, 2 * count) + self._random.normal(0, reach_mm, (2 * count, 3))
        points_mm = points_mm[~self._in_targets(points_mm)][:count]
        distance_mm, nearest = self._tree.query(points_mm)
        own = self._owners[nearest] == self._case.targets.index(target)
        return points_mm[own], distance_mm[own]

    def nearest_targets(self, organ: Shape, count: int, skip_mm3: float = 0.0) -> Floats:
        """Points of an organ, denser where it comes closest to a target, leaving out its nearest `skip_mm3`."""
        samples = organ.samples(_SAMPLES)
        points_mm, mm3 = samples.points_mm, samples.mm3
        if not skip_mm3:  # the hottest spot lies on the surface, which samples of the volume never reach
            surface_mm = self._surface(organ)
            points_mm = np.vstack([points_mm, surface_mm])
            mm3 = np.concatenate([mm3, np.full(len(surface_mm), 0.5 * self._spacing_mm(organ) ** 2)])
        distance_mm, _ = self._tree.query(points_mm, eps=0.2)
        distance_mm[self._in_targets(points_mm)] *= -1
        order = np.argsort(distance_mm, kind="stable")
        kept = order[np.cumsum(mm3[order]) > skip_mm3]
        if not kept.size:
            return points_mm[kept]
        beyond_mm = np.maximum(distance_mm[kept] - max(distance_mm[kept[0]], 0), 0)
        return np.asarray(points_mm[kept[self._drawn(mm3[kept] / (1 + beyond_mm / 2) ** 4, count)]])

    def shallowest(self, overlap: Shape, organ: Shape, share: float) -> Floats:
        """Points of the share of an overlap that lies nearest to the organ's surface."""
        points_mm = self.inside(overlap, 600)
        depth_mm, _ = KDTree(self._surface(organ)).query(points_mm)
        return np.asarray(points_mm[np.argsort(depth_mm)[: int(np.ceil(share * len(points_mm)))]])

    def from_the_surface_in(self, shape: Shape) -> Floats:
        """Points that fill a shape, in the order of their depth."""
        points_mm = self.inside(shape, 1000)
        depth_mm, _ = KDTree(self._surface(shape)).query(points_mm)
        return np.asarray(points_mm[np.argsort(depth_mm, kind="stable")])

    @staticmethod
    def contained(shape: Shape, points_mm: Floats) -> Mask:
        inside = ((points_mm >= shape.bounds_mm[0]) & (points_mm <= shape.bounds_mm[1])).all(axis=1)
        if inside.any():
            inside[inside] = shape.contains(points_mm[inside])
        return np.asarray(inside)

    def _in_targets(self, points_mm: Floats) -> Mask:
        return np.asarray(np.logical_or.reduce([self.contained(t.ptv.solid, points_mm) for t in self._case.targets]))

    def _surface(self, shape: Shape) -> Floats:
        if shape not in self._surfaces:
            spacing_mm = self._spacing_mm(shape)
            self._surfaces[shape] = np.vstack([surface_points_mm(piece, spacing_mm) for piece in shape.islands()])
        return self._surfaces[shape]

    @staticmethod
    def _spacing_mm(shape: Shape) -> float:
        return float(np.clip(shape.volume_mm3 ** (1 / 3) / 20, 0.25, 2.0))

    def _drawn(self, weights: Floats, count: int) -> Integers:
        """One index from each of `count` equal parts of the weights: more even than a plain random draw."""
        cumulative = np.cumsum(weights)
        marks = (np.arange(count) + self._random.random(count)) / max(count, 1) * cumulative[-1]
        return np.unique(np.searchsorted(cumulative, marks).clip(0, len(weights) - 1))

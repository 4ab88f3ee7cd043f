"""The dose round one target while its shots are being changed: quick enough to follow a hand, and no verdict."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, boxes_meet
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.target_grids import box_round, scattered_points
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.threads import one_blas_thread

_ORGAN_SAMPLES = 20_000
_HOTTEST_SAMPLES = 8
_SEARCH_STEPS_MM = (0.3, 0.1, 0.03)
_NEIGHBOURS = np.indices((5, 5, 5)).reshape(3, -1).T - 2


@dataclass(frozen=True)
class PreviewFigures:
    """Of the new dose alone, as far as it lies round the target. A figure that has no meaning is None."""

    target: str
    level_percent: float  # of the prescription, at which coverage and conformity are read
    coverage_percent: float | None
    paddick_index: float | None
    max_gy: float
    organs_max_gy: tuple[tuple[str, float], ...]  # the hottest first


class Preview:
    """It starts from a plan's true dose. Each changed shot's old dose is taken away, and its new dose is added."""

    def __init__(self, case: Case, plan: Plan, target: Target, true_dose: Volume) -> None:
        self._case, self._plan, self._target, self._engine = case, plan, target, engine_of(case, plan)
        window = true_dose.grid.window(box_round(target))
        self.dose = Volume(np.array(true_dose.values[window], np.float32), true_dose.grid.cropped(window))
        self._shots = Counter(plan.shots)
        self._last_added: tuple[list[Shot], Floats] | None = None
        self._target_mm = scattered_points(target.ptv.solid)
        near = [organ for organ in case.organs if boxes_meet(organ.judged.solid.bounds_mm, self.dose.grid.bounds_mm)]
        self._organs = [(organ, self._samples_of(organ.judged.solid)) for organ in near]

    def changes_to(self, shots: Sequence[Shot]) -> int:
        """How many shots `follow` would have to sum."""
        wanted = Counter(shots)
        return (wanted - self._shots).total() + (self._shots - wanted).total()

    @one_blas_thread()
    def follow(self, shots: Sequence[Shot]) -> None:
        wanted = Counter(shots)
        gone, come = list((self._shots - wanted).elements()), list((wanted - self._shots).elements())
        change_gy = -self._dose_of(gone)
        self._last_added = (come, self._dose_of(come))
        self.dose.values[...] += change_gy + self._last_added[1]
        self._shots = wanted

    def figures(self) -> PreviewFigures:
        target, share = self._target, self._case.protocol.coverage_level
        level_gy, in_target_gy = share * target.prescription_gy, self.dose.at(self._target_mm)
        coverage = paddick_index = None
        if not target.is_prescribed_to_maximum:
            coverage = float(np.mean(in_target_gy >= level_gy))
            paddick_index = self._paddick_index(coverage, level_gy)
        organs = [(organ.name, self._max_gy(organ.judged.solid, at_mm)) for organ, at_mm in self._organs if len(at_mm)]
        return PreviewFigures(
            target.name,
            100 * share,
            None if coverage is None else 100 * coverage,
            paddick_index,
            float(self.dose.values.max()),
            tuple(sorted(organs, key=lambda organ: -organ[1])),
        )

    def _dose_of(self, shots: list[Shot]) -> Floats:
        if not shots:
            return np.zeros(())
        if self._last_added and self._last_added[0] == shots:  # a dragged shot leaves the place that it last came to
            return self._last_added[1]
        return self._engine.on_grid(replace(self._plan, shots=tuple(shots)), self.dose.grid).values

    def _paddick_index(self, coverage: float, level_gy: float) -> float | None:
        """Of the parts of the isodose that touch the target. None if the grid cuts one of them."""
        isodose = VoxelShape.from_mask(self.dose.values >= level_gy, self.dose.grid)  # cropped, and so quick to label
        if isodose is None or not coverage:
            return None
        parts, _ = ndimage.label(isodose.mask)
        voxels = np.rint(isodose.grid.index_of(self._target_mm[isodose.grid.covers(self._target_mm)])).astype(int)
        touching = np.setdiff1d(parts[tuple(voxels.clip(0, np.array(parts.shape) - 1).T)], 0)
        own = VoxelShape.from_mask(np.isin(parts, touching, kind="sort"), isodose.grid)
        if own is None or self._reaches_the_edge(own.grid):
            return None
        covered_mm3 = coverage * self._target.ptv.solid.volume_mm3
        return coverage * covered_mm3 / max(own.volume_mm3, covered_mm3)

    def _reaches_the_edge(self, part: Grid) -> bool:
        first = np.rint(self.dose.grid.index_of(part.origin_mm))
        return bool((first == 0).any() or (first + part.shape == self.dose.grid.shape).any())

    def _samples_of(self, shape: Shape) -> Floats:
        points_mm = shape.samples(_ORGAN_SAMPLES, within_mm=self.dose.grid.bounds_mm).points_mm
        return points_mm[self.dose.grid.covers(points_mm)] if len(points_mm) else points_mm

    def _max_gy(self, shape: Shape, samples_mm: Floats) -> float:
        """The hottest point lies on the surface, between the samples."""
        points_mm = samples_mm
        for step_mm in _SEARCH_STEPS_MM:
            hottest_mm = points_mm[np.argsort(self.dose.at(points_mm))[-_HOTTEST_SAMPLES:]]
            near_mm = (hottest_mm[:, None] + step_mm * _NEIGHBOURS).reshape(-1, 3)
            points_mm = np.vstack([hottest_mm, near_mm[shape.contains(near_mm)]])
        return float(self.dose.at(points_mm).max())

"""The dose to one shape: its samples, its histogram and its extremes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.cells import Cells, CellTree
from GammaPlanLib.anatomy.combined import difference, intersection
from GammaPlanLib.anatomy.grid import box_corners
from GammaPlanLib.anatomy.lesions import PROBES
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.extremes import COLDEST, HOTTEST, extreme
from GammaPlanLib.evaluation.fields import FAR_SHARE, Dose
from GammaPlanLib.evaluation.grid_field import GridField
from GammaPlanLib.evaluation.refinement import DosedCells, refined
from GammaPlanLib.support.arrays import Floats, Mask, Point

SMALL_MM3 = 20_000.0  # over a larger structure the errors of the coarse tables cancel
FEW_PAIRS = 3_000_000  # of a beam and one of a structure's largest cells
BLUR_GY, BLUR_SHARE = 0.003, 0.03  # of the mean. A root-mean-square error above both spoils a histogram


@dataclass(frozen=True, eq=False)
class DoseSamples:
    """Cells of unequal size, then the points that decide the extremes. A sample may stand for no volume."""

    filling: Sequence[DosedCells] = ()
    extremes: Sequence[tuple[Floats, float]] = ()  # each a point and its dose
    unknown_percent: float = 0.0  # of the shape, beyond a dose grid

    @cached_property
    def points_mm(self) -> Floats:
        """The centre of a cell that the surface cuts may lie just outside the shape."""
        centres_mm = [dosed.cells.centres_mm[dosed.cells.mm3 > 0] for dosed in self.filling]
        return np.vstack([np.empty((0, 3)), *centres_mm, *(point_mm for point_mm, _ in self.extremes)])

    @cached_property
    def mm3(self) -> Floats:
        cells_mm3 = self._of_cells([dosed.cells.mm3 for dosed in self.filling])
        return np.concatenate([cells_mm3, np.zeros(len(self._extreme_gy))])

    @cached_property
    def dose_gy(self) -> Floats:
        return np.concatenate([self._of_cells([dosed.dose_gy for dosed in self.filling]), self._extreme_gy])

    @cached_property
    def dvh(self) -> Dvh | None:
        """None if the dose is known nowhere in the shape."""
        if not self.extremes:
            return None
        width_gy = self._of_cells([dosed.width_gy for dosed in self.filling])
        count, ends_gy = len(width_gy), self._extreme_gy
        return Dvh.of_cells(self.dose_gy[:count], width_gy, self.mm3[:count], ends_gy.min(), ends_gy.max())

    def dvh_of(self, chosen: Mask) -> Dvh:
        """Of some of the samples, such as those of one lesion. Its ends are those of the chosen cells."""
        width_gy = np.zeros(len(self.mm3))
        width_gy[: len(self.mm3) - len(self.extremes)] = self._of_cells([dosed.width_gy for dosed in self.filling])
        dose_gy, width_gy = self.dose_gy[chosen], width_gy[chosen]
        ends_gy = np.clip(
            [(dose_gy - width_gy / 2).min(), (dose_gy + width_gy / 2).max()], *np.sort(self._extreme_gy)[[0, -1]]
        )
        return Dvh.of_cells(dose_gy, width_gy, self.mm3[chosen], *ends_gy.tolist())

    @property
    def hottest_mm(self) -> Point:
        return self._extreme_mm(int(self._extreme_gy.argmax()))

    @property
    def coldest_mm(self) -> Point:
        return self._extreme_mm(int(self._extreme_gy.argmin()))

    def _extreme_mm(self, number: int) -> Point:
        x, y, z = self.extremes[number][0].tolist()
        return x, y, z

    @cached_property
    def _extreme_gy(self) -> Floats:
        return np.array([dose_gy for _, dose_gy in self.extremes])

    def _of_cells(self, values: list[Floats]) -> Floats:
        held = (part[dosed.cells.mm3 > 0] for part, dosed in zip(values, self.filling, strict=True))
        return np.concatenate([np.empty(0), *held])


class Sampler:
    """Samples any dose in any shape. It keeps the geometry, which does not depend on the shots."""

    def __init__(self, head: Shape | None = None) -> None:
        self.head = head
        self._trees: dict[Shape, CellTree] = {}
        self._cuts: dict[tuple[Shape, Shape], tuple[Shape | None, Shape | None]] = {}

    def tree(self, shape: Shape) -> CellTree:
        if shape not in self._trees:
            self._trees[shape] = CellTree(shape)
        return self._trees[shape]

    def sample(self, shape: Shape, dose: Dose, levels_gy: Sequence[float] = (), in_head: bool = False) -> DoseSamples:
        """With `in_head`, what lies outside the outline gets no dose from shots, so that it never counts as covered."""
        known, unknown_mm3 = self._known_part(shape, dose.grids)
        if known is None:
            return DoseSamples(unknown_percent=100.0)
        inside, outside = self._cut(known, self.head) if in_head and dose.shots and self.head else (known, None)
        filling, extremes = [], []
        for part, given in ((inside, dose), (outside, replace(dose, shots=()))):
            if part:
                own, its_dose = _filled(self.tree(part), given, levels_gy)
                filling += own
                extremes += [extreme(part, its_dose, own, sign) for sign in (HOTTEST, COLDEST) if own]
        return DoseSamples(filling, extremes, 100 * unknown_mm3 / shape.volume_mm3)

    def outside_head(self, shape: Shape) -> Shape | None:
        return self._cut(shape, self.head)[1] if self.head else None

    def blank_percent(self, shape: Shape, dose: Dose) -> float:
        """The share of a shape that lies outside the outline, where a given dose is zero for not being calculated."""
        outside = self.outside_head(shape) if dose.grids else None
        if outside is None:
            return 0.0
        probes = outside.samples(PROBES)
        is_blank = np.any([field.at(probes.points_mm) == 0 for field in dose.grids], axis=0)
        return float(100 * probes.mm3[is_blank].sum() / shape.volume_mm3)

    def _known_part(self, shape: Shape, grids: Sequence[GridField]) -> tuple[Shape | None, float]:
        """The part in every grid, and the volume of the rest."""
        known: Shape | None = shape
        unknown_mm3 = 0.0
        for field in grids:
            if known and not field.grid.covers(box_corners(known.bounds_mm)).all():
                known, beyond = self._cut(known, field.box)
                unknown_mm3 += beyond.volume_mm3 if beyond else 0.0
        return known, unknown_mm3

    def _cut(self, shape: Shape, container: Shape) -> tuple[Shape | None, Shape | None]:
        """The part inside, and the part outside."""
        if (shape, container) not in self._cuts:
            outside = None if shape is container else difference(shape, [container])
            self._cuts[shape, container] = (intersection(shape, [container]) if outside else shape, outside)
        return self._cuts[shape, container]


def _filled(tree: CellTree, dose: Dose, levels_gy: Sequence[float]) -> tuple[list[DosedCells], Dose]:
    """A shape's cells, and the dose that they were read from.

    A structure far from the shots, such as an eye, is crossed by single beams, which the tables blur. So the sum
    over every beam is taken in each of its largest cells, and the difference goes to all within that cell.
    Few beams are strong ones, and that will not do. They are also quickly summed, so the structure is sampled anew.
    """
    filling, top = refined(tree, dose, levels_gy), tree.top
    hottest_gy = max((float(dosed.dose_gy.max()) for dosed in filling), default=np.inf)
    if not dose.is_far(hottest_gy):
        return filling, dose
    has_few_beams = len(top) * sum(len(field.beams) for field in dose.shots) <= FEW_PAIRS
    if tree.shape.volume_mm3 > SMALL_MM3 and not has_few_beams:
        return filling, dose
    of_shots = replace(dose, grids=())
    exact_gy = of_shots.at(top.centres_mm, exactly=True)
    errors_gy = exact_gy - of_shots.read(top.centres_mm).dose_gy
    if has_few_beams and np.sqrt(np.mean(errors_gy**2)) > max(BLUR_GY, BLUR_SHARE * exact_gy.mean()):
        sharp = dose.sharpened(top.centres_mm, top.size_mm)
        return refined(tree, sharp, levels_gy, highest_gy=hottest_gy / FAR_SHARE), sharp
    return _corrected(filling, top, errors_gy), dose


def _corrected(filling: list[DosedCells], top: Cells, errors_gy: Floats) -> list[DosedCells]:
    by_index = np.zeros(top.index.max(axis=1) + 1, np.float32)
    by_index[tuple(top.index)] = errors_gy
    corrected = []
    for dosed in filling:
        in_top = dosed.cells.index >> int(top.power[0] - dosed.cells.power[0])
        corrected.append(replace(dosed, dose_gy=dosed.dose_gy + by_index[tuple(in_top)]))
    return corrected

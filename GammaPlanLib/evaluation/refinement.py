"""Cells are halved wherever the dose is steep, extreme or near a level that matters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.cells import Cells, CellTree
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.support.arrays import Floats, Integers, Mask

# A cell is halved if the dose in it departs from its mean by more than one of these shares:
STEEP = 0.45  # anywhere
AT_EDGE = 0.15  # where the surface cuts it, or a level that matters crosses it
FLAT = 0.005  # where it is large beside the hotter or the colder rest of the structure,
CELLS_IN_REST = 100  # which is to hold this many cells
LOW_DOSE = 0.02  # of the highest dose. The shares above are taken of this at least
NEGLIGIBLE = 0.001  # of the highest dose. No cell is halved for a smaller departure
BENT = 0.12  # a cell that a level crosses is also halved if its dose bends by this share of its width
FINEST_MM = 0.2  # no smaller cell is halved,
CELLS_ACROSS = 30  # unless the structure is under this many across
ROUGH_SLACK = 1.6  # by which a rough judgement widens the shares and the finest cell
MOST_HALVED = 40_000  # of one size; only a dose with steps, or a very noisy one, asks for more
ALWAYS_HALVED = 150  # even then, at the hot end and at the cold one
_RANK_BINS = 4096


@dataclass(frozen=True, eq=False)
class DosedCells:
    cells: Cells
    dose_gy: Floats  # the mean in the cell
    width_gy: Floats  # of an even spread with the variance of the dose in the cell
    bend_gy: Floats  # by how much it departs from a plane
    reach_gy: Floats  # the dose in the cell is within about this of its mean

    @classmethod
    def of(cls, cells: Cells, dose: Dose) -> "DosedCells":
        dose_gy, gradient, bend_gy = dose.read(cells.centres_mm, cells.mean_size_mm)
        along_edges_gy = np.abs(cells.edges_mm.astype(np.float32) @ gradient)
        width_gy = np.sqrt((along_edges_gy**2).sum(axis=0))
        return cls(cells, dose_gy, width_gy, bend_gy, along_edges_gy.sum(axis=0) / 2 + bend_gy)

    def __getitem__(self, chosen: Mask | Integers) -> "DosedCells":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        doses_gy = (self.dose_gy, self.width_gy, self.bend_gy, self.reach_gy)
        return DosedCells(self.cells[rows], *(gy.take(rows) for gy in doses_gy))


Selection = Callable[[DosedCells], tuple[Mask, Mask]]  # which cells to keep, and which of all to halve in any case


def refined(
    tree: CellTree,
    dose: Dose,
    levels_gy: Sequence[float],
    start: Cells | None = None,
    select: Selection | None = None,
    highest_gy: float | None = None,
) -> list[DosedCells]:
    """Cells that fill a shape, by size. With a selection they fill a hot part of it, whose cold end is of no interest.

    `highest_gy` stands in for the highest dose anywhere, as the measure of what is low or negligible.
    """
    highest_gy = highest_gy or dose.max_gy
    slack = ROUGH_SLACK if dose.is_rough else 1.0
    finest_mm = slack * min(FINEST_MM, tree.shape.volume_mm3 ** (1 / 3) / CELLS_ACROSS)
    cells = tree.top if start is None else start
    done: list[DosedCells] = []
    while len(cells):
        dosed, is_due = DosedCells.of(cells, dose), np.zeros(len(cells), bool)
        if select:
            kept, is_due = select(dosed)
            dosed, is_due = dosed[kept], is_due[kept]
        if not len(dosed.cells) or cells.size_mm <= finest_mm:
            done.append(dosed)
            break
        allowed = _allowed_share(dosed, done, levels_gy, cold_end=select is None)
        allowed_gy = slack * allowed * np.maximum(dosed.dose_gy, LOW_DOSE * highest_gy)
        is_due |= _affordable(dosed.reach_gy / np.maximum(allowed_gy, NEGLIGIBLE * highest_gy + 1e-9), dosed)
        done.append(dosed[~is_due])
        cells = tree.halved(dosed.cells[is_due])
    return [dosed for dosed in done if len(dosed.cells)]


def highest(values: Floats, count: int) -> Integers:
    """Their rows, in any order."""
    return np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))


def _affordable(excess: Floats, dosed: DosedCells) -> Mask:
    is_due = excess > 1
    if np.count_nonzero(is_due) > MOST_HALVED:
        is_due[:] = False
        is_due[highest(excess, MOST_HALVED)] = True
        for sign in (1, -1):
            is_due[highest(sign * dosed.dose_gy + dosed.reach_gy, ALWAYS_HALVED)] = True
    return np.asarray(is_due)


def _allowed_share(dosed: DosedCells, done: list[DosedCells], levels_gy: Sequence[float], cold_end: bool) -> Floats:
    allowed = np.full(len(dosed.cells), STEEP if cold_end else 2 * STEEP, np.float32)
    at_level = np.zeros(len(dosed.cells), bool)
    for level_gy in levels_gy:
        at_level |= np.abs(dosed.dose_gy - level_gy) < dosed.reach_gy
    allowed[at_level | (dosed.cells.mm3 < 0.99 * dosed.cells.whole_mm3)] = AT_EDGE
    allowed[at_level & (dosed.bend_gy > BENT * dosed.width_gy)] = FLAT
    allowed[_rest_mm3(dosed, done, cold_end) < (CELLS_IN_REST if cold_end else 1) * dosed.cells.whole_mm3] = FLAT
    return allowed


def _rest_mm3(dosed: DosedCells, done: list[DosedCells], cold_end: bool) -> Floats:
    """For each cell, the volume that is hotter than all of it, or that which is colder if that is less."""
    dose_gy = np.concatenate([part.dose_gy for part in (*done, dosed)])
    mm3 = np.concatenate([part.cells.mm3 for part in (*done, dosed)])
    lowest_gy, range_gy = dose_gy.min(), max(float(np.ptp(dose_gy)), 1e-9)

    def bin_of(gy: Floats) -> Integers:
        """The bins are narrowest at the cold end, where most of a head lies."""
        return (np.sqrt(((gy - lowest_gy) / range_gy).clip(0, 1)) * _RANK_BINS).astype(np.intp)

    in_bin_mm3 = np.bincount(bin_of(dose_gy), mm3, _RANK_BINS + 1)
    up_to_mm3 = np.cumsum(in_bin_mm3)
    hotter_mm3 = (up_to_mm3[-1] - up_to_mm3).take(bin_of(dosed.dose_gy + dosed.reach_gy))
    if not cold_end:
        return np.asarray(hotter_mm3)
    coldest_gy = np.maximum(dosed.dose_gy - dosed.reach_gy, (1 - STEEP) * dosed.dose_gy)  # else it is steep, or faint
    return np.asarray(np.minimum(hotter_mm3, (up_to_mm3 - in_bin_mm3).take(bin_of(coldest_gy))))

"""The dose of shots in one head, from the kernel tables."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, box_corners, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.beams import Beams, looked_up
from GammaPlanLib.physics.depth import STEP_MM, depth_factors
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.physics.kernels import KERNELS, Kernels, interpolated, kernels_of, source_basis
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.nested_dose import NestedDose
from GammaPlanLib.physics.nested_sum import FULL, ROUGH, nested_sum
from GammaPlanLib.physics.plain_sum import beam_rates
from GammaPlanLib.physics.resampling import Box
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS, Plan, Shot, alone, positions_of
from GammaPlanLib.support.arrays import Floats, Mask, Matrix
from GammaPlanLib.support.threads import each, one_blas_thread

ROUGH_STEP_MM = 4.0  # along the rays; a sector's 24 errors cancel to about 0.2 % of its dose
ORGAN_RIM = 2  # voxels
POINTS_AT_ONCE = 200  # of an exact sum; their temporaries stay in the processor's cache


class DoseEngine:
    def __init__(
        self,
        outline: Shape,
        machine: Machine,
        image_to_leksell: Matrix | None = None,
        gamma_angle_deg: int = LEVEL_DEG,
        organs: Sequence[Shape] = (),
    ) -> None:
        """Depths are measured in the outline. The `organs` are tissue too, and get dose where they lie outside it."""
        self.outline, self.machine, self._organs = outline, machine, organs
        self.axes = machine.axes(image_to_leksell, gamma_angle_deg)
        self._directions = machine.source_directions() @ self.axes
        outputs = machine.source_outputs()
        self._fit = source_basis(machine) * (outputs / outputs.sum(axis=1, keepdims=True))[:, None]
        self._known_shots: dict[tuple[object, ...], Floats] = {}

    @cached_property
    def kernels(self) -> Kernels:
        return kernels_of(self.machine)

    def in_machine_axes(self, points_mm: Floats) -> Floats:
        return np.asarray(points_mm, float) @ self.axes.T

    def grid_around(self, bounds_mm: Floats, spacing_mm: float) -> Grid:
        """A grid along the machine's axes that holds a box."""
        grid = Grid.around(bounds_of(self.in_machine_axes(box_corners(bounds_mm))), spacing_mm)
        return Grid(grid.shape, grid.origin_mm @ self.axes, grid.axes_mm @ self.axes)

    def is_tissue(self, points_mm: Floats) -> Mask:
        inside = self.outline.contains(points_mm)
        for organ in self._organs:
            inside[~inside] = organ.contains(points_mm[~inside])
        return inside

    def tissue_on(self, grid: Grid) -> Mask:
        """An organ outside the outline gets a rim, so that whoever interpolates within it meets no zero."""
        head = self.outline.mask_on(grid)
        tissue = head.copy()
        for organ in self._organs:
            window = grid.window(widened(organ.bounds_mm, ORGAN_RIM * grid.spacing_mm.max()))
            if not head[window].all():
                outside = organ.mask_on(grid.cropped(window)) & ~head[window]
                tissue[window] |= ndimage.maximum_filter(outside, 2 * ORGAN_RIM + 1) if outside.any() else False
        return tissue

    def sector_factors(self, isocentre_mm: Floats) -> Floats:
        """Each kernel's mean depth factor."""
        factors = depth_factors(self.outline, isocentre_mm, self._directions, self.machine, ROUGH_STEP_MM)
        return np.asarray(np.einsum("csn,cn->cs", factors, self._fit[:, 0]).ravel(), np.float32)

    def sector_rates(self, isocentres_mm: Floats, points_mm: Floats) -> Floats:
        """[isocentre, kernel, point], as shares of the calibration dose rate."""
        isocentres_mm = np.asarray(isocentres_mm, float).reshape(-1, 3)
        rates = np.empty((len(isocentres_mm), KERNELS, len(points_mm)), np.float32)
        inside, tables = self.is_tissue(points_mm), self.kernels

        def fill(number: int) -> None:
            at_points = interpolated(tables, self._offsets_mm(points_mm, isocentres_mm[number]))
            np.multiply(at_points.T, self.sector_factors(isocentres_mm[number])[:, None], out=rates[number])

        each(fill, range(len(isocentres_mm)))
        rates[..., ~inside] = 0
        return rates

    @one_blas_thread()
    def exact_sector_rates(self, isocentres_mm: Floats, points_mm: Floats) -> Floats:
        """As `sector_rates`, but summed over every source and as [point, isocentre, collimator, sector]."""
        machine, outputs = self.machine, self.machine.source_outputs()
        rates = np.empty((len(points_mm), len(isocentres_mm), len(COLLIMATORS_MM), SECTORS), np.float32)

        def fill(number: int) -> None:
            offsets_mm = (points_mm - isocentres_mm[number]).astype(np.float32)
            for size, directions in enumerate(self._directions):
                at_focus = outputs[size] * depth_factors(self.outline, isocentres_mm[number], directions, machine)
                beams, profile = directions.reshape(-1, 3).astype(np.float32), looked_up(machine.collimators[size])
                for first in range(0, len(points_mm), POINTS_AT_ONCE):
                    part = slice(first, first + POINTS_AT_ONCE)
                    by_source = beam_rates(offsets_mm[part], beams, profile, machine).reshape(-1, *at_focus.shape)
                    rates[part, number, size] = np.einsum("psn,sn->ps", by_source, at_focus.astype(np.float32))

        each(fill, range(len(isocentres_mm)))
        rates[~self.is_tissue(points_mm)] = 0
        return rates

    def beams(self, plan: Plan, weight: float = 1.0) -> Beams:
        foci_mm = positions_of(plan.shots)
        focus_gy = weight * self._sources_gy(plan) * self.machine.source_outputs()[:, None]
        by_collimator = []
        for size, directions in enumerate(self._directions):
            shot, sector, source = np.nonzero(focus_gy[:, size])
            columns = (foci_mm[shot], directions[sector, source], focus_gy[shot, size, sector, source])
            by_collimator.append(np.column_stack(columns))
        return Beams(self.machine, by_collimator)

    def shot_doses_gy(self, plan: Plan, points_mm: Floats) -> Floats:
        """[shot, point]: what each gives on one of its days, summed over every beam."""
        return np.reshape(
            each(lambda shot: self.beams(alone(shot, plan)).at(points_mm), plan.shots), (-1, len(points_mm))
        )

    def nested(self, plan: Plan, bounds_mm: Floats, weight: float = 1.0, rough: bool = False) -> NestedDose:
        """Total Gy in a box that is given in machine axes. It goes on beyond the skin."""
        foci_mm = positions_of(plan.shots)
        foci_mm, focus_of_shot = np.unique(foci_mm, axis=0, return_inverse=True)
        weights_gy = np.zeros((len(foci_mm), 3, KERNELS), np.float32)
        np.add.at(weights_gy, focus_of_shot.ravel(), weight * self._weights_gy(plan))
        nested = nested_sum(
            self.kernels, self.in_machine_axes(foci_mm), weights_gy, bounds_mm, ROUGH if rough else FULL
        )
        nested.pin(self.in_machine_axes(foci_mm), self.beams(plan, weight).at(foci_mm))
        return nested

    def on_grid(self, plan: Plan, grid: Grid, nested: NestedDose | None = None) -> Volume:
        """Total Gy on a grid of cubes along the machine's axes, such as `grid_around` gives.

        `nested` is the plan's dose over the whole head, if that has been summed already.
        """
        step_mm = float(grid.spacing_mm[0])
        if not np.allclose(grid.axes_mm, step_mm * self.axes, atol=1e-5):
            raise ValueError("The dose grid must be made of cubes along the machine's axes")
        box = Box(np.zeros(grid.shape, np.float32), self.in_machine_axes(grid.origin_mm), step_mm)
        (nested or self.nested(plan, box.bounds_mm)).paint(box)
        return Volume(box.values * self.tissue_on(grid), grid)

    def _offsets_mm(self, points_mm: Floats, focus_mm: Floats) -> Floats:
        return np.asarray(self.axes @ (points_mm - focus_mm).T, np.float32)

    def _weights_gy(self, plan: Plan) -> Floats:
        """[shot, 3, kernel]: the dose that each kernel stands for, and its slopes across the sector."""
        by_sector = np.einsum("cbn,pcsn->pbcs", self._fit, self._sources_gy(plan))
        return np.asarray(by_sector.reshape(-1, 3, KERNELS))

    def _sources_gy(self, plan: Plan) -> Floats:
        """[shot, collimator, sector, source]: the calibration dose over the shot's time, times the depth factor."""
        minutes = np.array([shot.seconds * len(plan.days_of(shot)) for shot in plan.shots]) / 60
        factors = np.reshape(each(self._shot_factors, plan.shots), (-1, *self._directions.shape[:3]))
        return np.asarray(factors * (minutes * plan.dose_rate_gy_per_min)[:, None, None, None])

    def _shot_factors(self, shot: Shot) -> Floats:
        """[collimator, sector, source], and zero for a closed beam."""
        key = (*shot.position_lps_mm, *shot.sectors_mm)
        if key not in self._known_shots:
            is_open = np.array(shot.sectors_mm) == np.array(COLLIMATORS_MM)[:, None]
            focus_mm, factors = np.array(shot.position_lps_mm), np.zeros(self._directions.shape[:3])
            factors[is_open] = depth_factors(self.outline, focus_mm, self._directions[is_open], self.machine, STEP_MM)
            self._known_shots[key] = factors
        return self._known_shots[key]

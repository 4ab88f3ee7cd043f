"""The points of a dose or a profile that the fit uses, and how closely each should be met."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.commissioning.evidence import ClinicDose, Profile
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats, Mask
from GammaPlanLib.support.errors import InputError

# A point should be met to the tighter of these two, so that the far dose counts although it is small.
SHARE_OF_MAXIMUM = 0.004
SHARE_OF_OWN_DOSE = 0.1
LOWEST_SHARE = 3e-5  # of the maximum: two steps of a dose stored in 16 bits

SKIN_MM = 3.0  # systems differ in what they write near and beyond the outline
_BAND_EDGES = (1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)  # each band of dose gives as many points
_MOST_POINTS, _FEWEST_POINTS = 550, 220
_POINTS_TIMES_SHOTS = 3000  # bounds the time that a plan of many shots takes
_CORE_MM, _CORE_STEP_MM, _FAR_STEP_MM = 14.0, 0.5, 1.5  # of a profile


@dataclass(frozen=True, eq=False)
class Samples:
    label: str
    plan: Plan
    outline: Shape | None  # None: the calibration phantom, round the one shot
    points_mm: Floats
    values: Floats
    peak: float
    noise: float  # in the values' unit
    shift_axes: Floats  # the directions, as rows, in which the points may be displaced

    @property
    def is_profile(self) -> bool:
        return self.outline is None

    @property
    def tolerance(self) -> Floats:
        local = SHARE_OF_OWN_DOSE * self.values + LOWEST_SHARE * self.peak
        return np.asarray(np.hypot(1 / np.hypot(1 / local, 1 / (SHARE_OF_MAXIMUM * self.peak)), self.noise))


def dose_samples(given: ClinicDose) -> Samples:
    """Voxel centres, so that nothing is interpolated. A voxel of 0 is taken as not calculated."""
    values, grid = given.dose.values, given.dose.grid
    peak, noise = float(values.max()), _noise(values)
    usable = (values > 0) & (ndimage.uniform_filter(values, 3) > 3 * noise) & given.outline.mask_on(grid)
    candidates = np.flatnonzero(usable)
    bands = np.searchsorted(peak * np.array(_BAND_EDGES), values[usable])
    wanted = np.clip(_POINTS_TIMES_SHOTS // len(given.plan.shots), _FEWEST_POINTS, _MOST_POINTS)
    random, count = np.random.default_rng(0), wanted // (len(_BAND_EDGES) + 1)
    chosen = [random.permutation(candidates[bands == band])[:count] for band in range(len(_BAND_EDGES) + 1)]
    voxels = np.column_stack(np.unravel_index(np.concatenate(chosen), grid.shape))
    voxels = voxels[under_the_skin(given.outline, grid.positions_mm(voxels))]
    sampled = values[tuple(voxels.T)].astype(float)
    if len(sampled) < _FEWEST_POINTS / 5 or sampled.max() < peak / 2:
        raise InputError(
            f"'{given.label}' has too little dose inside the head outline to fit anything to. "
            "Check that the dose belongs to these structures, and export it on a grid of 1 mm or finer."
        )
    return Samples(given.label, given.plan, given.outline, grid.positions_mm(voxels), sampled, peak, noise, np.eye(3))


def profile_samples(profile: Profile) -> Samples:
    """Thinned to even steps, so that a finely sampled profile counts no more than another."""
    offsets_mm, noise = profile.offsets_mm, _noise(profile.values)
    in_core_mm = np.clip(offsets_mm, -_CORE_MM, _CORE_MM)
    steps = in_core_mm / _CORE_STEP_MM + (offsets_mm - in_core_mm) / _FAR_STEP_MM
    chosen = np.union1d(np.unique(np.floor(steps + 1e-6), return_index=True)[1], profile.values.argmax())
    chosen = chosen[profile.values[chosen] > min(3 * noise, 0.1 * profile.values.max())]
    points_mm, values = np.outer(offsets_mm[chosen], profile.direction), profile.values[chosen]
    return Samples(profile.label, profile.plan, None, points_mm, values, values.max(), noise, profile.direction[None])


def under_the_skin(outline: Shape, points_mm: Floats) -> Mask:
    around_mm = points_mm[:, None] + SKIN_MM * np.vstack([np.eye(3), -np.eye(3)])
    return np.asarray(outline.contains(around_mm).all(axis=1))


def _noise(values: Floats) -> float:
    """The standard deviation from point to point, where the dose is low and so nearly straight."""
    rows = np.moveaxis(values, int(np.argmax(values.shape)), 0)
    low = (rows[1:-1] > 0) & (rows[1:-1] < 0.05 * values.max())
    bends = np.abs(np.diff(rows, 2, axis=0)[low])
    return float(np.median(bends) / (0.6745 * np.sqrt(6))) if bends.size else 0.0

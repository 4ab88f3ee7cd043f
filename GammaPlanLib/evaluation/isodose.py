"""The volumes inside isodoses, each part charged to the nearest target."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.support.arrays import Floats, Integers

_OWNER_POINTS = 3000  # of each target
_MAX_STEP_MM = 1.01  # a coarser dose is interpolated first


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The dose at the eight octant centres of every voxel near a dose level or above it."""

    dose_gy: Floats  # [voxel, octant]
    owner: Integers  # [voxel]
    octant_mm3: float
    edge_gy: float  # the highest dose on the grid's faces: isodoses below it are cut

    def of_target(self, number: int) -> Floats:
        return self.dose_gy[self.owner == number].ravel()


def surroundings(dose: Volume, lowest_gy: float, targets_mm: Sequence[Floats]) -> Surroundings:
    """`targets_mm` holds points that fill each target."""
    edge_gy = max(float(dose.values.take([0, -1], axis).max()) for axis in range(3))
    dose = _refined(_cropped(dose, lowest_gy))
    near = ndimage.maximum_filter(dose.values >= lowest_gy, 3)
    padded = np.ascontiguousarray(np.pad(dose.values.astype(np.float32), 1, mode="edge"))
    nodes = np.flatnonzero(np.pad(near, 1))
    strides = np.array(padded.strides) // padded.itemsize
    cube = np.stack([padded.ravel()[nodes + strides @ step] for step in product((-1, 0, 1), repeat=3)], axis=1)
    quarter_steps = np.array([[0.25, 0.75, 0.0], [0.0, 0.75, 0.25]], np.float32)
    octants_gy = cube @ np.kron(np.kron(quarter_steps, quarter_steps), quarter_steps).T
    owner = nearest_target(dose.grid.positions_mm(np.argwhere(near)), targets_mm)
    return Surroundings(octants_gy, owner, dose.grid.voxel_mm3 / 8, edge_gy)


def nearest_target(points_mm: Floats, targets_mm: Sequence[Floats]) -> Integers:
    if len(targets_mm) == 1:
        return np.zeros(len(points_mm), int)
    from scipy.spatial import KDTree

    thinned = [points[:: 1 + len(points) // _OWNER_POINTS] for points in targets_mm]
    labels = np.repeat(np.arange(len(thinned)), [len(points) for points in thinned])
    return np.asarray(labels[KDTree(np.vstack(thinned)).query(points_mm, workers=2)[1]])


def _cropped(dose: Volume, lowest_gy: float) -> Volume:
    hot = dose.values >= lowest_gy
    box = ndimage.find_objects(hot.view(np.uint8)) or [(slice(0, 1),) * 3]
    window = tuple(
        slice(max(part.start - 2, 0), min(part.stop + 2, size)) for part, size in zip(box[0], hot.shape, strict=True)
    )
    return Volume(dose.values[window], dose.grid.cropped(window))


def _refined(dose: Volume) -> Volume:
    """The same trilinear field on smaller voxels, as far as memory allows."""
    parts = np.ceil(dose.grid.spacing_mm / _MAX_STEP_MM).astype(int)
    while parts.max() > 1 and dose.values.size * parts.prod() > 2_000_000:
        parts[parts.argmax()] -= 1
    if parts.max() == 1:
        return dose
    values = ndimage.zoom(dose.values.astype(np.float32), parts, order=1, mode="nearest", grid_mode=True)
    origin_mm = dose.grid.positions_mm(0.5 / parts - 0.5)
    return Volume(values, Grid(values.shape, origin_mm, dose.grid.axes_mm / parts[:, None]))

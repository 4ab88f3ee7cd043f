"""The dose in a structure as weighted samples, finest where it is hot, for `score_goals`."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

COARSE = 4  # voxels between the nodes on which the low dose is summed
EXTREME_VOXELS = 1000
EXACT_ORGAN_VOXELS = 200_000  # in a larger organ, such as the brain, the low dose is blurred by a few percent


class Samples(NamedTuple):
    gy: np.ndarray
    mm3: np.ndarray  # that each stands for
    voxels: np.ndarray  # the index of the voxel that each belongs to


class SampledDose:
    """Exact at the centres of hot voxels, and a cubic spline between them. The low dose comes from coarser nodes.

    A hot voxel is split 4 x 4 x 4 where the mask `fine` is set, and 2 x 2 x 2 elsewhere.
    """

    def __init__(self, exact, anatomy, hot_gy, fine):
        self._exact, self._fine, self._head = exact, fine, anatomy.head
        self._voxel_mm3 = anatomy.step_mm**3
        head_nodes = np.pad(anatomy.head[::COARSE, ::COARSE, ::COARSE], (0, 1))
        needed = ndimage.binary_dilation(head_nodes, np.ones((3, 3, 3)))
        coarse_gy = np.zeros(needed.shape, "f4")
        coarse_gy[needed] = exact(COARSE * np.argwhere(needed))
        self.gy = ndimage.affine_transform(coarse_gy, [1 / COARSE] * 3, output_shape=anatomy.head.shape, order=1)
        self.hot = self.gy > hot_gy
        near_hot = ndimage.maximum_filter(self.hot, 5)
        self.gy[near_hot] = exact(np.argwhere(near_hot))
        self._spline = ndimage.spline_filter(self.gy, output="f4")

    def samples(self, mask, is_organ=False):
        """The hottest voxels are summed exactly, in 64 parts. An organ is tissue, so it gets dose outside the head."""
        voxels, outside = np.argwhere(mask & self._head), np.argwhere(mask & ~self._head)
        cells = tuple(voxels.T)
        gy = self.gy[cells]
        rank = np.argsort(np.argsort(-gy))
        hottest, coldest = rank < EXTREME_VOXELS, rank >= len(gy) - EXTREME_VOXELS
        hot = self.hot[cells] & ~hottest
        low = ~(hottest | hot)
        low_gy = self._exact(voxels[low]) if is_organ and len(voxels) < EXACT_ORGAN_VOXELS else gy[low]
        parts = [
            self._split(voxels[hottest], 4, self._exact),
            self._split(voxels[hot & self._fine[cells]], 4, self._interpolated),
            self._split(voxels[hot & ~self._fine[cells]], 2, self._interpolated),
            self._whole(voxels[low], low_gy),
            self._corners(voxels[hottest | coldest]),
        ]
        if is_organ:
            parts += [self._split(outside, 2, self._exact), self._corners(outside)]
        else:
            parts.append(self._whole(outside, np.zeros(len(outside))))
        return Samples(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _whole(self, voxels, gy):
        return Samples(gy, np.full(len(gy), self._voxel_mm3), voxels)

    def _split(self, voxels, parts, dose_at):
        offsets = (np.argwhere(np.ones((parts,) * 3)) + 0.5) / parts - 0.5
        gy = dose_at((voxels[:, None] + offsets).reshape(-1, 3))
        return Samples(gy, np.full(len(gy), self._voxel_mm3 / parts**3), np.repeat(voxels, parts**3, axis=0))

    def _corners(self, voxels):
        """A voxel is a closed box, so its extremes may lie on its corners. They stand for no volume."""
        gy = self._exact((voxels[:, None] + np.argwhere(np.ones((2, 2, 2))) - 0.5).reshape(-1, 3))
        return Samples(gy, np.zeros(len(gy)), np.repeat(voxels, 8, axis=0))

    def _interpolated(self, index):
        return ndimage.map_coordinates(self._spline, index.T, prefilter=False, mode="mirror")

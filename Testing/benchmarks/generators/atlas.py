"""The head and organs of the SPL brain atlas, on the grid of a case set."""

import io
from dataclasses import dataclass

import nrrd
import numpy as np
from scipy import ndimage

from Testing.benchmarks.generators.sources import ATLAS, Clone

LABEL_FOLDER = "slicer/volumes/labels"
SKIN = 3
NOT_BRAIN = (77, 215, 85, 3008, 3011, 3012)
LABELS = {
    "Brainstem": [35, 40, 61, 19, 66, 71, 79, 84, 3020, 3021, 3022, 3023],
    "Optic": [85, 77, 215, 78, 216],
    "Hippocampi": [17, 53],
    "Brain": [label for label in range(2, 4000) if label not in NOT_BRAIN],
    "Left putamen and pallidum": [12, 13, 25],
    "Left thalamus": list(range(509, 526, 2)),
}


@dataclass(frozen=True)
class Grid:
    """Cubic voxels along the LPS axes."""

    origin_mm: tuple
    step_mm: float
    shape: tuple

    def index_of(self, point_mm):
        return np.round((np.asarray(point_mm) - self.origin_mm) / self.step_mm).astype(int)

    def positions_mm(self, cut):
        return np.moveaxis(np.mgrid[cut], 0, -1) * self.step_mm + self.origin_mm

    def voxels_in(self, cc):
        return round(cc * 1000 / self.step_mm**3)


FINE_GRID = Grid((-79.2, -108.6, -88.2), 0.6, (265, 363, 284))  # without the neck, since no beam comes from below


class LabelMap:
    def __init__(self, clones, name):
        file = io.BytesIO(Clone(clones, ATLAS).read(f"{LABEL_FOLDER}/{name}.nrrd"))
        self._header = nrrd.read_header(file)
        self._labels = nrrd.read_data(self._header, file)

    def mask(self, labels, grid, blur_voxels, level):
        """Some labels, or all if None. They are blurred, so that the atlas's own voxels leave no steps."""
        mask = np.isin(self._labels, labels) if labels else self._labels > 0
        blurred = ndimage.gaussian_filter(mask.astype("f4"), blur_voxels)
        to_index = np.linalg.inv(self._header["space directions"].T)
        start = to_index @ (grid.origin_mm - self._header["space origin"])
        return ndimage.affine_transform(blurred, to_index * grid.step_mm, start, grid.shape, order=1) > level


@dataclass(frozen=True)
class Head:
    grid: Grid
    masks: dict

    def __getitem__(self, name):
        return self.masks[name]

    def union(self, *names):
        return np.any([self.masks[name] for name in names], axis=0)

    def thinned_to(self, step_mm):
        """The same head on a coarser grid, by its nearest voxels."""
        picks = [np.round(np.arange(0, size - 1, step_mm / self.grid.step_mm)).astype(int) for size in self.grid.shape]
        grid = Grid(self.grid.origin_mm, step_mm, tuple(map(len, picks)))
        return Head(grid, {name: mask[np.ix_(*picks)] for name, mask in self.masks.items()})


def filled_by_plane(mask):
    return np.stack([ndimage.binary_fill_holes(mask[:, :, k]) for k in range(mask.shape[2])], axis=-1)


def fine_head(clones):
    def mask_of(label_map, labels):
        return label_map.mask(labels, FINE_GRID, blur_voxels=0.6, level=0.45)

    atlas = LabelMap(clones, "hncma-atlas")
    masks = {name: mask_of(atlas, labels) for name, labels in LABELS.items()}
    without_sulci = ndimage.uniform_filter(masks["Brain"].astype("f4"), 9) > 0.4
    masks["Brain"] = filled_by_plane(without_sulci) | masks["Brainstem"]
    masks["Brainstem"] = filled_by_plane(masks["Brainstem"])
    masks["Skull"] = filled_by_plane(mask_of(LabelMap(clones, "skin"), [SKIN]) | masks["Brain"])
    return Head(FINE_GRID, masks)

"""What the synthetic targets are shaped with. A field is a number at each voxel, which is lowest inside a shape."""

import zlib

import numpy as np
from scipy import ndimage

THINNING = 4  # of the grid on which metastases are placed


class Box:
    """A cube of the head's grid round a point, in which one lesion is shaped. `mm` is each voxel's offset from it."""

    def __init__(self, head, centre_mm, half_mm=30):
        self._grid = head.grid
        centre, half = head.grid.index_of(centre_mm), round(half_mm / head.grid.step_mm)
        self.cut = tuple(map(slice, np.maximum(centre - half, 0), np.minimum(centre + half + 1, head.grid.shape)))
        self.mm = head.grid.positions_mm(self.cut) - centre_mm
        self.x, self.y, self.z = np.moveaxis(self.mm, -1, 0)

    def distance_mm(self, mask):
        """From each voxel's centre to the nearest of a mask of the whole grid."""
        return ndimage.distance_transform_edt(~mask[self.cut], self._grid.step_mm)

    def is_clear_of(self, mask, gap_mm):
        return self.distance_mm(mask) > gap_mm + self._grid.step_mm / 2

    def blob(self, random, radii_mm, lobes=0.08, lobe_mm=3.0, offset_mm=(0, 0, 0)):
        """A field that is under 1 inside a bumpy ellipsoid."""
        noise = ndimage.gaussian_filter(random.standard_normal(self.x.shape), lobe_mm / self._grid.step_mm, mode="wrap")
        return self.ellipsoid(offset_mm, radii_mm) * np.exp(lobes * noise / noise.std())

    def ellipsoid(self, centre_mm, radii_mm):
        return np.linalg.norm((self.mm - centre_mm) / radii_mm, axis=-1)

    def rod(self, start_mm, end_mm, radius_mm):
        """A field that is under 1 inside a rod with round ends."""
        length_mm = np.subtract(end_mm, start_mm, dtype=float)
        share = np.clip((self.mm - start_mm) @ length_mm / (length_mm @ length_mm), 0, 1)
        return np.linalg.norm(self.mm - start_mm - share[..., None] * length_mm, axis=-1) / radius_mm

    def ball(self, centre_mm, radius_mm):
        return np.linalg.norm(self.mm - centre_mm, axis=-1) <= radius_mm

    def most_central(self, allowed):
        """A mask of one voxel."""
        distance_mm = np.where(allowed, np.linalg.norm(self.mm, axis=-1), np.inf)
        return distance_mm == distance_mm.min()

    def lowest(self, field, cc, allowed=True):
        """A mask of the given volume."""
        field, count = np.where(allowed, field, np.inf), self._grid.voxels_in(cc)
        return field < np.partition(field.ravel(), count)[count]

    def placed(self, mask):
        """The largest piece of a mask, on the whole grid."""
        pieces, _ = ndimage.label(mask)
        whole = np.zeros(self._grid.shape, bool)
        whole[self.cut] = pieces == np.bincount(pieces[mask]).argmax()
        return whole

    def lesion(self, field, cc, allowed=True):
        return self.placed(self.lowest(field, cc, allowed))


class Sites:
    """A coarse grid of places for metastases, with their distances from what they must avoid."""

    def __init__(self, head):
        def distance_mm(mask):
            return ndimage.distance_transform_edt(~mask[cut], THINNING * head.grid.step_mm)

        cut = tuple(slice(0, size, THINNING) for size in head.grid.shape)
        self.positions_mm = head.grid.positions_mm(cut)
        self.depth_mm = distance_mm(~head["Brain"])
        self.to_organs_mm = distance_mm(head.union("Brainstem", "Optic", "Hippocampi"))
        self.to_hippocampi_mm = distance_mm(head["Hippocampi"])

    def distance_mm(self, point_mm):
        return np.linalg.norm(self.positions_mm - point_mm, axis=-1)


def metastasis(box, random, cc):
    return box.lesion(box.blob(random, random.uniform(0.85, 1.15, 3), 0.05), cc)


def shaped(recipe, head, seed):
    """A case's masks and protocol. Its random numbers follow from its function's name, so rename none of them."""
    function, *settings = recipe
    random = np.random.default_rng([seed, zlib.crc32(function.__name__.encode())])
    return function(head, random, *settings)

"""Draws a head in the Leksell box, as a CT or an MR. It shares no geometry with the code that finds the box."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid, Volume

SIDE_RODS = [
    ((x, y_top, 40), (x, y_foot, 160)) for x in (5, 195) for y_top, y_foot in ((40, 40), (160, 160), (40, 160))
]
RUNGS = [((x, 40, z), (x, 160, z)) for x in (5, 195) for z in (40, 160)]  # an MR's tubes form a closed square
FRONT_RODS = [((top, 215, 40), (foot, 215, 160)) for top, foot in ((40, 40), (160, 160), (40, 160))]
SLICE_AXIS = {"axial": 2, "coronal": 1, "sagittal": 0}
HEAD_POINTS = 100.0 + 70 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


@dataclass(frozen=True)
class Scan:
    ct: bool = False
    tilt_deg: tuple = (0, 0, 0)
    centre_mm: tuple = (0.3, -0.2, 0.4)  # of the frame, in LPS
    plane: str = "axial"
    pixel_mm: float = 1.0
    slice_mm: float = 2.0
    z_range_mm: tuple = (-70, 70)
    half_width_mm: float = 125
    rod_mm: float = 0  # the diameter; by default 1.2 in a CT and 3 in an MR
    noise: float = 0.02  # of a rod's brightness in an MR; times 500 HU in a CT
    rods: tuple = tuple(SIDE_RODS)
    plate_hu: float = 120
    third_plate: bool = False
    bubbles: int = 0
    spots: int = 0
    ghost_mm: float = 0
    seed: int = 0

    @property
    def image_to_leksell(self):
        turn = np.diag([1.0, -1, -1]) @ Rotation.from_euler("xyz", self.tilt_deg, degrees=True).as_matrix()
        return np.block([[turn, (100 - turn @ self.centre_mm)[:, None]], [np.zeros(3), 1]])

    def error_mm(self, image_to_leksell):
        """The worst over the head."""
        there_and_back = np.array(image_to_leksell) @ np.linalg.inv(self.image_to_leksell)
        return np.linalg.norm(
            HEAD_POINTS @ there_and_back[:3, :3].T + there_and_back[:3, 3] - HEAD_POINTS, axis=1
        ).max()

    def image(self):
        random, grid = np.random.default_rng(self.seed), self._grid()
        matrix = self.image_to_leksell
        in_frame = Grid(grid.shape, matrix[:3, :3] @ grid.origin_mm + matrix[:3, 3], grid.axes_mm @ matrix[:3, :3].T)
        index = np.indices(grid.shape, np.float32, sparse=True)
        x, y, z = (
            sum(float(step) * own for step, own in zip(steps, index, strict=True)) + float(start)
            for steps, start in zip(in_frame.axes_mm.T, in_frame.origin_mm, strict=True)
        )
        head = ((x - 100) / 76) ** 2 + ((y - 100) / 92) ** 2 + ((z - 105) / 85) ** 2
        rods = [*self.rods, *(FRONT_RODS if self.third_plate else []), *(RUNGS if self.rods and not self.ct else [])]
        filled = _filled(in_frame, rods, self.rod_mm or (1.2 if self.ct else 3.0))
        for _ in range(self.bubbles):
            top, foot = np.array(self.rods[random.integers(len(self.rods))])
            middle = top + random.uniform(0.2, 0.8) * (foot - top) + random.normal(0, 0.7, 3)
            filled *= 1 - _filled(in_frame, [(middle, middle + (foot - top) * random.uniform(0.01, 0.06))], 4.0)
        places = random.uniform((0, 20, 30), (200, 180, 170), (self.spots, 3))
        spots = _filled(in_frame, [(place, place + np.array([0, 0, random.uniform(1, 30)])) for place in places], 3.0)
        if self.ct:
            plates = (np.abs(np.abs(x - 100) - 95) < 3) & (np.abs(y - 100) < 70) & (np.abs(z - 100) < 70)
            values = np.select([head < 0.8, head < 0.93, head < 1, plates], [30, 1100, 20, self.plate_hu], -1000)
            values = values + 3500 * filled + 2500 * spots + 500 * self.noise * random.standard_normal(grid.shape, "f")
            return Volume(values.astype(np.int16), grid)
        if self.ghost_mm:
            filled += 0.3 * np.roll(filled, round(self.ghost_mm / self.pixel_mm), axis=1)
        values = np.select([head < 0.8, head < 0.9, head < 1], [0.5, 0.1, 0.9], 0).astype("f") + filled + spots
        real, imaginary = self.noise * random.standard_normal((2, *grid.shape), "f")
        return Volume((1000 * np.hypot(values + real, imaginary)).astype(np.int16), grid)

    def _grid(self):
        order = [SLICE_AXIS[self.plane], *(axis for axis in (2, 1, 0) if axis != SLICE_AXIS[self.plane])]
        low = np.array([-self.half_width_mm, -self.half_width_mm, self.z_range_mm[0]], float)
        high = np.array([self.half_width_mm, self.half_width_mm, self.z_range_mm[1]], float)
        steps = np.array([self.slice_mm, self.pixel_mm, self.pixel_mm])
        shape = tuple(int(count) for count in (high - low)[order] / steps + 1)
        return Grid(shape, low, np.eye(3)[order] * steps[:, None])


def _filled(grid, rods, diameter_mm):
    """The share of each voxel that the rods fill, from a cloud of points in each."""
    shares = np.zeros(grid.shape, np.float32)
    radius = np.sqrt((np.arange(150) + 0.5) / 150) * diameter_mm / 2
    for top, foot in np.array(rods, float).reshape(-1, 2, 3):
        length_mm = np.linalg.norm(foot - top)
        along = np.arange(0.05, length_mm, 0.1)[:, None]
        angle = 2.39996 * np.arange(150) + 17 * along
        across = np.linalg.svd([foot - top])[2][1:]
        points = top + (along / length_mm)[..., None] * (foot - top)
        points = points + np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1) @ across
        voxels = np.rint(grid.index_of(points.reshape(-1, 3))).astype(int)
        voxels = voxels[((voxels >= 0) & (voxels < grid.shape)).all(axis=1)]
        np.add.at(shares, tuple(voxels.T), np.float32(np.pi * diameter_mm**2 / 4 * 0.1 / 150 / grid.voxel_mm3))
    return np.minimum(shares, 1)

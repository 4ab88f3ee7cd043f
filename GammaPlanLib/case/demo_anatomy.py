"""The structures of the demo cases, from ellipsoids and tubes. All share one lattice, as if drawn on one image.

Positions are LPS millimetres: x to the patient's left, y to the back, z up.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask, Point

MARGIN_MM = 1.5
VOXEL_MM = 0.75
_RED, _ORANGE, _GREEN, _YELLOW = (0.84, 0.15, 0.16), (0.9, 0.6, 0.0), (0.0, 0.62, 0.45), (0.94, 0.89, 0.26)
_SKIN, _PINK, _SKY, _BLUE = (0.85, 0.75, 0.6), (0.8, 0.6, 0.7), (0.34, 0.71, 0.91), (0.0, 0.45, 0.7)
_METASTASES: tuple[tuple[Point, Point], ...] = (  # centre and radii
    ((36, -30, 44), (8.0, 7.0, 6.5)),
    ((-38, 44, 48), (5.5, 6.0, 5.0)),
    ((26, 52, -26), (4.5, 4.0, 4.0)),
    ((-48, -4, 4), (3.0, 3.2, 2.8)),
    ((14, 72, 26), (2.2, 2.0, 2.0)),
)


def tumour_case() -> list[Structure]:
    """A lobed tumour that presses on the brainstem from the patient's left."""
    grid = _grid((-14, -6, -56), (34, 34, 4))
    tumour = _ellipsoid(grid, (16, 12, -24), (7.5, 6.5, 6)) | _ellipsoid(grid, (22.5, 8.5, -25.5), (5, 3.5, 3.5))
    planned = ndimage.distance_transform_edt(~tumour, sampling=VOXEL_MM) <= MARGIN_MM + VOXEL_MM / 4
    brainstem = _ellipsoid(grid, (0, 16, -26), (11, 12, 28)) & ~tumour
    return [
        _skull(),
        _structure("GTV", tumour, grid, _ORANGE),
        _structure("PTV", planned, grid, _RED),
        _structure("Brainstem", brainstem, grid, _GREEN),
        *_eyes(),
    ]


def metastases_case() -> list[Structure]:
    """Five lesions, from a lobed one of 1.6 cc in the left frontal lobe to a speck in the occipital lobe."""
    lesions = []
    for number, (centre_mm, radii_mm) in enumerate(_METASTASES, 1):
        centre, radii = np.array(centre_mm, float), np.array(radii_mm)
        grid = Grid.around(np.array([centre - 2 * radii, centre + 2 * radii]), VOXEL_MM)
        bud = _ellipsoid(grid, centre + radii * (0.6, 0.4, -0.2), 0.6 * radii)
        lesions.append(_structure(f"Met {number}", _ellipsoid(grid, centre, radii) | bud, grid, _RED))
    return [_skull(), *lesions, _brain(), _brainstem(), _optic_pathway(), *_eyes()]


def pituitary_case() -> list[Structure]:
    """An adenoma that fills the sella, reaches into the left cavernous sinus, and rises towards the chiasm."""
    grid = _grid((-12, -32, -28), (20, -8, -2))
    in_sella = _ellipsoid(grid, (0, -20, -15.5), (7, 6, 5))
    in_sinus = _ellipsoid(grid, (7.5, -19, -16.5), (5.5, 5.5, 4))
    dome = _ellipsoid(grid, (0.5, -20, -11), (5, 4.5, 4))
    adenoma = _structure("Adenoma", _rounded(in_sella | in_sinus | dome), grid, _RED)
    return [_skull(), adenoma, _optic_pathway(), _brainstem(), *_eyes()]


def trigeminal_case() -> list[Structure]:
    """The left nerve where it crosses the cistern, from the pons forwards to Meckel's cave."""
    grid = _grid((6, -14, -32), (24, 12, -16))
    nerve = _tube(grid, [(12, 8, -25), (15, 1, -24), (17, -7, -24.5)], 1.7) & ~_brainstem_on(grid)
    return [_skull(), _structure("Trigeminal nerve", nerve, grid, _RED), _brainstem(), *_eyes()]


def _skull() -> Structure:
    grid = _grid((-76, -91, -72), (76, 101, 92))
    return _structure("Skull", _ellipsoid(grid, (0, 5, 10), (76, 96, 82)), grid, _SKIN)


def _eyes() -> list[Structure]:
    grid = _grid((-48, -80, -20), (48, -48, 12))
    return [
        _structure("Left eye", _ellipsoid(grid, (30, -64, -4), (11, 11, 11)), grid, _SKY),
        _structure("Right eye", _ellipsoid(grid, (-30, -64, -4), (11, 11, 11)), grid, _BLUE),
    ]


def _brain() -> Structure:
    """The hemispheres, the temporal lobes and the cerebellum."""
    grid = _grid((-68, -76, -48), (68, 92, 84))
    brain = _ellipsoid(grid, (0, 8, 34), (63, 80, 47)) | _ellipsoid(grid, (0, 50, -18), (48, 32, 26))
    for side in (1, -1):
        brain |= _ellipsoid(grid, (side * 42, 8, 2), (23, 50, 25))
    return _structure("Brain", brain, grid, _PINK)


def _brainstem() -> Structure:
    grid = _grid((-20, -6, -66), (20, 36, 14))
    return _structure("Brainstem", _brainstem_on(grid), grid, _GREEN)


def _brainstem_on(grid: Grid) -> Mask:
    midbrain = _ellipsoid(grid, (0, 13, -4), (13, 11, 13))
    pons = _ellipsoid(grid, (0, 13, -25), (16, 13, 15))
    medulla = _tube(grid, [(0, 18, -36), (0, 24, -54)], 7.5)
    return midbrain | pons | medulla


def _optic_pathway() -> Structure:
    """From behind each eye through the chiasm, and round the midbrain."""
    grid = _grid((-32, -58, -10), (32, 12, 8))
    pathway = _ellipsoid(grid, (0, -19, -2.5), (7, 4, 2))
    for side in (1, -1):
        nerve = [(side * 26, -52, -4), (side * 13, -32, -4), (side * 4, -20, -2.5)]
        tract = [(side * 4, -18, -2.5), (side * 13, -6, 0), (side * 20, 8, 2)]
        pathway |= _tube(grid, nerve, 2.0) | _tube(grid, tract, 1.8)
    return _structure("Optic pathway", pathway, grid, _YELLOW)


def _structure(name: str, mask: Mask, grid: Grid, colour: tuple[float, float, float]) -> Structure:
    return Structure(name, VoxelShape.from_mask(mask, grid), colour=colour)


def _grid(low_mm: Point, high_mm: Point) -> Grid:
    return Grid.around(np.array([low_mm, high_mm], float), VOXEL_MM)


def _ellipsoid(grid: Grid, centre_mm: Point | Floats, radii_mm: Point | Floats) -> Mask:
    index = np.ogrid[tuple(slice(size) for size in grid.shape)]
    x, y, z = ((grid.origin_mm[n] + VOXEL_MM * index[n] - centre_mm[n]) / radii_mm[n] for n in range(3))
    return np.asarray(x**2 + y**2 <= 1 - z**2)


def _tube(grid: Grid, path_mm: Sequence[Point], radius_mm: float) -> Mask:
    """All within a distance of the straight pieces of a path."""
    points_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    tube = np.zeros(grid.shape, bool)
    for start_mm, end_mm in pairwise(np.array(path_mm, float)):
        along_mm = end_mm - start_mm
        share = np.clip((points_mm - start_mm) @ along_mm / (along_mm @ along_mm), 0, 1)
        nearest_mm = start_mm + share[..., None] * along_mm
        tube |= np.linalg.norm(points_mm - nearest_mm, axis=-1) <= radius_mm
    return tube


def _rounded(mask: Mask) -> Mask:
    """Without the creases in which lobes meet."""
    return np.asarray(ndimage.gaussian_filter(mask.astype(float), 1.0 / VOXEL_MM) >= 0.45)

"""`paper-cases`: stand-ins for the seven cases of Table III of Ghobadi et al. (2013), whose patients are not public.

Real tumour outlines are scaled to the table's GTV volumes, grown to its PTV volumes, and slid against the atlas's
brainstem until the overlap is the table's. The seed picks the outlines.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from Testing.benchmarks.generators.atlas import Grid, LabelMap, filled_by_plane
from Testing.benchmarks.generators.case_files import write_case
from Testing.benchmarks.generators.sources import (
    ALLOWED_SUBJECTS,
    SCHWANNOMAS,
    Clone,
    clinical_contours,
    even_planes_mm,
)
from Testing.benchmarks.scorers.points import inside_loop

GRID = Grid((-90.0, -105.0, -105.0), 0.75, (241, 301, 281))
HALF_BOX = 56  # voxels round a target's centre
PIXEL_MM, BORDER_MM, BORDER_PLANES = 0.25, 12, 8  # of the mask in which an outline is first drawn
PONS, MIDBRAIN, MEDULLA = 35, 40, 61
OTHER_ORGANS = {"OpticChiasm": [85], "Eye_L": [4027], "Eye_R": [4028]}
BRAINSTEM_LIMIT = 1.08  # of the prescription


@dataclass(frozen=True)
class Target:
    suffix: str
    gtv_cc: float
    ptv_cc: float
    in_brainstem_percent: float | None = None
    from_pons_mm: tuple | None = None  # for a target that is clear of the brainstem

    @property
    def side(self):
        """1 on the patient's left, and -1 on the right."""
        return -1 if self.suffix == "_a" else 1


# The total Gy, the fractions and the targets. The paper gives no fractions for 50 Gy; 25 are assumed.
TABLE_III = {
    1: (50, 25, [Target("", 8.56, 18.51, 10.2)]),
    2: (24, 3, [Target("_a", 17.72, 25.87, None, (34, -22, 62)), Target("_b", 11.71, 17.57, None, (-30, 42, 55))]),
    3: (12, 1, [Target("", 1.28, 2.16, 4.9)]),
    4: (
        24,
        3,
        [
            Target("_a", 0.85, 1.80, None, (-42, 22, 30)),
            Target("_b", 25.81, 34.36, None, (28, 36, 58)),
            Target("_c", 5.66, 8.75, None, (-26, -38, 68)),
        ],
    ),
    5: (50, 25, [Target("", 5.08, 12.33, 12.8)]),
    6: (50, 25, [Target("", 13.06, 56.49, 10.9)]),
    7: (15, 1, [Target("_a", 0.19, 0.50, 37.7), Target("_b", 2.71, 4.37, 23.0)]),
}


class Tumour:
    """A clinical outline as a smooth signed distance round its centroid, mirrored to the left side if need be."""

    def __init__(self, loops_mm, planes_mm):
        corners_mm = np.vstack(loops_mm)[:, :2]
        low_mm = corners_mm.min(axis=0) - BORDER_MM
        size = ((corners_mm.max(axis=0) + BORDER_MM - low_mm) / PIXEL_MM).astype(int)
        mask = np.zeros((*size, len(planes_mm) + 2 * BORDER_PLANES), bool)
        for loop_mm in loops_mm:
            plane = BORDER_PLANES + np.abs(planes_mm - loop_mm[0, 2]).argmin()
            mask[:, :, plane] ^= inside_loop((loop_mm[:, :2] - low_mm) / PIXEL_MM, *map(np.arange, size))
        self._spacing_mm = np.array([PIXEL_MM, PIXEL_MM, np.diff(planes_mm).mean()])
        outside_mm, inside_mm = (ndimage.distance_transform_edt(part, self._spacing_mm) for part in (~mask, mask))
        self._distance_mm = ndimage.gaussian_filter(outside_mm - inside_mm, 0.6 / self._spacing_mm)
        self._centroid = np.array(ndimage.center_of_mass(mask))
        self._side = 1 if low_mm[0] + self._centroid[0] * PIXEL_MM > 0 else -1
        self.cc = mask.sum() * self._spacing_mm.prod() / 1000

    def distance_mm(self, offsets_mm):
        index = offsets_mm * [self._side, 1, 1] / self._spacing_mm + self._centroid
        return ndimage.map_coordinates(self._distance_mm, np.moveaxis(index, -1, 0), order=1, cval=99)


def _tumours(clone, subjects):
    for subject in subjects:
        contours = clinical_contours(clone, subject)
        loops_mm = next((loops for name, loops in contours.items() if name in ("TV", "AN")), None)
        planes_mm = even_planes_mm(loops_mm, at_least=8, tolerance_mm=0.2) if loops_mm else None
        if planes_mm is not None:
            yield Tumour(loops_mm, planes_mm)


def _lowest(field, cc):
    count = GRID.voxels_in(cc)
    return field <= np.partition(field.ravel(), count)[count]


def _gtv_and_ptv(tumour, target):
    """Their masks in a box round the target's centre."""
    along_mm = GRID.step_mm * np.arange(-HALF_BOX, HALF_BOX + 1)
    box_mm = np.stack(np.meshgrid(along_mm, along_mm, along_mm, indexing="ij"), axis=-1)
    scale = (target.gtv_cc / tumour.cc) ** (1 / 3)
    gtv = _lowest(tumour.distance_mm(box_mm * [target.side, 1, 1] / scale), target.gtv_cc)
    from_gtv = ndimage.gaussian_filter(ndimage.distance_transform_edt(~gtv), 0.6)
    return gtv, _lowest(from_gtv, target.ptv_cc) | gtv


def _cells(voxels, centre_mm):
    return tuple((voxels - HALF_BOX + GRID.index_of(centre_mm)).T)


def _centre_mm(target, gtv, ptv, brainstem, pons_mm):
    if target.from_pons_mm:
        return pons_mm + target.from_pons_mm
    offsets_mm = [(target.side * x, y, -2) for x in np.arange(6, 48, GRID.step_mm) for y in (0, 1.5, 3)]
    tries_mm, margin = pons_mm + offsets_mm, np.argwhere(ptv & ~gtv)
    percent = np.array([100 * brainstem[_cells(margin, centre_mm)].sum() / ptv.sum() for centre_mm in tries_mm])
    deepest = percent.argmax()  # nearer to the midline, the GTV itself displaces the brainstem
    return tries_mm[deepest + np.abs(percent[deepest:] - target.in_brainstem_percent).argmin()]


def _placed(mask, centre_mm):
    whole = np.zeros(GRID.shape, bool)
    whole[_cells(np.argwhere(mask), centre_mm)] = True
    return whole


def _head(clones):
    """The organs' masks, and the middle of the pons."""

    def mask_of(label_map, labels=None):
        return label_map.mask(labels, GRID, blur_voxels=0.8, level=0.5)

    atlas = LabelMap(clones, "hncma-atlas")
    skull = filled_by_plane(ndimage.binary_fill_holes(mask_of(LabelMap(clones, "skin")) | mask_of(atlas)))
    closed = ndimage.binary_closing(mask_of(atlas, [PONS, MIDBRAIN, MEDULLA]), iterations=4)
    organs = {"Skull": skull, "Brainstem": ndimage.binary_fill_holes(closed)}
    organs |= {name: mask_of(atlas, labels) for name, labels in OTHER_ORGANS.items()}
    return organs, np.array(ndimage.center_of_mass(mask_of(atlas, [PONS]))) * GRID.step_mm + GRID.origin_mm


def build(folder, clones, seed=0):
    clone = Clone(clones, SCHWANNOMAS)
    organs, pons_mm = _head(clones)
    for case, (gy, fractions, targets) in TABLE_III.items():
        tumours = _tumours(clone, np.random.default_rng([seed, case]).permutation(ALLOWED_SUBJECTS))
        gtvs, ptvs = {}, {}
        for target in targets:
            large_enough = next(tumour for tumour in tumours if tumour.cc > min(target.gtv_cc / 3, 3))
            gtv, ptv = _gtv_and_ptv(large_enough, target)
            centre_mm = _centre_mm(target, gtv, ptv, organs["Brainstem"], pons_mm)
            gtvs[f"GTV{target.suffix}"], ptvs[f"PTV{target.suffix}"] = _placed(gtv, centre_mm), _placed(ptv, centre_mm)
        brainstem = organs["Brainstem"] & ~np.any(list(gtvs.values()), axis=0)
        protocol = {
            "fractions": fractions,
            "external": "Skull",
            "dose_rate_gy_per_min": 3.5,
            "targets": [{"ptv": ptv, "gtv": gtv, "prescription_gy": gy} for ptv, gtv in zip(ptvs, gtvs, strict=True)],
            "organs": [{"name": "Brainstem", "max_gy": round(BRAINSTEM_LIMIT * gy, 2)}],
        }
        write_case(folder / f"case{case}", GRID, organs | {"Brainstem": brainstem} | ptvs | gtvs, protocol)

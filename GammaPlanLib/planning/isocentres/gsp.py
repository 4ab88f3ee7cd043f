"""Isocentres by grassfire and sphere-packing (Algorithms I and III)."""

import math
from collections.abc import Sequence
from typing import get_args

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region, RegionKind
from GammaPlanLib.anatomy.regions import artificial_regions
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.protocol import RegionSettings
from GammaPlanLib.physics.shots import COLLIMATORS_MM
from GammaPlanLib.planning.isocentres.candidates import Candidates, candidates_of
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, silent

CLOUD = 0.15  # the paper's f: a shot may be this much smaller or larger than its sphere
SHALLOW_PLACING = ("Ring", "BR")  # Table II; the other regions get regular GSP
ISOCENTRES_IN_1_CC = {"OT": 8.0, "Ring": 10.0, "T'": 14.0, "CV": 2.5, "BR": 10.0}  # grows as the volume's root


def regions_of(case: Case) -> tuple[Region, ...]:
    """Where organs overlap one another, the one with the lower limit has the overlap."""
    organs = sorted(case.organs, key=lambda organ: math.inf if organ.limits.max_gy is None else organ.limits.max_gy)
    settings = case.protocol.regions
    return artificial_regions(
        [target.ptv for target in case.targets],
        [organ.structure for organ in organs if not organ.limits.minus_targets],
        settings.ring_mm,
        settings.boundary_mm,
    )


def place_isocentres(
    regions: Sequence[Region], settings: RegionSettings, progress: Progress = silent
) -> tuple[Isocentre, ...]:
    """Algorithm I: each region in turn, in the order given."""
    _check_names(regions, settings)
    targets = list(dict.fromkeys(region.target for region in regions))
    isocentres: list[Isocentre] = []
    spheres: list[Floats] = []
    for number, target in enumerate(targets):
        progress(number / len(targets), "Placing isocentres")
        own = [region for region in regions if region.target == target]
        pieces = list(candidates_of(own))
        for region in own:
            parts = [piece for piece in pieces if piece.region is region]
            for part, count in zip(parts, _counts(region, parts, settings), strict=True):
                placed = _modified_gsp(part, count, spheres)
                spheres += placed
                isocentres += [Isocentre((x, y, z), region.name) for x, y, z in (s[:3].tolist() for s in placed)]
    progress(1.0, "Placing isocentres")
    return tuple(isocentres)


def _check_names(regions: Sequence[Region], settings: RegionSettings) -> None:
    known = [*get_args(RegionKind), *(region.name for region in regions)]
    for name, _ in settings.isocentres:
        if name not in known:
            raise InputError(
                f"The number of isocentres is set for '{name}', but no region has that name. "
                f"Use a kind of region or a name: {', '.join(known)}."
            )


def _counts(region: Region, parts: list[Candidates], settings: RegionSettings) -> list[int]:
    """M for the region's part in each lesion: from its volume, or a share of the user's number."""
    by_volume = np.array([ISOCENTRES_IN_1_CC[region.kind] * math.sqrt(part.volume_mm3 / 1000) for part in parts])
    room = np.array([len(part.points_mm) for part in parts])
    chosen = dict(settings.isocentres)
    wanted = chosen.get(region.name, chosen.get(region.kind))
    if wanted is None:
        return [int(count) for count in np.minimum(np.ceil(by_volume), room)]
    if wanted > room.sum():
        raise InputError(
            f"The region '{region.name}' has room for {room.sum()} isocentres, not {wanted}. Ask for fewer."
        )
    counts = np.zeros(len(parts), int)
    for _ in range(wanted):
        counts[np.where(counts < room, by_volume / (counts + 1e-3), -1).argmax()] += 1
    return [int(count) for count in counts]


def _modified_gsp(voxels: Candidates, count: int, earlier: list[Floats]) -> list[Floats]:
    """Algorithm III. Returns spheres as x, y, z and radius.

    Taking a sphere out of a region lowers each voxel's depth to at most its distance from that sphere,
    so the grassfire need not be run again.
    """
    points_mm, depth_mm = voxels.points_mm, voxels.depth_mm.astype(float)
    spheres = _nearby(earlier, points_mm)
    first = len(spheres)
    apart_mm = np.full(len(points_mm), 2.0 * max(COLLIMATORS_MM))
    for sphere in spheres:
        apart_mm = np.minimum(apart_mm, _distance_mm(points_mm, sphere))
    for _ in range(count):
        free = apart_mm > 1e-6
        if not free.any():  # the voxels of a tiny target, all taken by another one that overlaps it
            break
        deepest_mm = depth_mm[free].max()
        radius_mm = max((d for d in COLLIMATORS_MM if (1 - CLOUD) * d <= 2 * deepest_mm), default=COLLIMATORS_MM[0]) / 2
        level_mm = min(radius_mm, deepest_mm) if voxels.region.kind in SHALLOW_PLACING else deepest_mm
        off_level_mm = np.where(free, np.abs(depth_mm - level_mm), np.inf)
        layer = np.flatnonzero(off_level_mm <= off_level_mm.min() + voxels.layer_mm / 2)
        best = layer[_score(voxels, layer, radius_mm, spheres, apart_mm[layer]).argmax()]
        spheres.append(np.append(points_mm[best], radius_mm))
        from_centre_mm = _distance_mm(points_mm, spheres[-1])
        depth_mm, apart_mm = np.minimum(depth_mm, from_centre_mm - radius_mm), np.minimum(apart_mm, from_centre_mm)
    return spheres[first:]


def _score(voxels: Candidates, layer: Integers, radius_mm: float, spheres: list[Floats], apart_mm: Floats) -> Floats:
    """Section 2.A.2: near the boundary, in irregular parts, clear of earlier shots, and with little spill."""
    boundary_mm = voxels.boundary_mm[layer]
    nearness = radius_mm / np.maximum(boundary_mm, radius_mm)
    cap = np.clip(1 - boundary_mm / ((1 - CLOUD) * radius_mm), 0, 1)
    spill = cap**2 * (3 - cap) / 4  # the share of a sphere beyond a plane
    spread = apart_mm / apart_mm.max()
    overlap = _overlap(voxels.points_mm[layer], radius_mm, np.array(spheres)) if spheres else 0.0
    return np.asarray(0.5 * nearness + 0.5 * voxels.irregularity[layer] + 2 * spread - overlap - 2 * spill)


def _overlap(points_mm: Floats, radius_mm: float, spheres: Floats) -> Floats:
    """The share of a new sphere that lies in each earlier one, summed."""
    squared = (points_mm**2).sum(axis=1)[:, None] + (spheres[:, :3] ** 2).sum(axis=1) - 2 * points_mm @ spheres[:, :3].T
    row, column = np.nonzero(squared < (radius_mm + spheres[:, 3]) ** 2)
    total, gap = radius_mm + spheres[column, 3], np.abs(radius_mm - spheres[column, 3])
    apart = np.maximum(np.sqrt(squared[row, column].clip(1e-12)), gap)
    lens = (total - apart) ** 2 * (apart**2 + 2 * apart * total - 3 * gap**2) / (16 * apart * radius_mm**3)
    return np.bincount(row, lens, len(points_mm)).astype(float)


def _nearby(spheres: list[Floats], points_mm: Floats) -> list[Floats]:
    if not spheres:
        return []
    rows, reach_mm = np.array(spheres), max(COLLIMATORS_MM)
    near = (rows[:, :3] > points_mm.min(axis=0) - reach_mm) & (rows[:, :3] < points_mm.max(axis=0) + reach_mm)
    return list(rows[near.all(axis=1)])


def _distance_mm(points_mm: Floats, sphere: Floats) -> Floats:
    offsets_mm = points_mm - sphere[:3]
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", offsets_mm, offsets_mm)))

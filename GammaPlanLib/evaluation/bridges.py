"""Bridges: lesions that one isodose joins, so that the healthy tissue between them gets that dose too."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.plan_dose import NECROSIS_GY

TOUCHING_MM = 0.5  # lesions with less tissue between them are one
SPECK_SHARE, MOST_PIECES = 0.001, 100  # of a target. Smaller pieces are a matter of drawing
PROBES, PATH_POINTS = 300, 200  # in a lesion, and between two
NAMED_BRIDGES = 3  # in one warning


class Lesion(NamedTuple):
    name: str  # as it is shown
    shape: Shape
    target: Target


class Bridge(NamedTuple):
    lesions: tuple[Lesion, ...]
    level_gy: float
    remark: str  # on that level


def bridge_warnings(judgement: Judgement, dose: Volume) -> Iterator[str]:
    """One for all bridges. `dose` is the judged dose on a grid."""
    bridges = bridges_in(judgement, dose)
    named = [f"{bridge.level_gy:g} Gy{bridge.remark} joins {_names(bridge)}" for bridge in bridges[:NAMED_BRIDGES]]
    if len(bridges) > NAMED_BRIDGES:
        named.append(f"and so on, for {len(bridges)} bridges in all")
    if bridges:
        yield f"A bridge of dose lies in the tissue between lesions: {'; '.join(named)}. Review the isodoses there."


def bridges_in(judgement: Judgement, dose: Volume) -> list[Bridge]:
    """By the lower prescription, or by 12 Gy in one fraction. Each group is given once, at its first level."""
    lesions = list(_lesions(judgement))
    if len(lesions) < 2:
        return []
    found: list[Bridge] = []
    for level_gy in sorted({lesion.target.prescription_gy for lesion in lesions}, reverse=True):
        for group in _joined([own for own in lesions if own.target.prescription_gy >= level_gy], dose, level_gy):
            if any(lesion.target.prescription_gy == level_gy for lesion in group):
                found.append(Bridge(group, level_gy, ", the lower prescription,"))
    for remark, single_dose in _single_doses(judgement, dose):
        found += [Bridge(group, NECROSIS_GY, remark) for group in _joined(lesions, single_dose, NECROSIS_GY)]
    bridges: list[Bridge] = []
    for bridge in found:
        is_known = any(set(bridge.lesions) <= set(other.lesions) for other in bridges)
        if not is_known and not _is_one_mass(judgement, [lesion.shape for lesion in bridge.lesions]):
            bridges.append(bridge)
    return bridges


def _lesions(judgement: Judgement) -> Iterator[Lesion]:
    for target in judgement.case.targets:
        whole = target.ptv.solid
        islands = [] if judgement.judge.sampler.tree(whole).is_connected else whole.islands()
        pieces = [piece for piece in islands if piece.volume_mm3 > SPECK_SHARE * whole.volume_mm3]
        pieces.sort(key=lambda piece: -piece.volume_mm3)
        if len(pieces) < 2:
            yield Lesion(f"'{target.name}'", whole, target)
            continue
        for number, piece in enumerate(pieces[:MOST_PIECES], 1):
            yield Lesion(f"piece {number} of '{target.name}'", piece, target)


def _single_doses(judgement: Judgement, dose: Volume) -> Iterator[tuple[str, Volume]]:
    """Where every target is treated once, the whole dose, as for V12. Otherwise that of each day with high doses."""
    case, plan = judgement.case, judgement.plan
    if case.is_single_dose:
        yield ("" if case.protocol.fractions == 1 else " over all days"), dose
    elif plan and not plan.is_uniform:
        highest_gy = max(target.prescription_gy / case.fractions_of(target) for target in case.targets)
        for kind in plan.kinds_of_day if highest_gy >= NECROSIS_GY / 2 else ():  # each takes a sum of its own
            day = kind.days[0]
            yield f" on day {day}", judgement.dose.shots[0].engine.on_grid(plan.one_day(day), dose.grid)
    elif plan or not case.protocol.has_unlike_fractions:
        fractions = plan.fractions if plan else case.protocol.fractions
        yield " in each fraction", Volume(dose.values / fractions, dose.grid)


def _joined(lesions: Sequence[Lesion], dose: Volume, level_gy: float) -> list[tuple[Lesion, ...]]:
    """The groups of lesions that reach into one connected part of an isodose's volume."""
    if len(lesions) < 2:
        return []
    parts, _ = ndimage.label(dose.values >= level_gy)
    groups: dict[int, list[Lesion]] = {}
    for lesion in lesions:
        points_mm = lesion.shape.samples(PROBES).points_mm
        index = np.rint(dose.grid.index_of(points_mm[dose.grid.covers(points_mm)])).astype(int)
        for part in np.unique(parts[tuple(index.clip(0, np.array(parts.shape) - 1).T)]).tolist():
            groups.setdefault(part, []).append(lesion)
    return [tuple(group) for part, group in groups.items() if part and len(group) > 1]


def _is_one_mass(judgement: Judgement, shapes: Sequence[Shape]) -> bool:
    """Whether they all touch or overlap, as a boost does its host, directly or through each other."""
    reached, apart = [shapes[0]], list(shapes[1:])
    while reached and apart:
        shape = reached.pop()
        touching = [other for other in apart if _gap_mm(judgement, shape, other) < TOUCHING_MM]
        apart = [other for other in apart if other not in touching]
        reached += touching
    return not apart


def _gap_mm(judgement: Judgement, one: Shape, other: Shape) -> float:
    """The tissue on the shortest way between their surfaces."""
    from scipy.spatial import KDTree  # a slow import, which most plans do not need

    ones_mm, others_mm = (judgement.judge.sampler.tree(shape).surface_mm() for shape in (one, other))
    distances_mm, nearest = KDTree(ones_mm).query(others_mm)
    closest = distances_mm.argmin()
    path_mm = np.linspace(ones_mm[nearest[closest]], others_mm[closest], PATH_POINTS)
    return float(distances_mm[closest] * np.mean(~one.contains(path_mm) & ~other.contains(path_mm)))


def _names(bridge: Bridge) -> str:
    *others, last = (lesion.name for lesion in bridge.lesions)
    return f"{', '.join(others)} and {last}"

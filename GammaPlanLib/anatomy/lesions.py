"""One structure that holds several lesions, taken apart."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.combined import union
from GammaPlanLib.anatomy.grid import boxes_meet
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.support.errors import InputError

PROBES = 20_000


def share_inside(shape: Shape, container: Shape) -> float:
    if not boxes_meet(shape.bounds_mm, container.bounds_mm):
        return 0.0
    samples = shape.samples(PROBES)
    return float(samples.mm3[container.contains(samples.points_mm)].sum() / samples.mm3.sum())


def lesions_of(pieces: Sequence[Shape], gtv: Structure | None) -> list[tuple[Shape, Shape | None]]:
    """Each piece of a PTV with the part of the GTV that belongs to it.

    They are ordered from the top of the head down, then front to back, then right to left,
    so that a lesion keeps its number however the file was stored.
    """
    pieces = sorted(pieces, key=_place)
    parts: list[list[Shape]] = [[] for _ in pieces]
    for part in gtv.solid.islands() if gtv else ():
        shares = [share_inside(part, piece) for piece in pieces]
        if gtv and not any(shares):
            x, y, z = part.bounds_mm.mean(axis=0)
            raise InputError(
                f"The piece of the GTV '{gtv.name}' at ({x:.0f}, {y:.0f}, {z:.0f}) mm lies in no piece of its PTV. "
                "Add it to the PTV, or erase it."
            )
        parts[int(np.argmax(shares))].append(part)
    return [(piece, union(own) if own else None) for piece, own in zip(pieces, parts, strict=True)]


def _place(shape: Shape) -> tuple[float, ...]:
    x, y, z = shape.bounds_mm.mean(axis=0).round(2)
    return (-z, y, x)

"""The changes that a hand makes to a list of shots. None of them touches a locked shot."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Shot
from GammaPlanLib.scene.nodes.shot_points import is_same_place
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError

Shots = tuple[Shot, ...]
COPY_SHIFT_MM = 1.0  # to the left, so that the copy can be seen and picked


def changed(shots: Shots, index: int, **changes: Any) -> Shots:
    if changes.get("seconds", MIN_SHOT_SECONDS) < MIN_SHOT_SECONDS:
        raise InputError(f"Shot {index + 1} would be too short. The unit delivers {MIN_SHOT_SECONDS:g} s or more.")
    return (*shots[:index], replace(shots[index], **changes), *shots[index + 1 :])


def with_copy(shots: Shots, index: int) -> Shots:
    left_mm, back_mm, up_mm = shots[index].position_lps_mm
    return (*shots, replace(shots[index], position_lps_mm=(left_mm + COPY_SHIFT_MM, back_mm, up_mm)))


def without(shots: Shots, index: int) -> Shots:
    return (*shots[:index], *shots[index + 1 :])


def at_points(shots: Shots, points: Sequence[tuple[int | None, Point]]) -> Shots:
    """One shot for each point: the one that it stood for, or for a new point one like the nearest."""
    placed = []
    for index, position_mm in points:
        shot = _nearest(shots, position_mm) if index is None else shots[index]
        has_moved = not is_same_place(shot.position_lps_mm, position_mm)
        placed.append(replace(shot, position_lps_mm=position_mm) if has_moved else shot)
    return tuple(placed)


def check(before: Shots, after: Shots, locked: Collection[Shot]) -> None:
    if not after:
        raise InputError("A plan needs at least one shot. Add another before you delete this one.")
    for number, shot in enumerate(before, 1):
        if shot in locked and shot not in after:
            raise InputError(f"Shot {number} is locked. Unlock it first.")


def _nearest(shots: Shots, position_mm: Point) -> Shot:
    return min(shots, key=lambda shot: math.dist(shot.position_lps_mm, position_mm))

"""The order of delivery: lesion by lesion, with a short way for the couch."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.physics.shots import Shot, positions_of
from GammaPlanLib.support.arrays import Floats, Integers


def in_short_path(all_shots: Sequence[Shot], labels: Integers) -> list[Shot]:
    """Shots with the same row of labels stay together."""
    groups = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    lesions = [[all_shots[n] for n in np.flatnonzero(groups == group).tolist()] for group in np.unique(groups)]
    centres_mm = np.reshape([positions_of(shots).mean(axis=0) for shots in lesions], (-1, 3))
    ordered: list[Shot] = []
    for number in short_path(centres_mm):
        shots = lesions[number]
        from_mm = np.array(ordered[-1].position_lps_mm) if ordered else None
        ordered += [shots[n] for n in short_path(positions_of(shots), from_mm)]
    return ordered


def short_path(points_mm: Floats, from_mm: Floats | None = None) -> Integers:
    """An order of the points: always to the nearest, and then parts of the way reversed while that shortens it."""
    count = len(points_mm)
    if count < 2:
        return np.arange(count)
    # Two more nodes stand for the ends. The last is no way from any point, and so is the first unless it is given.
    apart_mm = np.pad(np.linalg.norm(points_mm[:, None] - points_mm, axis=2), (0, 2))
    if from_mm is not None:
        apart_mm[count, :count] = apart_mm[:count, count] = np.linalg.norm(points_mm - from_mm, axis=1)
    way, left = [count], list(range(count))
    while left:
        way.append(left.pop(int(apart_mm[way[-1], left].argmin())))
    path = np.array([*way, count + 1])
    while True:
        starts, ends = path[:-1], path[1:]
        legs_mm = apart_mm[starts, ends]
        gains_mm = legs_mm[:, None] + legs_mm - apart_mm[np.ix_(starts, starts)] - apart_mm[np.ix_(ends, ends)]
        first, last = np.unravel_index(np.triu(gains_mm, 2).argmax(), gains_mm.shape)
        if last - first < 2 or gains_mm[first, last] < 1e-6:
            return path[1:-1]
        path[first + 1 : last + 1] = path[last:first:-1].copy()

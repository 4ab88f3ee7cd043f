"""Marching squares: the lines along which a picture crosses a level."""

import numpy as np

from GammaPlanLib.support.arrays import Floats, Integers


def isolines(values: Floats, level: float) -> list[Floats]:
    """Lines of (row, column) points. A loop repeats its first point; a line ends at the border or at NaN."""
    starts, ends = _segments(values, level)
    following = dict(zip(starts.tolist(), ends.tolist(), strict=True))
    lines = []
    for edge in [*sorted(following.keys() - following.values()), *following]:  # open lines first, from their loose ends
        if edge in following:
            edges = [edge]
            while (edge := following.pop(edge, -1)) >= 0:
                edges.append(edge)
            lines.append(_crossings(values, level, np.array(edges)))
    return lines


def _segments(values: Floats, level: float) -> tuple[Integers, Integers]:
    """The edges at which the line enters and leaves each cell. Edge 2n runs right from pixel n, and 2n + 1 down."""
    width, above = values.shape[1], values >= level
    first = above[:-1, :-1]
    row, column = np.nonzero((first != above[:-1, 1:]) | (first != above[1:, 1:]) | (first != above[1:, :-1]))
    pixel = row * width + column
    corners = values.ravel()[pixel[:, None] + [0, 1, width + 1, width]]  # clockwise
    known = ~np.isnan(corners).any(axis=1)
    inside, edges = corners[known] >= level, 2 * pixel[known, None] + [0, 3, 2 * width, 1]
    cell, side = np.nonzero(inside & ~np.roll(inside, -1, axis=1))
    steps = inside[cell[:, None], (side[:, None] + [2, 3, 4]) % 4].argmax(axis=1) + 1
    return edges[cell, side], edges[cell, (side + steps) % 4]


def _crossings(values: Floats, level: float, edges: Integers) -> Floats:
    pixel, down = np.divmod(edges, 2)
    row, column = np.divmod(pixel, values.shape[1])
    here, there = values[row, column], values[row + down, column + 1 - down]
    share = (level - here) / (there - here)
    return np.column_stack([row + share * down, column + share * (1 - down)])

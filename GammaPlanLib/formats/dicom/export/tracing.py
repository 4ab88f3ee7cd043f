"""The outlines of a stack of masks, along the pixels' edges, so that each encloses exactly its pixels.

A hole is joined to the outside by a slit of no width: DICOM's keyhole, which every reader takes for a hole.
"""

from collections.abc import Iterable

import numpy as np

from GammaPlanLib.support.arrays import Floats, Integers, Mask

_LINES_PER_ROW = 3  # a row's upper edge, then the two sides of a slit through the row
_SLIT_AT = 0.25  # of the row's height, clear of both its edge and its pixels' centres


def traced(planes: Iterable[Mask], size: tuple[int, int]) -> list[tuple[int, Floats]]:
    """Each loop with the number of its plane. Points are (row, column), with pixel centres at whole numbers."""
    # A place is one integer, made of plane, line, column, and whether the inside lies to its right.
    places = (1 << 20, _LINES_PER_ROW * (size[0] + 1), size[1] + 1, 2)
    edges = np.concatenate([_upright_edges(mask, number, places) for number, mask in enumerate(planes)])
    one_line = places[2] * places[3]
    corners = np.setxor1d(edges, edges + _LINES_PER_ROW * one_line, assume_unique=True)
    first, to_go = _loops(corners, places)
    top_left = corners[to_go == 0]
    if (holes := top_left[top_left % 2 == 0]).size:
        slit_ends = np.concatenate([holes, edges[np.searchsorted(edges, holes) - 1]])
        corners = np.sort(np.concatenate([corners, slit_ends + one_line, slit_ends + 2 * one_line]), kind="stable")
        first, to_go = _loops(corners, places)
    lengths = np.bincount(first, minlength=len(corners))
    starts = np.cumsum(lengths) - lengths
    corners[starts[first] + -to_go % lengths[first]] = corners.copy()
    plane, line, column, _ = np.unravel_index(corners, places)
    points = np.column_stack([line // _LINES_PER_ROW + _SLIT_AT * (line % _LINES_PER_ROW > 0), column]) - 0.5
    starts = starts[lengths > 0]
    return list(zip(plane[starts].tolist(), np.split(points, starts[1:]), strict=False))


def _upright_edges(mask: Mask, plane: int, places: tuple[int, ...]) -> Integers:
    """The upper end of every pixel side that parts inside from outside along a row, in reading order."""
    padded = np.zeros((mask.shape[0], mask.shape[1] + 2), bool)
    padded[:, 1:-1] = mask
    row, column = np.divmod(np.flatnonzero(padded[:, 1:] != padded[:, :-1]), places[2])
    entering = padded[row, column + 1].astype(np.intp)
    return np.asarray(np.ravel_multi_index((np.full(len(row), plane), _LINES_PER_ROW * row, column, entering), places))


def _loops(corners: Integers, places: tuple[int, ...]) -> tuple[Integers, Integers]:
    """For each corner, the top left one of its loop, and the steps to go until it is reached.

    Corners pair off along each line, and along each column. Each looks ahead twice as far in every round.
    """
    plane, _, column, entering = np.unravel_index(corners, places)
    upper, lower = np.argsort((plane * places[2] + column) * 2 + entering, kind="stable").reshape(-1, 2).T
    tail, head = np.where(entering[upper], [upper, lower], [lower, upper])
    links = np.empty(len(corners), np.intp)
    links[tail], links[head] = head, head ^ 1
    best, reach = np.arange(len(corners), dtype=np.int64) << 32, 1  # the lowest corner seen, and the steps to it
    while ((ahead := best[links] + reach) < best).any():
        best, links, reach = np.minimum(best, ahead), links[links], 2 * reach
    return best >> 32, best & 0xFFFFFFFF

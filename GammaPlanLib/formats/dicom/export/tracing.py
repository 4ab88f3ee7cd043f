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
    loops = _loops(corners, places)
    top_left = corners[[loop[0] for loop in loops]]
    if (holes := top_left[top_left % 2 == 0]).size:
        slit_ends = np.concatenate([holes, edges[np.searchsorted(edges, holes) - 1]])
        corners = np.sort(np.concatenate([corners, slit_ends + one_line, slit_ends + 2 * one_line]))
        loops = _loops(corners, places)
    plane, line, column, _ = np.unravel_index(corners, places)
    points = np.column_stack([line // _LINES_PER_ROW + _SLIT_AT * (line % _LINES_PER_ROW > 0), column]) - 0.5
    return [(int(plane[loop[0]]), points[loop]) for loop in loops]


def _upright_edges(mask: Mask, plane: int, places: tuple[int, ...]) -> Integers:
    """The upper end of every pixel side that parts inside from outside along a row, in reading order."""
    padded = np.zeros((mask.shape[0], mask.shape[1] + 2), bool)
    padded[:, 1:-1] = mask
    row, column = np.divmod(np.flatnonzero(padded[:, 1:] != padded[:, :-1]), places[2])
    entering = padded[row, column + 1].astype(np.intp)
    return np.asarray(np.ravel_multi_index((np.full(len(row), plane), _LINES_PER_ROW * row, column, entering), places))


def _loops(corners: Integers, places: tuple[int, ...]) -> list[Integers]:
    """The corners of each loop, from its top left one. Corners pair off along each line, and along each column."""
    plane, line, column, entering = np.unravel_index(corners, places)
    upper, lower = np.lexsort((line, entering, column, plane)).reshape(-1, 2).T
    tail, head = np.where(entering[upper], [upper, lower], [lower, upper])
    links = np.empty(len(corners), np.intp)
    links[tail], links[head] = head, head ^ 1
    following, loops = links.tolist(), []
    for start in range(len(corners)):
        if following[start] >= 0:
            loop, corner = [], start
            while following[corner] >= 0:
                loop.append(corner)
                following[corner], corner = -1, following[corner]
            loops.append(np.array(loop))
    return loops

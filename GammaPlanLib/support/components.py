"""The connected components of a graph. scipy finds them too, but takes a tenth of a small plan's time to load."""

import numpy as np

from GammaPlanLib.support.arrays import Integers


def components(count: int, one: Integers, other: Integers) -> Integers:
    """For each of `count` things, the lowest number among those that it is linked to."""
    root = np.arange(count)
    while (root[one] != root[other]).any():
        lower, higher = np.minimum(root[one], root[other]), np.maximum(root[one], root[other])
        np.minimum.at(root, higher, lower)
        while (root[root] != root).any():
            root = root[root]
    return root

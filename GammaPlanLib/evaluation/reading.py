"""What every kind of dose field answers when it is read in cells."""

from typing import NamedTuple

from GammaPlanLib.support.arrays import Floats


class Reading(NamedTuple):
    """The dose in cells, as far as their centres tell."""

    dose_gy: Floats  # the mean in the cell
    gradient: Floats  # [axis, cell], in Gy/mm
    bend_gy: Floats  # by how much the dose in the cell may depart from that plane

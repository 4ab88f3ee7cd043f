"""The doses that stand for a goal between two checks."""

from typing import NamedTuple

import numpy as np

from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats, Integers


class Link(NamedTuple):
    """Some members of an active set, and the rows in which a subproblem holds them."""

    members: Integers
    rows: Integers


class ActiveSet:
    """Several subproblems may hold one member. Its dose passes from each to the next as they take turns."""

    def __init__(self) -> None:
        self.new_gy: Floats = np.zeros(0)
        self.earlier_gy: Floats = np.zeros(0)
        self.cc_per_dose: Floats = np.zeros(0)  # the weight of each member
        self.links: dict[Subproblem, Link] = {}

    def __len__(self) -> int:
        return len(self.new_gy)

    def add(self, new_gy: Floats, earlier_gy: Floats, cc_per_dose: Floats) -> Integers:
        members = len(self) + np.arange(len(new_gy))
        self.new_gy = np.append(self.new_gy, new_gy)
        self.earlier_gy = np.append(self.earlier_gy, earlier_gy)
        self.cc_per_dose = np.append(self.cc_per_dose, cc_per_dose)
        return members

    def link(self, subproblem: Subproblem, members: Integers, rows: Integers) -> None:
        old = self.links.get(subproblem, Link(members[:0], rows[:0]))
        self.links[subproblem] = Link(np.append(old.members, members), np.append(old.rows, rows))

    def pass_to(self, subproblem: Subproblem) -> None:
        if link := self.links.get(subproblem):
            subproblem.shots.match(link.rows, self.new_gy[link.members])

    def take_from(self, subproblem: Subproblem) -> None:
        if link := self.links.get(subproblem):
            self.new_gy[link.members] = subproblem.shots.dose_gy[link.rows]

    def scaled_gy(self, scaled: Subproblem | None, factor: float) -> Floats:
        """The new dose, perhaps with the times of one subproblem scaled."""
        new_gy = self.new_gy.copy()
        if scaled and (link := self.links.get(scaled)):
            own_gy = scaled.shots.dose_gy - scaled.shots.background_gy
            new_gy[link.members] += (factor - 1) * own_gy[link.rows]
        return new_gy

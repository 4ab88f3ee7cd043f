"""The structures at hand while a case is built: those of the input, and those that the protocol makes from them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from GammaPlanLib.anatomy.combined import difference, union
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.anatomy.margins import grown, shrunk
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.protocol import DerivedStructure, Protocol, TargetGoals
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.support import limits
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError

SPECK_MM = 0.2
POINT_CC = 0.001  # a structure this small is the speck of an export
ALIKE_SHARE = 0.97


class CaseStructures:
    """Every structure has a name of its own. One that the protocol defines is made when it is first used."""

    def __init__(self, given: StructureSet, protocol: Protocol) -> None:
        self.given = given
        self.all = [
            structure if given.label(structure) == structure.name else replace(structure, name=given.label(structure))
            for structure in given.structures
        ]
        self.warnings: list[str] = []
        self._used: set[Structure] = set()
        self._recipes: dict[str, Callable[[], Structure]] = {}
        self._made: dict[str, Structure | None] = {}  # None while it is being made
        for derived in protocol.derived:
            self._define(derived.name, partial(self._derived, derived))
        for target in protocol.targets:
            if target.margin_mm is not None:
                self._define(target.ptv, partial(self._grown_ptv, target))

    def find(self, name: str) -> Structure:
        key = _key(name)
        if key not in self._recipes:
            return self.all[self.given.structures.index(self.given.find(name))]
        if key not in self._made:
            self._made[key] = None
            self._made[key] = self._recipes[key]()
        if (made := self._made[key]) is None:
            raise InputError(f"The structure '{name}' is made from itself. Give the one that is made a new name.")
        return made

    def use(self, name: str) -> Structure:
        """A structure with a shape of a sensible size. Its warnings become those of the case."""
        structure = self.find(name)
        extent_mm = float(np.ptp(structure.solid.bounds_mm, axis=0).max())
        if not extent_mm <= limits.MAX_EXTENT_MM:
            raise InputError(
                f"The structure '{structure.name}' is {extent_mm:.0f} mm across, and the limit is "
                f"{limits.MAX_EXTENT_MM:.0f} mm. Check that the file is in millimetres, and remove stray parts."
            )
        self.warnings += structure.warnings
        self._used.add(structure)
        return structure

    def named(self, name: str) -> Structure | None:
        namesakes = [structure for structure in self.all if _key(structure.name) == _key(name)]
        return min(namesakes, key=lambda structure: structure.name != name, default=None)

    def add(self, name: str, shape: Shape, colour: tuple[float, float, float] | None = None) -> Structure:
        """A made structure. Nothing in the input ever stands in for it, however alike.

        It takes the place of a namesake that is a point or its own copy in an export, unless the protocol uses that
        one. Any other namesake is kept apart.
        """
        if namesake := self._replaceable(name, shape):
            made = Structure(namesake.name, shape, namesake.number, namesake.colour)
            self.all[self.all.index(namesake)] = made
            return made
        number = max((structure.number for structure in self.all), default=0) + 1
        self.all.append(Structure(f"{name}#{number}" if self.named(name) else name, shape, number, colour))
        return self.all[-1]

    def _replaceable(self, name: str, shape: Shape) -> Structure | None:
        namesake = self.named(name)
        if namesake is None or namesake in self._used:
            return None
        return namesake if namesake.volume_cc <= POINT_CC or _alike(namesake.solid, shape) else None

    def _define(self, name: str, recipe: Callable[[], Structure]) -> None:
        if _key(name) in self._recipes:
            raise InputError(f"The protocol makes two structures called '{name}'. Give each a name of its own.")
        self._recipes[_key(name)] = recipe

    def _derived(self, derived: DerivedStructure) -> Structure:
        shape: Shape | None = union([self.use(name).solid for name in derived.of])
        if shape and derived.margin_mm:
            shape = grown(shape, derived.margin_mm) if derived.margin_mm > 0 else shrunk(shape, -derived.margin_mm)
        shape = shape and difference(shape, [self.use(name).solid for name in derived.minus])
        if shape is None:
            raise InputError(f"The derived structure '{derived.name}' is empty. Check its 'margin_mm' and 'minus'.")
        namesake = self.named(derived.name)
        if namesake and not (namesake.shape and _alike(namesake.shape, shape)):
            raise InputError(
                f"A derived structure is to be called '{derived.name}', but the input has another structure of that "
                "name. Choose a new name, or leave it out of 'derived' to use the one that was drawn."
            )
        return self.add(derived.name, shape)

    def _grown_ptv(self, target: TargetGoals) -> Structure:
        assert target.gtv is not None
        namesake = self.named(target.ptv)
        if _key(target.gtv) != _key(target.ptv):
            gtv = self.use(target.gtv)
            check_target_volume([gtv])
            shape = grown(gtv.solid, target.margin_mm) if target.margin_mm else gtv.solid
            if namesake is None or (namesake.shape and _alike(namesake.shape, shape)):
                return self.add(target.ptv, shape)
        raise InputError(
            f"The PTV to be made from '{target.gtv}' is to be called '{target.ptv}', but the input has a structure of "
            "that name. Choose a new name for 'ptv', or leave out 'margin_mm' to treat the structure as it was drawn."
        )


def speck_at(point_lps_mm: Point, machine: Machine) -> Shape:
    """The cube that stands for a point. It holds a position that the couch can take, however the frame is tilted."""
    side_mm = max(SPECK_MM, 2 * machine.steps.position_mm if machine.steps else 0.0)
    return VoxelShape(np.ones((1, 1, 1), bool), Grid((1, 1, 1), np.array(point_lps_mm, float), side_mm * np.eye(3)))


def check_target_volume(targets: list[Structure]) -> None:
    total_cc = sum(target.volume_cc for target in targets)
    if total_cc > limits.MAX_TARGET_CC:
        names = ", ".join(f"'{target.name}'" for target in targets)
        raise InputError(
            f"The target volume of {names} is {total_cc:.0f} cc, and the limit is {limits.MAX_TARGET_CC:.0f} cc. "
            "Check that the right structure is named, and that the file is in millimetres."
        )


def _key(name: str) -> str:
    return name.strip().casefold()


def _alike(one: Shape, other: Shape) -> bool:
    return min(share_inside(one, other), share_inside(other, one)) > ALIKE_SHARE

"""Named structures, and all that came with them from the user's files or scene."""

import difflib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.registration import Registration
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError

_EMPTY = "is empty. Draw it, or leave it out of the protocol."
_ONLY_A_POINT = "is a point, so has no volume. It can only be a target that is prescribed to the maximum."


@dataclass(frozen=True, eq=False)
class Structure:
    """A flaw or warning is only shown if the structure is used."""

    name: str
    shape: Shape | None
    number: int = 0  # tells equal names apart
    colour: tuple[float, float, float] | None = None  # red, green and blue from 0 to 1
    warnings: tuple[str, ...] = ()
    flaw: str = ""  # why there is no shape, with the remedy
    point_mm: Point | None = None  # of a point ROI, in LPS; it has no shape
    other_name: str = ""  # under which it is found too: `seg_2`, for a label that its file also names

    def __repr__(self) -> str:
        size = f"a point at {self.point_mm} mm" if self.point_mm else f"{self.volume_cc:.3f} cc"
        return f"Structure({self.name!r}, {size})"

    @property
    def volume_cc(self) -> float:
        return self.shape.volume_mm3 / 1000 if self.shape else 0.0

    @property
    def solid(self) -> Shape:
        """The shape, or the refusal that a user of an empty structure must get."""
        if self.shape is None:
            why = self.flaw or (_ONLY_A_POINT if self.point_mm else _EMPTY)
            raise InputError(f"The structure '{self.name}' {why}")
        return self.shape


@dataclass(frozen=True, eq=False)
class StructureSet:
    structures: tuple[Structure, ...]
    image: Volume | None = None  # the CT or MR
    dicom: Mapping[str, str] = field(default_factory=dict)  # patient, study and frame of reference, by keyword
    checksums: Mapping[str, str] = field(default_factory=dict)  # SHA-256 by file name
    warnings: tuple[str, ...] = ()
    image_note: str = ""  # which file the image is
    registrations: tuple[Registration, ...] = ()  # those that lay beside the structures
    scenes: tuple[Path, ...] = ()  # the Slicer scenes in their folder, which may place a dose too

    def __repr__(self) -> str:
        return f"StructureSet({', '.join(repr(self.label(structure)) for structure in self.structures)})"

    def label(self, structure: Structure) -> str:
        """The name under which `find` returns this structure: `Met#7` if there are two called `Met`."""
        namesakes = sum(other.name == structure.name for other in self.structures)
        return f"{structure.name}#{structure.number}" if namesakes > 1 else structure.name

    def find(self, name: str) -> Structure:
        """An exact match wins, then a unique one that ignores case and outer spaces."""
        loose = loose_name(name)
        for matches in (
            [s for s in self.structures if s.name == name],
            [s for s in self.structures if f"{s.name}#{s.number}" == name],
            [s for s in self.structures if s.other_name and s.other_name == name],
            [s for s in self.structures if loose_name(s.name) == loose],
            [s for s in self.structures if s.other_name and loose_name(s.other_name) == loose],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                choices = " or ".join(f"'{self.label(match)}'" for match in matches)
                raise InputError(f"Several structures are named '{name}'. Pick one by writing {choices}.")
        labels = [self.label(structure) for structure in self.structures]
        by_loose_name = {loose_name(label): label for label in labels}
        near = difflib.get_close_matches(loose, by_loose_name, n=1)
        hint = f" Did you mean '{by_loose_name[near[0]]}'?" if near else ""
        listed = ", ".join(f"'{label}'" for label in labels) or "none"
        raise InputError(f"No structure is named '{name}'.{hint} Use one of the input's names: {listed}.")


def loose_name(name: str) -> str:
    """Names that look alike: macOS splits an accent from its letter, and a pasted space may be a no-break one."""
    return unicodedata.normalize("NFKC", name).strip().casefold()

"""Published organ limits, as ordinary goals for the user to check. docs/courses.md says where the numbers are from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.protocol import DerivedStructure, OrganLimits
from GammaPlanLib.support.errors import InputError

MAXIMUM_CC = 0.035  # TG-101 takes the dose to this volume as the maximum
_SIDES = re.compile(r"\b(l|r|lt|rt|left|right|links|rechts|li|re|gauche|droite?|sin|dx|ipsi|contra|both)\b")


@dataclass(frozen=True)
class Tolerance:
    """Of one organ, in Gy over all fractions, by their number."""

    organ: str
    names: str  # a pattern for the letters of a structure's name, without its side
    point_gy: Mapping[int, float]
    volume_cc: float | None = None
    volume_gy: Mapping[int, float] | None = None


@dataclass(frozen=True)
class Table:
    source: str
    tolerances: tuple[Tolerance, ...]

    @property
    def fractions(self) -> list[int]:
        return list(self.tolerances[0].point_gy)


TABLES = {
    "tg101": Table(
        "AAPM TG-101 (Benedict et al., Med. Phys. 37, 2010), by way of secondary sources",
        (
            Tolerance(
                "Optic pathway",
                r"optics?(nrvs?|nerves?|chiasma?|tracts?|pathways?|apparatus|system)?|chiasma?(opticum)?"
                r"|(n|nervus)?opticus|nerveoptic|sehnerv(en)?",
                point_gy={1: 10, 3: 17.4, 5: 25},
                volume_cc=0.2,
                volume_gy={1: 8, 3: 15.3, 5: 23},
            ),
            Tolerance(
                "Brainstem",
                r"brainstem|hirnstamm|tronccerebral|pons|midbrain",
                point_gy={1: 15, 3: 23.1, 5: 31},
                volume_cc=0.5,
                volume_gy={1: 10, 3: 18, 5: 23},
            ),
            Tolerance("Cochlea", r"cochle(a|as|ae|e)", point_gy={1: 9, 3: 17.1, 5: 25}),
        ),
    )
}


@dataclass(frozen=True)
class PublishedLimits:
    organs: tuple[OrganLimits, ...]
    derived: tuple[DerivedStructure, ...]  # the whole of an organ that is drawn in parts
    unrecognised: tuple[str, ...]  # every other structure that has a volume
    notes: tuple[str, ...]


def published_limits(structure_set: StructureSet, fractions: int, table: str = "tg101") -> PublishedLimits:
    """The table's goals for the structures that it knows by their names."""
    if table not in TABLES:
        raise InputError(f"There is no table of limits '{table}'. Choose {' or '.join(TABLES)}.")
    chosen = TABLES[table]
    if fractions not in chosen.fractions:
        counts = ", ".join(map(str, chosen.fractions))
        raise InputError(
            f"The table '{table}' has no limits for {fractions} fractions, only for {counts}. "
            "Choose one of those, or write the limits yourself, perhaps in EQD2."
        )
    drawn = [structure for structure in structure_set.structures if structure.shape]
    organs: list[OrganLimits] = []
    derived: list[DerivedStructure] = []
    known: list[Structure] = []
    for tolerance in chosen.tolerances:
        parts = [structure for structure in drawn if re.fullmatch(tolerance.names, _letters(structure.name))]
        names, known = [structure_set.label(part) for part in parts], [*known, *parts]
        volumes_cc = {name: part.volume_cc for name, part in zip(names, parts, strict=True)}
        if len(parts) > 1 and tolerance.volume_cc:  # a limit on a volume is on the whole organ
            derived.append(DerivedStructure(_unused_name(f"{tolerance.organ}, all parts", structure_set), tuple(names)))
            volumes_cc[derived[-1].name] = sum(volumes_cc.values())
        source = (
            f"{chosen.source}: {tolerance.organ.lower()}, {fractions} {'fraction' if fractions == 1 else 'fractions'}"
        )
        organs += [
            OrganLimits(name, goals=_goals(tolerance, fractions, cc), source=source) for name, cc in volumes_cc.items()
        ]
    unrecognised = tuple(structure_set.label(structure) for structure in drawn if structure not in known)
    return PublishedLimits(tuple(organs), tuple(derived), unrecognised, _notes(chosen, known))


def _goals(tolerance: Tolerance, fractions: int, volume_cc: float) -> tuple[str, ...]:
    """In a structure that is smaller than the point itself, its maximum is limited: its minimum would be no limit."""
    point = f"D{MAXIMUM_CC:g}cc[Gy]" if volume_cc > MAXIMUM_CC else "Max[Gy]"
    goals = [f"{point} <= {tolerance.point_gy[fractions]:g}"]
    if tolerance.volume_cc and tolerance.volume_gy:
        goals.insert(0, f"D{tolerance.volume_cc:g}cc[Gy] <= {tolerance.volume_gy[fractions]:g}")
    return tuple(goals)


def _notes(table: Table, known: Sequence[Structure]) -> tuple[str, ...]:
    notes = [f"The limits are those of {table.source}. The report itself was not seen: check each of them."]
    if any(_letters(structure.name) in ("brainstem", "hirnstamm", "tronccerebral") for structure in known):
        notes.append("The brainstem's limits are not for the medulla, which has those of the spinal cord.")
    return tuple(notes)


def _letters(name: str) -> str:
    """`OpticNrv_L` and `Left optic nrv` both give "opticnrv". A digit or another word, as in a PRV's name, stays."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).casefold().replace("é", "e")
    return _SIDES.sub("", words).replace(" ", "")


def _unused_name(name: str, structure_set: StructureSet) -> str:
    taken = {structure.name.strip().casefold() for structure in structure_set.structures}
    while name.casefold() in taken:
        name += " (new)"
    return name

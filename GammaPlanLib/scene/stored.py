"""What GammaPlan keeps in a saved scene: one JSON text with a format version.

Keys are the field names of the classes below and of those they hold. A new field needs a default; any other change
needs a new version and a way to read the old one. Testing/scene/fixtures holds a scene of every version.
"""

import dataclasses
import json
import types
import typing
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.figures import Delivery, TargetFigures, Verdict
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.setup_error.simulation import GoalChance, SetupError
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError

FORMAT = "gammaplan-scene"
VERSION = 1


@dataclass(frozen=True)
class Signature:
    """Tells whether a segment has changed. Saving may round its place, so that is not part of the digest."""

    name: str
    sha256: str
    corners_mm: tuple[Point, ...] = ()


@dataclass(frozen=True)
class Fingerprint:
    """The inputs from which something was computed."""

    protocol: Protocol
    segments: tuple[Signature, ...]
    isocentres_mm: tuple[Point, ...] = ()  # only those that the user has set
    machine: str = ""


@dataclass(frozen=True)
class Summary:
    """The figures of a plan, or of another system's dose."""

    label: str
    goals: tuple[Verdict, ...]
    targets: tuple[TargetFigures, ...]
    delivery: Delivery | None
    warnings: tuple[str, ...] = ()
    conflicts: tuple[str, ...] = ()

    @classmethod
    def of(cls, label: str, result: Result) -> "Summary":
        figures = result.evaluation
        return cls(label, figures.goals, figures.targets, figures.delivery, result.warnings, result.conflicts)


@dataclass(frozen=True)
class Comparison:
    summary: Summary
    plan: Plan | None
    dose: Signature | None = None  # without a plan: of the volume that the parameter node refers to


@dataclass(frozen=True)
class Robustness:
    error: SetupError
    chances: tuple[GoalChance, ...]
    all_hold_percent: float | None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlanRecord:
    plan: Plan
    summary: Summary
    inputs: Fingerprint
    method: str = ""  # empty once the user has edited a shot
    isocentres: tuple[Isocentre, ...] = ()
    drawn_by: str = ""  # who computed the DVH and the isodoses on display, as a sentence
    comparison: Comparison | None = None
    robustness: Robustness | None = None


@dataclass(frozen=True)
class Family:
    """Plans along one trade-off. Each one's inputs hold the protocol that it was planned to."""

    along: str
    inputs: Fingerprint
    plans: tuple[PlanRecord, ...]


@dataclass(frozen=True)
class Stored:
    protocol: Protocol = Protocol(())  # a draft: it may lack targets or prescriptions
    method: str = "goals"
    labels: tuple[tuple[str, str], ...] = ()  # segment IDs, and their names when the protocol was last set
    regions_from: Fingerprint | None = None
    placed_from: Fingerprint | None = None
    placed_mm: tuple[Point, ...] = ()  # where GSP put its points
    outline_from: Signature | None = None  # the image from which the head outline was derived
    plan: PlanRecord | None = None
    kept: Plan | None = None  # set aside for a comparison
    family: Family | None = None


def to_text(stored: Stored) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION, **dataclasses.asdict(stored)}, default=_plain)


@lru_cache(maxsize=1)
def from_text(text: str) -> Stored:
    if not text:
        return Stored()
    try:
        fields = json.loads(text)
        if fields["version"] <= VERSION:
            return typing.cast(Stored, _typed(Stored, fields))
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            "GammaPlan's settings in this scene are damaged. Close the scene and load its segmentation alone."
        ) from error
    raise InputError("This scene was saved by a newer GammaPlan. Update the extension to see its plan.")


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value.tolist()


def _typed(kind: Any, value: Any) -> Any:
    """A JSON value as the annotation `kind` wants it."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # only ever "X | None"
        return None if value is None else _typed(parts[0], value)
    if origin is tuple:
        kinds = [parts[0]] * len(value) if parts[-1] is ... else parts
        return tuple(_typed(part, item) for part, item in zip(kinds, value, strict=True))
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _typed(hints[name], item) for name, item in value.items() if name in hints})
    return date.fromisoformat(value) if kind is date else value

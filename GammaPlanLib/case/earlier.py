"""A treatment that the patient has had before. Organs are judged on the sum of all treatments."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, box_corners
from GammaPlanLib.case.dose_check import check_dose
from GammaPlanLib.physics.frame import machine_axes
from GammaPlanLib.physics.frame_transform import rigid
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import FRACTIONS, EarlierRecord, Plan
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, settle

WEIGHT = Range(0.01, 10, hint="it multiplies the dose: write 0.5, not 50")
_STEPS_PER_UNIT = 100  # a checksum must survive the rounding of another file format
_OFF_ROUND = 0.382  # so that no round number lies where two steps meet


@dataclass(frozen=True, eq=False)
class EarlierTreatment:
    """A treatment whose dose is added to the new one in the organs.

    Args:
        source: Its shots, or its total dose in Gy.
        weight: The share of its dose that still counts.
        to_present: A rigid 4 x 4 matrix from its LPS millimetres to those of the present case.
        machine: For its shots. Without it, the one that the plan records, or else the present case's.
        label: Its name in reports.
        warnings: Those from reading it.
        fractions: In how many equal ones a dose was given, for goals in EQD2. A plan has its own.
    """

    source: Plan | Volume
    weight: float = 1.0
    to_present: Matrix | None = None
    machine: Machine | None = None
    label: str = "Earlier treatment"
    warnings: tuple[str, ...] = ()
    fractions: int | None = None

    def __post_init__(self) -> None:
        given = Fields(vars(self), f"the earlier treatment '{self.label}'", None)
        if not isinstance(self.source, Plan | Volume):
            raise given.refusal("source", "a Plan or a Volume; 'read_earlier' reads either from a file")
        if isinstance(self.source, Volume):
            check_dose(self.source, f"The earlier dose '{self.label}'")
        if isinstance(self.source, Plan) and not self.source.shots:
            raise InputError(f"The earlier plan '{self.label}' has no shots. Leave it out.")
        checked = {"weight": given.number("weight", WEIGHT), "label": given.text("label")}
        if self.fractions is not None:
            checked["fractions"] = int(given.number("fractions", FRACTIONS))
        if isinstance(self.source, Plan):
            if self.fractions not in (None, self.source.fractions):
                raise given.refusal("fractions", f"left out, since the plan itself has {self.source.fractions}")
            checked["fractions"] = self.source.fractions
        if self.to_present is not None:
            matrix = rigid(self.to_present, f"The transform of {given.where}")
            checked["to_present"] = tuple(tuple(row) for row in matrix.tolist())
        if self.machine is None and isinstance(self.source, Plan):
            checked["machine"] = self.source.machine
        settle(self, checked)

    @cached_property
    def record(self) -> EarlierRecord:
        """What a plan.json keeps of it. The checksum is of all that fixes its dose, whatever file held that."""
        placed = hashlib.sha256(f"{self._content_sha256} {self._placement()}".encode())
        fractions = self.fractions if isinstance(self.source, Volume) else None
        return EarlierRecord(self.label, placed.hexdigest(), self.weight, self.to_present, fractions)

    def has_checksum_of(self, record: EarlierRecord) -> bool:
        """Plans of version 0.2.0 recorded that of the content alone."""
        return record.sha256 in (self.record.sha256, self._content_sha256)

    def counts_as(self, record: EarlierRecord) -> bool:
        """Whether it adds the recorded dose in the recorded place, or more."""
        is_in_place = np.allclose(_matrix(record.to_present), _matrix(self.to_present), atol=1e-3)
        has_smaller_fractions = bool(self.fractions and record.fractions and self.fractions > record.fractions)
        counts_less = self.weight < record.weight - 1e-9 or has_smaller_fractions
        return self.has_checksum_of(record) and is_in_place and not counts_less

    @cached_property
    def _content_sha256(self) -> str:
        if isinstance(self.source, Volume):
            content = np.ascontiguousarray(self.source.values, "<f4").tobytes()
        else:
            shots = [(shot.position_lps_mm, shot.sectors_mm, shot.seconds) for shot in self.source.shots]
            content = json.dumps([shots, self.source.fractions, self.source.dose_rate_gy_per_min]).encode()
        return hashlib.sha256(content).hexdigest()

    def _placement(self) -> list[object]:
        if isinstance(self.source, Volume):
            grid = self.source.grid
            corners_mm = grid.positions_mm(box_corners(np.array([(0, 0, 0), grid.shape])))
            return [[int(size) for size in grid.shape], _in_steps(corners_mm)]
        plan = self.source
        axes = machine_axes(plan.image_to_leksell)
        days = [shot.in_fractions for shot in plan.shots]
        return [_in_steps(100 * axes), plan.gamma_angle_deg, days, self.machine and self.machine.checksum]


def left_out(recorded: Sequence[EarlierRecord], earlier: Sequence[EarlierTreatment]) -> list[EarlierRecord]:
    """The recorded treatments that do not count as they did. One that is given stands for one record only."""
    unused, missing = sorted(earlier, key=lambda treatment: treatment.weight), []
    for record in sorted(recorded, key=lambda record: -record.weight):
        if match := next((treatment for treatment in unused if treatment.counts_as(record)), None):
            unused.remove(match)
        else:
            missing.append(record)
    return missing


def records_of(earlier: Sequence[EarlierTreatment], recorded: Sequence[EarlierRecord]) -> tuple[EarlierRecord, ...]:
    """What a plan is to record: the treatments that are given, and those of its old record that are left out."""
    missing = left_out(recorded, earlier)
    is_misplaced = [
        any(map(given.has_checksum_of, missing)) and not any(map(given.counts_as, recorded)) for given in earlier
    ]
    return (*(given.record for given, skipped in zip(earlier, is_misplaced, strict=True) if not skipped), *missing)


def merged(records: Sequence[EarlierRecord], others: Sequence[EarlierRecord]) -> tuple[EarlierRecord, ...]:
    """Of two plans of one patient. Where both record a treatment, the first one's record holds."""
    known = {record.sha256 for record in records}
    return (*records, *(record for record in others if record.sha256 not in known))


def omissions(recorded: Sequence[EarlierRecord], earlier: Sequence[EarlierTreatment]) -> Iterator[str]:
    """A warning for each treatment that is recorded here or in an earlier plan, and is not counted as it was."""
    remedy = "If it is to count no more, or in another way, delete its entry under 'earlier' in that plan's file."
    for record in left_out(recorded, earlier):
        if any(given.has_checksum_of(record) and not given.counts_as(record) for given in earlier):
            yield (
                f"The plan was made with another weight or transform of the earlier treatment '{record.label}', or "
                f"with fewer fractions, so the organs' doses may be too low. Give it as it was recorded. {remedy}"
            )
        else:
            yield f"The plan {_not_counted(record)} {remedy}"
    for treatment in earlier:
        for record in treatment.source.earlier if isinstance(treatment.source, Plan) else ():
            alike = [given for given in earlier if given.has_checksum_of(record)]
            move = _matrix(treatment.to_present) @ _matrix(record.to_present)
            if not alike:
                yield f"The earlier plan '{treatment.label}' {_not_counted(record)} {remedy}"
            elif all(given.to_present is None for given in alike) and not np.allclose(move, np.eye(4), atol=1e-3):
                yield (
                    f"By the earlier plan '{treatment.label}', the treatment '{record.label}' lies on other images "
                    "than the present ones, but it has no transform. Give it one, as with --earlier-transform."
                )


def _not_counted(record: EarlierRecord) -> str:
    return (
        f"was made with the earlier treatment '{record.label}', which is NOT counted here, so the organs' doses are "
        "too low. Give it again, as with --earlier."
    )


def _matrix(to_present: Matrix | None) -> Floats:
    return np.eye(4) if to_present is None else np.array(to_present)


def _in_steps(values: Floats) -> list[int]:
    return [int(step) for step in np.floor(_STEPS_PER_UNIT * values + _OFF_ROUND).ravel()]

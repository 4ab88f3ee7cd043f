"""A treatment that the patient has had before. Organs are judged on the sum of physical doses."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.dose_check import check_dose
from GammaPlanLib.physics.frame_transform import rigid
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import EarlierRecord, Plan
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, settle

WEIGHT = Range(0.01, 10, hint="it multiplies the dose: write 0.5, not 50")


@dataclass(frozen=True, eq=False)
class EarlierTreatment:
    """A treatment whose physical dose is added to the new one in the organs.

    Args:
        source: Its shots, or its total dose in Gy.
        weight: The share of its dose that still counts.
        to_present: A rigid 4 x 4 matrix from its LPS millimetres to those of the present case.
        machine: For its shots. Without it, the one that the plan records, or else the present case's.
        label: Its name in reports.
        warnings: Those from reading it.
    """

    source: Plan | Volume
    weight: float = 1.0
    to_present: Matrix | None = None
    machine: Machine | None = None
    label: str = "Earlier treatment"
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        given = Fields(vars(self), f"the earlier treatment '{self.label}'", None)
        if not isinstance(self.source, Plan | Volume):
            raise given.refusal("source", "a Plan or a Volume; 'read_earlier' reads either from a file")
        if isinstance(self.source, Volume):
            check_dose(self.source, f"The earlier dose '{self.label}'")
        if isinstance(self.source, Plan) and not self.source.shots:
            raise InputError(f"The earlier plan '{self.label}' has no shots. Leave it out.")
        checked = {"weight": given.number("weight", WEIGHT), "label": given.text("label")}
        if self.to_present is not None:
            matrix = rigid(self.to_present, f"The transform of {given.where}")
            checked["to_present"] = tuple(tuple(row) for row in matrix.tolist())
        if self.machine is None and isinstance(self.source, Plan):
            checked["machine"] = self.source.machine
        settle(self, checked)

    @cached_property
    def record(self) -> EarlierRecord:
        """What a plan.json keeps of it. The digest is that of the shots or the dose, whatever file held them."""
        if isinstance(self.source, Volume):
            content = np.ascontiguousarray(self.source.values, "<f4").tobytes()
        else:
            shots = [(shot.position_lps_mm, shot.sectors_mm, shot.seconds) for shot in self.source.shots]
            content = json.dumps([shots, self.source.fractions, self.source.dose_rate_gy_per_min]).encode()
        return EarlierRecord(self.label, hashlib.sha256(content).hexdigest(), self.weight, self.to_present)


def left_out(plan: Plan | None, earlier: Sequence[EarlierTreatment]) -> list[EarlierRecord]:
    """The earlier treatments with which a stored plan was made, and which are not among those given."""
    given = {treatment.record.sha256 for treatment in earlier}
    return [then for then in plan.earlier if then.sha256 not in given] if plan else []


def omissions(plan: Plan, earlier: Sequence[EarlierTreatment], plan_name: str = "The plan") -> Iterator[str]:
    """Warnings of the earlier treatments with which a stored plan was made, and which now count otherwise."""
    given = {treatment.record.sha256: treatment.record for treatment in earlier}
    for then in plan.earlier:
        now = given.get(then.sha256)
        if now is None:
            yield (
                f"{plan_name} was made with the earlier treatment '{then.label}', which is NOT counted here, so the "
                "organs' doses are too low. Give it again, as with --earlier. If it is to count no more, or is given "
                "in another form, delete its entry under 'earlier' in the plan's file."
            )
        elif not (np.isclose(then.weight, now.weight) and np.allclose(_matrix(then), _matrix(now), atol=1e-3)):
            yield f"{plan_name} was made with another weight or transform of the earlier treatment '{then.label}'."


def _matrix(record: EarlierRecord) -> Matrix:
    return record.to_present or tuple(map(tuple, np.eye(4)))

"""A plan.json held against the case that it is now used with. No difference passes in silence."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.given import check_shots_in_head, differences, kept_differences
from GammaPlanLib.case.machines import overruling_warnings
from GammaPlanLib.formats.text.json_text import read_json
from GammaPlanLib.formats.text.plan_file import earlier_records, plan_from_dict, refuse_dicom
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan, in_equal_fractions
from GammaPlanLib.recovery.wording import inferred_among
from GammaPlanLib.support.errors import InputError

LEKSELL_ROUNDING_MM = 0.02


@dataclass(frozen=True, eq=False)
class StoredPlan:
    path: Path
    plan: Plan
    record: dict[str, Any]  # the whole file

    @property
    def machine(self) -> Machine | None:
        """None in a plan written by hand."""
        return self.plan.machine

    @property
    def external(self) -> str | None:
        """The head outline's name in the recorded protocol."""
        protocol = self.record.get("protocol")
        name = protocol.get("external") if isinstance(protocol, dict) else None
        return name if isinstance(name, str) else None

    @classmethod
    def read(cls, path: str | Path) -> "StoredPlan":
        refuse_dicom(Path(path))
        return read_json(path, lambda value: cls(Path(path), plan_from_dict(value), value))

    def as_stored(self, case: Case) -> tuple[Plan, tuple[str, ...]]:
        """The plan, to be judged as it stands, and warnings."""
        plan = self._framed(case)
        inferred = inferred_among(self.record.get("warnings"))  # a recovered plan goes on saying so
        return plan, (*inferred, *kept_differences(plan, case), *self._warnings(plan, case))

    def as_start(self, case: Case) -> tuple[Plan, tuple[str, ...]]:
        """The shots, timed to give the same total dose in the protocol's fractions and dose rate, and warnings."""
        plan = self._framed(case)
        keeps_its_days = plan.fractions == case.protocol.fractions
        spread = plan if keeps_its_days else in_equal_fractions(plan, case.protocol.fractions)
        scale = plan.dose_rate_gy_per_min / case.dose_rate_gy_per_min
        shots = tuple(replace(shot, seconds=max(shot.seconds * scale, MIN_SHOT_SECONDS)) for shot in spread.shots)
        settings = [f"{difference} The new plan follows the protocol." for difference in differences(plan, case)]
        return replace(case.plan_of(shots), earlier=plan.earlier), (*settings, *self._warnings(plan, case))

    def _framed(self, case: Case) -> Plan:
        """A plan written by hand need not repeat the protocol's frame."""
        if "image_to_leksell" in self.record:
            return self.plan
        return replace(self.plan, image_to_leksell=case.protocol.image_to_leksell)

    def _warnings(self, plan: Plan, case: Case) -> tuple[str, ...]:
        try:
            check_shots_in_head(plan, case)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        found = []
        then, now = self.record.get("input_sha256"), case.structure_set.checksums.values()
        if isinstance(then, dict) and then and now and not any(checksum in now for checksum in then.values()):
            found.append("was made from other input files than these. Check that it belongs to this case.")
        stale = [str(n) for n, shot in enumerate(self.record["shots"], 1) if _leksell_disagrees(shot, plan)]
        if stale:
            found.append(f"has Leksell and LPS positions that disagree (shot {', '.join(stale)}). LPS is used.")
        return (*overruling_warnings(case, self.machine), *(f"The plan '{self.path.name}' {text}" for text in found))


def with_records_in(protocol_path: Path | None, case: Case) -> Case:
    """A plan.json that stands in for the protocol brings the earlier treatments that it records."""
    if protocol_path is None:
        return case
    names = [structure.name for structure in case.structure_set.structures]
    return replace(case, inherited=read_json(protocol_path, earlier_records, names))


def _leksell_disagrees(shot: dict[str, Any], plan: Plan) -> bool:
    if shot.get("position_leksell_mm") is None:
        return False
    if plan.image_to_leksell is None:
        return True
    expected_mm = leksell_mm(np.array(shot["position_lps_mm"]), plan.image_to_leksell)
    return bool(np.abs(expected_mm - shot["position_leksell_mm"]).max() > LEKSELL_ROUNDING_MM)

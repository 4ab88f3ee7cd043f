"""A plan.json held against the case that it is now used with. No difference passes in silence."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.earlier import omissions
from GammaPlanLib.case.machines import overruling_warnings
from GammaPlanLib.formats.text.json_text import read_json
from GammaPlanLib.formats.text.plan_file import plan_from_dict, refuse_dicom
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan
from GammaPlanLib.support.errors import InputError

LEKSELL_ROUNDING_MM = 0.02
FARTHEST_SHOT_MM = 10.0  # beyond the box around the head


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
        settings = [f"{difference} The plan's own value is used." for difference in _differences(plan, case)]
        return plan, self._warnings(plan, case, settings)

    def as_start(self, case: Case) -> tuple[Plan, tuple[str, ...]]:
        """The shots, timed to give the same total dose in the protocol's fractions and dose rate, and warnings."""
        plan = self._framed(case)
        scale = plan.fractions * plan.dose_rate_gy_per_min / (case.protocol.fractions * case.dose_rate_gy_per_min)
        shots = tuple(replace(shot, seconds=max(shot.seconds * scale, MIN_SHOT_SECONDS)) for shot in plan.shots)
        settings = [f"{difference} The new plan follows the protocol." for difference in _differences(plan, case)]
        return case.plan_of(shots), (*self._warnings(plan, case, settings), *omissions(plan, case.earlier))

    def _framed(self, case: Case) -> Plan:
        """A plan written by hand need not repeat the protocol's frame."""
        if "image_to_leksell" in self.record:
            return self.plan
        return replace(self.plan, image_to_leksell=case.protocol.image_to_leksell)

    def _warnings(self, plan: Plan, case: Case, found: list[str]) -> tuple[str, ...]:
        self._check_inside_head(case)
        then, now = self.record.get("input_sha256"), case.structure_set.checksums.values()
        if isinstance(then, dict) and then and now and not any(checksum in now for checksum in then.values()):
            found.append("was made from other input files than these. Check that it belongs to this case.")
        stale = [str(n) for n, shot in enumerate(self.record["shots"], 1) if _leksell_disagrees(shot, plan)]
        if stale:
            found.append(f"has Leksell and LPS positions that disagree (shot {', '.join(stale)}). LPS is used.")
        return (*overruling_warnings(case, self.machine), *(f"The plan '{self.path.name}' {text}" for text in found))

    def _check_inside_head(self, case: Case) -> None:
        positions_mm = np.array([shot.position_lps_mm for shot in self.plan.shots])
        if case.outline is None:
            return
        low_mm, high_mm = case.outline.solid.bounds_mm
        beyond_mm = np.maximum(low_mm - positions_mm, positions_mm - high_mm).max(axis=1)
        if beyond_mm.max() > FARTHEST_SHOT_MM:
            raise InputError(
                f"{self.path}: Shot {beyond_mm.argmax() + 1} lies {beyond_mm.max():.0f} mm or more outside the head "
                f"outline '{case.outline.name}'. Check that 'position_lps_mm' is in this case's LPS millimetres."
            )


def _leksell_disagrees(shot: dict[str, Any], plan: Plan) -> bool:
    if shot.get("position_leksell_mm") is None:
        return False
    if plan.image_to_leksell is None:
        return True
    expected_mm = leksell_mm(np.array(shot["position_lps_mm"]), plan.image_to_leksell)
    return bool(np.abs(expected_mm - shot["position_leksell_mm"]).max() > LEKSELL_ROUNDING_MM)


def _differences(plan: Plan, case: Case) -> list[str]:
    found = []
    if plan.fractions != case.protocol.fractions:
        found.append(f"has fractions = {plan.fractions}, but the protocol has {case.protocol.fractions}.")
    if not np.isclose(plan.dose_rate_gy_per_min, case.dose_rate_gy_per_min, rtol=1e-4):
        rates = f"{plan.dose_rate_gy_per_min:.4f} Gy/min, but the protocol gives {case.dose_rate_gy_per_min:.4f}"
        found.append(f"has a dose rate of {rates}.")
    stored, wanted = plan.image_to_leksell, case.protocol.image_to_leksell
    if (stored is None) != (wanted is None) or (stored and wanted and not np.allclose(stored, wanted, atol=1e-4)):
        found.append("and the protocol differ in the frame (image_to_leksell).")
    return found

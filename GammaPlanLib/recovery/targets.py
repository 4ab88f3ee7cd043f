"""Which structure each of the vendor's targets is. The RTPLAN gives only a name, cut short, that need be none's."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from GammaPlanLib.anatomy.grid import bounds_of, in_box, widened
from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import Structure, StructureSet, loose_name
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.recovery.vendor_plan import VendorPlan, VendorTarget
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_TARGET_CC

LABEL_LETTERS = 16
NEAR_MM = 5.0  # from a structure's box to the shots that treat it
SAME_VOLUME = 0.05
ISODOSE_REACH_MM, ISODOSE_STEP_MM = 25.0, 0.5


@dataclass(frozen=True, eq=False)
class Match:
    target: VendorTarget
    structure: Structure | None
    is_by_name: bool

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.structure is None or self.is_by_name:
            return ()
        return (
            f"The plan's target '{self.target.label}' is named like no structure at its shots. "
            f"'{self.structure.name}' lies there, and was taken for it.",
        )


def match_targets(vendor: VendorPlan, structure_set: StructureSet) -> list[Match]:
    """Each structure serves one target at most. Names go first; then a structure at the shots that may be a target."""
    free = [own for own in structure_set.structures if own.shape and own.volume_cc <= MAX_TARGET_CC]
    matches = [Match(target, None, False) for target in vendor.targets]
    for suits in (_has_the_name, _may_be_it) if vendor.shots else (_has_the_name,):
        for number, target in enumerate(vendor.targets):
            foci_mm = _foci_mm(vendor, target)
            suited = [own for own in free if suits(own, target) and _is_near(own, foci_mm)]
            if suited and matches[number].structure is None:
                chosen = max(suited, key=lambda own: _likeness(own, target, foci_mm))
                matches[number] = Match(target, chosen, suits is _has_the_name)
                free.remove(chosen)
    return matches


def isodose_structure(vendor: VendorPlan, target: VendorTarget, plan: Plan, engine: DoseEngine) -> Structure:
    """What the prescription isodose encloses round a target's shots, to stand in for a target that is not drawn."""
    own_mm = _foci_mm(vendor, target)
    dose = engine.on_grid(plan, engine.grid_around(widened(bounds_of(own_mm), ISODOSE_REACH_MM), ISODOSE_STEP_MM))
    inside = dose.values >= target.prescription_gy
    nearest = KDTree(vendor.positions_mm).query(dose.grid.positions_mm(np.argwhere(inside)))[1]
    inside[inside.copy()] = np.array([shot in vendor.shots_of(target) for shot in vendor.shots])[nearest]
    if (shape := VoxelShape.from_mask(inside, dose.grid)) is None:
        raise InputError(
            f"The shots of '{target.label}' give nowhere its prescription of {target.prescription_gy:g} Gy, and the "
            "export has no structure for it. Export the plan again, with its structures."
        )
    return Structure(f"{target.label} isodose", shape)


def _foci_mm(vendor: VendorPlan, target: VendorTarget) -> Floats:
    return np.reshape([shot.position_lps_mm for shot in vendor.shots_of(target)], (-1, 3))


def _has_the_name(structure: Structure, target: VendorTarget) -> bool:
    name, wanted = loose_name(structure.name), loose_name(target.name)
    return name == wanted or (len(target.label) >= LABEL_LETTERS - 1 and name.startswith(wanted))


def _may_be_it(structure: Structure, target: VendorTarget) -> bool:
    if target.volume_cc:
        return _has_the_volume(structure, target)
    return guess_role(structure.name) in ("ptv", "gtv")


def _has_the_volume(structure: Structure, target: VendorTarget) -> bool:
    return bool(target.volume_cc and abs(structure.volume_cc / target.volume_cc - 1) <= SAME_VOLUME)


def _is_near(structure: Structure, foci_mm: Floats) -> bool:
    """To half of the shots or more; so always, in a plan that has none."""
    return bool(in_box(foci_mm, widened(structure.solid.bounds_mm, NEAR_MM)).sum() >= len(foci_mm) / 2)


def _likeness(structure: Structure, target: VendorTarget, foci_mm: Floats) -> tuple[bool, int, bool]:
    shots_inside = int(structure.solid.contains(foci_mm).sum()) if len(foci_mm) else 0
    return _has_the_volume(structure, target), shots_inside, guess_role(structure.name) == "ptv"

"""Whether what was computed still fits its inputs."""

import dataclasses
import math
from dataclasses import replace
from typing import Any

from GammaPlanLib.case.protocol import OrganLimits, Protocol, RegionSettings, TargetGoals
from GammaPlanLib.scene.stored import Fingerprint

_ROUNDING = 1e-4  # of saved positions in mm, and of matrices


def alike(one: Any, other: Any) -> bool:
    """Equal, but for the rounding of numbers in a saved scene."""
    if dataclasses.is_dataclass(one) and type(one) is type(other):
        return alike(tuple(vars(one).values()), tuple(vars(other).values()))
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=0, abs_tol=_ROUNDING)
    return bool(one == other)


def change_between(then: Fingerprint, now: Fingerprint) -> str:
    """What has changed, in words; empty if nothing has."""
    if not alike(then.protocol, now.protocol):
        return "the protocol has changed"
    before, after = ({segment.name: segment for segment in each.segments} for each in (then, now))
    if changed := [name for name in before | after if not alike(before.get(name), after.get(name))]:
        return f"'{changed[0]}' has changed"
    if not alike(then.isocentres_mm, now.isocentres_mm):
        return "the isocentres have changed"
    return "" if then.machine == now.machine else "the machine's numbers have changed"


def of_anatomy(fingerprint: Fingerprint, *, with_counts: bool = False) -> Fingerprint:
    """The part on which the regions depend, and `with_counts` GSP's isocentres."""
    protocol = fingerprint.protocol
    targets = (TargetGoals(t.ptv, 0.0, t.gtv, t.margin_mm, split_lesions=t.split_lesions) for t in protocol.targets)
    settings: RegionSettings = protocol.regions if with_counts else replace(protocol.regions, isocentres=())
    organs = tuple(OrganLimits(organ.name) for organ in protocol.organs)
    return Fingerprint(Protocol(tuple(targets), organs, regions=settings), fingerprint.segments)

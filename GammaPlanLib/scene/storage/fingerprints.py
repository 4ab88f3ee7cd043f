"""Whether what was computed still fits its inputs."""

import dataclasses
import math
from dataclasses import replace
from typing import Any

from GammaPlanLib.case.protocol import OrganLimits, Protocol, RegionSettings, TargetGoals
from GammaPlanLib.scene.nodes.signature import Signature
from GammaPlanLib.scene.storage.stored import Fingerprint
from GammaPlanLib.support.fields import unchecked

_ROUNDING = 1e-4  # of saved positions in mm, and of matrices


def alike(one: Any, other: Any) -> bool:
    """Equal, but for the rounding of numbers in a saved scene."""
    if isinstance(one, Signature | Protocol) and one == other:  # the usual case, and far quicker to see
        return True
    if dataclasses.is_dataclass(one) and type(one) is type(other):
        return all(alike(getattr(one, f.name), getattr(other, f.name)) for f in dataclasses.fields(one))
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
    if not alike(then.earlier, now.earlier):
        return "the earlier treatments have changed"
    return "" if then.machine == now.machine else "the machine's numbers have changed"


@unchecked()
def of_anatomy(fingerprint: Fingerprint, *, with_counts: bool = False) -> Fingerprint:
    """The part on which the regions depend, and `with_counts` GSP's isocentres."""
    protocol = fingerprint.protocol
    targets = tuple(
        TargetGoals(t.ptv, 0.0, t.gtv, t.margin_mm, split_lesions=t.split_lesions, point_lps_mm=t.point_lps_mm)
        for t in protocol.targets
    )
    settings: RegionSettings = protocol.regions if with_counts else replace(protocol.regions, isocentres=())
    organs = tuple(OrganLimits(organ.name, minus_targets=organ.minus_targets) for organ in protocol.organs)
    anatomy = Protocol(targets, organs, "homogeneous", regions=settings, derived=protocol.derived)
    return Fingerprint(anatomy, fingerprint.segments)


@unchecked()
def of_derived(fingerprint: Fingerprint) -> Fingerprint:
    """The part on which the derived structures depend."""
    protocol = of_anatomy(fingerprint).protocol
    sources = {name.strip().casefold() for derived in protocol.derived for name in (*derived.of, *derived.minus)}
    grown = tuple(t for t in protocol.targets if t.margin_mm is not None and t.ptv.strip().casefold() in sources)
    sources |= {str(target.gtv).strip().casefold() for target in grown}
    segments = tuple(segment for segment in fingerprint.segments if segment.name.strip().casefold() in sources)
    return Fingerprint(Protocol(grown, style="homogeneous", derived=protocol.derived), segments)

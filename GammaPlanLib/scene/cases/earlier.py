"""Earlier treatments of a case: dose volumes of the scene, and plans that the scene keeps."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.case.dose_check import earlier_dose_doubts, earlier_size_warnings
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.scene.nodes.doses import dose_signature, read_dose, stated_unit
from GammaPlanLib.scene.nodes.geometry import Node, to_world_matrix_lps
from GammaPlanLib.scene.nodes.identity import other_patient
from GammaPlanLib.scene.storage.fingerprints import alike
from GammaPlanLib.scene.storage.stored import Earlier, EarlierSignature
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError

_UNMOVED = tuple(map(tuple, np.eye(4).tolist()))
_ADD_AGAIN = "On the Goals tab, remove that treatment, and add it again if it still counts."


def role_of(entry: Earlier) -> str:
    """Under which the parameter node refers to its dose, or to the transform of its plan."""
    return f"earlier-{entry.key}"


def added(entry: Earlier, parameters: Node) -> Earlier:
    """A new entry, with how it and the anatomy lie now. The parameter node must refer to its node already."""
    anatomy = _anatomy_to_world(parameters)
    entry = replace(entry, to_world=_to_world(entry, parameters), anatomy_to_world=anatomy)
    if entry.plan and entry.to_world is None and not alike(anatomy, _UNMOVED):
        raise InputError(
            f"The segmentation lies under a transform, and the earlier plan '{entry.label}' has none, so its shots "
            "may miss the head. Choose the transform that moves them: an identity, if they are in place already."
        )
    read(entry, parameters)
    return entry


def read(entry: Earlier, parameters: Node) -> EarlierTreatment:
    """In world space."""
    node, to_world = _node_in_place(entry, parameters)
    if entry.plan is not None:
        return EarlierTreatment(entry.plan, entry.weight, to_world, label=entry.label, warnings=entry.warnings)
    dose, warnings = read_dose(node)
    warnings += other_patient(parameters.GetNodeReference("segmentation"), node)
    # A volume that states no unit may be a relative dose, and one that does may be one fraction.
    warnings += (
        earlier_size_warnings(dose, entry.label) if stated_unit(node) else earlier_dose_doubts(dose, entry.label)
    )
    warnings = tuple(dict.fromkeys((*entry.warnings, *warnings)))
    return EarlierTreatment(dose, entry.weight, label=entry.label, warnings=warnings, fractions=entry.fractions)


def signature_of(entry: Earlier, parameters: Node) -> EarlierSignature:
    if entry.plan is None:
        node, _ = _node_in_place(entry, parameters)
        return EarlierSignature(entry.weight, dose=dose_signature(node), fractions=entry.fractions)
    return EarlierSignature(entry.weight, entry.plan, read(entry, parameters).to_present)


def _node_in_place(entry: Earlier, parameters: Node) -> tuple[Node, Matrix | None]:
    """With its transform. One that is lost or displaced is refused: the sum would otherwise be too low, in silence."""
    node, to_world = parameters.GetNodeReference(role_of(entry)), _to_world(entry, parameters)
    if node is None and (entry.plan is None or entry.is_moved):
        lost = "transform" if entry.plan else "dose"
        raise InputError(f"The {lost} of the earlier treatment '{entry.label}' has been deleted. {_ADD_AGAIN}")
    if entry.to_world and to_world is None:
        raise InputError(f"The earlier dose '{entry.label}' no longer lies under its transform. {_ADD_AGAIN}")
    has_anatomy_moved = entry.anatomy_to_world and not alike(entry.anatomy_to_world, _anatomy_to_world(parameters))
    if has_anatomy_moved and alike(entry.to_world, to_world):
        raise InputError(
            f"The segmentation has moved since the earlier treatment '{entry.label}' was added, and that has not "
            f"moved with it. {_ADD_AGAIN}"
        )
    return node, to_world


def _to_world(entry: Earlier, parameters: Node) -> Matrix | None:
    node = parameters.GetNodeReference(role_of(entry))
    return _matrix_of(node if entry.plan or node is None else node.GetParentTransformNode())


def _anatomy_to_world(parameters: Node) -> Matrix:
    segmentation = parameters.GetNodeReference("segmentation")
    return _matrix_of(segmentation and segmentation.GetParentTransformNode()) or _UNMOVED


def _matrix_of(transform: Node | None) -> Matrix | None:
    return tuple(map(tuple, to_world_matrix_lps(transform).tolist())) if transform else None

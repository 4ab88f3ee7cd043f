"""Earlier treatments of a case: dose volumes of the scene, and plans that the scene keeps."""

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.scene.nodes.geometry import Node, to_world_matrix_lps
from GammaPlanLib.scene.nodes.identity import other_patient
from GammaPlanLib.scene.nodes.volumes import read_dose, volume_signature
from GammaPlanLib.scene.storage.stored import Earlier, EarlierSignature
from GammaPlanLib.support.errors import InputError


def role_of(entry: Earlier) -> str:
    """Under which the parameter node refers to its dose, or to the transform of its plan."""
    return f"earlier-{entry.key}"


def read(entry: Earlier, parameters: Node) -> EarlierTreatment:
    """In world space. A deleted node is refused: the sum would otherwise be too low, in silence."""
    node = parameters.GetNodeReference(role_of(entry))
    if node is None and (entry.plan is None or entry.is_moved):
        raise InputError(
            f"The {'transform' if entry.plan else 'dose'} of the earlier treatment '{entry.label}' has been deleted. "
            "On the Goals tab, remove that treatment, and add it again if it still counts."
        )
    if entry.plan is None:
        dose, warnings = read_dose(node)
        warnings += other_patient(parameters.GetNodeReference("segmentation"), node)
        return EarlierTreatment(dose, entry.weight, label=entry.label, warnings=(*entry.warnings, *warnings))
    to_present = tuple(map(tuple, to_world_matrix_lps(node).tolist())) if node else None
    return EarlierTreatment(entry.plan, entry.weight, to_present, label=entry.label, warnings=entry.warnings)


def signature_of(entry: Earlier, parameters: Node) -> EarlierSignature:
    treatment = read(entry, parameters)
    if isinstance(treatment.source, Volume):
        return EarlierSignature(entry.weight, dose=volume_signature(treatment.source))
    return EarlierSignature(entry.weight, treatment.source, treatment.to_present)

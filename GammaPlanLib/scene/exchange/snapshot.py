"""The scene as a step found it."""

from dataclasses import dataclass, replace
from typing import Any

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.jobs.steps import Inputs
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.scene.cases import earlier
from GammaPlanLib.scene.nodes.signature import Signature
from GammaPlanLib.scene.nodes.volumes import image_signature
from GammaPlanLib.scene.storage.fingerprints import alike, change_between, of_anatomy
from GammaPlanLib.scene.storage.stored import Fingerprint, PlanRecord
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Snapshot:
    inputs: Inputs
    fingerprint: Fingerprint
    image: Signature | None

    @classmethod
    def of(cls, workspace: Workspace) -> "Snapshot":
        """Its inputs ask for the regions and the isocentres where those are missing or out of date."""
        structure_set, protocol = workspace.case_inputs()
        fingerprint, stored, points = workspace.fingerprint(), workspace.stored, workspace.user_isocentres()
        if not structure_set.checksums:
            structure_set = replace(structure_set, checksums={s.name: s.sha256 for s in fingerprint.segments})
        has_regions = workspace.own.find("regions") and alike(stored.regions_from, of_anatomy(fingerprint))
        has_gsp = workspace.chosen("isocentres") and alike(
            stored.placed_from, of_anatomy(fingerprint, with_counts=True)
        )
        image = workspace.chosen("image")
        inputs = Inputs(
            structure_set,
            protocol,
            points,
            needs_regions=not has_regions,
            needs_gsp=points is None and not has_gsp,
            machine=stored.machine,
            earlier=tuple(earlier.read(entry, workspace.parameters) for entry in stored.earlier),
        )
        return cls(inputs, fingerprint, image_signature(image) if image else None)

    def asking(self, **changes: Any) -> "Snapshot":
        return replace(self, inputs=replace(self.inputs, **changes))

    def for_shots_of(self, record: PlanRecord) -> "Snapshot":
        """Shots that were planned with a bundled machine keep it, and so their dose, until the user chooses one."""
        if self.inputs.machine or record.inputs.machine or record.plan.machine == default_machine():
            return self
        return self.asking(machine=record.plan.machine)

    def with_protocol(self, protocol: Protocol) -> "Snapshot":
        inputs = replace(self.inputs, protocol=replace(protocol, external=self.inputs.protocol.external))
        return replace(self, inputs=inputs, fingerprint=replace(self.fingerprint, protocol=protocol))


def change_since(workspace: Workspace, then: Fingerprint) -> str:
    try:
        return change_between(then, workspace.fingerprint())
    except InputError:
        return "its inputs can no longer be read"

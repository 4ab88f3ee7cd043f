"""Chooses, of the images that came with the structures, the one for the report and the head outline."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.head import find_outline
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.input_files import listed

if TYPE_CHECKING:
    from GammaPlanLib.anatomy.image_survey import Survey

WHOLE_HEAD_CC = 3000.0  # more is neck and shoulders, and no better
NEARLY_AS_MUCH = 0.85
_PROBES = 30


@dataclass(frozen=True, eq=False)
class ImageSource:
    name: str  # as the user is told it
    read: Callable[[], tuple[Volume | None, tuple[str, ...]]]  # the image and its warnings
    checksums: Callable[[], Mapping[str, str]]
    referred_to: bool = False  # by the structures: they name it
    same_voxels: bool = False  # as the masks have
    identity: Mapping[str, str] = field(default_factory=dict)


def with_image(found: StructureSet, sources: Sequence[ImageSource]) -> StructureSet:
    if not sources:
        return found
    chosen, (image, warnings) = _best(found, sorted(sources, key=lambda source: not source.referred_to))
    note = f"The image is {chosen.name}."
    if others := [source.name for source in sources if source is not chosen]:
        why = "The structures refer to it" if chosen.referred_to else "It shows the head round the structures best"
        choice = f"{note} {why}. Passed over: {listed(others)}."
        note, warnings = (choice, warnings) if chosen.referred_to or image is None else (note, (*warnings, choice))
    return replace(
        found,
        image=image,
        image_note=note if image else "",
        dicom={**chosen.identity, **found.dicom},
        checksums={**found.checksums, **(chosen.checksums() if image else {})},
        warnings=found.warnings + warnings,
    )


def _best(
    found: StructureSet, sources: Sequence[ImageSource]
) -> tuple[ImageSource, tuple[Volume | None, tuple[str, ...]]]:
    """An image that the structures refer to wins, unless the outline must come from it and it is not the whole head."""
    first = sources[0].read()
    settled = sources[0].referred_to and first[0] is not None
    if len(sources) == 1 or (settled and find_outline(found)[0]):
        return sources[0], first
    from GammaPlanLib.anatomy.image_survey import Survey

    surveys = {sources[0]: Survey.of(first[0])} if first[0] else {}
    if settled and surveys[sources[0]].volume_cc >= NEARLY_AS_MUCH * WHOLE_HEAD_CC:
        return sources[0], first
    for source in sources[1:]:
        if image := source.read()[0]:  # one at a time: a folder may hold many
            surveys[source] = Survey.of(image)
    chosen = _ranked_first(found, surveys) if surveys else sources[0]
    return chosen, first if chosen is sources[0] else chosen.read()


def _ranked_first(found: StructureSet, surveys: Mapping[ImageSource, "Survey"]) -> ImageSource:
    """Anatomy, that holds the structures, and as much of the head as any; then by references; then a CT."""
    shapes = [structure.shape for structure in found.structures if structure.shape]
    centres_mm = np.array([shape.bounds_mm.mean(axis=0) for shape in shapes[:_PROBES]]).reshape(-1, 3)
    measures: tuple[Callable[[Survey], float], ...] = (
        lambda survey: survey.subject == "anatomy",
        lambda survey: survey.share_held(centres_mm),
        lambda survey: min(survey.volume_cc, WHOLE_HEAD_CC),
    )
    for measure in measures:
        scores = {source: measure(survey) for source, survey in surveys.items()}
        least = NEARLY_AS_MUCH * max(scores.values())
        surveys = {source: survey for source, survey in surveys.items() if scores[source] >= least}
    return max(surveys, key=lambda one: (one.referred_to, surveys[one].is_ct, one.same_voxels, surveys[one].volume_cc))

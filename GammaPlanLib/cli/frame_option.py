"""`--frame`: a transform file, or the word that asks for the box in the input's image."""

from dataclasses import replace
from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError

FIDUCIALS = Path("fiducials")


def frame_of(option: Path | None, structure_set: StructureSet) -> tuple[Matrix | None, StructureSet]:
    """The frame, and the structures with what the user must know of it among their warnings."""
    if option != FIDUCIALS or option.is_file():
        return frame_in_file(option), structure_set
    from GammaPlanLib.fiducials.finder import box_warnings, find_frame
    from GammaPlanLib.formats.image_input import image_of

    try:
        fit = find_frame(image_of(structure_set))
    except InputError as error:
        raise InputError(f"--frame fiducials gives no frame. {error}") from None
    return fit.image_to_leksell, replace(structure_set, warnings=(*structure_set.warnings, *box_warnings(fit)))


def frame_in_file(option: Path | None) -> Matrix | None:
    if option is None:
        return None
    if option == FIDUCIALS and not option.is_file():
        raise InputError(
            "--frame fiducials cannot be used here. Run 'gammaplan frame', and give the file that it writes."
        )
    from GammaPlanLib.formats.text.transform_file import read_frame_transform

    return read_frame_transform(option)

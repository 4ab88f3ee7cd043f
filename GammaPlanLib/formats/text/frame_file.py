"""Writes a frame as the ITK transform that `read_frame_transform` and 3D Slicer read."""

from pathlib import Path

import numpy as np

from GammaPlanLib.formats.whole_files import write_text_whole
from GammaPlanLib.physics.frame import LEKSELL_AXES_IN_LPS, LEKSELL_CENTRE_MM
from GammaPlanLib.physics.frame_transform import checked_frame
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields

SUFFIXES = (".tfm", ".txt")


def write_frame_transform(path: str | Path, image_to_leksell: Matrix) -> None:
    """Write a frame as a transform file, for `--frame` or 3D Slicer.

    Args:
        path: A `.tfm` or `.txt` file.
        image_to_leksell: The matrix from the image's LPS to Leksell coordinates.
    """
    check_name(Path(path))
    frame = checked_frame(Fields({"image_to_leksell": image_to_leksell}, "the frame", None), "image_to_leksell")
    if frame is None:
        raise InputError("There is no frame to write. Give the `image_to_leksell` of a fit.")
    write_text_whole(path, frame_text(frame))


def check_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise InputError(f"A frame is written as a .tfm or .txt file, not as '{path}'. Try frame.tfm.")


def frame_text(image_to_leksell: Matrix) -> str:
    """The frame's space has the patient's axes and the frame's centre at its origin. ITK maps it to the image."""
    to_image = np.linalg.inv(image_to_leksell)
    turn = to_image[:3, :3] @ LEKSELL_AXES_IN_LPS
    centre_mm = to_image[:3] @ (*[LEKSELL_CENTRE_MM] * 3, 1)
    numbers = " ".join(f"{value + 0.0:.12g}" for value in (*turn.ravel(), *centre_mm))
    lines = (
        "#Insight Transform File V1.0",
        "#Transform 0",
        "Transform: AffineTransform_double_3_3",
        f"Parameters: {numbers}",
        "FixedParameters: 0 0 0",
    )
    return "\n".join(lines) + "\n"

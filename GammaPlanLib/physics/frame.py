"""The stereotactic frame. Leksell axes run to the patient's left, front and feet."""

import numpy as np

from GammaPlanLib.support.arrays import Floats, Matrix

LEKSELL_AXES_IN_LPS = np.diag([1.0, -1.0, -1.0])  # of an untilted frame
LEKSELL_CENTRE_MM = 100.0


def leksell_mm(points_lps_mm: Floats, image_to_leksell: Matrix) -> Floats:
    matrix = np.array(image_to_leksell)
    return np.asarray(np.asarray(points_lps_mm) @ matrix[:3, :3].T + matrix[:3, 3])


def machine_axes(image_to_leksell: Matrix | None) -> Floats:
    """The machine's left, back and top as rows in the image's LPS: the identity without a tilt."""
    if image_to_leksell is None:
        return np.eye(3)
    return np.asarray(LEKSELL_AXES_IN_LPS @ np.array(image_to_leksell)[:3, :3])

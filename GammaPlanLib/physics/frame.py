"""The stereotactic frame. Leksell axes run to the patient's left, front and feet."""

import numpy as np

from GammaPlanLib.support.arrays import Floats, Matrix

LEKSELL_AXES_IN_LPS = np.diag([1.0, -1.0, -1.0])  # of an untilted frame
LEKSELL_CENTRE_MM = 100.0
GAMMA_ANGLES_DEG = (70, 90, 110)  # at which the frame can dock, about its X axis
LEVEL_DEG = 90  # the gamma angle at which the unit's axis is the frame's


def leksell_mm(points_lps_mm: Floats, image_to_leksell: Matrix) -> Floats:
    matrix = np.array(image_to_leksell)
    return np.asarray(np.asarray(points_lps_mm) @ matrix[:3, :3].T + matrix[:3, 3])


def machine_axes(image_to_leksell: Matrix | None, chin_down_deg: float = 0.0) -> Floats:
    """The machine's left, back and top as rows in the image's LPS: the identity without a tilt.

    With the chin down, the unit's axis leans towards the back of the head.
    """
    cos, sin = np.cos(np.radians(chin_down_deg)), np.sin(np.radians(chin_down_deg))
    docking = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    frame_axes = np.eye(3) if image_to_leksell is None else LEKSELL_AXES_IN_LPS @ np.array(image_to_leksell)[:3, :3]
    return np.asarray(docking @ frame_axes)

"""What a dose must be, whether a file held it or Python made it."""

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.support.errors import InputError

NEGATIVE_SHARE = 0.02  # of the maximum; less is the ringing of an interpolation


def check_dose(dose: object, what: str) -> None:
    """A negative dose would be taken off an organ's sum, and a wrong shape would be read at the wrong places."""
    if not isinstance(dose, Volume):
        raise InputError(f"{what} must be a Volume. 'read_dose' gives a pair: the Volume, and its warnings.")
    if np.shape(dose.values) != tuple(dose.grid.shape):
        shapes = f"{np.shape(dose.values)}, and its grid {tuple(dose.grid.shape)}"
        raise InputError(f"{what} has the shape {shapes}. Check the order of the axes.")
    if not np.isfinite(dose.values).all():
        raise InputError(f"{what} holds values that are no numbers. Export it again.")
    if (lowest := float(dose.values.min())) < -NEGATIVE_SHARE * float(dose.values.max(initial=0)):
        raise InputError(f"{what} goes down to {lowest:.3g} Gy. Give a dose, not a difference or an image.")

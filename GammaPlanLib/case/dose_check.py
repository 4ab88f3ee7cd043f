"""What a dose must be, whether a file held it or Python made it."""

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.support.errors import InputError

NEGATIVE_SHARE = 0.02  # of the maximum; less is the ringing of an interpolation
MASK_LEVELS = 7  # the background and a few labels
RELATIVE_UP_TO = 2.0  # the maximum of a dose that is 1 at the 50 % isodose
PERCENT_FROM = 95.0  # hardly any treatment reaches this many Gy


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


def earlier_dose_doubts(dose: Volume, label: str, unit: str | None = None) -> tuple[str, ...]:
    """Warnings about the unit of an earlier dose, which has no prescription to be held against.

    A mask or a relative dose would add too little to the organs, so it is refused. With the `unit` "gy", somebody has
    vouched for the values, and there is no doubt.
    """
    if unit is not None:
        if not isinstance(unit, str) or unit.lower() != "gy":
            raise InputError(
                f"The unit of the earlier dose '{label}' can only be 'gy', not {unit!r}. Convert it to Gy."
            )
        return ()
    if is_mask(dose) or np.isclose(dose.values.max(), 1, atol=1e-3):
        raise InputError(
            f"The earlier dose '{label}' states no unit and has a maximum of {float(dose.values.max()):.4g}, like a "
            "mask or a relative dose. Give the total dose in Gy. If it is that, say so: by --earlier-unit gy, by "
            "unit='gy' in Python, or by the line 'DoseUnits:=Gy' in its NRRD header."
        )
    return earlier_size_warnings(dose, label)


def earlier_size_warnings(dose: Volume, label: str) -> tuple[str, ...]:
    maximum = float(dose.values.max())
    found = f"The earlier dose '{label}' reaches {maximum:.4g}. It was read as the total in Gy"
    if maximum >= PERCENT_FROM:
        return (f"{found}, but may be in percent or cGy.",)
    if maximum <= RELATIVE_UP_TO:
        return (f"{found}, but may be one fraction or a relative dose.",)
    return ()


def is_mask(volume: Volume) -> bool:
    """Stored as whole numbers, with a background of 0 and only a few other values."""
    values = volume.values
    return values.dtype.kind in "biu" and values.min() == 0 and 1 < len(np.unique(values)) <= MASK_LEVELS

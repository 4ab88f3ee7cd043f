"""EQD2: the total dose that would have the same effect in fractions of 2 Gy, by the linear-quadratic model.

For a total dose D in n equal fractions:

    EQD2 = D (D / n + alpha/beta) / (2 Gy + alpha/beta)

Repair during a fraction is ignored, as it is in published limits. `analysis/bed` allows for it.
"""

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.support.arrays import Floats

REFERENCE_GY = 2.0


def eqd2_terms(fractions: float, alpha_beta_gy: float) -> tuple[float, float]:
    """The factors on D and on D²."""
    return alpha_beta_gy / (REFERENCE_GY + alpha_beta_gy), 1 / (fractions * (REFERENCE_GY + alpha_beta_gy))


def physical_gy(eqd2_gy: ArrayLike, fractions: float, alpha_beta_gy: float) -> Floats:
    """The total dose that has an EQD2. Zero for an EQD2 that is negative, as what is left of a limit may be."""
    linear, quadratic = eqd2_terms(fractions, alpha_beta_gy)
    return np.asarray((np.sqrt(linear**2 + 4 * quadratic * np.maximum(eqd2_gy, 0)) - linear) / (2 * quadratic))

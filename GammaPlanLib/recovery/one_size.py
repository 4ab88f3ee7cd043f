"""Without a dose: one collimator for all sectors of each shot, if the RTPLAN's own two figures allow it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.recovery.checks import AGREEMENT_PERCENT, stated_figures
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError

_NEAR_RATES = np.linspace(1 - AGREEMENT_PERCENT / 100, 1 + AGREEMENT_PERCENT / 100, 61)
_NO_DOSE = "The export holds no dose of this plan"
_EXPORT_THE_DOSE = "Export the RTDOSE too."


@dataclass(frozen=True, eq=False)
class OneSize:
    gamma_angle_deg: int
    gy_per_min: float
    sizes: Integers  # the number of each shot's collimator
    misses_percent: Floats  # of each shot, in the worse of its two figures

    @property
    def worst_percent(self) -> float:
        return float(self.misses_percent.max())


def nearest_sizes(figures: Floats, stated: Floats, gy_per_min: float) -> tuple[Integers, Floats]:
    """Each shot's best collimator, and its miss in percent. `figures` are as from `figures_by_sector`."""
    misses = np.nan_to_num(np.abs(gy_per_min * figures.sum(axis=-1) / stated[..., None] - 1)).max(axis=1)
    return misses.argmin(axis=1), 100 * misses.min(axis=1)


def fit_one_size(
    vendor: VendorPlan, figures_by_angle: Mapping[int, Floats], gy_per_min: float | None
) -> tuple[OneSize, list[int]]:
    """The fit, and every gamma angle that the figures allow. The level one is taken if it is among them."""
    stated = stated_figures(vendor)
    if np.isnan(stated).any():
        raise InputError(f"{_NO_DOSE}, and its RTPLAN lacks a shot's DoseRateSet or BeamDose. {_EXPORT_THE_DOSE}")
    trials = []
    for angle_deg, figures in figures_by_angle.items():
        first_shots_rates = stated[0, 0] / np.maximum(figures[0, 0].sum(axis=-1), 1e-9)  # with each collimator
        for rate in [gy_per_min] if gy_per_min else np.outer(first_shots_rates, _NEAR_RATES).ravel().tolist():
            trials.append(OneSize(angle_deg, rate, *nearest_sizes(figures, stated, rate)))
    agreeing = [trial for trial in trials if trial.worst_percent <= AGREEMENT_PERCENT]
    if not agreeing:
        best = min(trials, key=lambda trial: trial.worst_percent)
        raise InputError(
            f"{_NO_DOSE}, and one collimator for each shot does not explain the RTPLAN's own figures: at best, shot "
            f"{vendor.shots[best.misses_percent.argmax()].name} is missed by {best.worst_percent:.1f} %, and "
            f"{AGREEMENT_PERCENT:g} % is the limit. Its shots probably mix or block sectors. {_EXPORT_THE_DOSE}"
        )
    if len({tuple(trial.sizes) for trial in agreeing}) > 1:
        raise InputError(
            f"{_NO_DOSE}, and the RTPLAN's own figures fit several collimators, each with another dose rate. "
            f"{_EXPORT_THE_DOSE} Or give the calibration dose rate on the day of treatment, with --dose-rate."
        )
    chosen = min(agreeing, key=lambda trial: (trial.gamma_angle_deg != LEVEL_DEG, trial.worst_percent))
    return chosen, sorted({trial.gamma_angle_deg for trial in agreeing})

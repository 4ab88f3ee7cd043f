"""Without a dose: one collimator for all sectors of each shot, if the RTPLAN's own two figures allow it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG, LEVEL_DEG
from GammaPlanLib.recovery.checks import AGREEMENT_PERCENT, figures_by_sector, stated_figures
from GammaPlanLib.recovery.unit import Unit
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError

SMALL_TILTS_DEG = (-3.0, -1.5, 0.0, 1.5, 3.0)  # about X and Y; a turn about Z hardly changes a shot of one size
_NEAR_RATES = np.linspace(1 - AGREEMENT_PERCENT / 100, 1 + AGREEMENT_PERCENT / 100, 61)
_NO_DOSE = "The export holds no dose of this plan"
_EXPORT_THE_DOSE = "Export the RTDOSE too."


@dataclass(frozen=True, eq=False)
class OneSize:
    unit: Unit  # with its gamma angle and tilt
    gy_per_min: float
    sizes: Integers  # the number of each shot's collimator
    misses_percent: Floats  # of each shot, in the worse of its two figures

    @property
    def worst_percent(self) -> float:
        return float(self.misses_percent.max())

    @property
    def agrees(self) -> bool:
        return self.worst_percent <= AGREEMENT_PERCENT


def nearest_sizes(figures: Floats, stated: Floats, gy_per_min: float) -> tuple[Integers, Floats]:
    """Each shot's best collimator, and its miss in percent. `figures` are as from `figures_by_sector`."""
    misses = np.nan_to_num(np.abs(gy_per_min * figures.sum(axis=-1) / stated[..., None] - 1)).max(axis=1)
    return misses.argmin(axis=1), 100 * misses.min(axis=1)


def fit_one_size(vendor: VendorPlan, unit: Unit, gy_per_min: float | None) -> tuple[OneSize, list[int]]:
    """The fit, and every gamma angle that the figures allow. The level one is taken if it is among them."""
    if np.isnan(stated_figures(vendor)).any():
        raise InputError(f"{_NO_DOSE}, and its RTPLAN lacks a shot's DoseRateSet or BeamDose. {_EXPORT_THE_DOSE}")
    docked = [replace(unit, gamma_angle_deg=angle_deg) for angle_deg in GAMMA_ANGLES_DEG]
    trials = list(_trials(vendor, docked, gy_per_min))
    if unit.image_to_leksell is None and not any(trial.agrees for trial in trials):
        tilted = [own.tilted((x, y, 0)) for own, x, y in product(docked, SMALL_TILTS_DEG, SMALL_TILTS_DEG)]
        trials = list(_trials(vendor, tilted, gy_per_min))
    agreeing = [trial for trial in trials if trial.agrees]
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
    chosen = min(agreeing, key=lambda trial: (trial.unit.gamma_angle_deg != LEVEL_DEG, trial.worst_percent))
    return chosen, sorted({trial.unit.gamma_angle_deg for trial in agreeing})


def _trials(vendor: VendorPlan, units: Sequence[Unit], gy_per_min: float | None) -> Iterator[OneSize]:
    """On each unit, at the given dose rate, or else at all that would suit the first shot."""
    stated = stated_figures(vendor)
    for unit in units:
        figures = figures_by_sector(vendor, unit.engine)
        first_shots_rates = stated[0, 0] / np.maximum(figures[0, 0].sum(axis=-1), 1e-9)  # with each collimator
        for rate in [gy_per_min] if gy_per_min else np.outer(first_shots_rates, _NEAR_RATES).ravel().tolist():
            yield OneSize(unit, rate, *nearest_sizes(figures, stated, rate))

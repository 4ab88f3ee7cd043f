"""Each shot against the two figures of the RTPLAN that the fit to the dose does not use."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.recovery.vendor_plan import VendorPlan, VendorShot
from GammaPlanLib.support.arrays import Floats

AGREEMENT_PERCENT = 3.0


@dataclass(frozen=True)
class ShotCheck:
    """The model's figures stand beside those of `shot`. A difference is None where the RTPLAN lacks the figure."""

    shot: VendorShot
    sectors_mm: tuple[int, ...]
    unsure_sectors: tuple[int, ...]  # numbered from 1: the dose would fit another setting about as well
    focus_gy_per_min: float
    point_gy: float

    @property
    def focus_percent(self) -> float | None:
        return _percent_over(self.focus_gy_per_min, self.shot.focus_gy_per_min)

    @property
    def point_percent(self) -> float | None:
        return _percent_over(self.point_gy, self.shot.point_gy)

    @property
    def focus_gy(self) -> float:
        return (self.shot.focus_gy_per_min or self.focus_gy_per_min) * self.shot.minutes

    @property
    def agrees(self) -> bool:
        """BeamDose is held to a share of the dose at the focus, since it may be next to nothing itself."""
        point_miss_gy = 0.0 if self.shot.point_gy is None else self.point_gy - self.shot.point_gy
        return max(abs(self.focus_percent or 0), 100 * abs(point_miss_gy) / self.focus_gy) <= AGREEMENT_PERCENT


def figures_by_sector(vendor: VendorPlan, engine: DoseEngine) -> Floats:
    """[shot, figure, collimator, sector]: the parts of DoseRateSet and BeamDose, at a calibration rate of 1 Gy/min."""
    figures = []
    for shot in vendor.shots:
        points_mm = np.array([shot.position_lps_mm, shot.point_lps_mm or shot.position_lps_mm])
        rates = engine.exact_sector_rates(points_mm[:1], points_mm)[:, 0]
        figures.append([rates[0], rates[1] * shot.minutes])
    return np.array(figures, float)


def stated_figures(vendor: VendorPlan) -> Floats:
    """[shot, figure], and NaN where the RTPLAN has none."""
    return np.array([(shot.focus_gy_per_min or None, shot.point_gy or None) for shot in vendor.shots], float)


def _percent_over(model: float, stated: float | None) -> float | None:
    return 100 * (model / stated - 1) if stated else None

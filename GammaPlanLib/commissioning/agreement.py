"""How well a machine explains a dose or a profile: gamma, and curves to look at."""

from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.analysis.gamma import (
    GammaCriteria,
    GammaIndex,
    dose_in_box,
    gamma_index,
    gamma_of_profile,
    pass_percent,
    thinned,
)
from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.commissioning.evidence import AXES, ClinicDose, Profile
from GammaPlanLib.commissioning.model import TrialDose
from GammaPlanLib.commissioning.samples import under_the_skin
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.support.arrays import Floats

CRITERIA = GammaCriteria()
_CURVE_REACH_MM, _CURVE_STEP_MM = 40.0, 0.2


@dataclass(frozen=True, eq=False)
class Curve:
    title: str
    offsets_mm: Floats
    given_percent: Floats  # of the given dose's maximum, as is the next
    model_percent: Floats


@dataclass(frozen=True, eq=False)
class Agreement:
    """Its figures are of the points above the gamma index's threshold."""

    pass_percent: float
    rms_percent: float  # of the maximum, as is the next
    worst_percent: float
    curves: tuple[Curve, ...]
    gamma: GammaIndex | None = None  # of a dose

    @classmethod
    def of(
        cls, gamma_values: Floats, misses_percent: Floats, curves: list[Curve], gamma: GammaIndex | None = None
    ) -> "Agreement":
        rms, worst = float(np.sqrt(np.mean(misses_percent**2))), float(np.abs(misses_percent).max())
        return cls(pass_percent(gamma_values), rms, worst, tuple(curves), gamma)


def profile_agreement(profile: Profile, machine: Machine, shift_mm: Floats) -> Agreement:
    offsets_mm, given = profile.offsets_mm, 100 * profile.values / profile.values.max()
    fine_mm = np.arange(offsets_mm[0], offsets_mm[-1] + _CURVE_STEP_MM / 2, _CURVE_STEP_MM / 2)
    fine = TrialDose(profile.plan, None, np.outer(fine_mm, profile.direction), machine).gy(machine, shift_mm)
    fine *= 100 / fine.max()
    model = np.interp(offsets_mm, fine_mm, fine)
    gamma = gamma_of_profile(offsets_mm, given, fine_mm, fine, CRITERIA)
    misses = (model - given)[given >= CRITERIA.threshold_percent]
    return Agreement.of(gamma, misses, [Curve(profile.label, offsets_mm, given, model)])


def dose_agreement(given: ClinicDose, machine: Machine, shift_mm: Floats, scale: float) -> Agreement:
    reference = _judged_part(given, shift_mm, scale)
    voxels, model = np.argwhere(reference.values), _model_over(reference, given, machine)
    gamma = gamma_index(reference, model, CRITERIA)
    misses_gy = model.at(reference.grid.positions_mm(voxels)) - reference.values[tuple(voxels.T)]
    misses = 100 * misses_gy / reference.values.max()
    return Agreement.of(gamma.values, misses, _curves(given, machine, shift_mm, scale), gamma)


def dose_gamma(given: ClinicDose, machine: Machine) -> GammaIndex:
    """Of a dose in Gy as it stands, neither shifted nor scaled."""
    reference = _judged_part(given, np.zeros(3), 1.0)
    model = _model_over(reference, given, machine) if reference.values.any() else reference
    return gamma_index(reference, model, CRITERIA)


def _model_over(reference: Volume, given: ClinicDose, machine: Machine) -> Volume:
    """The dose that plans will get: that of the tables, not of the fit's own sum."""
    bounds_mm = bounds_of(reference.grid.positions_mm(np.argwhere(reference.values)))
    engine = DoseEngine(given.outline, machine, given.plan.image_to_leksell, given.plan.gamma_angle_deg)
    return dose_in_box(engine, given.plan, widened(bounds_mm, 2 * CRITERIA.distance_mm), 0.25)


def _judged_part(given: ClinicDose, shift_mm: Floats, scale: float) -> Volume:
    """The given dose in Gy and in its true place, and 0 under the threshold and near the skin."""
    share = CRITERIA.threshold_percent / 100
    dose = thinned(given.dose, share)
    grid = replace(dose.grid, origin_mm=dose.grid.origin_mm - shift_mm)
    gy = np.where(dose.values >= share * dose.values.max(), dose.values / scale, 0)
    voxels = np.argwhere(gy)
    gy[tuple(voxels[~under_the_skin(given.outline, grid.positions_mm(voxels))].T)] = 0
    return Volume(gy, grid)


def _curves(given: ClinicDose, machine: Machine, shift_mm: Floats, scale: float) -> list[Curve]:
    """Along the rows of voxels that pass nearest to the longest shot, so that nothing is interpolated."""
    values, grid = given.dose.values, given.dose.grid
    focus_mm = np.array(max(given.plan.shots, key=lambda shot: shot.seconds).position_lps_mm) + shift_mm
    centre = np.clip(np.rint(grid.index_of(focus_mm)), 0, np.array(grid.shape) - 1).astype(int)
    curves = []
    for axis in np.flatnonzero(np.array(grid.shape) > 2):
        voxels = np.tile(centre, (grid.shape[axis], 1))
        voxels[:, axis] = np.arange(grid.shape[axis])
        lps_axis = int(np.abs(grid.axes_mm[axis]).argmax())
        along = grid.axes_mm[axis] / grid.spacing_mm[axis] * np.sign(grid.axes_mm[axis, lps_axis])
        points_mm = grid.positions_mm(voxels)
        offsets_mm = (points_mm - focus_mm) @ along
        shown = (np.abs(offsets_mm) <= _CURVE_REACH_MM) & given.outline.contains(points_mm)
        if shown.sum() > 1:
            model = scale * TrialDose(given.plan, given.outline, points_mm[shown], machine).gy(machine, shift_mm)
            percent = 100 / values.max() * np.array([values[tuple(voxels[shown].T)], model])
            curves.append(Curve(f"Along {AXES[lps_axis]}", offsets_mm[shown], *percent))
    return sorted(curves, key=lambda curve: curve.title)

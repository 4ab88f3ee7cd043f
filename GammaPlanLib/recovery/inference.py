"""From the vendor's plan and dose to shots with sectors, or to a refusal. Plain data goes in and comes out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.analysis.gamma import GammaIndex, pass_percent
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.commissioning.agreement import CRITERIA, dose_gamma
from GammaPlanLib.commissioning.commission import GOOD_PASS_PERCENT, LOWEST_PASS_PERCENT
from GammaPlanLib.commissioning.evidence import ClinicDose
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.physics.machine import COLLIMATORS_MM, SECTORS, Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.recovery.checks import AGREEMENT_PERCENT, ShotCheck, figures_by_sector, stated_figures
from GammaPlanLib.recovery.one_size import fit_one_size, nearest_sizes
from GammaPlanLib.recovery.sectors import SectorFit, fit_sectors, plan_of
from GammaPlanLib.recovery.unit import Unit
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.recovery.voxels import Voxels, voxels_round
from GammaPlanLib.recovery.wording import INFERRED
from GammaPlanLib.support.arrays import Floats, Integers, Mask, Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread

MOST_SHOTS = 200  # the fit's memory grows with the square of their number
FEWEST_VOXELS = 300
MOST_RMS_PERCENT = 2.0  # of the maximum, at the fitted voxels above the gamma index's threshold
MOST_DISAGREEING_SHARE = 1 / 3  # of the shots' summed doses at their foci
NOTABLE_TILT_DEG, AMBIGUOUS_TILT_DEG = 2.0, 7.0  # the gamma angles are 20 degrees apart


@dataclass(frozen=True, eq=False)
class Inference:
    plan: Plan
    checks: tuple[ShotCheck, ...]  # one for each shot
    gammas: tuple[GammaIndex, ...]  # of the plan as it stands against each exported dose; none without a dose
    warnings: tuple[str, ...]

    @property
    def pass_percent(self) -> float | None:
        return _pass_percent(self.gammas) if self.gammas else None

    @property
    def is_sure(self) -> bool:
        return all(check.agrees and not check.unsure_sectors for check in self.checks)


@one_blas_thread()
def infer_plan(
    vendor: VendorPlan,
    doses: Sequence[Volume],
    outline: Shape,
    machine: Machine,
    image_to_leksell: Matrix | None = None,
    gy_per_min: float | None = None,
    progress: Progress = silent,
) -> Inference:
    """Each of `doses` is the whole plan's, on a grid of its own. `gy_per_min` serves only where there is none."""
    if len(vendor.shots) > MOST_SHOTS:
        raise InputError(
            f"The plan has {len(vendor.shots)} shots, and the limit for inferring sectors is {MOST_SHOTS}. "
            "Judge its dose instead, with 'gammaplan evaluate --dose'."
        )
    if not (inside := outline.contains(vendor.positions_mm)).all():
        raise InputError(
            f"Shot {vendor.shots[inside.argmin()].name} lies outside the head outline. "
            "Check that the plan and the structures are of one export, and that the outline is the whole head."
        )
    unit = Unit(outline, machine, image_to_leksell, LEVEL_DEG)
    if not doses:
        return _without_a_dose(vendor, unit, gy_per_min)
    if gy_per_min is not None:
        raise InputError("The dose rate is fitted to the export's dose. Give one only for an export that has no dose.")
    return _from_doses(vendor, doses, unit, progress)


def _from_doses(vendor: VendorPlan, doses: Sequence[Volume], unit: Unit, progress: Progress) -> Inference:
    voxels = voxels_round(vendor.positions_mm, doses, unit.outline)
    if len(voxels.gy) < FEWEST_VOXELS:
        raise _unexplained("too little of it lies round the shots, inside the head outline")
    fit = fit_sectors(vendor, voxels, unit, part(progress, 0, 0.85))
    _check_misses(fit, voxels)

    progress(0.85, "Checking the plan")
    figures = _figures_as_written(vendor, fit.unit)
    is_covered = np.any([dose.grid.covers(vendor.positions_mm) for dose in doses], axis=0)
    sectors_mm, is_unsure = _with_every_shot_open(vendor, fit, figures, is_covered)
    plan = _plan(vendor, sectors_mm, fit.gy_per_min, fit.unit)
    checks = _checks(vendor, plan, figures, is_unsure)
    as_fitted = _checks(vendor, plan, figures_by_sector(vendor, fit.unit.engine), is_unsure)
    _check_agreement([check for check, covered in zip(as_fitted, is_covered, strict=True) if covered] or as_fitted)
    gammas = _gammas(plan, doses, unit)
    if _pass_percent(gammas) < LOWEST_PASS_PERCENT:  # perhaps only for want of the tilt
        passed = _pass_percent(_gammas(replace(plan, image_to_leksell=fit.unit.tilted_frame), doses, unit))
        if passed < LOWEST_PASS_PERCENT:
            raise _unexplained(f"only {passed:.0f} % of it passes gamma at {CRITERIA}")
    warnings = (*_doubts(checks, _pass_percent(gammas)), *_tilt_warnings(fit.unit))
    return Inference(plan, checks, gammas, warnings)


def _without_a_dose(vendor: VendorPlan, unit: Unit, gy_per_min: float | None) -> Inference:
    fit, angles_deg = fit_one_size(vendor, unit, gy_per_min)
    sectors_mm = np.repeat(np.take(COLLIMATORS_MM, fit.sizes)[:, None], SECTORS, axis=1)
    plan = _plan(vendor, sectors_mm, fit.gy_per_min, fit.unit)
    checks = _checks(vendor, plan, _figures_as_written(vendor, fit.unit), np.zeros(sectors_mm.shape, bool))
    warnings = [
        f"{INFERRED} without a dose: each shot was given one collimator, which meets the RTPLAN's DoseRateSet and "
        f"BeamDose within {fit.worst_percent:.1f} %. A shot of mixed sectors could meet them too."
    ]
    if fit.unit.tilt_deg.any():
        warnings.append(
            f"{INFERRED} with the frame tilted by {np.linalg.norm(fit.unit.tilt_deg):.0f} degrees, but a plan with no "
            "frame has no tilt. Give the frame, or images that show the box."
        )
    if len(angles_deg) > 1:
        allowed = " or ".join(map(str, angles_deg))
        warnings.append(f"{INFERRED} at a gamma angle of {plan.gamma_angle_deg}; the RTPLAN allows {allowed}.")
    return Inference(plan, checks, (), tuple(warnings))


def _figures_as_written(vendor: VendorPlan, unit: Unit) -> Floats:
    """The written plan has the given machine and frame, without the fit's changes to them."""
    return figures_by_sector(vendor, DoseEngine(unit.outline, unit.given, unit.image_to_leksell, unit.gamma_angle_deg))


def _plan(vendor: VendorPlan, sectors_mm: Integers, gy_per_min: float, unit: Unit) -> Plan:
    plan = plan_of(vendor, sectors_mm, round(gy_per_min, 4))
    return replace(plan, image_to_leksell=unit.image_to_leksell, gamma_angle_deg=unit.gamma_angle_deg)


def _with_every_shot_open(
    vendor: VendorPlan, fit: SectorFit, figures: Floats, is_covered: Mask
) -> tuple[Integers, Mask]:
    """A shot of which the dose tells nothing gets the one collimator that suits the RTPLAN's figures best."""
    sectors_mm, is_unsure = fit.sectors_mm, fit.is_unsure
    is_absent = ~sectors_mm.any(axis=1)
    if (is_clearly_absent := is_absent & ~is_unsure.any(axis=1)).any():
        raise _unexplained(f"it holds nothing of shot {vendor.shots[is_clearly_absent.argmax()].name}")
    is_guessed = is_absent | (~is_covered & is_unsure.any(axis=1))
    sizes = nearest_sizes(figures, stated_figures(vendor), fit.gy_per_min)[0]
    sectors_mm[is_guessed] = np.take(COLLIMATORS_MM, sizes)[is_guessed, None]
    return sectors_mm, is_unsure | is_guessed[:, None]


def _checks(vendor: VendorPlan, plan: Plan, figures: Floats, is_unsure: Mask) -> tuple[ShotCheck, ...]:
    checks = []
    for stated, shot, own, unsure in zip(vendor.shots, plan.shots, figures, is_unsure, strict=True):
        is_open = np.equal.outer(COLLIMATORS_MM, shot.sectors_mm)
        focus_gy_per_min, point_gy = (plan.dose_rate_gy_per_min * own[:, is_open].sum(axis=1)).tolist()
        numbers = tuple((np.flatnonzero(unsure) + 1).tolist())
        checks.append(ShotCheck(stated, shot.sectors_mm, numbers, focus_gy_per_min, point_gy))
    return tuple(checks)


def _gammas(plan: Plan, doses: Sequence[Volume], unit: Unit) -> tuple[GammaIndex, ...]:
    return tuple(dose_gamma(ClinicDose("", plan, dose, unit.outline), unit.given) for dose in doses)


def _pass_percent(gammas: Sequence[GammaIndex]) -> float:
    return pass_percent(np.concatenate([gamma.values for gamma in gammas]))


def _check_misses(fit: SectorFit, voxels: Voxels) -> None:
    is_high = voxels.gy >= CRITERIA.threshold_percent / 100 * voxels.gy.max()
    rms_percent = 100 * np.sqrt(np.mean(fit.misses_gy[is_high] ** 2)) / voxels.gy.max()
    if rms_percent > MOST_RMS_PERCENT:
        missed = f"the best fit misses it by {rms_percent:.1f} % of its maximum (RMS)"
        raise _unexplained(f"{missed}, and the limit is {MOST_RMS_PERCENT:g} %")


def _check_agreement(checks: Sequence[ShotCheck]) -> None:
    """Many shots can mimic another plan's dose, and any dose rate can mimic other times. These figures cannot."""
    off = [check for check in checks if not check.agrees]
    if sum(check.focus_gy for check in off) > MOST_DISAGREEING_SHARE * sum(check.focus_gy for check in checks):
        raise _unexplained(
            f"with those that fit best, {len(off)} of {len(checks)} shots miss the RTPLAN's own DoseRateSet or "
            f"BeamDose by over {AGREEMENT_PERCENT:g} %"
        )


def _unexplained(cause: str) -> InputError:
    return InputError(
        f"No sectors explain the dose: {cause}. It may be the dose of another plan or machine. "
        "Export the plan again, together with its own total dose."
    )


def _doubts(checks: Sequence[ShotCheck], passed_percent: float) -> Iterator[str]:
    yield f"{INFERRED} from the exported dose, as were the dose rate and the gamma angle."
    if unsure := [f"{own.shot.name} ({_numbers(own.unsure_sectors)})" for own in checks if own.unsure_sectors]:
        yield f"{INFERRED}, and the dose cannot tell these, which may be wrong: {'; '.join(unsure)}."
    if off := [own.shot.name for own in checks if not own.agrees]:
        missed = f"miss the RTPLAN's DoseRateSet or BeamDose by over {AGREEMENT_PERCENT:g} %"
        yield f"{INFERRED}, and with them these shots {missed}: {', '.join(off)}."
    if any(None in (own.shot.focus_gy_per_min, own.shot.point_gy) for own in checks):
        yield "The RTPLAN lacks a DoseRateSet or a BeamDose, so not every shot could be checked against both."
    if passed_percent < GOOD_PASS_PERCENT:
        yield f"Only {passed_percent:.1f} % of the exported dose passes gamma at {CRITERIA} against this plan's."


def _numbers(sectors: Sequence[int]) -> str:
    if len(sectors) == SECTORS:
        return "all sectors"
    return f"{'sector' if len(sectors) == 1 else 'sectors'} {', '.join(map(str, sectors))}"


def _tilt_warnings(unit: Unit) -> Iterator[str]:
    tilt_deg = float(np.linalg.norm(unit.tilt_deg))
    if tilt_deg > NOTABLE_TILT_DEG and unit.image_to_leksell:
        yield f"The dose is tilted by {tilt_deg:.1f} degrees against the frame. Check that the frame is this image's."
    elif tilt_deg > NOTABLE_TILT_DEG:
        yield (
            f"The dose shows a tilt of {tilt_deg:.1f} degrees. The fit allowed for it, but a plan with no frame has "
            "none. Give the frame, or images that show the box."
        )
    if abs(unit.tilt_deg[0]) > AMBIGUOUS_TILT_DEG:
        yield f"{INFERRED} at a gamma angle of {unit.gamma_angle_deg}, which so large a tilt leaves in doubt."

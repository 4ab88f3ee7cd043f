"""The dose model against the public data, for its tests and its benchmark. Every dose here is the plain sum."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from GammaPlanLib.analysis.gamma import GammaCriteria, gamma_of_profile, pass_percent
from GammaPlanLib.physics.plain_sum import beam_rates
from GammaPlanLib.physics.shots import COLLIMATORS_MM
from Testing.support import shared

PROFILES = [(size_mm, axis) for size_mm in COLLIMATORS_MM for axis in "xyz"]
OUTPUT_FACTORS = {4: 0.814, 8: 0.900, 16: 1.0}
# At half maximum along x, y and z, of the profiles that the vendor's planning system calculated.
WIDTHS_MM = {4: (6.12, 6.12, 5.04), 8: (11.02, 11.02, 9.77), 16: (21.71, 21.71, 17.36)}
PHANTOM_MM = 80.0


def table(name):
    return np.genfromtxt(shared(f"data/{name}"), delimiter=",", names=True, dtype=None, encoding="utf-8")


def in_phantom(machine, size_mm, points_mm, focus_mm=(0.0, 0.0, 0.0)):
    """The dose rate of all sectors at one size, with the exact depths of the calibration sphere. One focus a point."""
    size, focus_mm = COLLIMATORS_MM.index(size_mm), np.atleast_2d(focus_mm)
    beams = machine.source_directions()[size].reshape(-1, 3)
    along_mm = focus_mm @ beams.T
    depth_mm = np.sqrt(PHANTOM_MM**2 - (focus_mm**2).sum(axis=1, keepdims=True) + along_mm**2) - along_mm
    passed = np.exp(machine.attenuation_per_mm * (machine.calibration_depth_mm - depth_mm))
    rates = beam_rates(points_mm - focus_mm, beams, machine.collimators[size].profile, machine)
    return (rates * passed) @ np.tile(machine.source_outputs()[size], 8)


def along(axis, offsets_mm):
    return np.outer(offsets_mm, np.eye(3)["xyz".index(axis)])


def centred_profile(machine, size_mm, axis):
    """Offsets from the middle of the width at half maximum, the profile over its maximum, and that width."""
    offsets_mm = np.arange(-68, 68, 0.1)
    profile = in_phantom(machine, size_mm, along(axis, offsets_mm))
    profile /= profile.max()
    top = profile.argmax()
    low_mm = np.interp(0.5, profile[:top], offsets_mm[:top])
    high_mm = np.interp(0.5, profile[:top:-1], offsets_mm[:top:-1])
    return offsets_mm - (low_mm + high_mm) / 2, profile, high_mm - low_mm


def near_miss_percent(machine, size_mm, axis):
    """The worst difference from the vendor's profile within 30 mm, in percent of the maximum."""
    vendor, (offsets_mm, profile, _) = table("gk-profiles/profiles.csv"), centred_profile(machine, size_mm, axis)
    return 100 * np.abs(np.interp(vendor["offset_mm"], offsets_mm, profile) - vendor[f"{axis}_{size_mm}mm"]).max()


def far_ratio(machine, size_mm, axis):
    """The median of ours over the vendor's, from 30 to 66 mm."""
    vendor = table("gk-profiles/profiles_full.csv")
    profile = in_phantom(machine, size_mm, along(axis, vendor["offset_mm"]))
    return np.median((profile / profile.max() / vendor[f"{axis}_{size_mm}mm"])[np.abs(vendor["offset_mm"]) > 30])


@dataclass(frozen=True)
class Scan:
    offsets_mm: np.ndarray  # of the detector from the focus, along the LPS axis
    measured_percent: np.ndarray  # of the maximum
    model_offsets_mm: np.ndarray
    model_percent: np.ndarray
    rms_percent: float
    gamma_percent: float  # at 2 %/0.5 mm, of all points above 1 %


def diode_scan(machine, size_mm, axis):
    """The detector stays at the centre and the shot moves. Only a shift and a scale are fitted."""
    rows = table("gk-profiles/diode_scans.csv")
    rows = rows[(rows["collimator_mm"] == size_mm) & (rows["axis"] == axis.upper())]
    shot_mm = rows["shot_offset_mm"] * (1 if axis == "x" else -1)  # Leksell Y and Z run against LPS
    measured = 100 * rows["current_pA"] / rows["current_pA"].max()
    fine_mm = np.arange(shot_mm.min() - 2, shot_mm.max() + 2, 0.05)
    fine = in_phantom(machine, size_mm, np.zeros((len(fine_mm), 3)), along(axis, fine_mm))

    def fitted(shift_mm):
        model = np.interp(shot_mm - shift_mm, fine_mm, fine)
        scale = model @ measured / (model @ model)
        return np.sqrt(np.mean((scale * model - measured) ** 2)), scale

    shift_mm = minimize_scalar(lambda shift_mm: fitted(shift_mm)[0], bounds=(-1.5, 1.5), method="bounded").x
    rms_percent, scale = fitted(shift_mm)
    gamma = gamma_of_profile(shot_mm - shift_mm, measured, fine_mm, scale * fine, GammaCriteria(2, 0.5, 1))
    return Scan(shift_mm - shot_mm, measured, -fine_mm, scale * fine, rms_percent, pass_percent(gamma))


def pooled_rms_percent(scans):
    points = [len(scan.offsets_mm) for scan in scans]
    return np.sqrt(np.average([scan.rms_percent**2 for scan in scans], weights=points))


def sector_misses_percent(machine):
    """[voxel, isocentre, collimator, sector], in percent of each kernel's peak. Nothing is fitted, not even a scale."""
    names = ("tumor", "ring", "OAR1")  # the voxels of OAR2 are poorly located
    theirs = np.vstack([np.loadtxt(shared(f"data/sdo-seker-2022/doseRateMatrix_{name}.txt")) for name in names])
    theirs = theirs.reshape(-1, 2, 3, 8)
    voxels = table("sdo-seker-2022/voxel_positions.csv")
    voxels = np.concatenate([voxels[voxels["structure"] == name] for name in names])
    depth_mm = table("sdo-seker-2022/sector_depths.csv")["mean_depth_mm"]
    passed = np.exp(machine.attenuation_per_mm * (machine.calibration_depth_mm - depth_mm))
    ours = np.zeros(theirs.shape)
    for isocentre, size, sector in np.ndindex(2, 3, 8):
        offsets_mm = np.column_stack([voxels[f"{axis}{isocentre}"] for axis in "xyz"])
        beams, profile = machine.source_directions()[size, sector], machine.collimators[size].profile
        rates = beam_rates(offsets_mm, beams, profile, machine) @ machine.source_outputs()[size]
        ours[:, isocentre, size, sector] = rates * passed[sector]
    return 100 * (ours - theirs) / theirs.max(axis=0)

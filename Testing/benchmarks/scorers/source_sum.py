"""The dose of a plan's shots, summed source by source by the formula of docs/dose-model.md, for `score_goals`."""

import numba
import numpy as np
from scipy import special

PROFILE_STEP_MM = 0.01
PROFILE_REACH_MM = 400
SECTORS = 8
SECTOR_DEG = 45
BLOCK = 512  # points that stay in the processor's cache while all beams pass


def fractions_of(shot, plan):
    return set(shot.get("in_fractions", range(1, plan["fractions"] + 1)))


def dose_function(plan, machine, anatomy):
    """A function from voxel indices, which need not be whole, to Gy over all fractions."""
    sizes = list(machine["collimators"])
    beams, profile_of_beam = [], []
    for shot in plan["shots"]:
        for sector, size_mm in enumerate(shot["sectors_mm"]):
            if size_mm:
                beams.append(_sector_beams(plan, machine, anatomy, shot, sector))
                profile_of_beam += [sizes.index(str(size_mm))] * len(beams[-1])
    constants = (
        np.vstack(beams).astype("f4"),
        np.array(profile_of_beam),
        np.array([_profile(collimator) for collimator in machine["collimators"].values()], "f4"),
        np.float32(machine["source_distance_mm"]),
        np.float32(machine["attenuation_per_mm"]),
    )

    def dose_gy(index):
        x, y, z = np.ascontiguousarray(anatomy.positions_mm(index).T, "f4")
        return _summed(x, y, z, *constants)

    return dose_gy


def _sector_beams(plan, machine, anatomy, shot, sector):
    """A row for each source: the focus, the direction towards the source, and its Gy at the focus."""
    counts, collimators = machine["sources_per_ring"], machine["collimators"]
    collimator, focus_mm = collimators[str(shot["sectors_mm"][sector])], np.array(shot["position_lps_mm"])
    ring = np.repeat(np.arange(len(counts)), counts)
    in_sector_deg = np.concatenate([SECTOR_DEG * ((np.arange(count) + 0.5) / count - 0.5) for count in counts])
    sense = 1 if machine["sectors_rise_to_left"] else -1
    azimuth = np.radians(SECTOR_DEG * sector + in_sector_deg) * sense
    up = np.radians(np.take(machine["ring_elevation_deg"], ring) + collimator["elevation_shift_deg"])
    towards = np.stack([np.sin(azimuth) * np.cos(up), -np.cos(azimuth) * np.cos(up), np.sin(up)], axis=1)

    calibration_output = SECTORS * np.take(collimators["16"]["ring_output"], ring).sum()
    gy_per_s = plan["dose_rate_gy_per_min"] / 60 / calibration_output
    course_gy = gy_per_s * shot["seconds"] * len(fractions_of(shot, plan))
    shallower_mm = machine["calibration_depth_mm"] - anatomy.depths_mm(focus_mm, towards)
    passed = np.exp(machine["attenuation_per_mm"] * shallower_mm)
    focus_gy = course_gy * np.take(collimator["ring_output"], ring) * passed
    return np.column_stack([np.tile(focus_mm, (len(ring), 1)), towards, focus_gy])


def _profile(collimator):
    """The relative dose at each step off a beam's axis."""
    r_mm = np.arange(0, PROFILE_REACH_MM, PROFILE_STEP_MM) + PROFILE_STEP_MM / 2
    radius_mm, edge_mm = collimator["radius_mm"], collimator["sigma_mm"] * 2**0.5
    tail, far_tail = collimator["tail"], collimator.get("far_tail", 0)
    beyond_mm = np.maximum(r_mm - radius_mm, 0)
    core = special.erfc((r_mm - radius_mm) / edge_mm) / special.erfc(-radius_mm / edge_mm)
    return (
        (1 - tail - far_tail) * core
        + tail * np.exp(-beyond_mm / collimator["tail_length_mm"])
        + far_tail * np.exp(-beyond_mm / collimator.get("far_tail_length_mm", 1))
    )


@numba.njit(parallel=True, fastmath=True)
def _summed(x, y, z, beams, profile_of_beam, profiles, source_mm, mu):
    """All is in single precision, and the look-up has a loop of its own, so that the compiler can use vectors."""
    gy = np.zeros(len(x), np.float32)
    for block in numba.prange((len(x) + BLOCK - 1) // BLOCK):
        part = slice(BLOCK * block, BLOCK * block + BLOCK)
        px, py, pz, total = x[part], y[part], z[part], gy[part]
        step, axis_gy = np.empty(len(px), np.uint32), np.empty(len(px), np.float32)
        for beam in range(len(beams)):
            fx, fy, fz, ux, uy, uz, focus_gy = beams[beam]
            for i in range(len(px)):
                dx, dy, dz = px[i] - fx, py[i] - fy, pz[i] - fz
                t = dx * ux + dy * uy + dz * uz
                spread = source_mm / (source_mm - t)
                # exp(mu t) is the eighth power of a short series for exp(mu t / 8).
                a = mu * t * np.float32(0.125)
                a = np.float32(1) + a * (np.float32(1) + a * (np.float32(0.5) + a * np.float32(1 / 6)))
                a *= a
                a *= a
                axis_gy[i] = focus_gy * a * a * spread * spread
                r = np.sqrt(abs(dx * dx + dy * dy + dz * dz - t * t)) * spread
                step[i] = np.int32(min(r, np.float32(PROFILE_REACH_MM - 1)) * np.float32(1 / PROFILE_STEP_MM))
            profile = profiles[profile_of_beam[beam]]
            for i in range(len(px)):
                total[i] += axis_gy[i] * profile[step[i]]
    return gy

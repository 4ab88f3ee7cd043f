"""Fits the sectors, the calibration dose rate and the gamma angle to the exported dose.

With positions and times known, the dose is linear in how far each sector is open at each collimator. That fit is
rounded to true settings. The unit's small differences from the machine file are fitted beside it, a round at a time,
so that they are not mistaken for sectors.
"""

from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG
from GammaPlanLib.physics.machine import COLLIMATORS_MM, SECTORS
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.recovery import least_squares
from GammaPlanLib.recovery.least_squares import OPENINGS, SIZES
from GammaPlanLib.recovery.unit import Unit
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.recovery.voxels import Voxels
from GammaPlanLib.support.arrays import Floats, Integers, Mask
from GammaPlanLib.support.progress import Progress

HIGHEST_GY_PER_MIN = 8.0  # twice that of new sources
MOST_ROUNDS = 5
ALIKE_VOXELS = 50  # neighbours miss alike, so about this many voxels count as one observation
CLEAR = 10.0  # times the squared error of one observation: what any other setting must cost, for a sector to be sure
_SIZES_MM = np.array([*COLLIMATORS_MM, 0])
_ROWS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class SectorFit:
    unit: Unit
    settings: Integers  # of every shot's sectors, in a row
    gy_per_min: float
    misses_gy: Floats  # at the voxels
    margins: Floats  # for each sector, the least that another setting costs, in squared errors of one observation

    @property
    def sectors_mm(self) -> Integers:
        return np.asarray(_SIZES_MM[self.settings].reshape(-1, SECTORS))

    @property
    def is_unsure(self) -> Mask:
        return np.asarray(self.margins.reshape(-1, SECTORS) < CLEAR)


def fit_sectors(vendor: VendorPlan, voxels: Voxels, unit: Unit, progress: Progress) -> SectorFit:
    """The gamma angle of `unit` is passed over."""
    progress(0.0, "Trying the gamma angles")
    few = voxels.first(len(voxels.gy) // 3)
    tried = [_without_a_rate(vendor, few, replace(unit, gamma_angle_deg=angle_deg)) for angle_deg in GAMMA_ANGLES_DEG]
    fit = min(tried, key=lambda own: np.linalg.norm(own.misses_gy * few.weights))
    for number in range(MOST_ROUNDS):
        progress(0.2 + 0.8 * (1 - 0.6**number), "Fitting the sectors")
        before, fit = fit, _round(vendor, voxels, fit)
        if number and np.array_equal(fit.settings, before.settings):
            break
    return fit


def plan_of(vendor: VendorPlan, sectors_mm: Integers, gy_per_min: float) -> Plan:
    """Without shots that are wholly blocked."""
    shots = [
        Shot(shot.position_lps_mm, tuple(own.tolist()), 60 * shot.minutes)
        for shot, own in zip(vendor.shots, sectors_mm, strict=True)
        if own.any()
    ]
    return Plan(tuple(shots), vendor.fractions, float(np.clip(gy_per_min, 0.01, 20)))


def _columns(vendor: VendorPlan, voxels: Voxels, unit: Unit) -> Floats:
    """[voxel, shot x sector x collimator]: the weighted dose of each, at a calibration rate of 1 Gy/min."""
    rates = unit.engine.exact_sector_rates(vendor.positions_mm, voxels.points_mm)
    rates *= (vendor.fractions * vendor.minutes)[:, None, None]
    rates *= voxels.weights[:, None, None, None]
    return np.asarray(rates.swapaxes(2, 3).reshape(len(rates), -1))


def _products(columns: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Of the columns with themselves and with others, in double precision: shots that overlap are much alike."""
    gram, crossed = np.zeros((columns.shape[1],) * 2), np.zeros((columns.shape[1], others.shape[1]))
    for first in range(0, len(columns), _ROWS_AT_ONCE):
        part = columns[first : first + _ROWS_AT_ONCE].astype(float)
        gram += part.T @ part
        crossed += part.T @ others[first : first + _ROWS_AT_ONCE]
    return gram, crossed


def _without_a_rate(vendor: VendorPlan, voxels: Voxels, unit: Unit) -> SectorFit:
    """A first fit, in which each sector may have a rate of its own. Its misses are those before rounding."""
    columns, wanted = _columns(vendor, voxels, unit), voxels.gy * voxels.weights
    gram, moments = _products(columns, wanted[:, None])
    rates = least_squares.relaxed(gram, moments[:, 0], HIGHEST_GY_PER_MIN)
    gy_per_min = _usual_rate(rates, gram)
    misses_gy = (columns @ rates.ravel().astype(np.float32) - wanted) / voxels.weights
    return SectorFit(unit, least_squares.nearest_settings(rates / gy_per_min), gy_per_min, misses_gy, np.zeros(0))


def _usual_rate(rates: Floats, gram: Floats) -> float:
    """The median over the sectors, each counted by the dose that it gives: blocked ones not at all."""
    totals = rates.sum(axis=1)
    counts = (rates * np.sqrt(gram.diagonal()).reshape(-1, SIZES)).sum(axis=1)
    order = totals.argsort()
    return float(totals[order][np.searchsorted(counts[order].cumsum(), counts.sum() / 2)])


def _round(vendor: VendorPlan, voxels: Voxels, last: SectorFit) -> SectorFit:
    unit, weights = last.unit, voxels.weights
    columns, wanted = _columns(vendor, voxels, unit), voxels.gy * weights
    slopes = unit.slopes_gy(plan_of(vendor, last.sectors_mm, last.gy_per_min), voxels.points_mm) * weights[:, None]

    # The unit's changes enter linearly, so they are solved for and eliminated. Each is held back by its spread.
    holding = ALIKE_VOXELS * np.mean((last.misses_gy * weights[: len(last.misses_gy)]) ** 2)
    inverse = np.linalg.inv(slopes.T @ slopes + holding * np.eye(len(unit.changes)))
    drive = slopes.T @ wanted - holding * unit.changes
    gram, crossed = _products(columns, np.column_stack([wanted, slopes]))
    coupling = crossed[:, 1:]
    gram -= coupling @ inverse @ coupling.T
    moments = crossed[:, 0] - coupling @ inverse @ drive

    settings = _best_settings(gram, moments, last)
    gy_per_min = least_squares.best_rate(gram, moments, settings)
    rates = gy_per_min * OPENINGS[settings].ravel()
    steps = inverse @ (drive - coupling.T @ rates)
    misses = columns @ rates.astype(np.float32) + slopes @ steps - wanted
    cheapest = least_squares.costs_of_changes(gram, moments, settings).reshape(len(settings), -1).min(axis=1)
    margins = cheapest / (ALIKE_VOXELS * np.mean(misses**2))
    return SectorFit(unit.changed(steps), settings, gy_per_min, misses / weights, margins)


def _best_settings(gram: Floats, moments: Floats, last: SectorFit) -> Integers:
    def sum_of_squares(settings: Integers) -> float:
        return -least_squares.best_rate(gram, moments, settings) * float(moments @ OPENINGS[settings].ravel())

    starts = [last.settings]
    for gy_per_min in (last.gy_per_min, _usual_rate(least_squares.relaxed(gram, moments, HIGHEST_GY_PER_MIN), gram)):
        starts.append(least_squares.nearest_settings(least_squares.relaxed(gram, moments, gy_per_min) / gy_per_min))
    return min((least_squares.improved(gram, moments, start) for start in starts), key=sum_of_squares)

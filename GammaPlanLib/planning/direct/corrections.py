"""From what the full dose showed to what the optimiser aims at next. This is what spares the user the weights."""

from collections.abc import Mapping

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.planning.direct.demands import Ceiling, Coverage, Demand, OrganLimit
from GammaPlanLib.planning.direct.findings import MISS_USED, Finding
from GammaPlanLib.planning.direct.sketch import evenly_mm, peaks_mm
from GammaPlanLib.planning.direct.tuning import Tuning
from GammaPlanLib.planning.direct.watching import watch_by_rank
from GammaPlanLib.support.arrays import Floats

AIM_MARGIN = 0.003  # past the margins, so that the next round lands inside them
MOST_GAIN = 30.0
MOST_COVERAGE_GAIN = 8.0  # lower, so that limits win
MOST_INNER_SHIFT = 0.015
BIAS_CHECKS = 2  # the first checks reweigh the edge, which covers the cheap parts first; later ones raise its level
NEW_OFFENDERS, KEPT_OFFENDERS = 150, 360


def correct(findings: list[Finding], drifts_gy: Mapping[str, float], tuning: Tuning) -> None:
    """A target's drift is the error that the optimiser will see for itself, which needs no correction."""
    for finding in findings:
        demand = finding.demand
        if isinstance(demand, Coverage):
            _correct_coverage(demand, finding, drifts_gy[demand.target.name], tuning)
        elif isinstance(demand, Ceiling):
            _correct_ceiling(demand, finding)
        elif isinstance(demand, OrganLimit) and not demand.yields:
            _correct_organ(demand, finding)
        demand.checks += 1


def _correct_coverage(demand: Coverage, finding: Finding, drift_gy: float, tuning: Tuning) -> None:
    if not demand.overlap and demand.percent >= 90 and finding.scale > 1 - AIM_MARGIN:
        cold = finding.dose_gy < demand.level_gy
        cold_mm = finding.samples.points_mm[cold]
        _remember(demand, evenly_mm(cold_mm, NEW_OFFENDERS))
        if demand.is_nearly_whole:
            _remember(demand, peaks_mm(cold_mm, -finding.dose_gy[cold], 1.0)[: NEW_OFFENDERS // 2])
    if demand.on_edge and demand.checks < BIAS_CHECKS:
        missed_percent = 100 * np.average(finding.dose_gy - drift_gy < demand.level_gy, weights=finding.samples.mm3)
        too_many = missed_percent / (MISS_USED * (100 - demand.percent) + 1e-9)
        demand.gain = float(np.clip(demand.gain * np.clip(too_many, 0.5, 3), 0.8, MOST_COVERAGE_GAIN))
        return
    scale = finding.scale * (1 + drift_gy / demand.level_gy)
    most_shift = tuning.most_shift if demand.on_edge or demand.overlap else max(MOST_INNER_SHIFT, tuning.most_shift / 3)
    demand.shift = float(np.clip((1 + demand.shift) * scale - 1 + AIM_MARGIN / 2, 0, most_shift))
    if scale > 1 + 0.1 * tuning.most_shift and demand.checks:
        demand.gain = min(demand.gain * 1.6, MOST_COVERAGE_GAIN)


def _correct_ceiling(demand: Ceiling, finding: Finding) -> None:
    _remember_peaks(demand, finding, demand.aim_gy + 0.15 * (demand.level_gy - demand.aim_gy), cell_mm=2.0)
    if finding.scale < 1 and demand.checks:
        demand.gain = min(demand.gain * 2, MOST_GAIN)


def _correct_organ(demand: OrganLimit, finding: Finding) -> None:
    scale = finding.scale
    if demand.held:
        _remember_peaks(demand, finding, 0.99 * demand.aim_gy, cell_mm=1.0, within=demand.held)
        scale = max(scale, 0.99 + 0.3 * (scale - 0.99))  # most of a large miss is at points that were not watched
    elif demand.volume_mm3 is not None:
        watch_by_rank(demand, finding.samples.points_mm, finding.samples.mm3, finding.dose_gy)
    # The aim may rise while the limit has room, but only until it has once been missed.
    if demand.checks and scale < (1.0 if demand.misses else 1.03):
        demand.misses += scale < 1
        aim = (1 - demand.shift) * min(scale - AIM_MARGIN * max(demand.misses, 1), 1.02)
        demand.shift = float(np.clip(1 - aim, -0.05, 0.3))
    if scale < 1:
        demand.gain = min(demand.gain * (3 if demand.checks else 1.5), 10 * MOST_GAIN)


def _remember_peaks(
    demand: Demand, finding: Finding, above_gy: float, cell_mm: float, within: Shape | None = None
) -> None:
    hot = np.flatnonzero(finding.dose_gy > above_gy)
    if within:
        hot = hot[within.contains(finding.samples.points_mm[hot])]
    _remember(demand, peaks_mm(finding.samples.points_mm[hot], finding.dose_gy[hot], cell_mm)[:NEW_OFFENDERS])


def _remember(demand: Demand, points_mm: Floats) -> None:
    demand.offenders_mm = np.vstack([points_mm, demand.offenders_mm])[:KEPT_OFFENDERS]

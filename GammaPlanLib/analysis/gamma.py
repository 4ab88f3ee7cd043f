"""The gamma index: how well one dose agrees with another, in dose or in distance."""

import math
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.analysis.gamma_search import MAX_GAMMA, gamma_at
from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, widened
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

MOST_POINTS = 150_000  # that are judged; with so many, the pass rate is certain to a tenth of a point or two
_SURVEY_MM = 4.0  # the spacing at which the whole head is searched for a plan's low dose
_USUAL_VOXELS = 4_000_000  # a plan's dose is made coarser, down to 1 mm, to stay under this
_MOST_VOXELS = 32_000_000  # far more than a head has at 1 mm


@dataclass(frozen=True)
class GammaCriteria:
    """When two doses count as agreeing.

    Args:
        dose_percent: Of the reference's maximum; with `local`, of its dose at the point.
        distance_mm: The distance to agreement.
        threshold_percent: Of the reference's maximum. Points with less dose are left out.
        local: Whether the dose criterion follows each point's own dose.
    """

    dose_percent: float = 2.0
    distance_mm: float = 1.0
    threshold_percent: float = 10.0
    local: bool = False

    def __post_init__(self) -> None:
        for what, value, low, high, unit in (
            ("dose criterion", self.dose_percent, 0.1, 20, "%"),
            ("distance criterion", self.distance_mm, 0.05, 10, "mm"),
            ("threshold", self.threshold_percent, 1, 95, "%"),
        ):
            if not (isinstance(value, int | float | np.number) and low <= value <= high):
                raise InputError(f"The gamma index's {what} is {value!r}. Give a number from {low} to {high} {unit}.")

    def __str__(self) -> str:
        scale = "local" if self.local else "global"
        return f"{self.dose_percent:g} %/{self.distance_mm:g} mm, {scale}, above {self.threshold_percent:g} %"


@dataclass(frozen=True, eq=False)
class GammaIndex:
    criteria: GammaCriteria
    map: Volume  # on the reference's grid, perhaps thinned; NaN where it is not judged, and 2 for 2 or more
    reference_max_gy: float
    outside_percent: float  # of the points above the threshold; they lie beyond the evaluated dose's grid

    @property
    def values(self) -> Floats:
        return np.asarray(self.map.values[np.isfinite(self.map.values)])

    @property
    def pass_percent(self) -> float | None:
        """None if no point could be judged."""
        return pass_percent(self.values) if len(self.values) else None

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.pass_percent is None:
            return ("There is no gamma index: the reference has no dose above the threshold where both are known.",)
        if self.outside_percent:
            beyond = f"{self.outside_percent:.2g} % of the points above its threshold"
            return (f"The gamma index leaves out {beyond}, which lie beyond the other dose's grid.",)
        return ()


def gamma_index(
    reference: Result | Volume, evaluated: Result | Volume, criteria: GammaCriteria = GammaCriteria()
) -> GammaIndex:
    """Gamma at each voxel of `reference`. A plan's dose is computed as far out as the threshold asks.

    Args:
        reference: The dose whose voxels are judged, and whose maximum sets the dose criterion and the threshold.
        evaluated: The dose that is searched round each of them.
        criteria: By default 2 % and 1 mm, global, above 10 %.

    Returns:
        `pass_percent`, `warnings`, and the `map` of gamma, which is NaN where no point was judged.
    """
    share = criteria.threshold_percent / 100
    reference_dose = thinned(_dose_down_to(reference, share), share)
    max_gy = float(reference_dose.values.max())
    voxels = np.argwhere((reference_dose.values >= share * max_gy) & (reference_dose.values > 0))
    gamma = np.full(reference_dose.grid.shape, np.nan, np.float32)
    if not len(voxels):
        return GammaIndex(criteria, Volume(gamma, reference_dose.grid), max_gy, 0.0)
    points_mm = reference_dose.grid.positions_mm(voxels)
    evaluated_dose = _dose_over(evaluated, widened(bounds_of(points_mm), MAX_GAMMA * criteria.distance_mm))
    covered = evaluated_dose.grid.covers(points_mm)
    judged = tuple(voxels[covered].T)
    gamma[judged] = gamma_of_points(points_mm[covered], reference_dose.values[judged], max_gy, evaluated_dose, criteria)
    return GammaIndex(criteria, Volume(gamma, reference_dose.grid), max_gy, float(100 * (1 - covered.mean())))


def thinned(dose: Volume, share: float) -> Volume:
    """Every second, third or nth voxel along each axis, if too many reach that share of the maximum, which is kept."""
    count = np.count_nonzero(dose.values >= share * dose.values.max())
    stride = max(math.ceil((count / MOST_POINTS) ** (1 / 3)), 1)
    first = np.array(np.unravel_index(dose.values.argmax(), dose.values.shape)) % stride
    values = dose.values[tuple(slice(start, None, stride) for start in first)]
    return Volume(values, Grid(values.shape, dose.grid.positions_mm(first), stride * dose.grid.axes_mm))


def gamma_of_points(
    points_mm: Floats, reference: Floats, reference_max: float, evaluated: Volume, criteria: GammaCriteria
) -> Floats:
    normal = reference if criteria.local else np.full(len(reference), reference_max)
    return gamma_at(points_mm, reference, evaluated, normal * criteria.dose_percent / 100, criteria.distance_mm)


def gamma_of_profile(
    offsets_mm: Floats, reference: Floats, fine_mm: Floats, evaluated: Floats, criteria: GammaCriteria
) -> Floats:
    """Gamma along one line, at the points above the threshold. `evaluated` is known at the evenly spaced `fine_mm`."""
    grid = Grid((len(fine_mm), 1, 1), np.array([fine_mm[0], 0, 0]), np.diag([fine_mm[1] - fine_mm[0], 1, 1]))
    judged = reference >= criteria.threshold_percent / 100 * reference.max()
    points_mm = np.outer(offsets_mm[judged], [1.0, 0, 0])
    curve = Volume(evaluated.reshape(grid.shape), grid)
    return gamma_of_points(points_mm, reference[judged], float(reference.max()), curve, criteria)


def pass_percent(gamma: Floats) -> float:
    return float(100 * np.mean(gamma <= 1))


def _dose_down_to(source: Result | Volume, share: float) -> Volume:
    """A plan's own grid ends near half the prescription, far above the usual threshold."""
    if isinstance(source, Volume) or source.plan is None:
        return source if isinstance(source, Volume) else source.dose
    engine = engine_of(source.case, source.plan)
    survey = engine.on_grid(source.plan, engine.grid_around(engine.outline.bounds_mm, _SURVEY_MM))
    level_gy = share * source.dose.values.max()
    above_mm = [dose.grid.positions_mm(np.argwhere(dose.values >= level_gy)) for dose in (survey, source.dose)]
    return _dose_over(source, widened(bounds_of(np.vstack(above_mm)), 2 * _SURVEY_MM))


def _dose_over(source: Result | Volume, bounds_mm: Floats) -> Volume:
    """A plan's dose in a box; any other dose as it is."""
    if isinstance(source, Volume) or source.plan is None:
        return source if isinstance(source, Volume) else source.dose
    return dose_in_box(engine_of(source.case, source.plan), source.plan, bounds_mm, source.dose.grid.spacing_mm[0])


def dose_in_box(engine: DoseEngine, plan: Plan, bounds_mm: Floats, finest_mm: float) -> Volume:
    spacing_mm = float(finest_mm)
    while np.ptp(bounds_mm, axis=0).prod() / spacing_mm**3 > (_USUAL_VOXELS if spacing_mm < 1 else _MOST_VOXELS):
        spacing_mm *= 2
    return engine.on_grid(plan, engine.grid_around(bounds_mm, spacing_mm))

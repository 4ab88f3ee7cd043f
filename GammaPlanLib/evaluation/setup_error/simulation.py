"""What the daily error of a relocatable frame does to a plan: seeded shifts, DVH bands and chances."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Samples
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case, Organ, Target
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Evaluation, Verdict
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.setup_error.shifted_dose import MovingPoints, dose_within_reach, telling_samples
from GammaPlanLib.evaluation.verdicts import judged, organ_goals
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import each

BAND_PERCENTILES = (5, 95)
MAX_SIGMA_MM = 20.0
MAX_TRIALS = 10_000
LOOKUPS_A_TRIAL = 150_000  # shared by the structures that have goals
SAMPLE_RANGE = (1000, 20_000)  # of one structure
_LEVELS = {"V100": 1.0, "V95": 0.95}
_BAND_STEPS = 400
_TRIALS_AT_ONCE = 20


@dataclass(frozen=True)
class SetupError:
    """Standard deviations along each axis. A trial is one course: one systematic shift, and one more each day."""

    systematic_mm: float = 1.0
    daily_mm: float = 1.0
    trials: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        for kind, sigma_mm in (("systematic", self.systematic_mm), ("daily", self.daily_mm)):
            if not isinstance(sigma_mm, Real) or not 0 <= sigma_mm <= MAX_SIGMA_MM:
                raise InputError(f"The {kind} setup error is {sigma_mm}. Give 0 to {MAX_SIGMA_MM:g} mm, such as 1.")
        if not isinstance(self.trials, Integral) or not 1 <= self.trials <= MAX_TRIALS:
            raise InputError(f"The number of trials is {self.trials}. Give a whole number from 1 to {MAX_TRIALS}.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give a whole number of 0 or more.")

    def shifts_mm(self, fractions: int) -> Floats:
        """[trial, fraction, xyz]. More trials begin with the same ones."""
        normal = np.random.default_rng(self.seed).standard_normal((self.trials, 1 + fractions, 3))
        return np.asarray(self.systematic_mm * normal[:, :1] + self.daily_mm * normal[:, 1:])


@dataclass(frozen=True, eq=False)
class DvhBand:
    """At each dose, the 5th and 95th percentile of the volume over the trials."""

    name: str
    dose_gy: Floats
    low_percent: Floats
    high_percent: Floats


@dataclass(frozen=True)
class GoalChance:
    """The figures are None where a shift takes the structure off a dose grid that cannot be widened."""

    goal: Verdict  # as planned, with no shift
    chance_percent: float | None = None
    median: float | None = None
    pessimistic: float | None = None  # 95 % of the trials do as well or better


@dataclass(frozen=True, eq=False)
class SetupErrorResult:
    error: SetupError
    fractions: int
    chances: tuple[GoalChance, ...]
    bands: tuple[DvhBand, ...]
    all_hold_percent: float | None  # in the same trial
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Subject:
    structure: Structure
    planned: tuple[Verdict, ...]
    values: Callable[[Dvh], list[float | None]]  # one for each goal
    hot_end: bool = False


def simulate(result: Result, error: SetupError, progress: Progress = silent) -> SetupErrorResult:
    """The chance that each GTV's coverage and each organ limit hold. Rotations are not simulated."""
    progress(0.0, "Setup error")
    fractions = result.plan.fractions if result.plan else result.case.protocol.fractions
    shifts_mm = error.shifts_mm(fractions)[:, : fractions if error.daily_mm else 1]
    subjects = list(_subjects(result))
    dose = dose_within_reach(result, [s.structure.solid for s in subjects], float(np.abs(shifts_mm).max()))
    share = LOOKUPS_A_TRIAL / shifts_mm.shape[1] / max(sum(bool(s.planned) for s in subjects), 1)
    chances, held, warnings = [], [], []
    bands: dict[str, DvhBand] = {}
    for number, subject in enumerate(subjects):
        name, count = subject.structure.name, int(np.clip(share if subject.planned else 0, *SAMPLE_RANGE))
        samples = telling_samples(subject.structure.solid, dose, count, subject.hot_end)
        step = part(progress, number / len(subjects), (number + 1) / len(subjects))
        trials = _trials(subject, dose, samples, shifts_mm, step)
        if trials is None:
            chances += [GoalChance(goal) for goal in subject.planned]
            warnings.append(
                f"Setup error moves part of '{name}' beyond the dose grid, so its band and chances are unknown. "
                "Export the dose on a wider grid."
            )
            continue
        values, band = trials
        bands.setdefault(name, band)
        for goal, column in zip(subject.planned, values.T, strict=True):
            held.append([judged(name, goal.measure, goal.relation, goal.limit, v, goal.unit).met for v in column])
            median, pessimistic = np.percentile(column, [50, 5 if goal.relation == ">=" else 95]).tolist()
            chances.append(GoalChance(goal, 100 * sum(held[-1]) / error.trials, median, pessimistic))
        warnings += _skin_warnings(result.case, name, samples, shifts_mm)
    progress(1.0, "Setup error")
    all_hold = 100 * float(np.all(held, axis=0).mean()) if held and len(held) == len(chances) else None
    return SetupErrorResult(
        error, fractions, tuple(chances), tuple(bands.values()), all_hold, tuple(dict.fromkeys(warnings))
    )


def _subjects(result: Result) -> Iterator[_Subject]:
    """A PTV's margin is there to be used up, so where there is a GTV the PTV gets a band and no chance."""
    for target in result.case.targets:
        gtv, planned = target.gtv or target.ptv, tuple(_coverage_goals(target, result.evaluation))
        levels_gy = [_LEVELS[goal.measure] * target.prescription_gy for goal in planned]
        yield _Subject(gtv, planned, partial(_coverage, levels_gy))
        if gtv.name != target.name:
            yield _Subject(target.ptv, (), lambda _: [])
    for organ in result.case.organs:
        measures = {(goal.measure, goal.limit) for goal in organ_goals(organ, None, None, 0.0)}
        own = (g for g in result.evaluation.goals if g.structure == organ.name and (g.measure, g.limit) in measures)
        yield _Subject(organ.structure, tuple(own), partial(_organ_doses, organ), hot_end=True)


def _coverage_goals(target: Target, evaluation: Evaluation) -> Iterator[Verdict]:
    """The GTV's own goal, and the PTV's goals, which the margin is meant to secure for the GTV."""
    name, goals = (target.gtv or target.ptv).name, target.goals
    figures = next((figures for figures in evaluation.targets if figures.name == target.name), None)
    v100_limits = {goals.gtv_v100_percent, goals.ptv_v100_percent}
    for limit in sorted(limit for limit in v100_limits if limit is not None):
        yield judged(name, "V100", ">=", limit, figures.gtv_v100 if figures else None, "%")
    if goals.ptv_v95_percent is not None:
        dvh = next((row.dvh for row in evaluation.structures if row.name == name), None)
        v95 = figures.ptv_v95 if figures else None
        if dvh and name != target.name:
            v95 = dvh.percent_at(_LEVELS["V95"] * target.prescription_gy)
        yield judged(name, "V95", ">=", goals.ptv_v95_percent, v95, "%")


def _coverage(levels_gy: list[float], dvh: Dvh) -> list[float | None]:
    return [dvh.percent_at(level_gy) for level_gy in levels_gy]


def _organ_doses(organ: Organ, dvh: Dvh) -> list[float | None]:
    return [goal.value for goal in organ_goals(organ, dvh, dvh, 0.0)]


def _trials(
    subject: _Subject, dose: Volume, samples: Samples, shifts_mm: Floats, progress: Progress
) -> tuple[Floats, DvhBand] | None:
    """The goals' values as [trial, goal], and the band."""
    points = MovingPoints(dose, samples.points_mm, float(np.abs(shifts_mm).max()))

    def course(course_shifts_mm: Floats) -> Dvh | None:
        dose_gy = points.course_dose_gy(course_shifts_mm)
        return None if dose_gy is None else Dvh.of(dose_gy, samples.mm3)

    still = course(np.zeros((1, 3)))
    if still is None or any(goal.value is None for goal in subject.planned):
        return None
    values, curves = [], []
    for first in range(0, len(shifts_mm), _TRIALS_AT_ONCE):
        progress(first / len(shifts_mm), "Setup error")
        for dvh in each(course, shifts_mm[first : first + _TRIALS_AT_ONCE]):
            if dvh is None:
                return None
            values.append(subject.values(dvh))
            own_levels_gy = np.linspace(dvh.min_gy, dvh.max_gy + 1e-9, _BAND_STEPS)
            curves.append((own_levels_gy, dvh.curve_percent(own_levels_gy)))
    # The few samples give the change that a shift makes; the planned value is the full evaluation's.
    change = np.array(values, float) - np.array(subject.values(still), float)
    shifted = np.array([goal.value for goal in subject.planned], float) + change
    return shifted.clip(0, None if subject.hot_end else 100), _band(subject.structure.name, curves)


def _band(name: str, curves: Sequence[tuple[Floats, Floats]]) -> DvhBand:
    dose_gy = np.linspace(min(gy[0] for gy, _ in curves), max(gy[-1] for gy, _ in curves), _BAND_STEPS)
    low, high = np.percentile([np.interp(dose_gy, *curve) for curve in curves], BAND_PERCENTILES, axis=0)
    return DvhBand(name, dose_gy, low, high)


def _skin_warnings(case: Case, name: str, samples: Samples, shifts_mm: Floats) -> list[str]:
    """The dose ends at the planned outline, whereas the real skin moves with the head."""
    if case.outline is None:
        return []
    points_mm = samples.points_mm[:: 1 + len(samples.mm3) // 500]
    inside = case.outline.solid.contains(points_mm)
    crossed = inside & ~case.outline.solid.contains(points_mm + shifts_mm[:100, :1])
    if crossed.mean() < 1e-3:
        return []
    return [
        f"Setup error moves part of '{name}' across the planned head outline, where the dose is zero. "
        "Its simulated doses are too low."
    ]

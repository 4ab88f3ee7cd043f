"""What the daily error of a relocatable frame does to a plan: seeded shifts, DVH bands and chances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from GammaPlanLib.analysis.setup_error.shifted_dose import MovingShape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.earlier import left_out
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import CcAtDose, DoseMetric, DoseToCc
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.extremes import COLDEST, HOTTEST
from GammaPlanLib.evaluation.fields import BEYOND_SKIN_MM, Dose, ShotField
from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdicts import verdict_of
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import each

BAND_PERCENTILES = (5, 95)
MAX_SIGMA_MM = 20.0
MAX_TRIALS = 10_000
LOOKUPS_A_TRIAL = 75_000  # shared by the structures that have goals
SAMPLE_RANGE = (1000, 10_000)  # of one structure
_BAND_STEPS = 400
_TRIALS_AT_ONCE = 20


@dataclass(frozen=True)
class SetupError:
    """The errors to simulate. A trial is one course: one systematic shift, and one more each day.

    Args:
        systematic_mm: The standard deviation, along each axis, of the shift that lasts the whole course.
        daily_mm: That of each day's own shift.
        trials: How many courses to simulate.
        seed: Of the random shifts.
    """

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
    """The figures are None where the dose is unknown, as when a shift takes the structure off a given grid."""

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

    def __repr__(self) -> str:
        chance = "unknown" if self.all_hold_percent is None else f"{self.all_hold_percent:.1f} %"
        return f"<Setup error in {self.error.trials} courses; the chance that all goals hold: {chance}>"


@dataclass(frozen=True, eq=False)
class _Subject:
    structure: Structure
    goals: tuple[Goal, ...]
    planned: tuple[Verdict, ...]  # one for each goal
    is_organ: bool = False

    def values(self, dvh: Dvh) -> list[float]:
        return [goal.metric.of(dvh) for goal in self.goals if isinstance(goal.metric, DoseMetric)]

    @property
    def ends(self) -> set[int]:
        """Those of the histogram that a goal reads."""
        end_at = {0.0: HOTTEST, self.structure.solid.volume_mm3: COLDEST}
        points = [goal.curve_point for goal in self.goals if goal.metric.unit == "Gy"]
        return {end_at[point.hot_mm3] for point in points if point and point.hot_mm3 in end_at}


def simulate(result: Result, error: SetupError, progress: Progress = silent) -> SetupErrorResult:
    """The chance that each GTV's coverage and each organ limit hold. Rotations are not simulated.

    Args:
        result: A plan or a given dose.
        error: The size of the shifts, and how many to try.
        progress: As for `plan_case`.

    Returns:
        `chances` for the goals, and `bands` for the histograms.
    """
    progress(0.0, "Setup error")
    fractions = result.plan.fractions if result.plan else result.case.protocol.fractions
    shifts_mm = error.shifts_mm(fractions)[:, : fractions if error.daily_mm else 1]
    subjects, judgement = list(_subjects(result)), _judgement(result, float(np.linalg.norm(shifts_mm, axis=2).max()))
    share = LOOKUPS_A_TRIAL / shifts_mm.shape[1] / max(sum(bool(subject.goals) for subject in subjects), 1)
    chances, held, warnings = [], [], []
    bands: dict[str, DvhBand] = {}
    for number, subject in enumerate(subjects):
        name, count = subject.structure.name, int(np.clip(share if subject.goals else 0, *SAMPLE_RANGE))
        if subject.is_organ and left_out(result.plan, result.case.earlier):  # the result itself warns of that
            chances += [GoalChance(planned) for planned in subject.planned]
            continue
        moving = MovingShape(judgement, subject.structure.solid, subject.is_organ, count, subject.ends)
        if not moving.stays_known(shifts_mm):
            chances += [GoalChance(planned) for planned in subject.planned]
            warnings.append(
                f"Setup error moves part of '{name}' beyond the dose grid, so its band and chances are unknown. "
                "Export the dose on a wider grid."
            )
            continue
        step = part(progress, number / len(subjects), (number + 1) / len(subjects))
        values, band = _trials(subject, moving, shifts_mm, step)
        bands.setdefault(name, band)
        for goal, planned, column in zip(subject.goals, subject.planned, values.T, strict=True):
            held.append([goal.holds(value) for value in column.tolist()])
            median, pessimistic = np.percentile(column, [50, 5 if goal.relation == ">=" else 95]).tolist()
            chances.append(GoalChance(planned, 100 * sum(held[-1]) / error.trials, median, pessimistic))
        warnings += [] if result.plan else _skin_warnings(result.case, name, moving.points_mm, shifts_mm)
    progress(1.0, "Setup error")
    all_hold = 100 * float(np.all(held, axis=0).mean()) if held and len(held) == len(chances) else None
    return SetupErrorResult(
        error, fractions, tuple(chances), tuple(bands.values()), all_hold, tuple(dict.fromkeys(warnings))
    )


def _judgement(result: Result, reach_mm: float) -> Judgement:
    judge = Judge(result.case)
    if result.plan is None:
        return judge.judged_dose(result.dose)
    field = ShotField(engine_of(result.case, result.plan), result.plan, beyond_skin_mm=BEYOND_SKIN_MM + reach_mm)
    return Judgement(judge, Dose(shots=(field,)), result.plan)


def _subjects(result: Result) -> Iterator[_Subject]:
    """A PTV's margin is there to be used up, so where there is a GTV the PTV gets a band and no chance."""
    case = result.case
    for target in case.targets:
        yield _gtv_subject(result, target)
        if target.gtv:
            yield _Subject(target.ptv, (), ())
    for organ in case.organs:
        own = [n for n, goal in enumerate(case.goals) if goal.scope is Scope.ORGAN and goal.structure == organ.name]
        planned = tuple(result.evaluation.goals[n] for n in own)
        yield _Subject(organ.judged, tuple(case.goals[n] for n in own), planned, is_organ=True)


def _gtv_subject(result: Result, target: Target) -> _Subject:
    """The GTV's own goal, and the PTV's lower limits, which the margin is meant to secure for the GTV."""
    gtv, goals = target.gtv or target.ptv, {}
    for goal in result.case.goals:
        is_of_ptv_size = target.gtv and isinstance(goal.metric, CcAtDose | DoseToCc)
        if goal.target == target.name and goal.scope is Scope.TARGET and goal.relation == ">=" and not is_of_ptv_size:
            goals[goal.metric, goal.limit] = replace(goal, structure=gtv.name, shape=gtv.solid)
    row = next(row for row in result.evaluation.structures if row.name == gtv.name)
    subject = _Subject(gtv, tuple(goals.values()), ())
    values = subject.values(row.dvh) if row.dvh else [None] * len(goals)
    pairs = zip(subject.goals, values, strict=True)
    return replace(subject, planned=tuple(verdict_of(result.case, *pair, row.outside_percent) for pair in pairs))


def _trials(subject: _Subject, moving: MovingShape, shifts_mm: Floats, progress: Progress) -> tuple[Floats, DvhBand]:
    """The goals' values as [trial, goal], and the band."""
    values, curves = [], []
    for first in range(0, len(shifts_mm), _TRIALS_AT_ONCE):
        progress(first / len(shifts_mm), "Setup error")
        for dvh in each(moving.course, shifts_mm[first : first + _TRIALS_AT_ONCE]):
            values.append(subject.values(dvh))
            own_levels_gy = np.linspace(dvh.min_gy, dvh.max_gy + 1e-9, _BAND_STEPS)
            curves.append((own_levels_gy, dvh.curve_percent(own_levels_gy)))
    # The few samples give the change that a shift makes; the planned value is the full evaluation's.
    change = np.array(values, float) - subject.values(moving.course(np.zeros((1, 3))))
    shifted = np.array([planned.value for planned in subject.planned], float) + change
    most = [100 if goal.metric.unit == "%" else np.inf for goal in subject.goals]
    return shifted.clip(0, most), _band(subject.structure.name, curves)


def _band(name: str, curves: Sequence[tuple[Floats, Floats]]) -> DvhBand:
    dose_gy = np.linspace(min(gy[0] for gy, _ in curves), max(gy[-1] for gy, _ in curves), _BAND_STEPS)
    low, high = np.percentile([np.interp(dose_gy, *curve) for curve in curves], BAND_PERCENTILES, axis=0)
    return DvhBand(name, dose_gy, low, high)


def _skin_warnings(case: Case, name: str, points_mm: Floats, shifts_mm: Floats) -> list[str]:
    """A given dose may end at the planned outline, whereas the real skin moves with the head."""
    if case.outline is None:
        return []
    points_mm = points_mm[:: 1 + len(points_mm) // 500]
    inside = case.outline.solid.contains(points_mm)
    crossed = inside & ~case.outline.solid.contains(points_mm + shifts_mm[:100, :1])
    if crossed.mean() < 1e-3:
        return []
    return [
        f"Setup error moves part of '{name}' across the planned head outline, where the dose may be zero. "
        "Its simulated doses are then too low."
    ]

"""What the daily error of a relocatable frame does to a plan: seeded shifts, DVH bands and chances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from GammaPlanLib.analysis.setup_error.shifted_dose import DoseKind, MovingShape
from GammaPlanLib.anatomy.grid import widened
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import CcAtDose, CcUnderDose, DoseMetric, DoseToCc, DoseToColdestCc
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.extremes import COLDEST, HOTTEST
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.evaluation.plan_dose import dosed_box_mm, engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.shot_field import ShotField
from GammaPlanLib.evaluation.verdicts import Verdict, status_of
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
_NEEDS_DAYS = "A daily error needs the dose of each fraction, and they differ. Simulate the plan itself."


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
    all_hold_percent: float | None  # in the same trial. A goal that no shift can change counts as it was planned
    warnings: tuple[str, ...] = ()
    result_checksum: str = ""  # of the result that was simulated

    def __repr__(self) -> str:
        chance = "unknown" if self.all_hold_percent is None else f"{self.all_hold_percent:.1f} %"
        return f"<Setup error in {self.error.trials} courses; the chance that all goals hold: {chance}>"


@dataclass(frozen=True, eq=False)
class _Subject:
    """Goals that read the same histogram."""

    structure: Structure
    kind: DoseKind
    planned: tuple[Verdict, ...] = ()

    @property
    def goals(self) -> list[Goal]:
        return [verdict.goal for verdict in self.planned]

    def values(self, dvh: Dvh) -> list[float]:
        return [goal.metric.of(dvh) for goal in self.goals if isinstance(goal.metric, DoseMetric)]

    @property
    def ends(self) -> set[int]:
        """Those of the histogram that a goal reads."""
        end_at = {0.0: HOTTEST, self.structure.solid.volume_mm3: COLDEST}
        points = [goal.curve_point for goal in self.goals if goal.metric.unit == "Gy"]
        return {end_at[point.hot_mm3] for point in points if point and point.hot_mm3 in end_at}


def simulate(result: Result, error: SetupError, progress: Progress = silent) -> SetupErrorResult:
    """The chance that each target's and each organ's goals hold. Rotations are not simulated.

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
    judgement = _judgement(result, float(np.linalg.norm(shifts_mm, axis=2).max()))
    subjects = list(_subjects(result, judgement))
    share = LOOKUPS_A_TRIAL / shifts_mm.shape[1] / max(sum(bool(subject.goals) for subject in subjects), 1)
    chances, held, warnings = [], [], []
    bands: dict[str, DvhBand] = {}
    for number, subject in enumerate(subjects):
        name, count = subject.structure.name, int(np.clip(share if subject.goals else 0, *SAMPLE_RANGE))
        hides_its_days = result.plan is None and result.case.protocol.has_unlike_fractions and error.daily_mm > 0
        warnings += [_NEEDS_DAYS] if hides_its_days else []
        if hides_its_days or any(planned.value is None for planned in subject.planned):  # the result says why
            chances += [GoalChance(planned) for planned in subject.planned]
            continue
        moving = MovingShape(judgement, subject.structure.solid, subject.kind, count, subject.ends)
        if not moving.stays_known(shifts_mm):
            chances += [GoalChance(planned) for planned in subject.planned]
            warnings.append(
                f"Setup error moves part of '{name}' beyond the dose grid, so its band and chances are unknown. "
                "Export the dose on a wider grid."
            )
            continue
        step = part(progress, number / len(subjects), (number + 1) / len(subjects))
        values, band = _trials(subject, moving, shifts_mm, step)
        if subject.kind.alpha_beta_gy is None:
            bands.setdefault(name, band)
        for goal, planned, column in zip(subject.goals, subject.planned, values.T, strict=True):
            held.append([goal.holds(value) for value in column.tolist()])
            median, pessimistic = np.percentile(column, [50, 5 if goal.relation == ">=" else 95]).tolist()
            chances.append(GoalChance(planned, 100 * sum(held[-1]) / error.trials, median, pessimistic))
        warnings += [] if result.plan else _skin_warnings(result.case, name, moving.points_mm, shifts_mm)
    progress(1.0, "Setup error")
    all_hold = _all_hold_percent(result, held) if len(held) == len(chances) else None
    distinct = tuple(dict.fromkeys(warnings))
    return SetupErrorResult(
        error, fractions, tuple(chances), tuple(bands.values()), all_hold, distinct, result.checksum
    )


def _all_hold_percent(result: Result, held: list[list[bool]]) -> float | None:
    """The head moves in a dose that stays put, so goals on the shots and on the peak keep their verdicts."""
    unmoved = status_of(
        [verdict for verdict in result.evaluation.goals if not _is_simulated(result.case, verdict.goal)]
    )
    if unmoved == "unknown" or not held:
        return None
    return 100 * float(np.all(held, axis=0).mean()) if unmoved == "met" else 0.0


def _judgement(result: Result, reach_mm: float) -> Judgement:
    judge = Judge(result.case)
    if result.plan is None:
        return judge.judged_dose(result.dose)
    box_mm = widened(dosed_box_mm(result.case), reach_mm)
    return Judgement(
        judge, Dose(shots=(ShotField(engine_of(result.case, result.plan), result.plan, box_mm),)), result.plan
    )


def _subjects(result: Result, judgement: Judgement) -> Iterator[_Subject]:
    """Every target and organ gets a band, whether it has goals or not."""
    case = result.case
    planned = [verdict for verdict in result.evaluation.goals if _is_simulated(case, verdict.goal)]
    for target in case.targets:
        own = [verdict for verdict in planned if verdict.goal.target == target.name]
        lower = [verdict for verdict in own if not verdict.goal.is_upper_limit]
        upper = [verdict for verdict in own if verdict.goal.is_upper_limit]
        gtv = target.gtv or target.ptv
        yield from _by_dose(gtv, DoseKind(is_coverage=True), _on_the_gtv(judgement, gtv, lower))
        if upper or target.gtv:
            yield from _by_dose(target.ptv, DoseKind(), upper)
    for organ in case.organs:
        own = [verdict for verdict in planned if (verdict.goal.scope, verdict.structure) == (Scope.ORGAN, organ.name)]
        if own or not case.omissions(result.plan):
            yield from _by_dose(organ.judged, DoseKind(is_summed=True), own)


def _by_dose(structure: Structure, kind: DoseKind, planned: list[Verdict]) -> Iterator[_Subject]:
    """The goals on physical dose, those in EQD2, and the unknown ones, each apart."""
    groups: dict[tuple[float | None, bool], list[Verdict]] = {} if planned else {(None, False): []}
    for verdict in planned:
        groups.setdefault((verdict.goal.alpha_beta_gy, verdict.value is None), []).append(verdict)
    for (alpha_beta_gy, _), alike in groups.items():
        yield _Subject(structure, kind._replace(alpha_beta_gy=alpha_beta_gy), tuple(alike))


def _is_simulated(case: Case, goal: Goal) -> bool:
    """A PTV's margin is there to be used up, so its lower limits pass to the GTV, unless they rest on its size."""
    target = next((target for target in case.targets if target.name == goal.target), None)
    if target is None:
        return goal.scope is Scope.ORGAN
    if goal.scope is Scope.AROUND_TARGET:  # such a target has no coverage goal, and must still be hit
        return target.is_prescribed_to_maximum and not goal.is_upper_limit
    is_of_ptv_size = bool(target.gtv) and isinstance(goal.metric, CcAtDose | CcUnderDose | DoseToCc | DoseToColdestCc)
    return goal.scope is Scope.TARGET and (goal.is_upper_limit or not is_of_ptv_size)


def _on_the_gtv(judgement: Judgement, gtv: Structure, lower_limits: list[Verdict]) -> list[Verdict]:
    """As they are planned, each once."""
    verdicts = {}
    for verdict in lower_limits:
        goal = replace(verdict.goal, structure=gtv.name, shape=gtv.solid)
        is_judged = verdict.goal.shape is gtv.solid or goal.slip or goal.scope is Scope.AROUND_TARGET
        verdicts[goal.metric, goal.limit, goal.alpha_beta_gy] = verdict if is_judged else judgement.verdict(goal)
    return list(verdicts.values())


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

"""A plan as it is typed into the unit's own system: weights, a prescription and its isodose, in place of times.

A shot's weight is its dose at its own focus over the largest such dose of its target:

    weight = minutes x focus rate / max(minutes x focus rate)

That system then scales each target's times until its maximum is the prescription over the isodose.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from GammaPlanLib.case.case import Target
from GammaPlanLib.case.shot_metrics import BeamOnTime, ShortestShot
from GammaPlanLib.evaluation.extremes import NEIGHBOURS
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.physics.beams import Beams
from GammaPlanLib.physics.shots import SECONDS, Plan, alone, positions_of
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.threads import one_blas_thread

WEIGHT_DECIMALS, DOSE_DECIMALS, ISODOSE_DECIMALS = 2, 2, 1  # as they are typed
SAME_MAXIMUM, MOST_ROUNDS = 0.001, 3
ROOM = 1.02  # a limit that is nearer than this is judged anyway, for the judge's own error
SHARED_PEAK = 0.01  # targets whose maxima are as good as one point cannot be scaled apart
PEAK_SAMPLES, PEAK_STARTS, CLIMB_MM = 600, 3, (1.2, 0.5, 0.2)  # of the search for a day's maximum


@dataclass(frozen=True, eq=False)
class TargetSheet:
    """What is typed for one target. Its doses are totals over the days of its sheet."""

    target: Target
    shots: Integers  # their places in the plan
    weights: Floats  # not rounded
    dose_gy: float
    isodose_percent: float
    max_gy: float  # of the plan as it is
    hottest_mm: Floats

    @property
    def typed_max_gy(self) -> float:
        return 100 * self.dose_gy / self.isodose_percent


@dataclass(frozen=True)
class Sheet:
    """Days that are alike, which are one plan in the unit's system."""

    days: tuple[int, ...]
    targets: tuple[TargetSheet, ...]  # those that have shots on these days


@dataclass(frozen=True)
class Rounding:
    """What becomes of a plan when its sheets are typed."""

    plan: Plan  # with the times that the unit's system would set
    lost: tuple[Verdict, ...]  # on the goals that were met, and are so no longer
    time_change_s: float  # the largest of any shot


class Weights:
    """The weights and sheets of a result's plan. Each part is computed when it is first asked for."""

    def __init__(self, result: Result, plan: Plan) -> None:
        self.result, self.plan = result, plan
        self._engine = engine_of(result.case, plan)
        self._judge = Judge(result.case, self._engine)
        self._foci_mm = positions_of(plan.shots)
        self._seconds = np.array([shot.seconds for shot in plan.shots])

    @cached_property
    def owners(self) -> Integers:
        """For each shot, the place of the target that it lies in, or else of the nearest."""
        return self._judge.nearest_target(self._foci_mm)

    @cached_property
    def focus_gy_per_min(self) -> Floats:
        """The dose rate of each shot alone, at its own focus."""
        one_minute = [self._engine.beams(alone(replace(shot, seconds=60.0), self.plan)) for shot in self.plan.shots]
        return np.array(
            [beams.at(focus_mm[None])[0] for beams, focus_mm in zip(one_minute, self._foci_mm, strict=True)]
        )

    @cached_property
    def of_shots(self) -> Floats:
        """Each shot's weight among all of its target's, whatever their days."""
        weights = np.zeros(len(self.plan.shots))
        for owner in np.unique(self.owners):
            shots = np.flatnonzero(self.owners == owner)
            weights[shots] = self._among(shots)
        return weights

    @cached_property
    @one_blas_thread()
    def sheets(self) -> tuple[Sheet, ...]:
        """One for each kind of day."""
        return tuple(self._sheet(kind.days, kind.plan) for kind in self.plan.kinds_of_day)

    @cached_property
    @one_blas_thread()
    def rounding(self) -> Rounding:
        typed_s, judgement = self._typed()
        typed_plan = self._with_times_by_day(typed_s)
        by_day = Judgement(self._judge, judgement.dose, typed_plan)  # only goals on time must tell the days apart
        growth = float(np.nanmax(typed_s / self._seconds.clip(1e-9), initial=1))
        verdicts = [
            (by_day if isinstance(planned.goal.metric, BeamOnTime | ShortestShot) else judgement).verdict(planned.goal)
            for planned in self.result.evaluation.goals
            if planned.met and not _has_room(planned, growth)
        ]
        lost = [verdict for verdict in verdicts if not verdict.met]
        return Rounding(typed_plan, tuple(lost), float(np.nanmax(np.abs(typed_s - self._seconds), initial=0)))

    def _among(self, shots: Integers) -> Floats:
        focus_gy = self._seconds[shots] / 60 * self.focus_gy_per_min[shots]
        return np.asarray(focus_gy / (focus_gy.max() or 1.0))

    def _sheet(self, days: tuple[int, ...], on_days: Plan) -> Sheet:
        schedule, targets = self.plan.schedule, []
        is_given = schedule[:, days[0] - 1]
        beams = None if self.plan.is_uniform else self._engine.beams(on_days)
        for owner in np.unique(self.owners[is_given]):
            target, is_own = self.result.case.targets[owner], self.owners == owner
            shots = np.flatnonzero(is_given & is_own)
            hottest_mm, max_gy = _peak(beams, target, self._foci_mm[shots]) if beams else self._judged_peak(target)
            share = len(days) / int(schedule[is_own].any(axis=0).sum())
            dose_gy, percent = _prescribed(target, share, max_gy)
            targets.append(TargetSheet(target, shots, self._among(shots), dose_gy, percent, max_gy, hottest_mm))
        return Sheet(days, tuple(targets))

    def _judged_peak(self, target: Target) -> tuple[Floats, float]:
        figures = next(own for own in self.result.evaluation.targets if own.name == target.name)
        return np.array(figures.hottest_lps_mm), figures.max_gy

    def _typed(self) -> tuple[Floats, Judgement]:
        """The seconds [sheet, shot] that the unit's system would set, NaN where a shot is not given, and their dose."""
        typed_s = np.array([self._typed_seconds(sheet) for sheet in self.sheets])
        judgement = self._judge.judged(self._with_mean_times(typed_s))
        # Rounding can make another hot spot the hottest. The judge sees that only in the dose of the whole course.
        targets = self.sheets[0].targets if self.plan.is_uniform else ()
        for _ in range(MOST_ROUNDS - 1):
            hot = [judgement.hot_part(own.target) for own in targets]
            found_gy = [part.dvh.max_gy if part.dvh else 0.0 for part in hot]
            factors = _ratios([own.typed_max_gy for own in targets], found_gy)
            if np.allclose(factors, 1, rtol=0, atol=SAME_MAXIMUM):
                break
            points_mm = np.array([part.hottest_mm for part in hot])
            typed_s[0] = self._scaled(targets, typed_s[0], points_mm, factors * self._dose_gy(typed_s[0], points_mm))
            judgement = self._judge.judged(self._with_mean_times(typed_s))
        return typed_s, judgement

    def _typed_seconds(self, sheet: Sheet) -> Floats:
        planned_s, rounded_s = np.full((2, len(self.plan.shots)), np.nan)
        for own in sheet.targets:
            planned_s[own.shots] = self._seconds[own.shots]
            rounded_s[own.shots] = planned_s[own.shots] * _ratios(own.weights.round(WEIGHT_DECIMALS), own.weights)
        if not sheet.targets:
            return planned_s
        points_mm = np.array([own.hottest_mm for own in sheet.targets])
        factors = _ratios([own.typed_max_gy for own in sheet.targets], [own.max_gy for own in sheet.targets])
        return self._scaled(sheet.targets, rounded_s, points_mm, factors * self._dose_gy(planned_s, points_mm))

    def _scaled(self, targets: Sequence[TargetSheet], seconds: Floats, points_mm: Floats, wanted_gy: Floats) -> Floats:
        """With one factor for each target, so that all together give each its wanted dose at its point."""
        shares = np.column_stack([_ratios(self._dose_gy(seconds, points_mm, own.shots), wanted_gy) for own in targets])
        changes = np.linalg.lstsq(shares, 1 - shares.sum(axis=1), rcond=SHARED_PEAK)[0]
        scaled_s = seconds.copy()
        for own, change in zip(targets, changes, strict=True):
            scaled_s[own.shots] *= 1 + change
        return scaled_s.clip(SECONDS.low, SECONDS.high)

    def _dose_gy(self, seconds: Floats, points_mm: Floats, shots: Integers | None = None) -> Floats:
        """In one fraction, of some shots or of all that have a time."""
        shots = np.flatnonzero(np.isfinite(seconds)) if shots is None else shots
        timed = tuple(replace(self.plan.shots[n], seconds=float(seconds[n]), in_fractions=None) for n in shots)
        return self._engine.beams(replace(self.plan, shots=timed, fractions=1)).at(points_mm)

    def _with_mean_times(self, typed_s: Floats) -> Plan:
        """The same total dose, from no more shots than the plan has."""
        days = np.array([len(sheet.days) for sheet in self.sheets])
        mean_s = (days @ np.nan_to_num(typed_s)) / (days @ np.isfinite(typed_s))
        shots = (replace(shot, seconds=s) for shot, s in zip(self.plan.shots, mean_s.tolist(), strict=True))
        return replace(self.plan, shots=tuple(shots))

    def _with_times_by_day(self, typed_s: Floats) -> Plan:
        days = [None if self.plan.is_uniform else sheet.days for sheet in self.sheets]
        shots = (
            replace(self.plan.shots[shot], seconds=float(typed_s[sheet, shot]), in_fractions=days[sheet])
            for sheet, shot in np.argwhere(np.isfinite(typed_s))
        )
        return replace(self.plan, shots=tuple(shots))


def _has_room(planned: Verdict, growth: float) -> bool:
    """No dose grows by more than the time that grows most, and no EQD2 by more than its square."""
    is_dose_limit = planned.unit == "Gy" and planned.relation == "<="
    return is_dose_limit and planned.value is not None and planned.value * growth**2 * ROOM <= planned.limit


def _prescribed(target: Target, share: float, max_gy: float) -> tuple[float, float]:
    """The dose and isodose to type. Where the prescription has no isodose, the maximum stands in at 100 %."""
    dose_gy = round(share * target.prescription_gy, DOSE_DECIMALS)
    if target.is_prescribed_to_maximum or not 0 < dose_gy < max_gy:
        return round(max_gy, DOSE_DECIMALS), 100.0
    return dose_gy, max(round(100 * dose_gy / max_gy, ISODOSE_DECIMALS), 10**-ISODOSE_DECIMALS)


def _peak(beams: Beams, target: Target, foci_mm: Floats) -> tuple[Floats, float]:
    """A day's hottest point in or just round a target. The judge would take too long over 25 days."""
    points_mm = np.vstack([target.ptv.solid.samples(PEAK_SAMPLES).points_mm, np.unique(foci_mm, axis=0)])
    points_mm = points_mm[np.argsort(-beams.at(points_mm))[:PEAK_STARTS]]
    for step_mm in CLIMB_MM:
        near_mm = points_mm[:, None] + step_mm * NEIGHBOURS
        near_gy = beams.at(near_mm.reshape(-1, 3)).reshape(len(points_mm), -1)
        points_mm = near_mm[np.arange(len(points_mm)), near_gy.argmax(axis=1)]
    return points_mm[near_gy.max(axis=1).argmax()], float(near_gy.max())


def _ratios(values: Sequence[float] | Floats, wholes: Sequence[float] | Floats) -> Floats:
    """1 where the whole is zero, as for shots of no time."""
    return np.divide(values, wholes, out=np.ones(len(wholes)), where=np.array(wholes) > 0)

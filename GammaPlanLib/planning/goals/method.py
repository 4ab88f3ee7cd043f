"""Search, check on the full dose, correct, and search again until the goals hold."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.arrays import Floats
from GammaPlanLib.case import Case
from GammaPlanLib.evaluation.plan_dose import dose_spacing_mm, engine_of, half_dose_margin_mm, plan_dose
from GammaPlanLib.evaluation.sampling import DoseField
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan, Shot
from GammaPlanLib.planning.goals import search
from GammaPlanLib.planning.goals.demands import demands_of
from GammaPlanLib.planning.goals.feedback import Checker, Finding
from GammaPlanLib.planning.goals.finish import Candidate, finished, within_limits
from GammaPlanLib.planning.goals.lesions import groups_of, nearest_group
from GammaPlanLib.planning.goals.organ_terms import watch_by_distance
from GammaPlanLib.planning.goals.site import Dose, Site
from GammaPlanLib.planning.goals.tuning import TUNINGS
from GammaPlanLib.progress import Progress, part, silent

LOG = None


@dataclass(frozen=True)
class Round:
    detail: float  # of the points
    sweeps: int
    offering: int  # how many of them offer new shots
    may_end: bool  # whether the plan is taken if its goals hold


NEIGHBOURS = 3
FIRST_DETAIL = 0.3
ROUNDS = (
    Round(0.5, 4, 3, may_end=False),
    Round(0.8, 2, 0, may_end=True),
    Round(0.8, 1, 0, may_end=True),
    Round(0.8, 3, 2, may_end=True),
    Round(1.0, 1, 0, may_end=True),
    Round(1.0, 3, 2, may_end=True),
    Round(1.0, 1, 0, may_end=True),
    Round(1.0, 1, 0, may_end=True),
)
LIMIT_ROUNDS = (Round(0.5, 1, 0, may_end=True),) * 5  # only while an organ's limit or the beam-on limit is broken


class GoalPlanner:
    def __init__(self, case: Case, isocentres: Sequence[Isocentre], fixed: bool) -> None:
        self.case, self.engine, self.isocentres, self.fixed = case, engine_of(case), tuple(isocentres), fixed
        tuning, groups = TUNINGS[case.protocol.style], groups_of(case)
        positions_mm = np.reshape([isocentre.position_lps_mm for isocentre in isocentres], (-1, 3)).astype(float)
        homes = nearest_group(groups, positions_mm)
        self.sites = [
            Site(case, self.engine, tuning, group, positions_mm[homes == number], fixed)
            for number, group in enumerate(groups)
        ]
        self.demands = demands_of(case, tuning)
        self._watch_organs()
        self.checker = Checker(self.demands, groups, tuning)
        self._budget_share = 0.995
        self._last_field: DoseField | None = None  # the dose of the drafts
        self.wide = 0.8

    def begin(self, start: Plan | None, progress: Progress) -> None:
        """Give every site deliverable shots: those of `start` where it has some, and else new ones."""
        given = start.shots if start else ()
        homes = nearest_group([site.group for site in self.sites], np.reshape([s.position_lps_mm for s in given], (-1, 3)))
        self._share_beam_on(np.array([site.unit_seconds * (2 + site.group.volume_mm3**0.5) for site in self.sites]))
        for number, site in enumerate(self.sites):
            report = part(progress, number / len(self.sites), (number + 1) / len(self.sites))
            site.take([shot for shot, home in zip(given, homes, strict=True) if home == number])
            if not len(site.draft):
                earlier = [other.rough_dose() for other in self._neighbours(number)]
                site.look(self.demands, FIRST_DETAIL, 0.5, partial(_summed, earlier, []), None)
                if pool := site.pool():
                    search.first_shots(site.draft, pool, report)

    def fork(self, case: Case | None = None, haste: float = 1.0) -> "GoalPlanner":
        """A planner that goes on from here at another price of time, or with other limits on the same anatomy."""
        other = copy(self)
        other.case = case or self.case
        other.sites = [site.fork(haste) for site in self.sites]
        other.demands = demands_of(other.case, self.checker.tuning)
        other.demands.learn_from(self.demands, same_goals=other.case is self.case)
        other._watch_organs()
        other.checker = copy(self.checker)
        other.checker.demands = other.demands
        return other

    def refine(self, rounds: Sequence[Round], progress: Progress) -> Candidate:
        """The first plan whose goals hold, or else the best."""
        best: Candidate | None = None
        field = self._last_field
        if field is None:
            field = self._field(self._plan(), whole=False)
            self._correct(self.checker.findings(field), field)
        for number, step in enumerate([*rounds, *LIMIT_ROUNDS]):
            if number >= len(rounds) and best and not best.shortfall[0]:
                break
            report = part(progress, 1 - 0.5**number, 1 - 0.5 ** (number + 1))
            self._optimise(step, 0.5 + 0.382 * (number + 1), field, report)
            report(1.0, "Checking the goals")
            plan = self._plan()
            field = self._field(plan, whole=step.may_end)
            findings = self.checker.findings(field)
            if LOG: LOG(number, plan, findings)
            if step.may_end:
                candidate = finished(self.case, plan, field.dose, findings)
                best = candidate if best is None or candidate.shortfall < best.shortfall else best
                if not any(best.shortfall):
                    break
            self._correct(findings, field)
        assert best is not None
        self._last_field = field
        return within_limits(self.case, self.engine, self.checker, best)

    def _watch_organs(self) -> None:
        for limit in self.demands.organs:
            if not len(limit.watched_mm):
                watch_by_distance(limit, [site.group for site in self.sites])

    def _optimise(self, step: Round, phase: float, field: DoseField, progress: Progress) -> None:
        self._adjust_beam_on()
        before = {site: site.rough_dose() for site in self.sites}
        for number, site in enumerate(self.sites):
            # Neighbours have changed since the check, and two sites that answer the same error overshoot.
            changed = self._neighbours(number)
            plus, minus = [field.anywhere, *(other.rough_dose() for other in changed)], [before[o] for o in changed]
            site.look(self.demands, step.detail, phase, partial(_summed, plus, minus), field.dose)
            report = part(progress, number / len(self.sites), (number + 1) / len(self.sites))
            pool = site.pool() if step.offering else None
            if pool and not site.has_recovered and search.is_upset(site.draft):
                site.has_recovered = True
                search.recover(site.draft, pool, report)
                search.better_shots(site.draft, None, 1, 0, silent)
            else:
                search.better_shots(site.draft, pool, step.sweeps, step.offering, report)

    def _neighbours(self, number: int) -> list[Site]:
        """The few earlier sites that give this one the most dose."""
        centre_mm = self.sites[number].depth.centre_mm

        def faintness(site: Site) -> float:
            return float(np.sum((site.depth.centre_mm - centre_mm) ** 2) / site.group.volume_mm3 ** (2 / 3))

        return sorted(self.sites[:number], key=faintness)[:NEIGHBOURS]

    def _correct(self, findings: list[Finding], field: DoseField) -> None:
        drifts_gy: dict[str, list[float]] = {}
        for site in self.sites:
            for lesion in site.group.lesions:
                drifts_gy.setdefault(lesion.target.name, []).append(site.drift_gy(field))
        self.checker.correct(findings, {target: float(np.mean(found)) for target, found in drifts_gy.items()})

    def _plan(self) -> Plan:
        shots = [shot for site in self.sites for shot in site.shots()]
        if not shots:  # the limits allow nothing, but a plan needs a shot for its figures to say so
            x, y, z = np.vstack([site.candidates_mm for site in self.sites])[0].tolist()
            shots = [Shot((x, y, z), (4, 0, 0, 0, 0, 0, 0, 0), MIN_SHOT_SECONDS)]
        return self.case.plan_of(tuple(shots))

    def _field(self, plan: Plan, whole: bool) -> DoseField:
        """The dose on the final grid, or on the part of it round the targets."""
        if whole:
            dose = plan_dose(self.case, plan, engine=self.engine)
        else:
            bounds_mm = bounds_of(np.vstack([widened(site.group.bounds_mm, 2 + 0.8 * half_dose_margin_mm(site.group.volume_mm3 / 1000) * self.wide) for site in self.sites]))
            dose = self.engine.on_grid(plan, self.engine.grid_around(bounds_mm, dose_spacing_mm(self.case)))
        return DoseField(dose, lambda points_mm: self.engine.at_points(plan, points_mm))

    def _adjust_beam_on(self) -> None:
        """Sites to which time is worth more get more of it."""
        limit_min = self.case.protocol.max_beam_on_min
        if limit_min is not None:
            used = sum(site.seconds for site in self.sites) / (60 * limit_min)
            self._budget_share = float(np.clip(self._budget_share * 0.997 / max(used, 0.97), 0.7, 0.997))
            worth = [site.draft.prices.slope(site.draft.times) / site.unit_seconds for site in self.sites]
            self._share_beam_on(np.array([site.seconds + 1 for site in self.sites]) * np.power(worth, 0.12))

    def _share_beam_on(self, weights: Floats) -> None:
        limit_min = self.case.protocol.max_beam_on_min
        if limit_min is not None:
            for site, share in zip(self.sites, self._budget_share * weights / weights.sum(), strict=True):
                site.draft.prices = replace(site.draft.prices, budget=60 * limit_min * share / site.unit_seconds)


def _summed(plus: Sequence[Dose], minus: Sequence[Dose], points_mm: Floats) -> Floats:
    total_gy = np.zeros(len(points_mm))
    for sign, doses in ((1, plus), (-1, minus)):
        for dose_gy in doses:
            total_gy += sign * dose_gy(points_mm)
    return total_gy

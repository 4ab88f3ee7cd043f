"""Search, check on the full dose, correct, and search again until the goals hold."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, widened
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.plan_dose import dose_spacing_mm, engine_of, half_dose_margin_mm, plan_dose
from GammaPlanLib.evaluation.sampling import DoseField
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan, Shot
from GammaPlanLib.planning.direct import search
from GammaPlanLib.planning.direct.beam_on import BeamOnLimit
from GammaPlanLib.planning.direct.corrections import correct
from GammaPlanLib.planning.direct.demands import Demands, demands_of
from GammaPlanLib.planning.direct.findings import Checker, Finding
from GammaPlanLib.planning.direct.finish import Candidate, finished, shortened
from GammaPlanLib.planning.direct.lesions import groups_of, nearest_group
from GammaPlanLib.planning.direct.penalty import Sampling
from GammaPlanLib.planning.direct.site import Dose, Site
from GammaPlanLib.planning.direct.tuning import TUNINGS
from GammaPlanLib.planning.direct.watching import watch
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.progress import Progress, part


@dataclass(frozen=True)
class Round:
    detail: float  # scales the number of points
    sweeps: int
    offering: int  # how many of the sweeps offer new shots
    may_end: bool = True  # whether the plan is taken if its goals hold
    regrow: bool = False  # let short shots in again, to leave a dead end
    is_last: bool = False  # coverage may now take any common factor that the limits allow


FIRST_SAMPLING = Sampling(detail=0.3, phase=0.5)
ROUNDS = (
    Round(0.5, sweeps=3, offering=2, may_end=False),
    Round(0.8, sweeps=2, offering=0),  # most plans end here
    Round(0.8, sweeps=1, offering=0),
    Round(0.8, sweeps=3, offering=2),
    Round(1.0, sweeps=1, offering=0),
    Round(0.6, sweeps=3, offering=2, regrow=True),
    Round(1.0, sweeps=1, offering=0),
    Round(1.0, sweeps=1, offering=0, is_last=True),
)
LIMIT_ROUNDS = (Round(0.5, sweeps=1, offering=0),) * 5  # only while an organ's limit or the beam-on limit is broken
HOPELESS_ROUNDS = 3  # where organs forbid a goal, more rounds add beam-on time and no coverage
NEIGHBOURS = 3
_GOLDEN = 0.382  # a step of phase that never comes back to the same points


class GoalPlanner:
    def __init__(self, case: Case, isocentres: Sequence[Isocentre], fixed: bool) -> None:
        """If `fixed`, shots lie on exactly these isocentres. Else they are the heart of a pool, and shots move."""
        self.case, self.isocentres, self.fixed = case, tuple(isocentres), fixed
        self.engine, self.tuning, self.groups = engine_of(case), TUNINGS[case.protocol.style], groups_of(case)
        positions_mm = np.reshape([isocentre.position_lps_mm for isocentre in isocentres], (-1, 3)).astype(float)
        homes = nearest_group(self.groups, positions_mm)
        self.sites = [
            Site(case, self.engine, self.tuning, group, positions_mm[homes == number], fixed)
            for number, group in enumerate(self.groups)
        ]
        self.demands = self._demands_of(case, None)
        self.checker = Checker(self.groups, self.tuning)
        limit_min = case.protocol.max_beam_on_min
        self.beam_on = None if limit_min is None else BeamOnLimit(limit_min)
        self._field: DoseField | None = None  # the dose of the drafts

    def begin(self, start: Plan | None, progress: Progress) -> None:
        """Give every site deliverable shots: those of `start` where it has some, and else new ones."""
        given = start.shots if start else ()
        homes = nearest_group(self.groups, np.reshape([shot.position_lps_mm for shot in given], (-1, 3)))
        if self.beam_on:
            self.beam_on.share_by_size(self.sites)
        for number, site in enumerate(self.sites):
            site.take([shot for shot, home in zip(given, homes, strict=True) if home == number])
            if not len(site.draft):
                others = partial(_summed, [other.rough_dose() for other in self._earlier_neighbours(number)], [])
                site.look(self.demands, FIRST_SAMPLING, others, None)
                if pool := site.pool():
                    search.first_shots(site.draft, pool, self._part_of(progress, number))

    def refine(self, rounds: Sequence[Round], progress: Progress) -> Candidate:
        """The first plan whose goals hold, or else the best."""
        if self._field is None:
            self._correct(self._check(self._plan(), whole=False))
        best: Candidate | None = None
        for number, step in enumerate([*rounds, *LIMIT_ROUNDS]):
            report = part(progress, 1 - 0.5**number, 1 - 0.5 ** (number + 1))
            self._optimise(step, Sampling(step.detail, FIRST_SAMPLING.phase + _GOLDEN * (number + 1)), report)
            report(1.0, "Checking the goals")
            plan = self._plan()
            findings = self._check(plan, whole=step.may_end)
            if step.may_end:
                candidate = self._finished(plan, findings, step.is_last)
                best = candidate if best is None or candidate.shortfall < best.shortfall else best
                enough = min(len(rounds), HOPELESS_ROUNDS) if best.hopeless else len(rounds)
                if not any(best.shortfall) or (number + 1 >= enough and not best.shortfall.limits):
                    break
            self._correct(findings)
        assert best is not None
        return self._within_limits(best, progress)

    def fork(self, case: Case, haste: float, time_share: float) -> "GoalPlanner":
        """A planner that goes on from here with another price or budget of time, or with other limits."""
        other = copy(self)
        other.case, other.demands, other.beam_on = case, self._demands_of(case, self.demands), copy(self.beam_on)
        other.beam_on = None if time_share < 1 else other.beam_on
        other.sites = [site.fork(haste, time_share) for site in self.sites]
        return other

    def _demands_of(self, case: Case, earlier: Demands | None) -> Demands:
        demands = demands_of(case, self.tuning)
        if earlier:
            demands.learn_from(earlier, same_goals=case is self.case)
        for limit in demands.organs:
            watch(limit, self.groups)
        return demands

    def _optimise(self, step: Round, sampling: Sampling, progress: Progress) -> None:
        assert self._field
        if self.beam_on:
            self.beam_on.share_by_worth(self.sites)
        at_check = {site: site.rough_dose() for site in self.sites}
        for number, site in enumerate(self.sites):
            # Neighbours have changed since the check, and two sites that answer the same error overshoot.
            changed = self._earlier_neighbours(number)
            plus = [self._field.anywhere, *(other.rough_dose() for other in changed)]
            site.look(self.demands, sampling, partial(_summed, plus, [at_check[o] for o in changed]), self._field.dose)
            pool, report = site.pool() if step.offering else None, self._part_of(progress, number)
            if pool and (step.regrow or (site.may_recover and search.is_upset(site.draft))):
                site.may_recover = False
                search.recover(site.draft, pool, report)
            else:
                search.better_shots(site.draft, pool, step.sweeps, step.offering, report)

    def _check(self, plan: Plan, whole: bool) -> list[Finding]:
        """On the final dose grid, or on the part of it round the targets."""
        if whole:
            dose = plan_dose(self.case, plan, engine=self.engine)
        else:
            reach = 0.65 if self.tuning.follows_half_isodose else 0.15
            boxes_mm = [widened(g.bounds_mm, 2 + reach * half_dose_margin_mm(g.volume_mm3 / 1000)) for g in self.groups]
            grid = self.engine.grid_around(bounds_of(np.vstack(boxes_mm)), dose_spacing_mm(self.case))
            dose = self.engine.on_grid(plan, grid)
        self._field = DoseField(dose, partial(self.engine.at_points, plan))
        return self.checker.findings(self.demands, self._field)

    def _correct(self, findings: list[Finding]) -> None:
        assert self._field
        drifts_gy = defaultdict(list)
        for site in self.sites:
            for lesion in site.group.lesions:
                drifts_gy[lesion.target.name].append(site.drift_gy(self._field))
        correct(findings, {name: float(np.mean(found)) for name, found in drifts_gy.items()}, self.tuning)

    def _finished(self, plan: Plan, findings: list[Finding], is_last: bool = False) -> Candidate:
        assert self._field
        return finished(plan, self._field.dose, findings, self.case.protocol.max_beam_on_min, self.tuning, is_last)

    def _within_limits(self, candidate: Candidate, progress: Progress) -> Candidate:
        """The last resort: shorten the whole plan until the organs and the beam-on limit hold."""
        field = self._field
        while candidate.shortfall.limits and 60 * candidate.plan.beam_on_min > MIN_SHOT_SECONDS + 1e-6:
            progress(1.0, "Keeping the limits")
            plan = shortened(candidate.plan, 0.995 / (1 + candidate.shortfall.limits))
            candidate = self._finished(plan, self._check(plan, whole=True))
        self._field = field
        return candidate

    def _plan(self) -> Plan:
        shots = [shot for site in self.sites for shot in site.shots()]
        if not shots:  # the limits allow nothing, but it takes a plan with a shot to show that
            x, y, z = np.vstack([site.candidates_mm for site in self.sites])[0].tolist()
            shots = [Shot((x, y, z), (4, 0, 0, 0, 0, 0, 0, 0), MIN_SHOT_SECONDS)]
        return self.case.plan_of(tuple(shots))

    def _earlier_neighbours(self, number: int) -> list[Site]:
        """The few earlier sites that give this one the most dose."""
        centre_mm = self.sites[number].depth.centre_mm

        def faintness(site: Site) -> float:
            return float(np.sum((site.depth.centre_mm - centre_mm) ** 2) / site.group.volume_mm3 ** (2 / 3))

        return sorted(self.sites[:number], key=faintness)[:NEIGHBOURS]

    def _part_of(self, progress: Progress, number: int) -> Progress:
        return part(progress, number / len(self.sites), (number + 1) / len(self.sites))


def _summed(plus: Sequence[Dose], minus: Sequence[Dose], points_mm: Floats) -> Floats:
    total_gy = np.zeros(len(points_mm))
    for sign, doses in ((1, plus), (-1, minus)):
        for dose_gy in doses:
            total_gy += sign * dose_gy(points_mm)
    return total_gy

"""From one search to an answer: search again, from other starts, before a goal counts as missed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.shot_metrics import ShotCount
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.direct.model.lesions import clusters_of
from GammaPlanLib.planning.direct.parameters import parameters_of
from GammaPlanLib.planning.direct.search.attempt import Attempt
from GammaPlanLib.planning.direct.search.problem import Options, Setup
from GammaPlanLib.planning.direct.search.search import search_plan
from GammaPlanLib.planning.isocentres.gsp import place_isocentres
from GammaPlanLib.support.progress import Progress, part

OTHER_PHASE = 0.9  # of the points and candidates of a second search


@dataclass(frozen=True, eq=False)
class Task:
    """All that decides a plan. The same task gives the same plan."""

    case: Case
    regions: tuple[Region, ...]
    isocentres: Sequence[Isocentre] | None = None  # if given, shots lie on exactly these
    start: Sequence[Shot] = ()
    locked: Sequence[Shot] = ()
    wished_min: float | None = None

    @cached_property
    def setup(self) -> Setup:
        case, parameters, fixed = self.case, parameters_of(self.case.protocol), self.isocentres is not None
        isocentres = (
            place_isocentres(self.regions, case.protocol.regions) if self.isocentres is None else self.isocentres
        )
        engine, clusters = engine_of(case), clusters_of(case, parameters)
        return Setup(parameters, engine, Judge(case, engine), clusters, isocentres, fixed, self.locked)

    @property
    def options(self) -> Options:
        return Options(self.start, self.wished_min)


@dataclass(frozen=True, eq=False)
class Solution:
    attempt: Attempt
    rival: Attempt | None = None  # meets the goals that the attempt misses, and misses others for it


def solve(task: Task, progress: Progress, patiently: bool = True) -> Solution:
    """Without `patiently`, the first search is the last."""
    setup = task.setup
    attempt = search_plan(setup, task.options, part(progress, 0.0, 0.75))
    if not (attempt.missed and attempt.can_be_helped and patiently):
        return Solution(attempt)

    turned = Options(first=attempt.missed, phase=OTHER_PHASE)
    rival = search_plan(setup, turned, part(progress, 0.75, 0.85))
    shot_limits = [goal for goal in task.case.goals if isinstance(goal.metric, ShotCount)]
    if shot_limits and _share_a_miss(rival, attempt):
        rival = search_plan(setup, replace(turned, ignored=shot_limits), part(progress, 0.85, 0.9))
    if not rival.missed:
        return Solution(rival)
    if rival.worst_miss < setup.parameters.near_miss:  # so come to the limits from the other side
        start = [shot for shot in rival.plan.shots if shot not in task.locked]
        again = search_plan(setup, Options(start, phase=OTHER_PHASE, may_give_way=False), part(progress, 0.9, 1.0))
        attempt = attempt if again.missed else again
    return Solution(attempt, rival if attempt.missed and not _share_a_miss(rival, attempt) else None)


def _share_a_miss(one: Attempt, other: Attempt) -> bool:
    return not one.missed.keys().isdisjoint(other.missed)

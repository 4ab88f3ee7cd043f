"""A family of plans along one trade-off. No plan in it is beaten on every count by another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.given import check_case, check_one_setting
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.limit_change import with_limit
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.planning import figures_of_merit as merit
from GammaPlanLib.planning.direct.outcome import result_of
from GammaPlanLib.planning.direct.solving import Task, solve
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.planning.planner import check_isocentres
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread

MOST_PLANS = 12
TIME_RANGE = (0.6, 1.35)  # shares of the usual plan's beam-on time
LIMIT_RANGE = (0.9, 1.12)  # of an organ's limit, as shares of the dose that covers the target
PRIORITY_RANGE = (0.1, 0.9)
USUAL = "As planned"


@dataclass(frozen=True, eq=False)
class Alternative:
    label: str
    result: Result  # its case has the protocol that it was planned to


@one_blas_thread()
def explore(
    case: Case,
    along: str = "beam-on",
    count: int = 5,
    progress: Progress = silent,
    *,
    isocentres: Sequence[Isocentre] | None = None,
) -> tuple[Alternative, ...]:
    """Make a family of plans along one trade-off.

    Args:
        case: From `build_case`.
        along: "beam-on" for time against quality, "low-dose" for a steep fall-off against time, or "overlap" for an
            organ's dose against coverage inside it.
        count: The number of plans. There are fewer where the trade-off does not have that many to offer.
        progress: Called with the share done and a few words. It may raise `Cancelled`.
        isocentres: If given, shots lie on exactly these.

    Returns:
        Plans with a `label` and a `result`, from the fastest to the slowest, from the lowest priority of low dose
        to the highest, or from the best spared organ to the best covered overlap. One is the plan that `plan_case`
        gives, unless another beats that on every count.
    """
    if along not in TRADE_OFFS:
        raise InputError(f"There is no trade-off '{along}'. Choose 'beam-on', 'low-dose' or 'overlap'.")
    if not 2 <= count <= MOST_PLANS:
        raise InputError(f"A family has from 2 to {MOST_PLANS} plans, not {count}. Five is usual.")
    progress(0.0, "Regions")
    check_case(case)
    check_one_setting(case)
    check_isocentres(case, isocentres)
    task = Task(case, regions_of(case), isocentres)
    trade_off = _TRADE_OFFS[along](task)
    family = [Alternative(USUAL, _planned(task, part(progress, 0.02, 0.3)))]
    usual, places = family[0].result, trade_off.places(count, family[0].result)
    for number, place in enumerate(places):
        report = part(progress, 1 - 0.7 * 0.7**number, 1 - 0.7 * 0.7 ** (number + 1))
        if alternative := trade_off.plan_at(place, usual, family, report):
            family = _unbeaten([*family, alternative], trade_off.counts)
        if len(family) == count:
            break
    progress(1.0, "Done")
    return tuple(sorted(family, key=lambda alternative: trade_off.place_of(alternative.result)))


def _planned(task: Task, progress: Progress, patiently: bool = True) -> Result:
    return result_of(task, solve(task, progress, patiently))


def _unbeaten(family: list[Alternative], counts: Callable[[Result], list[float]]) -> list[Alternative]:
    """Lower counts are better. Of two plans that are alike, the earlier stays."""
    table = np.array([counts(alternative.result) for alternative in family])
    no_worse = (table[:, None] <= table).all(axis=2)
    beats = no_worse & (~no_worse.T | np.triu(no_worse, 1))
    return [
        alternative for alternative, is_beaten in zip(family, np.ravel(beats.any(axis=0)), strict=True) if not is_beaten
    ]


def _common_counts(result: Result) -> list[float]:
    evaluation = result.evaluation
    return [
        sum(not verdict.met for verdict in evaluation.goals),
        result.plan.beam_on_min if result.plan else 0.0,
        -(merit.mean_paddick_index(evaluation) or 0.0),
        merit.mean_gradient_index(evaluation) or np.inf,
    ]


def _with_spares(places: list[float]) -> Iterator[float]:
    """Then the places halfway between, to stand in for plans that are beaten."""
    yield from places[1:]
    ordered = np.sort(places)
    yield from ((ordered[1:] + ordered[:-1]) / 2).tolist()


def _evenly(ends: tuple[float, float], count: int, usual: float) -> Iterator[float]:
    """The usual plan takes the place of the nearest."""
    places, own = np.linspace(*ends, count), float(np.clip(usual, *ends))
    return _with_spares([own, *np.delete(places, np.abs(places - own).argmin()).tolist()])


def _loses_a_goal(usual: Result, result: Result) -> bool:
    pairs = zip(usual.evaluation.goals, result.evaluation.goals, strict=True)
    return any(before.met and not now.met for before, now in pairs)


class _AlongTime:
    """All plans are made to the one protocol. Each starts from the nearest, and wishes for another beam-on time."""

    counts = staticmethod(_common_counts)

    def __init__(self, task: Task) -> None:
        self._task = task

    def place_of(self, result: Result) -> float:
        return result.plan.beam_on_min if result.plan else 0.0

    def places(self, count: int, usual: Result) -> Iterator[float]:
        usual_min, limit_min = self.place_of(usual), self._task.case.protocol.max_beam_on_min or np.inf
        slower = (count + 1) // 4 if TIME_RANGE[1] * usual_min < limit_min else 0
        faster_shares = np.geomspace(1, TIME_RANGE[0], count - slower)
        slower_shares = np.geomspace(1, TIME_RANGE[1], slower + 1)[1:]
        return _with_spares((usual_min * np.concatenate([faster_shares, slower_shares])).tolist())

    def plan_at(
        self, minutes: float, usual: Result, family: Sequence[Alternative], progress: Progress
    ) -> Alternative | None:
        """None if the plan misses a goal that the usual one meets."""
        nearest = min(family, key=lambda alternative: abs(self.place_of(alternative.result) - minutes))
        result = _planned(
            replace(self._task, start=nearest.result.plan.shots if nearest.result.plan else (), wished_min=minutes),
            progress,
            patiently=False,
        )
        if _loses_a_goal(usual, result):
            return None
        return Alternative(f"{100 * self.place_of(result) / self.place_of(usual):.0f} % of the usual time", result)


class _AlongLowDose:
    """Each plan is the very plan that `plan_case` gives with its `low_dose_priority`."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def counts(self, result: Result) -> list[float]:
        return [*_common_counts(result), merit.half_dose_volumes(result.evaluation) or np.inf]

    def place_of(self, result: Result) -> float:
        return result.case.protocol.low_dose_priority

    def places(self, count: int, usual: Result) -> Iterator[float]:
        return _evenly(PRIORITY_RANGE, count, self.place_of(usual))

    def plan_at(
        self, priority: float, usual: Result, family: Sequence[Alternative], progress: Progress
    ) -> Alternative | None:
        case, priority = self._task.case, round(priority, 2)
        case = replace(case, protocol=replace(case.protocol, low_dose_priority=priority))
        result = _planned(replace(self._task, case=case), progress)
        return None if _loses_a_goal(usual, result) else Alternative(f"Low-dose priority {priority:g}", result)


class _AlongOverlap:
    """The limit of each organ that overlaps a target steps through the dose that covers that target.

    Each plan is made from the start, so it is the very plan that `plan_case` gives for its protocol.
    """

    def __init__(self, task: Task) -> None:
        case, self._task = task.case, task
        prescriptions_gy = {target.name: target.prescription_gy for target in case.targets}
        self._covering_gy: dict[str, float] = {}
        for region in (region for region in task.regions if region.kind == "OT" and region.organ):
            covering_gy = case.protocol.coverage_level * prescriptions_gy[region.target]
            self._covering_gy[str(region.organ)] = max(covering_gy, self._covering_gy.get(str(region.organ), 0.0))
        if not self._covering_gy:
            raise InputError(
                "No organ of the protocol overlaps a target. Explore along 'beam-on', or name such an organ."
            )

    def counts(self, result: Result) -> list[float]:
        organs_gy = [row.d1mm3_gy or 0.0 for row in result.evaluation.structures if row.name in self._covering_gy]
        return [*_common_counts(result), *organs_gy, -(merit.mean_overlap_coverage(result.evaluation) or 0.0)]

    def place_of(self, result: Result) -> float:
        limits = {name: _limit_of(result.case, name) for name in self._covering_gy}
        return min(goal.limit / self._covering_gy[name] if goal else np.inf for name, goal in limits.items())

    def places(self, count: int, usual: Result) -> Iterator[float]:
        return _evenly(LIMIT_RANGE, count, self.place_of(usual))

    def plan_at(self, share: float, usual: Result, family: Sequence[Alternative], progress: Progress) -> Alternative:
        case, labels, raised = _without_kept_overlap(self._task.case), [], []
        for name, covering_gy in self._covering_gy.items():
            limit_gy, goal = round(share * covering_gy, 1), _limit_of(case, name)
            case = with_limit(case, goal, limit_gy) if goal else _with_maximum(case, name, limit_gy)
            labels.append(f"{name} at most {limit_gy:g} Gy")
            if goal and limit_gy > goal.limit:
                raised.append(f"This plan allows '{name}' {limit_gy:g} Gy, above the {goal.limit:g} Gy first set.")
        case = replace(case, warnings=(*case.warnings, *raised))
        result = _planned(Task(case, regions_of(case), self._task.isocentres), progress)
        return Alternative(", ".join(labels) + (" (raised)" if raised else ""), result)


_TRADE_OFFS: dict[str, Callable[[Task], _AlongTime | _AlongLowDose | _AlongOverlap]] = {
    "beam-on": _AlongTime,
    "low-dose": _AlongLowDose,
    "overlap": _AlongOverlap,
}
TRADE_OFFS = tuple(_TRADE_OFFS)


def _limit_of(case: Case, organ_name: str) -> Goal | None:
    """The organ's limit in Gy on its smallest volume."""
    limits = [
        (goal.curve_point.hot_mm3, number, goal)
        for number, goal in enumerate(case.goals)
        if (goal.scope, goal.structure, goal.relation, goal.metric.unit) == (Scope.ORGAN, organ_name, "<=", "Gy")
        and goal.curve_point
        and goal.alpha_beta_gy is None
    ]
    return min(limits)[-1] if limits else None


def _without_kept_overlap(case: Case) -> Case:
    """So that the organ wins."""
    while goal := next((goal for goal in case.goals if goal.scope is Scope.OVERLAP), None):
        case = with_limit(case, goal, 0.0)
    return case


def _with_maximum(case: Case, organ_name: str, limit_gy: float) -> Case:
    organs = tuple(
        replace(organ, limits=replace(organ.limits, max_gy=limit_gy)) if organ.name == organ_name else organ
        for organ in case.organs
    )
    return replace(case, organs=organs, protocol=replace(case.protocol, organs=tuple(o.limits for o in organs)))

"""The one place where the keys of a protocol become goals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from GammaPlanLib.anatomy.combined import intersection
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case import metrics, shot_metrics
from GammaPlanLib.case.checks import ISODOSE_TOLERANCE_PERCENT
from GammaPlanLib.case.goals import PLAN, Goal, Relation, Scope, Setting
from GammaPlanLib.case.index_metrics import IndexMetric
from GammaPlanLib.case.notation import read_goal, slip_in
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.case.roles import Organ, Target
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS

ORGAN_MAX_CC = 0.001  # an organ's `max_gy` limits its hottest cubic millimetre
MAXIMUM_TOLERANCE = 0.01  # of a prescription to the maximum


def goals_of(
    protocol: Protocol, targets: Sequence[Target], organs: Sequence[Organ], has_earlier: bool
) -> Iterator[Goal]:
    """Those of each target, then those of each organ, then those on shots."""
    for target in targets:
        stated = next((entry for entry in protocol.targets if entry.ptv == target.entry), target.goals)
        for goal in (*_coverage_goals(protocol, target, organs), *_maximum_goals(target), *_written_goals(target)):
            yield replace(goal, is_default=bool(goal.setting and getattr(stated, goal.setting.key) is None))
    for organ in organs:
        basis = {"without the targets": organ.without_targets, "with the earlier dose": has_earlier}
        words = ", ".join(words for words, applies in basis.items() if applies)
        yield from (replace(goal, basis=words) for goal in _organ_goals(organ))
    yield from _plan_goals(protocol)
    for target in targets:
        yield from _shot_goals(target)
    if protocol.has_unlike_fractions:
        yield from fraction_goals(protocol, targets)


def fraction_goals(protocol: Protocol, targets: Sequence[Target]) -> Iterator[Goal]:
    for target in targets:
        count = target.goals.fractions or protocol.fractions
        metric = shot_metrics.DeparturesFromFractions(count, protocol.vary_fractions)
        measure = f"Departures from {count} {'fraction' if count == 1 else 'fractions'}"
        yield Goal(target.name, metric, "<=", 0, measure, Scope.SHOTS, target=target.name, is_default=True)


def _coverage_goals(protocol: Protocol, target: Target, organs: Sequence[Organ]) -> Iterator[Goal]:
    def coverage(structure: Structure, measure: str, level: float, key: str) -> Goal:
        metric, limit = metrics.PercentAtDose(level * target.prescription_gy), getattr(target.goals, key)
        goal = Goal(structure.name, metric, ">=", limit, measure, Scope.TARGET, structure.solid, target.name)
        return replace(goal, setting=Setting("targets", target.entry, key))

    if target.goals.gtv_v100_percent is not None:
        yield coverage(target.gtv or target.ptv, "V100", 1.0, "gtv_v100_percent")
    if target.goals.ptv_v100_percent is not None:
        yield coverage(target.ptv, "V100", 1.0, "ptv_v100_percent")
    if target.goals.ptv_v95_percent is not None:
        yield coverage(target.ptv, "V95", 0.95, "ptv_v95_percent")
    if target.goals.overlap_coverage_percent:
        overlap = intersection(target.ptv.solid, [organ.judged.solid for organ in organs])
        goal = coverage(target.ptv, "Overlap coverage", protocol.coverage_level, "overlap_coverage_percent")
        if overlap:
            yield replace(goal, scope=Scope.OVERLAP, shape=overlap)


def _maximum_goals(target: Target) -> Iterator[Goal]:
    def maximum(relation: Relation, limit_gy: float, measure: str, setting: Setting | None = None) -> Goal:
        scope, shape = Scope.AROUND_TARGET, target.ptv.solid
        return Goal(target.name, metrics.Max(), relation, limit_gy, measure, scope, shape, target.name, setting=setting)

    goals, prescription_gy = target.goals, target.prescription_gy
    if goals.max_gy is not None:
        yield maximum("<=", goals.max_gy, "Dmax", Setting("targets", target.entry, "max_gy"))
    if target.is_prescribed_to_maximum:
        yield maximum(">=", (1 - MAXIMUM_TOLERANCE) * prescription_gy, "Prescribed Dmax")
        yield maximum("<=", (1 + MAXIMUM_TOLERANCE) * prescription_gy, "Prescribed Dmax")
    if goals.isodose_percent is not None:
        measure = f"Dmax for the {goals.isodose_percent:g} % isodose"
        yield maximum(">=", 100 * prescription_gy / (goals.isodose_percent + ISODOSE_TOLERANCE_PERCENT), measure)
        yield maximum("<=", 100 * prescription_gy / (goals.isodose_percent - ISODOSE_TOLERANCE_PERCENT), measure)


def _written_goals(target: Target) -> Iterator[Goal]:
    for number, text in enumerate(target.goals.goals):
        goal = _read(text, target.name, target.goals, target.prescription_gy)
        goal = replace(goal, target=target.name, setting=Setting("targets", target.entry, "goals", number))
        is_index = isinstance(goal.metric, IndexMetric)
        yield replace(goal, scope=Scope.INDEX) if is_index else replace(goal, shape=target.ptv.solid)


def _read(text: str, structure: str, entry: TargetGoals | OrganLimits, prescription_gy: float | None) -> Goal:
    read = read_goal(text, prescription_gy)
    goal = Goal(structure, read.metric, read.relation, read.limit, read.measure, Scope.TARGET)
    return replace(
        goal, alpha_beta_gy=entry.alpha_beta_gy if read.in_eqd2 else None, slip=slip_in(text, prescription_gy)
    )


def _organ_goals(organ: Organ) -> Iterator[Goal]:
    def goal(metric: metrics.DoseMetric, limit: float, measure: str, key: str, number: int = 0) -> Goal:
        setting = Setting("organs", organ.limits.name, key, number)
        return Goal(organ.name, metric, "<=", limit, measure, Scope.ORGAN, organ.judged.solid, setting=setting)

    limits = organ.limits
    if limits.max_gy is not None:
        yield goal(metrics.DoseToCc(ORGAN_MAX_CC), limits.max_gy, "D1mm³", "max_gy")
    if limits.mean_gy is not None:
        yield goal(metrics.Mean(), limits.mean_gy, "Dmean", "mean_gy")
    for number, limit in enumerate(limits.dose_to_volume):
        yield goal(metrics.DoseToCc(limit.volume_cc), limit.max_gy, f"D{limit.volume_cc:g}cc", "dose_to_volume", number)
    for number, text in enumerate(limits.goals):
        read, setting = _read(text, organ.name, limits, None), Setting("organs", limits.name, "goals", number)
        yield replace(read, scope=Scope.ORGAN, shape=organ.judged.solid, setting=setting)


def _plan_goals(protocol: Protocol) -> Iterator[Goal]:
    shortest = shot_metrics.ShortestShot()
    yield Goal(PLAN, shortest, ">=", MIN_SHOT_SECONDS, shortest.name, Scope.SHOTS, is_default=True)
    for key, metric in (("max_beam_on_min", shot_metrics.BeamOnTime()), ("max_shots", shot_metrics.ShotCount())):
        if (limit := getattr(protocol, key)) is not None:
            yield Goal(PLAN, metric, "<=", limit, metric.name, Scope.SHOTS, setting=Setting(None, "", key))


def _shot_goals(target: Target) -> Iterator[Goal]:
    def at_most(metric: shot_metrics.ShotMetric, limit: int, setting: Setting | None = None) -> Goal:
        return Goal(target.name, metric, "<=", limit, metric.name, Scope.SHOTS, target=target.name, setting=setting)

    if target.is_prescribed_to_maximum:
        yield replace(at_most(shot_metrics.ShotsOutside(target.ptv.solid), 0), is_default=True)
    if target.goals.max_shots is not None:
        yield at_most(shot_metrics.ShotCount(), target.goals.max_shots, Setting("targets", target.entry, "max_shots"))
    if target.goals.collimators_mm is not None:
        yield at_most(shot_metrics.SectorsOfOtherSizes(target.goals.collimators_mm), 0)

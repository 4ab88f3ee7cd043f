"""The slow steps of the Slicer module, on plain data. Each runs the same in Slicer's process or in the worker."""

import hashlib
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.overlap import OverlapHistogram, overlap_histogram
from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case, warned
from GammaPlanLib.case.case_structures import CaseStructures
from GammaPlanLib.case.earlier import EarlierTreatment, records_of
from GammaPlanLib.case.given import FARTHEST_SHOT_MM, case_to_judge_plan
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.machines import case_for_plan
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.evaluation.judging import result_of_judgement
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.target_grids import target_grids
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.jobs.job import Interim
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import EarlierRecord, Plan, Shot
from GammaPlanLib.planning.isocentres.gsp import place_isocentres, regions_of
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.recovery.wording import inferred_among
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part
from GammaPlanLib.support.threads import one_blas_thread

Isocentres = tuple[Isocentre, ...]
_last_case: dict[bytes, Case] = {}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The scene at the moment when a step was started."""

    structure_set: StructureSet
    protocol: Protocol
    isocentres: Isocentres | None = None  # if the user has set them
    needs_regions: bool = False
    needs_gsp: bool = False
    machine: Machine | None = None  # None: the bundled one
    earlier: tuple[EarlierTreatment, ...] = ()

    def case(self) -> Case:
        """The last one is kept, since most steps are on the same. It is known by all of its content, never by name."""
        if self._digest not in _last_case:
            _last_case.clear()
            _last_case[self._digest] = build_case(self.structure_set, self.protocol, self.machine, earlier=self.earlier)
        return _last_case[self._digest]

    @cached_property
    def _digest(self) -> bytes:
        """Taken once: shapes that have been used hold what they have worked out, too."""
        made_of = (self.structure_set, self.protocol, self.machine, self.earlier)
        return hashlib.blake2b(pickle.dumps(made_of, pickle.HIGHEST_PROTOCOL)).digest()


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a step has made; None for what it has not."""

    case: Case
    regions: tuple[Region, ...] | None = None
    overlaps: tuple[OverlapHistogram, ...] = ()
    placed: Isocentres | None = None
    result: Result | None = None
    file_warnings: tuple[str, ...] = ()  # of the plan.json that the result's shots came from
    target_grids: Mapping[str, Volume] = field(default_factory=dict)  # the result's dose round its small targets


@dataclass(frozen=True)
class Shots:
    """A plan, and where it came from."""

    shots: tuple[Shot, ...]
    method: str = ""
    isocentres: Isocentres = ()
    conflicts: tuple[str, ...] = ()
    remedies: tuple[LimitChange, ...] = ()
    file_warnings: tuple[str, ...] = ()
    left_out: tuple[EarlierRecord, ...] = ()  # earlier treatments that they were planned with, and the scene lacks
    gamma_angle_deg: int | None = None  # theirs, which holds where the protocol asks for the best

    def plan_in(self, case: Case) -> Plan:
        plan = case.plan_of(self.shots)
        if case.protocol.gamma_angle_deg == "best" and self.gamma_angle_deg:
            plan = replace(plan, gamma_angle_deg=self.gamma_angle_deg)
        return replace(plan, earlier=records_of(case.earlier, self.left_out))

    def judged_in(self, case: Case) -> Judgement:
        _check_inside_head(case, [shot.position_lps_mm for shot in self.shots], "Shot")
        plan = self.plan_in(case)
        return _judge_of(case_to_judge_plan(warned(case, self.file_warnings), plan)).judged(plan)

    def result_of(self, judgement: Judgement) -> Result:
        result = replace(result_of_judgement(judgement), method=self.method, isocentres=self.isocentres)
        return replace(result, conflicts=self.conflicts, remedies=self.remedies)

    @one_blas_thread()
    def result_in(self, case: Case) -> Result:
        return self.result_of(self.judged_in(case))


def outline(image: Volume, progress: Progress) -> Structure:
    from GammaPlanLib.anatomy.outline import outline_from_image, outline_warnings

    progress(0.1, "Head outline")
    shape = outline_from_image(image)
    return Structure("Head outline", shape, warnings=outline_warnings(image, shape))


def derived_structures(structure_set: StructureSet, protocol: Protocol, progress: Progress) -> list[Structure]:
    """They need no complete protocol."""
    progress(0.1, "Derived structures")
    structures = CaseStructures(structure_set, protocol)
    return [structures.use(derived.name) for derived in protocol.derived]


def prepare(inputs: Inputs, progress: Progress) -> Outcome:
    """The regions and GSP's isocentres, as far as they are needed."""
    progress(0.0, "Checking the case")
    outcome = Outcome(case := inputs.case())
    if not (inputs.needs_regions or inputs.needs_gsp):
        return outcome
    progress(0.2, "Regions")
    regions = regions_of(case)
    if inputs.needs_regions:
        pairs = [(organ.structure, target.ptv) for target in case.targets for organ in case.organs]
        outcome = replace(outcome, regions=regions, overlaps=tuple(overlap_histogram(*pair) for pair in pairs))
    if inputs.needs_gsp:
        outcome = replace(outcome, placed=place_isocentres(regions, case.protocol.regions, part(progress, 0.5, 1)))
    return outcome


def optimise(inputs: Inputs, method: str, start: Shots | None, locked: tuple[int, ...], progress: Progress) -> Outcome:
    """`locked` are the places of those shots of the start that stay as they are."""
    outcome = prepare(inputs, part(progress, 0, 0.1))
    case, isocentres = outcome.case, inputs.isocentres
    _check_inside_head(case, [isocentre.position_lps_mm for isocentre in isocentres or ()], "Isocentre")
    first = None if start is None else start.plan_in(case)
    planning = part(progress, 0.1, 0.95)
    result = plan_case(case, method, isocentres=isocentres, start=first, locked=locked, progress=planning)
    return with_result(outcome, result)


def recompute(inputs: Inputs, shots: Shots, progress: Progress) -> Outcome:
    return with_shots(prepare(inputs, part(progress, 0, 0.3)), shots, part(progress, 0.3, 1))


@one_blas_thread()
def verdicts_first(inputs: Inputs, shots: Shots, progress: Progress) -> Interim:
    """As `recompute`. The verdicts take a fraction of the time that the dose grids and all other figures take."""
    judgement = shots.judged_in(inputs.case())
    verdicts = tuple(replace(verdict, of=None) for verdict in judgement.verdicts)  # a goal holds its whole shape
    return Interim(verdicts, lambda rest: _completed(prepare(inputs, part(rest, 0, 0.3)), shots, judgement, rest))


@one_blas_thread()
def with_shots(outcome: Outcome, shots: Shots, progress: Progress) -> Outcome:
    progress(0.0, "Dose")
    return _completed(outcome, shots, shots.judged_in(outcome.case), progress)


@one_blas_thread()
def _completed(outcome: Outcome, shots: Shots, judgement: Judgement, progress: Progress) -> Outcome:
    progress(0.4, "Figures")
    result = shots.result_of(judgement)
    progress(0.9, "The targets' grids")
    grids = target_grids(judgement, result.dose)
    return replace(outcome, result=result, target_grids=grids, file_warnings=shots.file_warnings)


def from_file(inputs: Inputs, path: Path, progress: Progress) -> Outcome:
    """The shots of a plan.json, timed to give their dose in the protocol's fractions and at its dose rate."""
    stored, outcome = StoredPlan.read(path), prepare(inputs, part(progress, 0, 0.3))
    case = case_for_plan(outcome.case, stored.machine)
    plan, warnings = stored.as_start(case)
    warnings = (*(warning for warning in case.warnings if warning not in outcome.case.warnings), *warnings)
    warnings += tuple(inferred_among(stored.record.get("warnings")))  # a recovered plan goes on saying so
    shots = Shots(plan.shots, file_warnings=warnings, left_out=stored.plan.earlier)
    shots = replace(shots, gamma_angle_deg=stored.plan.gamma_angle_deg)
    return with_shots(replace(outcome, case=case), shots, part(progress, 0.3, 1))


def case_of(inputs: Inputs, progress: Progress) -> Case:
    progress(0.0, "Checking the case")
    return inputs.case()


@one_blas_thread()
def with_result(outcome: Outcome, result: Result) -> Outcome:
    assert result.plan is not None
    grids = target_grids(Judge(result.case).judged(result.plan), result.dose)
    return replace(outcome, result=result, target_grids=grids)


@lru_cache(maxsize=1)
def _judge_of(case: Case) -> Judge:
    """It keeps the structures' geometry and the earlier dose, which a change of shots leaves as they are."""
    return Judge(case)


def _check_inside_head(case: Case, positions_mm: list[Point], what: str) -> None:
    """A slip of the mouse or of a decimal point."""
    if case.outline and positions_mm:
        low_mm, high_mm = case.outline.solid.bounds_mm
        beyond_mm = np.maximum(low_mm - positions_mm, positions_mm - high_mm).max(axis=1)
        if beyond_mm.max() > FARTHEST_SHOT_MM:
            raise InputError(f"{what} {beyond_mm.argmax() + 1} lies outside the head. Move it, or delete it.")

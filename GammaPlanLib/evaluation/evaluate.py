"""Judge a dose, whichever system planned it."""

from collections.abc import Iterator
from dataclasses import replace

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.shot_metrics import ShotCount
from GammaPlanLib.evaluation.bridges import bridge_warnings
from GammaPlanLib.evaluation.course import borrowed_dose_warnings, course_of, long_fraction_warnings
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.figures import Delivery, Evaluation, Role, StructureDose
from GammaPlanLib.evaluation.grid_field import GridField
from GammaPlanLib.evaluation.healthy import healthy_tissue
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.evaluation.pieces import pieces_of
from GammaPlanLib.evaluation.result import checksum_of
from GammaPlanLib.evaluation.samples import Sampler
from GammaPlanLib.evaluation.structure_dose import structure_dose
from GammaPlanLib.evaluation.targets import target_figures, target_warnings
from GammaPlanLib.evaluation.verdict_text import shown_share
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan, frame_warnings
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.threads import each


def evaluate(
    case: Case,
    dose: Volume,
    plan: Plan | None = None,
    *,
    all_structures: bool = True,
    engine: DoseEngine | None = None,
    judgement: Judgement | None = None,
) -> Evaluation:
    """With a plan the figures are those of its shots, and not of the grid. `judgement` is that plan's, if made."""
    if judgement is None or judgement.dose.is_rough:
        judge = judgement.judge if judgement else Judge(case, engine)
        judgement = judge.judged(plan) if plan else judge.judged_dose(dose)
    rows = tuple(each(lambda listed: _row(judgement, *listed), _listed(case, all_structures)))
    grid_warnings = list(_grid_warnings(rows))
    judgement.sample_surroundings()
    targets, warnings = [], list(target_warnings(judgement))
    for target in case.targets:
        if figures := target_figures(judgement, target):
            pieces, piece_warnings = pieces_of(judgement, target)
            targets.append(replace(figures, pieces=pieces))
            warnings += piece_warnings
    delivery = _delivery(case, plan) if plan else None
    warnings += _flaws(case.structure_set) if all_structures else []
    warnings += [*grid_warnings, *judgement.omissions, *(_plan_warnings(case, plan) if plan else ())]
    course = course_of(judgement)
    warnings += [*long_fraction_warnings(judgement), *borrowed_dose_warnings(case, course)]
    warnings += bridge_warnings(judgement, dose)
    healthy = healthy_tissue(judgement) if all_structures else None
    return Evaluation(
        rows,
        tuple(targets),
        judgement.verdicts,
        delivery,
        tuple(warnings),
        healthy,
        checksum_of(plan or dose),
        course,
    )


def evaluate_structures(structure_set: StructureSet, dose: Volume) -> Evaluation:
    """The dose to every structure, with no protocol."""
    given = Dose(grids=(GridField(dose),))

    def row_of(structure: Structure) -> StructureDose:
        name = structure_set.label(structure)
        if structure.shape is None:
            return StructureDose(name, "other", 0.0)
        return structure_dose(name, "other", structure.volume_cc, Sampler().sample(structure.shape, given))

    rows = tuple(each(row_of, structure_set.structures))
    warnings = [warning for structure in structure_set.structures for warning in structure.warnings]
    warnings += _flaws(structure_set)
    return Evaluation(rows, warnings=tuple(dict.fromkeys([*warnings, *_grid_warnings(rows)])))


def _listed(case: Case, all_structures: bool) -> list[tuple[str, Structure, Role]]:
    """Each structure once, in its first role, and all of them in the order of the input."""
    roles: list[tuple[Structure | None, Role]] = [(target.ptv, "ptv") for target in case.targets]
    roles += [(target.gtv, "gtv") for target in case.targets]
    roles += [(structure, "organ") for organ in case.organs for structure in (organ.structure, organ.judged)]
    roles += [(case.outline, "outline")] if all_structures else []
    listed: dict[str, tuple[Structure, Role]] = {}
    for structure, role in roles:
        if structure:
            listed.setdefault(structure.name, (structure, role))
    if all_structures:
        every = case.structure_set
        listed = {every.label(structure): (structure, "other") for structure in every.structures} | listed
    return [(name, *entry) for name, entry in listed.items()]


def _row(judgement: Judgement, name: str, structure: Structure, role: Role) -> StructureDose:
    if structure.shape is None:
        return StructureDose(name, role, 0.0)

    def row_in(dose: Dose) -> StructureDose:
        return structure_dose(
            name, role, structure.volume_cc, judgement.sampled(structure.solid, dose, role in ("ptv", "gtv"))
        )

    new, earlier = judgement.dose, judgement.judge.earlier
    if not judgement.case.earlier:
        return row_in(new)
    return replace(row_in(new), earlier=row_in(earlier), summed=row_in(new + earlier))


def _delivery(case: Case, plan: Plan) -> Delivery:
    return Delivery(
        shots=int(ShotCount().of_course(plan)),
        shortest_s=min((shot.seconds for shot in plan.shots), default=0.0),
        beam_on_min=plan.beam_on_min,
        min_per_gy=plan.course_min / max(target.prescription_gy for target in case.targets),
        treatment_min=plan.treatment_min(case.protocol.move_seconds),
    )


def _plan_warnings(case: Case, plan: Plan) -> Iterator[str]:
    yield from frame_warnings(plan)
    for record in plan.earlier:
        weights = [given.weight for given in case.earlier if given.counts_as(record)]
        if weights and min(weights) > record.weight:
            yield f"The plan was made with another weight or transform of the earlier treatment '{record.label}'."


def _flaws(structure_set: StructureSet) -> list[str]:
    """A structure that could not be read is listed with no volume, which must not pass for an empty one."""
    return [f"The structure '{structure_set.label(s)}' {s.flaw}" for s in structure_set.structures if s.flaw]


def _grid_warnings(rows: tuple[StructureDose, ...]) -> Iterator[str]:
    drawn = [row for row in rows if row.volume_cc]
    if drawn and all(row.dvh is None for row in drawn):
        raise InputError(
            "The dose grid overlaps none of the structures. Check that the dose belongs to this patient and image."
        )
    for row in drawn:
        if row.dvh is None:
            yield f"'{row.name}' lies wholly beyond the dose grid, so its dose is unknown."
        elif row.outside_percent:
            share = shown_share(row.outside_percent)
            yield f"{share} % of '{row.name}' lies beyond the dose grid. Its doses are those of the rest."
    if cut := [f"'{row.name}'" for row in drawn if row.earlier and row.earlier.outside_percent]:
        yield (
            f"The grid of an earlier dose does not hold all of {', '.join(cut)}. Earlier and summed doses are those "
            "of the part within it, and an organ among these cannot be judged. Export that dose on a wider grid."
        )

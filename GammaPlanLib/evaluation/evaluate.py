"""Judge a dose, whichever system planned it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import MAX_SAMPLES
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation import verdicts
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Evaluation, StructureDose, Verdict
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.sampling import HOT_SPOT_MM3, DoseField, SampledDose
from GammaPlanLib.evaluation.targets import target_figures
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.frame_transform import frame_warnings
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.threads import each

Role = Literal["ptv", "gtv", "organ", "outline", "other"]
SAMPLES = {"other": 400_000, "outline": 60_000}  # of the structures that no goal rests on


@dataclass(frozen=True, eq=False)
class _Measured:
    row: StructureDose
    sampled: SampledDose
    dvh: Dvh | None
    hottest: Dvh | None


def evaluate(
    case: Case,
    dose: Volume,
    plan: Plan | None = None,
    *,
    all_structures: bool = True,
    engine: DoseEngine | None = None,
    judgement: Judgement | None = None,
) -> Evaluation:
    """With the plan, the dose beyond the grid is computed from its shots."""
    beyond = partial((engine or engine_of(case, plan)).at_points, plan) if plan and case.outline else None
    field = DoseField(dose, beyond)
    named = _named(case)
    measured = {
        item.row.name: item for item in each(lambda pair: _measure(field, pair[0], pair[0].name, pair[1]), named)
    }
    figures, warnings = target_figures(case, dose, {name: item.sampled for name, item in measured.items()})

    judged: list[Verdict] = []
    for target in case.targets:
        unknown_percent = max(measured[s.name].row.outside_percent for s in (target.ptv, target.gtv) if s)
        judged += verdicts.target_goals(target, figures.get(target.name), unknown_percent)
    for organ in case.organs:
        item = measured[organ.name]
        judged += verdicts.organ_goals(organ, item.dvh, item.hottest, item.row.outside_percent)
    delivery = verdicts.delivery_of(case, plan) if plan else None
    if delivery:
        judged += verdicts.delivery_goals(case, delivery)

    judged = list(judgement.verdicts) if judgement else judged
    rows = {name: item.row for name, item in measured.items()}
    if all_structures:
        rows = _with_the_rest(case, field, rows)
        warnings += _flaws(case.structure_set)
    warnings += [*_grid_warnings(tuple(rows.values())), *(frame_warnings(plan) if plan else ())]
    return Evaluation(tuple(rows.values()), tuple(figures.values()), tuple(judged), delivery, tuple(warnings))


def evaluate_structures(structure_set: StructureSet, dose: Volume) -> Evaluation:
    """The dose to every structure, with no protocol."""
    field = DoseField(dose)
    rows = tuple(each(lambda s: _row(field, s, structure_set.label(s), "other"), structure_set.structures))
    warnings = [warning for structure in structure_set.structures for warning in structure.warnings]
    warnings += _flaws(structure_set)
    return Evaluation(rows, warnings=tuple(dict.fromkeys([*warnings, *_grid_warnings(rows)])))


def _named(case: Case) -> list[tuple[Structure, Role]]:
    """The protocol's structures, each once, in its first role."""
    named: dict[str, tuple[Structure, Role]] = {target.name: (target.ptv, "ptv") for target in case.targets}
    for target in case.targets:
        if target.gtv:
            named.setdefault(target.gtv.name, (target.gtv, "gtv"))
    for organ in case.organs:
        named.setdefault(organ.name, (organ.structure, "organ"))
    return list(named.values())


def _with_the_rest(case: Case, field: DoseField, known: dict[str, StructureDose]) -> dict[str, StructureDose]:
    """All structures, in the order of the input."""

    def row_of(structure: Structure) -> StructureDose:
        name = case.structure_set.label(structure)
        role: Role = "outline" if case.outline and name == case.outline.name else "other"
        return known.get(name) or _row(field, structure, name, role)

    return {row.name: row for row in each(row_of, case.structure_set.structures)} | known


def _row(field: DoseField, structure: Structure, name: str, role: Role) -> StructureDose:
    return _measure(field, structure, name, role).row if structure.shape else StructureDose(name, role, 0.0)


def _measure(field: DoseField, structure: Structure, name: str, role: Role) -> _Measured:
    limit = SAMPLES.get(role, MAX_SAMPLES)
    sampled = field.sample(structure.solid, limit)
    row = StructureDose(name, role, structure.volume_cc, outside_percent=sampled.unknown_percent)
    dvh = sampled.dvh()
    if dvh is None:
        return _Measured(row, sampled, None, None)
    hot_part = field.hottest_part(structure.solid, sampled, dvh, limit)
    hottest = dvh if hot_part is sampled else Dvh.of(hot_part.dose_gy, hot_part.samples.mm3)
    row = replace(
        row,
        min_gy=dvh.min_gy,
        mean_gy=min(max(dvh.mean_gy, dvh.min_gy), dvh.max_gy),  # rounding must not put it outside
        max_gy=max(dvh.max_gy, hottest.max_gy),
        d99_gy=dvh.dose_to_percent(99),
        d95_gy=dvh.dose_to_percent(95),
        d5_gy=dvh.dose_to_percent(5),
        d1_gy=dvh.dose_to_percent(1),
        d003cc_gy=hottest.dose_to_mm3(HOT_SPOT_MM3),
        d1mm3_gy=hottest.dose_to_mm3(1.0),
        dvh=dvh.thinned(),
    )
    return _Measured(row, sampled, dvh, hottest)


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
            share = f"{row.outside_percent:.2g}" if row.outside_percent < 10 else f"{row.outside_percent:.0f}"
            yield f"{share} % of '{row.name}' lies beyond the dose grid. Its doses are those of the rest."

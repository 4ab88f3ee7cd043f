"""The library's figures against those of our own scorer, which has the same formula and shares no code with it.

    python -m Testing.benchmarks.agreement [CASE ...]

It plans each clinic and paper case, or those named, and judges the plan both ways. `fixed-plan` brings its own plan.
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from GammaPlanLib import api
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.case.notation import read_goal
from GammaPlanLib.evaluation.queries import metric
from Testing.benchmarks.scorers import score_goals
from Testing.benchmarks.table import table
from Testing.public_data import needed

LOW_GY = 0.5
ALLOWED = {
    "Doses, %": 1.5,
    "Doses under 0.5 Gy, Gy": 0.01,
    "Volumes, %": 1.5,
    "Target maxima, %": 1.0,
    "Coverage, points": 0.3,
    "Paddick index": 0.01,
    "Gradient index, %": 3.0,
    "Shots and minutes of a target": 0.001,
}


def result_of(folder):
    structures = api.read_structures(folder / "structures.seg.nrrd")
    protocol = api.read_protocol(folder / "protocol.json")
    earlier = [EarlierTreatment(api.read_plan(path)) for path in folder.glob("earlier.json")]
    if not (folder / "plan.json").exists():
        return api.plan_case(api.build_case(structures, protocol, earlier=earlier))
    plan = api.read_plan(folder / "plan.json")
    return api.result_of_plan(api.build_case(structures, protocol, plan.machine, earlier=earlier), plan)


def scored(folder, result):
    with tempfile.TemporaryDirectory() as scratch:
        api.write_outputs(result, scratch)
        return score_goals.score(folder, Path(scratch, "plan.json"))


def differences(result, score):
    """Each as its kind, its size, and where it is."""
    for figures, theirs in zip(result.evaluation.targets, score["targets"], strict=True):
        coverage = figures.ptv_v100 if result.case.protocol.style == "radiosurgery" else figures.ptv_v95
        pairs = [
            ("Coverage, points", "coverage", coverage),
            ("Target maxima, %", "hi", figures.homogeneity_index),
            ("Paddick index", "paddick", figures.paddick_index),
            ("Gradient index, %", "gi", figures.gradient_index),
            ("Volumes, %", "v12_cc", figures.v12gy_cc),
            ("Shots and minutes of a target", "shots", figures.shots),
            ("Shots and minutes of a target", "min", figures.beam_on_min),
        ]
        for kind, key, ours in pairs:
            if ours is not None:  # a dash
                yield _difference(kind, ours, theirs[key], f"{figures.name} {key}")
    for theirs in score["goals"]:
        if theirs["goal"].partition(" ")[0].endswith("]"):  # a goal on dose
            yield _goal_difference(result, theirs)
    if (v12_cc := result.evaluation.healthy.v12gy_cc) is not None:
        yield _difference("Volumes, %", v12_cc, score["v12_outside_cc"], "V12 outside the targets")
    yield _dose_difference(metric(result, result.case.outline.name, "Mean[Gy]"), score["head_mean_gy"], "head mean")


def _goal_difference(result, theirs):
    name, where = theirs["structure"], f"{theirs['structure']} {theirs['goal']}"
    target = next((t for t in result.case.targets if name in (t.name, t.gtv and t.gtv.name)), None)
    wanted = read_goal(theirs["goal"], target and target.prescription_gy)
    goal, verdict = next(
        (goal, verdict)
        for goal, verdict in zip(result.case.goals, result.evaluation.goals, strict=True)
        if isinstance(goal.metric, DoseMetric)
        and (goal.structure, goal.metric.name, goal.relation) == (name, wanted.metric.name, wanted.relation)
        and abs(goal.limit - wanted.limit) < 0.001
    )
    if goal.scope is Scope.AROUND_TARGET:
        return _difference("Target maxima, %", verdict.value, theirs["value"], where)
    if verdict.unit == "Gy":
        return _dose_difference(verdict.value, theirs["value"], where)
    kind = "Coverage, points" if target and verdict.unit == "%" else "Volumes, %"
    return _difference(kind, verdict.value, theirs["value"], where)


def _dose_difference(ours, theirs, where):
    return _difference("Doses under 0.5 Gy, Gy" if theirs < LOW_GY else "Doses, %", ours, theirs, where)


def _difference(kind, ours, theirs, where):
    size = abs(ours - theirs) * (100 / max(theirs, 1e-9) if kind.endswith("%") else 1)
    return kind, size, f"{where}: {ours:.4g} for {theirs:.4g}"


def case_folders(names):
    sets = (needed("data/clinic-cases"), needed("data/paper-cases"))
    folders = {path.parent.name: path.parent for of in sets for path in sorted(of.glob("*/protocol.json"))}
    if unknown := set(names) - set(folders):
        raise SystemExit(f"There is no case {sorted(unknown)}. Choose from {list(folders)}.")
    return [folders[name] for name in names or folders]


@table
def worst_differences(names=()):
    found, folders = defaultdict(list), case_folders(names)
    for folder in folders:
        result = result_of(folder)
        for kind, size, where in differences(result, scored(folder, result)):
            found[kind].append((size, f"{folder.name}, {where}"))
    yield f"Over {len(folders)} plans", "Figures", "Worst difference", "Allowed", "Within it"
    for kind, allowed in ALLOWED.items():
        if not found[kind]:
            continue
        for size, where in found[kind]:
            if size > allowed:
                print(f"Over the allowed. {kind}: {where}")
        worst, _ = max(found[kind])
        two_digits = np.format_float_positional(worst, precision=2, fractional=False, trim="-")
        yield kind, len(found[kind]), two_digits, f"{allowed:g}", "yes" if worst <= allowed else "**no**"


if __name__ == "__main__":
    print(worst_differences(sys.argv[1:]))

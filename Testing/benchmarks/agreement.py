"""The product's figures against those of the independent scorer, `../shared/tools/score_goals.py`.

    python -m Testing.benchmarks.agreement [FOLDER ...]

It judges `fixed-plan`, and every plan.json under the folders whose own folder is named after a clinic or paper case,
such as `pituitary` or `case3-default`. It prints the worst difference of each kind, and exits 1 if one is too large.
"""

import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from GammaPlanLib import api
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.case.notation import read_goal
from GammaPlanLib.evaluation.queries import metric
from Testing.support import SHARED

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


def scored(folder, plan_path):
    command = [sys.executable, SHARED / "tools/score_goals.py", folder, plan_path, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"the scorer refused {plan_path}: {done.stderr.strip()[-300:]}")
    return json.loads(done.stdout)


def judged(folder, plan_path):
    plan, old = api.read_plan(plan_path), folder / "earlier.json"
    structures, protocol = (
        api.read_structures(next(folder.glob("*.seg.nrrd"))),
        api.read_protocol(folder / "protocol.json"),
    )
    earlier = [EarlierTreatment(api.read_plan(old))] if old.exists() else []
    return api.result_of_plan(api.build_case(structures, protocol, plan.machine, earlier=earlier), plan)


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


def plans_in(folders):
    cases = {path.parent.name: path.parent for path in SHARED.glob("data/*-cases/*/protocol.json")}
    yield cases["fixed-plan"], cases["fixed-plan"] / "plan.json"
    for path in sorted(path for folder in folders for path in Path(folder).rglob("plan.json")):
        names = [name for name in cases if f"{path.parent.name}-".startswith(f"{name}-")]
        if names:
            yield cases[max(names, key=len)], path
        else:
            print(f"Left out, since it is named after no case that the scorer reads: {path}", file=sys.stderr)


def main():
    found, plans = defaultdict(list), list(plans_in(sys.argv[1:]))
    for folder, path in plans:
        for kind, size, where in differences(judged(folder, path), scored(folder, path)):
            found[kind].append((size, f"{path.parent.name}, {where}"))
    print(f"| Over {len(plans)} plans | Figures | Worst | Allowed | Where |\n|---|---|---|---|---|")
    for kind, allowed in ALLOWED.items():
        size, where = max(found[kind], default=(0, ""))
        print(f"| {kind} | {len(found[kind])} | {size:.3f} | {allowed:g} | {where if size > 1e-6 else ''} |")
    return int(any(size > ALLOWED[kind] for kind, sizes in found.items() for size, _ in sizes))


if __name__ == "__main__":
    sys.exit(main())

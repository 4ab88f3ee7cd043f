"""What reordering the shots gains in BED, and BED's error and time: python -m Testing.benchmarks.bed"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from GammaPlanLib import api
from GammaPlanLib.analysis.bed.formula import coupling
from GammaPlanLib.analysis.bed.order import reordered
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.plain_sum import plain_sum_gy

HEADER = (
    "Case",
    "Shots",
    "Treatment, min",
    "Mean BED, Gy",
    "Gain in the mean, %",
    "Gain in BED98%, %",
    "Gain over a random order, %",
    "Worst error of BED, %",
    "Of the dose, %",
    "BED, s",
    "Reordering, s",
)
POINTS = 300


def timed(work, *arguments):
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def stored(folder):
    case = api.build_case(api.read_structures(folder), api.read_protocol(folder / "protocol.json"))
    return api.result_of_plan(case, api.read_plan(folder / "plan.json"))


def of_targets(result, bed, field):
    names = [target.name for target in result.case.targets]
    return np.array([getattr(row, field) for row in bed.structures if row.name in names])


def worst_errors_percent(result, bed):
    """Of BED and of the dose, against each shot's plain sum, at random points with half a prescription or more."""
    case, plan, random = result.case, result.plan, np.random.default_rng(0)
    hot = np.argwhere(result.dose.values > min(target.prescription_gy for target in case.targets) / 2)
    points_mm = result.dose.grid.positions_mm(random.choice(hot, POINTS) + random.uniform(-0.5, 0.5, (POINTS, 3)))
    singles = [replace(plan, shots=(shot,), fractions=1) for shot in plan.shots]
    doses_gy = np.array([plain_sum_gy(one, points_mm, case.outline.solid, case.machine) for one in singles])
    minutes = np.array([shot.seconds for shot in plan.shots]) / 60
    in_time = coupling(minutes, bed.move_seconds / 60, bed.parameters) / bed.parameters.alpha_beta_gy
    true_gy = plan.fractions * (doses_gy * (1 + in_time @ doses_gy)).sum(axis=0)
    dose_gy = Judge(case).judged(plan).dose_at(points_mm)
    ratios = bed.at(points_mm) / true_gy, dose_gy / (plan.fractions * doses_gy.sum(axis=0))
    return [100 * np.abs(ratio - 1).max() for ratio in ratios]


def row(name, result):
    before, bed_s = timed(api.bed_of, result)
    ordered, order_s = timed(api.order_for_bed, result)
    after = api.bed_of(ordered)
    gains = [of_targets(result, after, f) / of_targets(result, before, f) - 1 for f in ("bed_mean_gy", "bed98_gy")]
    shots = result.plan.shots
    shuffled = replace(result.plan, shots=tuple(shots[n] for n in np.random.default_rng(0).permutation(len(shots))))
    over_random = reordered(replace(result, plan=shuffled), before.parameters).gains_percent
    figures = (
        f"{result.evaluation.delivery.treatment_min:.0f}",
        f"{of_targets(result, before, 'bed_mean_gy').mean():.0f}",
        *(f"{100 * gain.mean():.1f}" for gain in gains),
        f"{np.mean([*over_random.values()] or 0):.1f}",
        *(f"{error:.1f}" for error in worst_errors_percent(result, before)),
        f"{bed_s:.1f}",
        f"{order_s:.1f}",
    )
    return f"| {name} | {len(shots)} | {' | '.join(figures)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demos", nargs="*", default=("tumour", "pituitary", "metastases"), help="to plan")
    parser.add_argument("--stored", nargs="*", type=Path, default=(), help="folders with a case and its plan.json")
    options = parser.parse_args()
    print(f"| {' | '.join(HEADER)} |\n" + "|---" * len(HEADER) + "|")
    for name in options.demos:
        print(row(f"Demo {name}", api.plan_case(api.demo_case(name))), flush=True)
    for folder in options.stored:
        print(row(folder.name, stored(folder)), flush=True)


if __name__ == "__main__":
    main()

"""What reordering the shots gains in BED, and BED's error and time: python -m Testing.benchmarks.bed"""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from GammaPlanLib import api
from GammaPlanLib.analysis.bed.formula import coupling
from GammaPlanLib.analysis.bed.order import reordered
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from Testing.benchmarks.table import table

DEMOS = ("tumour", "pituitary", "metastases")
POINTS = 300


def timed(work, *arguments):
    started = time.process_time()
    return work(*arguments), time.process_time() - started


@cache
def planned(demo):
    return api.plan_case(api.demo_case(demo))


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


def gain_over_random_percent(result, parameters):
    shots = result.plan.shots
    order = np.random.default_rng(0).permutation(len(shots))
    shuffled = replace(result.plan, shots=tuple(shots[n] for n in order))
    return np.mean([*reordered(replace(result, plan=shuffled), parameters).gains_percent.values()] or 0)


@table
def gains():
    in_time = ("Shots", "Treatment, min", "Mean BED, Gy")
    yield "Demo", *in_time, "Gain in the mean", "Gain in BED98%", "Gain in the mean over a random order"
    for demo in DEMOS:
        result = planned(demo)
        before, after = api.bed_of(result), api.bed_of(api.order_for_bed(result))
        mean_gain, gain_98 = (
            np.mean(of_targets(result, after, figure) / of_targets(result, before, figure) - 1)
            for figure in ("bed_mean_gy", "bed98_gy")
        )
        yield (
            demo,
            len(result.plan.shots),
            f"{result.evaluation.delivery.treatment_min:.0f}",
            f"{of_targets(result, before, 'bed_mean_gy').mean():.0f}",
            f"{100 * mean_gain:.1f} %",
            f"{100 * gain_98:.1f} %",
            f"{gain_over_random_percent(result, before.parameters):.1f} %",
        )


@table
def errors():
    yield "Demo", "Error of BED", "Error of the dose", "BED, s", "Reordering, s"
    for demo in DEMOS:
        result = planned(demo)
        bed, bed_s = timed(api.bed_of, result)
        _, order_s = timed(api.order_for_bed, result)
        bed_percent, dose_percent = worst_errors_percent(result, bed)
        yield demo, f"{bed_percent:.1f} %", f"{dose_percent:.1f} %", f"{bed_s:.1f}", f"{order_s:.1f}"


if __name__ == "__main__":
    print(gains(), errors(), sep="\n\n")

"""What each heuristic of the default planner gains: python -m Testing.benchmarks.heuristics [STYLE]

Each is switched off in turn through its parameter. The figures are the product's own, as means over all targets of a
few public cases, from one search each.
"""

import sys
import time
from dataclasses import replace
from statistics import mean

from GammaPlanLib.planning.direct.outcome import result_of
from GammaPlanLib.planning.direct.parameters import PARAMETERS
from GammaPlanLib.planning.direct.solving import Task, solve
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.support.progress import silent
from GammaPlanLib.support.threads import one_blas_thread
from Testing.benchmarks.public_cases import public_case
from Testing.benchmarks.running import print_head, print_row

CASES = {
    "radiosurgery": ("vs002", "vs012", "vs018", "cavernous", "metastases"),
    "homogeneous": ("case1", "case3", "case5", "case7"),
}
OF_BOTH = {
    "Nothing": {},
    "The skirt": {"skirt_price": 0.0},
    "New shots during sweeps": {"offered_at_once": 0},
    "Neighbours that make up for a change": {"neighbours": 1},
    "Shallow candidates": {"shallow_per_root_mm2": 0.0},
}
SWITCHED_OFF = {
    "radiosurgery": {
        **OF_BOTH,
        "Plans of one and two shots": {"simple_up_to": 0},
        "Choosing again for a goal that is far missed": {"upset": 100.0},
        "Optimising close lesions together": {"together_mm": 0.1},
    },
    "homogeneous": {
        **OF_BOTH,
        "The wish for a lower peak": {"peak_range": (2.0, 2.0)},
        "The surcharge while merging": {"merging_surcharge": 0.0},
        "The weight of small lesions": {"small_lesion_power": 0.0},
    },
}


def task_of(name):
    case = public_case(name)
    return Task(case, regions_of(case))


@one_blas_thread()
def figures(tasks):
    started = time.process_time()
    solutions = [solve(task, silent, patiently=False) for task in tasks]
    seconds = time.process_time() - started
    evaluations = [result_of(*pair).evaluation for pair in zip(tasks, solutions, strict=True)]
    targets = [target for evaluation in evaluations for target in evaluation.targets]
    keys = ("paddick_index", "gradient_index", "homogeneity_index")
    return (
        sum(evaluation.met for evaluation in evaluations),
        *(f"{mean(getattr(target, key) or 0.0 for target in targets):.3f}" for key in keys),
        f"{mean(evaluation.delivery.min_per_gy for evaluation in evaluations):.2f}",
        sum(evaluation.delivery.shots for evaluation in evaluations),
        f"{seconds:.0f}",
    )


def main(styles):
    for style in styles:
        tasks, usual = list(map(task_of, CASES[style])), PARAMETERS[style]
        columns = ("Plans met", "Paddick", "Gradient", "Homogeneity", "Min a Gy", "Shots", "CPU s")
        print_head(f"{style}: {', '.join(CASES[style])}", "Switched off", *columns)
        for label, changes in SWITCHED_OFF[style].items():
            PARAMETERS[style] = replace(usual, **changes)
            print_row(label, *figures(tasks))
        PARAMETERS[style] = usual


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)

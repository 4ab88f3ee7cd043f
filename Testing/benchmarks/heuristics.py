"""What each heuristic of the default planner gains: python -m Testing.benchmarks.heuristics

Each is switched off in turn through its parameter. The figures are the product's own, as means over all targets of a
few public cases, from one search each.
"""

from dataclasses import replace
from statistics import mean

from GammaPlanLib.planning.direct.outcome import result_of
from GammaPlanLib.planning.direct.parameters import PARAMETERS
from GammaPlanLib.planning.direct.solving import Task, solve
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.support.progress import silent
from GammaPlanLib.support.threads import one_blas_thread
from Testing.benchmarks.public_cases import public_case
from Testing.benchmarks.table import markdown

CASES = {
    "radiosurgery": ("vs002", "vs012", "vs018", "cavernous", "enplaque"),
    "homogeneous": ("case1", "case3", "case5", "case7"),
}
OF_BOTH = {
    "Nothing": {},
    "The skirt": {"skirt_price": 0.0},
    "Neighbours that make up for a change": {"neighbours": 1},
    "Candidates under the surface": {"candidates_per_mm": 0.0},
    "The surcharge while merging": {"merging_surcharge": 0.0},
}
SWITCHED_OFF = {
    "radiosurgery": OF_BOTH,
    "homogeneous": {
        **OF_BOTH,
        "The soft maximum": {"peak_range": (2.0, 2.0)},
        "The weight of small lesions": {"small_lesion_power": 0.0},
    },
}


@one_blas_thread()
def figures(cases):
    tasks = [Task(case, regions_of(case)) for case in cases]
    evaluations = [result_of(task, solve(task, silent, patiently=False)).evaluation for task in tasks]
    targets = [target for evaluation in evaluations for target in evaluation.targets]
    keys = ("paddick_index", "gradient_index", "homogeneity_index")
    return (
        sum(evaluation.met for evaluation in evaluations),
        *(f"{mean(getattr(target, key) or 0.0 for target in targets):.3f}" for key in keys),
        f"{mean(evaluation.delivery.min_per_gy for evaluation in evaluations):.2f}",
        sum(evaluation.delivery.shots for evaluation in evaluations),
    )


def gains():
    yield "Style", "Switched off", "Plans met", "Paddick", "Gradient", "Homogeneity", "Min a Gy", "Shots in all"
    for style, names in CASES.items():
        cases, usual = list(map(public_case, names)), PARAMETERS[style]
        for label, changes in SWITCHED_OFF[style].items():
            PARAMETERS[style] = replace(usual, **changes)
            yield style, label, *figures(cases)
        PARAMETERS[style] = usual


if __name__ == "__main__":
    print(markdown(gains()))

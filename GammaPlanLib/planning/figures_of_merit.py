"""One number for a whole plan, by which it is set against another. None where no target has the figure."""

from collections.abc import Iterable
from statistics import fmean

from GammaPlanLib.evaluation.figures import Evaluation


def mean_paddick_index(evaluation: Evaluation) -> float | None:
    return _mean(target.paddick_index for target in evaluation.targets)


def mean_gradient_index(evaluation: Evaluation) -> float | None:
    return _mean(target.gradient_index for target in evaluation.targets)


def mean_overlap_coverage(evaluation: Evaluation) -> float | None:
    return _mean(target.coverage_in_overlap for target in evaluation.targets)


def total_v12_cc(evaluation: Evaluation) -> float | None:
    known = [target.v12gy_cc for target in evaluation.targets if target.v12gy_cc is not None]
    return sum(known) if known else None


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None

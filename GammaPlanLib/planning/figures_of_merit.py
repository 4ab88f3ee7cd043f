"""One number for a whole plan, by which it is set against another. None where no target has the figure."""

from collections.abc import Iterable
from statistics import fmean

from GammaPlanLib.evaluation.figures import Evaluation


def mean_paddick_index(evaluation: Evaluation) -> float | None:
    return mean_of(target.paddick_index for target in evaluation.targets)


def mean_gradient_index(evaluation: Evaluation) -> float | None:
    return mean_of(target.gradient_index for target in evaluation.targets)


def half_dose_volumes(evaluation: Evaluation) -> float | None:
    """The volume inside half the covering dose, as a multiple of the target's: the mean of the targets."""
    return mean_of(
        target.gradient_index * target.paddick_index / target.selectivity**2
        for target in evaluation.targets
        if target.gradient_index and target.paddick_index and target.selectivity
    )


def mean_overlap_coverage(evaluation: Evaluation) -> float | None:
    return mean_of(target.coverage_in_overlap for target in evaluation.targets)


def total_v12_cc(evaluation: Evaluation) -> float | None:
    return total_of(target.v12gy_cc for target in evaluation.targets)


def total_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None

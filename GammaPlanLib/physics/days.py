"""On which days of a course to treat each lesion: days of equal length, with close lesions kept apart."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from GammaPlanLib.support.arrays import Floats, Mask

SLACK = 0.05  # by which a day may exceed the mean before keeping lesions apart gives way


def deal_days(
    minutes: Floats,
    counts: Sequence[int],
    days: int,
    closeness: Floats | None = None,
    fixed: Mapping[int, Sequence[int]] | None = None,
) -> Mask:
    """[lesion, day]: whether it is treated.

    Args:
        minutes: What each lesion takes on one of its days.
        counts: On how many days each is treated.
        days: Of the course.
        closeness: [lesion, lesion], from 0 to 1: how much a pair should avoid the same day.
        fixed: For some lesions, the days that they have already, counted from 0.
    """
    fixed = fixed or {}
    shunning = np.zeros((len(minutes),) * 2) if closeness is None else np.triu(closeness, 1)
    treated = np.zeros((len(minutes), days), bool)
    for lesion, own_days in fixed.items():
        treated[lesion, list(own_days)] = True
    free = [lesion for lesion in np.argsort(-minutes, kind="stable").tolist() if lesion not in fixed]
    for lesion in free:  # the longest first, on the shortest days
        treated[lesion, np.argsort(minutes @ treated, kind="stable")[: counts[lesion]]] = True

    def cost(trial: Mask) -> tuple[float, float, float]:
        lengths = minutes @ trial
        excess = max(lengths.max() - (1 + SLACK) * lengths.mean(), 0)
        return round(excess, 6), round(float((shunning @ trial * trial).sum()), 6), round(float(lengths @ lengths), 6)

    lowest, has_improved = cost(treated), True
    while has_improved:
        has_improved = False
        for lesions, one, other in _exchanges(free, days):
            rows = treated[lesions]
            if (rows[:, one] != rows[:, other]).all() and len(set(rows[:, one].tolist())) == len(lesions):
                trial = treated.copy()
                trial[lesions, one], trial[lesions, other] = rows[:, other], rows[:, one]
                if cost(trial) < lowest:
                    treated, lowest, has_improved = trial, cost(trial), True
    return treated


def _exchanges(lesions: Sequence[int], days: int) -> Iterator[tuple[list[int], int, int]]:
    """One lesion moves between two days, or two lesions swap theirs."""
    for one, other in combinations(range(days), 2):
        for group in (*combinations(lesions, 1), *combinations(lesions, 2)):
            yield list(group), one, other

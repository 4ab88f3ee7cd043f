"""The goals that a protocol sets, and their verdicts on samples of dose, for `score_goals`."""

import re

import numpy as np

from Testing.benchmarks.scorers.command import CannotJudge

GOAL = re.compile(r"(Max|Min|Mean|[DV])([\d.]+)?(cc|%|Gy)?\[(Gy|cc|%)\] *([<>]=) *([\d.]+)")
ROUNDING = 1e-6
MAX_RADIOSURGERY_HI = 2.5


def organ_goals(organ):
    yield from organ.get("goals", [])
    if "max_gy" in organ:
        yield f"D0.001cc[Gy] <= {organ['max_gy']}"
    if "mean_gy" in organ:
        yield f"Mean[Gy] <= {organ['mean_gy']}"
    for limit in organ.get("dose_to_volume", []):
        yield f"D{limit['volume_cc']}cc[Gy] <= {limit['max_gy']}"


def target_goals(target, is_radiosurgery):
    """Pairs of a structure and a goal. The structure None is the target with all that lies nearest to it."""
    name, prescription_gy = target["ptv"], target["prescription_gy"]
    for goal in target.get("goals", []):
        yield name, goal
    if target.get("prescribed_to") == "maximum":
        yield None, f"Max[Gy] >= {0.99 * prescription_gy:.3f}"
        yield None, f"Max[Gy] <= {1.01 * prescription_gy:.3f}"
        return
    if isodose_percent := target.get("isodose_percent"):
        yield None, f"Max[Gy] >= {100 * prescription_gy / (isodose_percent + 1):.3f}"
        yield None, f"Max[Gy] <= {100 * prescription_gy / (isodose_percent - 1):.3f}"
    if is_radiosurgery:
        yield name, f"V100%[%] >= {target.get('ptv_v100_percent', 98)}"
    else:
        yield target.get("gtv", name), f"V100%[%] >= {target.get('gtv_v100_percent', 99)}"
        yield name, f"V95%[%] >= {target.get('ptv_v95_percent', 95)}"
    max_index = target.get("max_homogeneity_index", MAX_RADIOSURGERY_HI if is_radiosurgery else 0)
    if max_gy := target.get("max_gy") or prescription_gy * max_index:
        yield None, f"Max[Gy] <= {max_gy:.3f}"


def judged(name, goal, samples, prescription_gy=None):
    if not (parts := GOAL.fullmatch(goal)):
        raise CannotJudge(f"the goal '{goal}' is of an unknown form")
    kind, amount, amount_unit, unit, relation, limit = parts.groups()
    gy, mm3 = samples.gy, samples.mm3
    if kind == "Max":
        value = gy.max()
    elif kind == "Min":
        value = gy.min()
    elif kind == "Mean":
        value = np.average(gy, weights=mm3)
    elif kind == "V":
        level_gy = float(amount) * prescription_gy / 100 if amount_unit == "%" else float(amount)
        above_mm3 = mm3[gy >= level_gy].sum()
        value = above_mm3 / 1000 if unit == "cc" else 100 * above_mm3 / mm3.sum()
    else:
        value = _dose_to(float(amount) * (1000 if amount_unit == "cc" else mm3.sum() / 100), gy, mm3)
    return verdict(name, goal, float(value), relation, float(limit))


def _dose_to(hottest_mm3, gy, mm3):
    order = np.argsort(-gy)
    last = np.searchsorted(np.cumsum(mm3[order]), hottest_mm3)
    return gy[order[min(last, len(gy) - 1)]]


def verdict(name, goal, value, relation, limit):
    met = value <= limit + ROUNDING if relation == "<=" else value >= limit - ROUNDING
    return {"structure": name, "goal": goal, "value": float(value), "met": bool(met)}


def at_most(name, figure, value, limit):
    return verdict(name, f"{figure} <= {limit}", value, "<=", limit)

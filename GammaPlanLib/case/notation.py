"""Goals as clinics write them: the notation of AAPM TG-263, and its ordinary spellings."""

import re
from dataclasses import dataclass

from GammaPlanLib.case import metrics
from GammaPlanLib.case.goals import Relation
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_GY, MAX_HOMOGENEITY_INDEX

_GY_PER = {"gy": 1.0, "cgy": 0.01}
_CC_PER = {"cc": 1.0, "cm3": 1.0, "ml": 1.0, "mm3": 0.001}
_RELATIONS: dict[str, Relation] = dict.fromkeys(["<=", "<", "≤", "⩽"], "<=")
_RELATIONS |= dict.fromkeys([">=", ">", "≥", "⩾"], ">=")
_STATISTICS = {"max": metrics.Max(), "min": metrics.Min(), "mean": metrics.Mean()}

_NUMBER = r"\d+\.?\d*|\.\d+"
_UNIT = "|".join([*_GY_PER, *_CC_PER, "%"])
_STATISTIC = r"(?:d[ _]?)?(?P<statistic>max|min|mean)(?:imum)?(?: ?dose)?"
_CURVE_POINT = rf"(?P<letter>[dv])[ _(]?(?P<amount>{_NUMBER}) ?(?P<amount_unit>{_UNIT})?\)?"
_METRIC = re.compile(rf"(?:{_STATISTIC}|{_CURVE_POINT}) ?(?:[\[(] ?(?P<unit>{_UNIT}) ?[\])])?")
_LIMIT = re.compile(rf"(?P<limit>{_NUMBER}) ?(?P<unit>{_UNIT})?")
_KNOWN = "Max[Gy], Min[Gy], Mean[Gy], D<x>cc[Gy], D<x>%[Gy], V<x>Gy[cc], V<x>Gy[%] and, on a target, V<x>%[%]"


@dataclass(frozen=True)
class WrittenGoal:
    measure: str  # the metric as it was written, unless that names another unit than the limit has here
    metric: DoseMetric
    relation: Relation
    limit: float  # in the metric's unit

    def with_limit(self, limit: float) -> str:
        """The text of the same goal with another limit."""
        unit = "" if self.measure.endswith("]") else f" {self.metric.unit}"
        digits = f"{limit:.10f}".rstrip("0").rstrip(".")
        return f"{self.measure} {self.relation} {digits}{unit}"


def read_goal(text: str, prescription_gy: float | None = None) -> WrittenGoal:
    """`prescription_gy` is that of the goal's target, and None for an organ. `<` and `>` count as `<=` and `>=`."""
    try:
        return _read(" ".join(text.split()), prescription_gy)
    except InputError as error:
        raise InputError(f"The goal '{text}' {error}") from None


def _read(text: str, prescription_gy: float | None) -> WrittenGoal:
    if re.search(r"\d,\d", text):
        raise InputError("has a comma in a number. Write decimals with a point, and thousands with no mark.")
    sides = [side.strip() for side in re.split(f"({'|'.join(_RELATIONS)})", text)]
    if len(sides) != 3:
        raise InputError("must be one metric, then <= or >=, then one limit, as in 'Max[Gy] <= 8'.")
    left, right = _METRIC.fullmatch(_plain(sides[0])), _LIMIT.fullmatch(_plain(sides[2]))
    if not left:
        raise InputError(f"has the unknown metric '{sides[0]}'. The metrics are {_KNOWN}.")
    if not right:
        raise InputError("has no limit that can be read. End it with a number of 0 or more, as in 'Max[Gy] <= 8'.")
    if left["unit"] and right["unit"] and left["unit"] != right["unit"]:
        raise InputError("gives its limit in two different units. Keep one of them.")
    unit, relation = left["unit"] or right["unit"], _RELATIONS[sides[1]]
    if left["letter"] == "v":
        metric, limit = _volume_goal(left, float(right["limit"]), unit, prescription_gy)
    else:
        metric, limit = _dose_metric(left), _gy(float(right["limit"]), unit, prescription_gy, "its limit")
    if relation == ">=":  # a lower bound with a fraction in place of a percentage is met by almost any plan
        _refuse_fraction(right["limit"], unit)
        _refuse_fraction(left["amount"], left["amount_unit"])
    measure = sides[0] if left["unit"] in (None, metric.unit.lower()) else metric.name
    return WrittenGoal(measure, metric, relation, limit)


def _refuse_fraction(number: str | None, unit: str | None) -> None:
    if number and unit == "%" and 0 < (share := float(number)) <= 1:
        raise InputError(f"asks for only {share:g} %. Shares are in percent: write {100 * share:g}, not {share:g}.")


def _plain(text: str) -> str:
    return text.lower().replace("m³", "m3")


def _dose_metric(written: re.Match[str]) -> DoseMetric:
    if written["statistic"]:
        return _STATISTICS[written["statistic"]]
    amount, unit = float(written["amount"]), written["amount_unit"]
    if unit in _CC_PER and amount > 0:
        return metrics.DoseToCc(round(amount * _CC_PER[unit], 10))
    if unit == "%" and 0 < amount <= 100:
        return metrics.DoseToPercent(amount)
    if unit in (*_CC_PER, "%"):
        raise InputError("needs a volume above 0, and of at most 100 %. For the hottest point, write Max[Gy].")
    raise InputError(f"is ambiguous: its volume has no unit of volume. Write D{amount:g}% or D{amount:g}cc.")


def _volume_goal(
    written: re.Match[str], limit: float, unit: str | None, prescription_gy: float | None
) -> tuple[DoseMetric, float]:
    level_gy = _gy(float(written["amount"]), written["amount_unit"], prescription_gy, "the dose after the V")
    if level_gy == 0:
        raise InputError("counts the volume at no dose, which is all of it. Give a dose above 0.")
    if unit in _CC_PER:
        return metrics.CcAtDose(level_gy), limit * _CC_PER[unit]
    if unit != "%":
        raise InputError(f"is ambiguous: its limit has no unit of volume. Write {limit:g} cc or {limit:g} %.")
    if limit > 100:
        raise InputError("has a limit of over 100 % of the structure. Check its unit.")
    return metrics.PercentAtDose(level_gy), limit


def _gy(amount: float, unit: str | None, prescription_gy: float | None, what: str) -> float:
    if unit == "%" and prescription_gy is not None:
        dose_gy = amount / 100 * prescription_gy
    elif unit == "%":
        raise InputError("gives a dose in percent, but only a target has a prescription. Give the dose in Gy.")
    elif unit in _GY_PER:
        dose_gy = amount * _GY_PER[unit]
    else:
        others = " or cGy" if prescription_gy is None else ", cGy or %"
        raise InputError(f"is ambiguous: {what} has no unit of dose. Write Gy{others} after the {amount:g}.")
    if dose_gy > max(MAX_DOSE_GY, MAX_HOMOGENEITY_INDEX * (prescription_gy or 0)):
        raise InputError(f"names a dose of {dose_gy:g} Gy, which is beyond any treatment. Check its unit.")
    return round(dose_gy, 10)

"""Goals as clinics write them: the notation of AAPM TG-263, and its ordinary spellings."""

import re
from dataclasses import dataclass

from GammaPlanLib.case import metrics
from GammaPlanLib.case.goals import Relation
from GammaPlanLib.case.index_metrics import ConformityIndex, GradientIndex, IndexMetric, PaddickIndex
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_GY, MAX_HOMOGENEITY_INDEX

_GY_PER = {"gy": 1.0, "cgy": 0.01}
_CC_PER = {"cc": 1.0, "mm3": 0.001}
_RELATIONS: dict[str, Relation] = dict.fromkeys(["<=", "=<", "<", "≤", "≦", "⩽"], "<=")
_RELATIONS |= dict.fromkeys([">=", "=>", ">", "≥", "≧", "⩾"], ">=")
_STATISTICS = {"max": metrics.Max(), "min": metrics.Min(), "mean": metrics.Mean()}
_INDICES: dict[str, IndexMetric] = {
    r"paddick(?: (?:conformity )?index| ci)?|pci": PaddickIndex(),
    r"gi|gradient index": GradientIndex(),
    r"(?:rtog )?(?:ci|conformity index)": ConformityIndex(),
}
# Other spellings, each with the one that is read in its place.
_SPELLINGS = (
    (r"m³", "m3"),
    (r"cm3|ml", "cc"),
    (r"% ?(?:of )?(?:the )?(?:rx|prescription|prescribed dose)", "%"),
    (r"^d[ _]?max ?\( ?(?=[\d.]+ ?(?:cc|mm3) ?\))", "d("),  # DMax (0.1 cm3), as in the UK consensus tables
)

_NUMBER = r"\d+\.?\d*|\.\d+"
_THOUSANDS = r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d)"
_UNIT = "|".join([*_GY_PER, *_CC_PER, "%"])
_STATISTIC = r"(?:d[ _]?)?(?P<statistic>max|min|mean)(?:imum)?(?: ?dose)?"
_CURVE_POINT = rf"(?P<letter>dc|cv|d|v)[ _]?\(?(?P<amount>{_NUMBER}) ?(?P<amount_unit>{_UNIT})? ?\)?"
_METRIC = re.compile(rf"(?:{_STATISTIC}|{_CURVE_POINT}) ?(?:[\[(] ?(?P<unit>{_UNIT}) ?[\])])?")
_LIMIT = re.compile(rf"(?P<limit>{_NUMBER}) ?(?P<unit>{_UNIT})?")
_EQD2 = re.compile(r"(?:\bin |_)?(?:\(eqd_?[2₂]\)|\[eqd_?[2₂]\]|eqd_?[2₂])_?")
_ENDS_IN_ALIAS_OF_CC = re.compile(r"[\[(] ?(?:cm[3³]|ml) ?[\])]$")
_KNOWN = (
    "Max[Gy], Min[Gy], Mean[Gy], D<x>cc[Gy], D<x>%[Gy], V<x>Gy[cc], V<x>Gy[%], CV<x>Gy[cc], DC<x>cc[Gy] "
    "and, on a target, V<x>%[%], Paddick, GI and CI"
)
# What cannot be read and must not simply be left out, with what to do instead.
_ADVICE = (
    (r"\d,\d", "has a comma in a number. Write decimals with a point, and thousands with no mark."),
    (
        r"(?:/|per |a |each )(?:fx|fr|f\b|#|day)|\d ?(?:x|×) ?\d|\d ?(?:fx|fr|#)",
        "speaks of fractions. Doses are totals over all fractions: give the total alone, as in 'Max[Gy] <= 17.4'.",
    ),
    (
        r"bed|gy[_ ]?[\d₂₃]|α|alpha|a/b",
        "is in BED, or holds an alpha/beta. Write the limit in EQD2, as in 'Max[EQD2Gy] <= 50', and give the "
        "structure its 'alpha_beta_gy'. EQD2 is BED / (1 + 2 Gy / alpha/beta).",
    ),
)
SLIP_SHARE = 0.1  # of the prescription. Nobody means a lower limit under it


@dataclass(frozen=True)
class WrittenGoal:
    measure: str  # the metric as it was written, unless that names another unit than the limit has here
    metric: DoseMetric | IndexMetric
    relation: Relation
    limit: float  # in the metric's unit
    in_eqd2: bool = False

    def with_limit(self, limit: float) -> str:
        """The text of the same goal with another limit."""
        unit = "" if _plain(self.measure).endswith("]") else self.metric.unit
        digits = f"{limit:.10f}".rstrip("0").rstrip(".")
        return f"{self.measure} {self.relation} {digits} {unit}".rstrip()

    def is_far_under(self, prescription_gy: float) -> bool:
        """Whether it is a lower limit on dose that any plan would meet."""
        if not isinstance(self.metric, DoseMetric) or self.metric.is_upper_limit(self.relation):
            return False
        return getattr(self.metric, "level_gy", self.limit) < SLIP_SHARE * prescription_gy


class StoredGoal(str):
    """The text of a goal that a plan or a scene has kept. A slip in it makes its verdict unknown, but is no refusal."""

    __slots__ = ()


def read_goal(text: str, prescription_gy: float | None = None) -> WrittenGoal:
    """`prescription_gy` is that of the goal's target, and None for an organ. `<` and `>` count as `<=` and `>=`."""
    try:
        return _read(" ".join(text.split()), prescription_gy)
    except InputError as error:
        raise InputError(f"The goal '{text}' {error}") from None


def slip_in(text: str, prescription_gy: float | None = None) -> str:
    """Why a goal that can be read is almost surely not what was meant. Empty for a sound one."""
    plain = _plain(text)
    if re.search(rf"{_THOUSANDS} ?(?:cgy|mm3)|[\[(] ?(?:cgy|mm3) ?[\])].*{_THOUSANDS}", plain):
        return f"The goal '{text}' is ambiguous: its point may mark thousands. Write thousands with no mark."
    if prescription_gy and "cgy" in plain and read_goal(text, prescription_gy).is_far_under(prescription_gy):
        return (
            f"The goal '{text}' asks for under a tenth of the prescription of {prescription_gy:g} Gy. "
            "Check its unit: 1 Gy is 100 cGy."
        )
    return ""


def _read(text: str, prescription_gy: float | None) -> WrittenGoal:
    for pattern, advice in _ADVICE:
        if re.search(pattern, _EQD2.sub("", text.lower())):
            raise InputError(advice)
    sides = [side.strip() for side in re.split(f"({'|'.join(_RELATIONS)})", text)]
    if len(sides) != 3:
        raise InputError("must be one metric, then <= or >=, then one limit, as in 'Max[Gy] <= 8'.")
    measure, relation, in_eqd2 = sides[0], _RELATIONS[sides[1]], bool(_EQD2.search(text.lower()))
    index = next((index for name, index in _INDICES.items() if re.fullmatch(name, measure.lower())), None)
    if index:
        return WrittenGoal(measure, index, relation, _index_limit(index, sides[2], prescription_gy))
    left, right = _METRIC.fullmatch(_plain(measure)), _LIMIT.fullmatch(_plain(sides[2]))
    if not left:
        raise InputError(f"has the unknown metric '{measure}'. The metrics are {_KNOWN}.")
    if not right:
        raise InputError(
            f"has the limit '{sides[2]}', which cannot be read. A limit is one number of 0 or more, "
            "in Gy, cGy, EQD2Gy, cc or %. Convert it to one of those."
        )
    if left["unit"] and right["unit"] and left["unit"] != right["unit"]:
        raise InputError("gives its limit in two different units. Keep one of them.")
    metric, limit = _metric_and_limit(left, right, prescription_gy, in_eqd2)
    # With a fraction in place of a percentage, almost any plan would meet it. But DC counts from the cold end.
    if metric.is_upper_limit(relation) == (left["letter"] == "dc"):
        _refuse_fraction(left["amount"], left["amount_unit"])
    if relation == ">=":
        _refuse_fraction(right["limit"], left["unit"] or right["unit"])
    if left["unit"] not in (None, metric.unit.lower()) or _ENDS_IN_ALIAS_OF_CC.search(measure.lower()):
        measure = metric.name
    if in_eqd2 and not _EQD2.search(measure.lower()):
        measure += " EQD2"
    return WrittenGoal(measure, metric, relation, limit, in_eqd2)


def _plain(text: str) -> str:
    text = _EQD2.sub("", text.lower()).strip()
    for spelling, usual in _SPELLINGS:
        text = re.sub(spelling, usual, text)
    return text


def _index_limit(index: IndexMetric, written: str, prescription_gy: float | None) -> float:
    if prescription_gy is None:
        raise InputError("is on an index, which only a target has. Move it to the target's goals.")
    if not re.fullmatch(_NUMBER, written):
        raise InputError("is on an index, which is a plain number, as in 'Paddick >= 0.85' or 'GI <= 3'.")
    if isinstance(index, PaddickIndex) and float(written) > 1:
        raise InputError("has a limit above 1, which the Paddick index never is. Write 0.85, not 85.")
    return float(written)


def _refuse_fraction(number: str | None, unit: str | None) -> None:
    if number and unit == "%" and 0 < (share := float(number)) <= 1:
        raise InputError(f"asks for only {share:g} %. Shares are in percent: write {100 * share:g}, not {share:g}.")


def _metric_and_limit(
    left: re.Match[str], right: re.Match[str], prescription_gy: float | None, in_eqd2: bool
) -> tuple[DoseMetric, float]:
    limit, unit = float(right["limit"]), left["unit"] or right["unit"]
    is_volume = left["letter"] in ("v", "cv")
    if in_eqd2 and (left["amount_unit"] if is_volume else unit) == "%":
        raise InputError("gives an EQD2 in percent. Give it in Gy, as in 'D95%[EQD2Gy] >= 50'.")
    if not is_volume:
        return _dose_metric(left), _gy(limit, unit, prescription_gy, "its limit")
    level_gy = _gy(float(left["amount"]), left["amount_unit"], prescription_gy, "the dose after the V")
    if level_gy == 0:
        raise InputError("counts the volume at no dose, which is all of it. Give a dose above 0.")
    is_cold = left["letter"] == "cv"
    if unit in _CC_PER:
        return (metrics.CcUnderDose if is_cold else metrics.CcAtDose)(level_gy), limit * _CC_PER[unit]
    if unit != "%":
        raise InputError(f"is ambiguous: its limit has no unit of volume. Write {limit:g} cc or {limit:g} %.")
    if limit > 100:
        raise InputError("has a limit of over 100 % of the structure. Check its unit.")
    return (metrics.PercentUnderDose if is_cold else metrics.PercentAtDose)(level_gy), limit


def _dose_metric(written: re.Match[str]) -> DoseMetric:
    if written["statistic"]:
        return _STATISTICS[written["statistic"]]
    amount, unit, is_cold = float(written["amount"]), written["amount_unit"], written["letter"] == "dc"
    if unit in _CC_PER and amount > 0:
        return (metrics.DoseToColdestCc if is_cold else metrics.DoseToCc)(round(amount * _CC_PER[unit], 10))
    if unit == "%" and 0 < amount <= 100:
        return metrics.DoseToPercent(100 - amount if is_cold else amount)
    if unit in (*_CC_PER, "%"):
        raise InputError("needs a volume above 0, and of at most 100 %. For the hottest point, write Max[Gy].")
    raise InputError(f"is ambiguous: its volume has no unit of volume. Write D{amount:g}% or D{amount:g}cc.")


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

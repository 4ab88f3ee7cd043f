"""Any metric of any structure of a result."""

from typing import Literal

from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.case.notation import read_goal
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import shown_share
from GammaPlanLib.support.errors import InputError

Which = Literal["new", "earlier", "summed"]


def histogram(result: Result, structure: str, dose: Which = "new") -> Dvh:
    """The dose-volume histogram of a structure.

    Args:
        result: Of a plan or of a given dose.
        structure: Its name. An organ with `minus_targets` is also there as "Brain without targets".
        dose: That of this treatment, of the earlier ones, or the sum of all.

    Returns:
        The cumulative histogram. `curve_percent` gives it at any doses.

    Raises:
        InputError: If the structure is empty, or lies partly beyond a given dose grid.
    """
    structures = result.case.structure_set
    found = structures.find(structure)
    name, _ = structures.label(found), found.solid  # an empty one is refused
    row = next((row for row in result.evaluation.structures if row.name == name), None)
    if row is None:
        raise InputError(f"The result holds no figures of '{name}'. Evaluate the plan again, with all structures.")
    choices = {"new": row, "earlier": row.earlier, "summed": row.summed or row}
    if dose not in choices:
        raise InputError(f"There is no dose '{dose}'. Choose 'new', 'earlier' or 'summed'.")
    if dose != "new" and (omissions := result.case.omissions(result.plan)):
        raise InputError(f"The {dose} dose is unknown. {omissions[0]}")
    if (row := choices[dose]) is None:
        raise InputError("The case has no earlier treatment. Give one to 'build_case'.")
    if row.dvh is None or row.outside_percent:
        share = shown_share(row.outside_percent)
        raise InputError(f"{share} % of '{name}' lies beyond the dose grid. Export the dose on a wider grid.")
    return row.dvh


def metric(result: Result, structure: str, name: str | DoseMetric, dose: Which = "new") -> float:
    """One figure of a structure.

    Args:
        result: Of a plan or of a given dose.
        structure: Its name, as for `histogram`.
        name: As TG-263 writes it, such as "D95%[Gy]" or "V12Gy[cc]". A target also has "V95%[%]".
        dose: That of this treatment, of the earlier ones, or the sum of all.

    Returns:
        The figure, in the unit that its name ends with.

    Raises:
        InputError: As `histogram`, or if the metric is unknown or has no meaning for the structure.
    """
    dvh, found = histogram(result, structure, dose), result.case.structure_set.find(structure)
    prescriptions_gy = [target.prescription_gy for target in result.case.targets if found in (target.ptv, target.gtv)]
    wanted, unit = _read(name, next(iter(prescriptions_gy), None)) if isinstance(name, str) else (name, 1.0)
    if reason := wanted.why_meaningless(found.solid.volume_mm3):
        raise InputError(f"'{found.name}' has no {wanted.name}. {reason}")
    return wanted.of(dvh) / unit


def _read(name: str, prescription_gy: float | None) -> tuple[DoseMetric, float]:
    """The metric, and the size of the unit that the name ends with: 0.01 for "Max[cGy]"."""
    try:
        goal = read_goal(f"{name} <= 1", prescription_gy)
    except InputError:
        raise InputError(
            f"The metric '{name}' cannot be read. Write it with its unit, as in Max[Gy], Mean[Gy], D95%[Gy], "
            "D0.03cc[Gy], V12Gy[cc], V12Gy[%] or, for a target, V95%[%]."
        ) from None
    if goal.in_eqd2 or not isinstance(goal.metric, DoseMetric):
        raise InputError(f"'{name}' is no metric of the physical dose. Set it as a goal, and read the verdict's value.")
    return goal.metric, goal.limit

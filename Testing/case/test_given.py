"""What Python is given meets the checks and warnings of the files."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib import api
from Testing.cli.cases import ORGAN, PLAN, PROTOCOL, small_case

GRID = api.Grid((4, 5, 6), np.zeros(3), 5 * np.eye(3))


@pytest.mark.parametrize(
    "changes",
    [{"organs": (api.OrganLimits(ORGAN, 1),)}, {"targets": (api.TargetGoals("PTV", 30),)}, {"style": "radiosurgery"}],
)
def test_goals_that_are_swapped_into_a_built_case_are_refused(changes):
    case = replace(small_case(), protocol=replace(PROTOCOL, **changes))
    for call in (api.plan_case, api.explore, lambda case: api.result_of_plan(case, PLAN)):
        with pytest.raises(api.InputError, match="Call 'build_case' again"):
            call(case)


@pytest.mark.parametrize(
    ("dose", "message"),
    [
        (api.Volume(-np.ones((4, 5, 6)), GRID), "goes down to -1 Gy"),
        (api.Volume(np.ones((6, 5, 4)), GRID), "order of the axes"),
        (api.Volume(np.full((4, 5, 6), np.nan), GRID), "no numbers"),
        ((api.Volume(np.ones((4, 5, 6)), GRID), ()), "Volume"),
    ],
)
def test_what_is_no_dose_is_neither_judged_nor_added(dose, message):
    for call in (api.EarlierTreatment, lambda dose: api.result_of_dose(small_case(), dose)):
        with pytest.raises(api.InputError, match=message):
            call(dose)


def test_a_plan_that_disagrees_with_its_case_is_told_or_refused():
    (warning,) = api.result_of_plan(small_case(), replace(PLAN, fractions=1)).warnings
    assert "has fractions = 1, but the protocol has 2" in warning
    with pytest.raises(api.InputError, match=r"Shot 3 lies .* outside the head"):
        api.result_of_plan(small_case(), replace(PLAN, shots=(*PLAN.shots, api.Shot((120, 90, 110), (8,) * 8, 20))))

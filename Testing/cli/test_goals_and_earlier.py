import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

from GammaPlanLib import api
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from Testing.cli.cases import ORGAN, PLAN, PROTOCOL, contents, gammaplan, small_structures
from Testing.cli.test_options import FILE, protocol_from

EVALUATE = f"evaluate case.seg.nrrd {FILE} --plan shots.json --no-report --json"
SHIFT_MM = np.array([200.0, -30, 10])


def judged(line):
    run = gammaplan(*shlex.split(line))
    assert run.status in (0, 3), run.err
    figures = json.loads(run.out)
    return {(goal["structure"], goal["measure"]): goal["value"] for goal in figures["goals"]}, run.err


def write_moved_plan(folder):
    """The plan in other coordinates, and the transform that Slicer would save to bring it back."""
    shots = [replace(shot, position_lps_mm=shot.position_lps_mm + SHIFT_MM) for shot in PLAN.shots]
    (folder / "old.json").write_text(json.dumps(plan_to_dict(replace(PLAN, shots=shots, fractions=1))))
    sitk.WriteTransform(sitk.TranslationTransform(3, SHIFT_MM.tolist()), "old.tfm")


def test_a_goal_joins_its_target_or_organ_and_overrides_only_the_files_like_goal(here):
    api.write_protocol("protocol.json", replace(PROTOCOL, organs=(api.OrganLimits(ORGAN, 24, goals=("Dmax < 3 Gy",)),)))
    goals = [f"{ORGAN}: Max[Gy] <= 9", "ptv: D99% > 11 Gy", "Eye: left: Dmean < 1 Gy", f"{ORGAN}:Dmax<8Gy"]
    protocol = protocol_from(FILE + "".join(f" --goal '{goal}'" for goal in goals))
    assert protocol.targets[0].goals == ("D99% > 11 Gy",)
    assert protocol.organs == (
        api.OrganLimits(ORGAN, 24, goals=("Max[Gy] <= 9", "Dmax<8Gy")),
        api.OrganLimits("Eye: left", goals=("Dmean < 1 Gy",)),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--goal 'Max[Gy] <= 8'", "no name or no goal"),
        ("--goal 'PTV: D95 > 12'", "ambiguous"),
        ("--goal 'GTV: Min[Gy] >= 12'", "goals are on its PTV"),
        ("--earlier-weight 0.5 --earlier shots.json", "must follow the --earlier"),
        ("--earlier shots.json --earlier-weight 50", "write 0.5, not 50"),
        ("--earlier absent.json", "Check the path"),
        ("--earlier old.json", "outside the head outline"),
        ("--earlier old.json --earlier-transform scaled.tfm", "not rigid"),
        ("--earlier out/plan.json", "would overwrite the input"),
    ],
)
def test_bad_goals_and_earlier_treatments_are_refused(here, options, message):
    write_moved_plan(here)
    sitk.WriteTransform(sitk.ScaleTransform(3, (1.1, 1, 1)), "scaled.tfm")
    (here / "out").mkdir()
    (here / "out/plan.json").write_bytes((here / "shots.json").read_bytes())
    before = contents(here)
    run = gammaplan(*shlex.split(f"plan case.seg.nrrd --out out {FILE} {options}"))
    assert (run.status, message in run.err, contents(here) == before) == (2, True, True), run.err


def test_organs_are_judged_on_the_weighted_sum_and_targets_on_the_new_dose(here):
    write_moved_plan(here)
    assert (
        gammaplan(*shlex.split(f"dose case.seg.nrrd {FILE} --plan shots.json --out old.nrrd --spacing 0.5")).status == 0
    )
    alone, _ = judged(EVALUATE)
    summed, warnings = judged(
        f"{EVALUATE} --earlier old.json --earlier-transform old.tfm --earlier old.nrrd --earlier-weight 0.25"
    )
    assert summed[ORGAN, "D1mm³"] == pytest.approx((1 + 0.5 + 0.25) * alone[ORGAN, "D1mm³"], rel=0.01)
    assert summed["PTV", "V95"] == pytest.approx(alone["PTV", "V95"], abs=0.1)
    assert "sum of physical dose" in warnings
    assert "'old.json with old.tfm' had 1 and this treatment has 2" in warnings


def test_no_organ_goal_is_met_without_an_earlier_treatment_that_the_plan_records(here):
    export = f"export case.seg.nrrd {FILE} --plan shots.json --out made --earlier shots.json --earlier-weight 0.5"
    assert gammaplan(*shlex.split(export)).status in (0, 3)
    again = "evaluate case.seg.nrrd --plan made/plan.json --no-report --json"
    assert "NOT counted here" in judged(again)[1]
    assert "another weight or transform" in judged(f"{again} --earlier shots.json")[1]
    assert "was made with" not in judged(f"{again} --earlier shots.json --earlier-weight 0.5")[1]
    result = api.result_of_plan(api.build_case(small_structures(), PROTOCOL), api.read_plan("made/plan.json"))
    assert any("NOT counted here" in warning for warning in result.warnings)
    (organ,) = (goal for goal in result.evaluation.goals if goal.structure == ORGAN)
    assert (organ.value, organ.met, organ.note[:16]) == (None, False, "Cannot be judged")
    simulated = api.simulate_setup_error(result, api.SetupError(trials=2))
    assert (simulated.chances[-1].chance_percent, simulated.all_hold_percent) == (None, None)


def test_a_plan_that_stands_in_for_the_protocol_does_not_lose_its_earlier_treatment(here):
    first = gammaplan(*shlex.split(f"export case.seg.nrrd {FILE} --plan shots.json --earlier shots.json --out out"))
    assert first.status in (0, 3), first.err
    line = "evaluate case.seg.nrrd --dose out/dose.nrrd --protocol out/plan.json --no-report --json"
    goals = json.loads(gammaplan(*shlex.split(line)).out)["goals"]
    assert [goal["status"] for goal in goals if goal["structure"] == ORGAN] == ["unknown"]

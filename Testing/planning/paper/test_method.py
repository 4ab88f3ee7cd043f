import json
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.cli.main import main
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.planning.paper import method
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.support.errors import Cancelled, InputError
from Testing.benchmarks.scorers import score_plan
from Testing.cli.cases import TILTED
from Testing.support import ellipsoid, shared

STRUCTURES = StructureSet(
    (
        ellipsoid("Skull", (0, 0, 0), 80, 2),
        ellipsoid("GTV", (10, 0, 0), (3.5, 4, 3)),
        ellipsoid("PTV", (10, 0, 0), (5, 5.5, 4.5)),
        ellipsoid("Boost", (11, 0, 0), 2),
        ellipsoid("Other", (10, 16, 0), 3),
        ellipsoid("Stem", (1.5, 0, 0), (5, 5, 8)),
    )
)
TARGET = TargetGoals("PTV", 12.0, "GTV")
PROTOCOL = Protocol((TARGET,), (OrganLimits("Stem", 12.96),), external="Skull")


def a_case(**changes):
    return build_case(STRUCTURES, replace(PROTOCOL, **changes))


def planned(**changes):
    result = plan_case(a_case(**changes), "paper")
    assert min(shot.seconds for shot in result.plan.shots) >= 10
    return result


def missed(result):
    return {(goal.structure, goal.measure) for goal in result.evaluation.goals if not goal.met}


def test_a_public_case_meets_the_papers_figures_by_the_independent_scorer(tmp_path):
    case = shared("data/paper-cases/case3")
    files = [case / "structures.seg.nrrd", "--protocol", case / "protocol.json", "--out", tmp_path / "out"]
    assert main(["plan", *map(str, files), "--method", "paper"]) == 0
    score = score_plan.score(case, tmp_path / "out")
    assert score["met"]
    assert score["targets"][0]["hi"] <= 1.18
    assert json.loads((tmp_path / "out" / "plan.json").read_text(encoding="utf-8"))["method"] == "paper"


def test_two_gray_a_fraction_is_planned_in_shots_of_ten_seconds_and_always_alike():
    result = planned(fractions=6)
    assert not missed(result)
    assert result.evaluation.targets[0].homogeneity_index <= 1.25
    assert result.plan == planned(fractions=6).plan


def test_the_organ_wins_a_conflict():
    lost = missed(planned(organs=(OrganLimits("Stem", 6.0),)))
    assert lost
    assert all(structure != "Stem" for structure, _ in lost)


def test_the_organ_wins_even_if_the_penalties_never_bring_it_under_its_limit(monkeypatch):
    monkeypatch.setattr(method, "tightened", lambda terms, misses: terms)
    terms_of = method.terms_of

    def with_weak_organs(case, regions):
        return [replace(term, over_weight=0.0) if term.of_organ else term for term in terms_of(case, regions)]

    monkeypatch.setattr(method, "terms_of", with_weak_organs)
    assert missed(planned(organs=(OrganLimits("Stem", 9.0),))) == {("GTV", "V100"), ("PTV", "V95")}


def test_overlap_coverage_that_is_asked_for_wins_over_the_organ():
    result = planned(targets=(replace(TARGET, overlap_coverage_percent=60),), organs=(OrganLimits("Stem", 9.0),))
    assert result.evaluation.targets[0].coverage_in_overlap >= 60
    assert ("Stem", "D1mm³") in missed(result)


@pytest.mark.parametrize(
    "limits", [OrganLimits("Stem", mean_gy=2.5), OrganLimits("Stem", dose_to_volume=(DoseToVolume(0.15, 4.5),))]
)
def test_mean_and_volume_limits_bind_and_are_kept(limits):
    (goal,) = (goal for goal in planned(organs=(limits,)).evaluation.goals if goal.structure == "Stem")
    assert 0.9 * goal.limit < goal.value <= goal.limit


def test_a_beam_on_limit_is_kept_without_losing_coverage():
    result = planned(max_beam_on_min=12.0)
    assert 10 < result.plan.beam_on_min <= 12
    assert not missed(result)


def test_radiosurgery_covers_targets_that_overlap_and_differ_in_prescription():
    targets = (TargetGoals("PTV", 14.0), TargetGoals("Boost", 24.0), TargetGoals("Other", 20.0))
    result = planned(style="radiosurgery", targets=targets, organs=())
    assert not missed(result)
    assert result.evaluation.targets[2].paddick_index > 0.6


def test_with_a_tilted_frame_the_shots_lie_on_the_steps_of_leksell_coordinates():
    result = planned(image_to_leksell=TILTED, targets=(TargetGoals("Other", 12.0),), style="radiosurgery")
    lps_mm, frame = np.array([shot.position_lps_mm for shot in result.plan.shots]), np.array(TILTED)
    steps = (lps_mm @ frame[:3, :3].T + frame[:3, 3]) / 0.1
    np.testing.assert_allclose(steps, steps.round(), atol=1e-6)
    assert not np.allclose(lps_mm, lps_mm.round(1))
    assert not missed(result)


def test_a_volume_limit_is_kept_on_the_sum_with_an_earlier_treatment_in_steps_and_allowed_sizes():
    earlier = EarlierTreatment(Plan((Shot((-2, 0, 0), (16,) * 8, 30),), 1, 3.0))
    organs = (OrganLimits("Stem", goals=("V6Gy[cc] <= 0.15",)), OrganLimits("Other", goals=("Max[Gy] <= 0.01",)))
    protocol = replace(PROTOCOL, targets=(replace(TARGET, collimators_mm=(4, 8)),), organs=organs)
    result = plan_case(build_case(STRUCTURES, protocol, earlier=[earlier]), "paper")
    (goal,) = (goal for goal in result.evaluation.goals if goal.structure == "Stem")
    assert 0.8 * goal.limit < goal.value <= goal.limit
    assert ("Other", "Max[Gy]") in missed(result)  # by the earlier dose alone
    assert all(16 not in shot.sectors_mm for shot in result.plan.shots)
    steps = np.array([[*shot.position_lps_mm, shot.seconds] for shot in result.plan.shots]) / [0.1, 0.1, 0.1, 0.6]
    np.testing.assert_allclose(steps, steps.round(), atol=1e-6)


def test_a_point_gets_its_prescription():
    point = TargetGoals("Nerve", 80, prescribed_to="maximum", point_lps_mm=(20.03, 0, 0), collimators_mm=(4,))
    assert not missed(planned(targets=(point,)))


def test_shots_lie_on_the_given_isocentres():
    case, positions_mm = a_case(), [(10.3, 2.1, 0.0), (10.3, -2.1, 0.2), (10.3, -2.1, 0.2)]
    plan = method.paper_shots(case, regions_of(case), [Isocentre(position) for position in positions_mm])
    assert {shot.position_lps_mm for shot in plan.shots} == set(positions_mm)


@pytest.mark.parametrize(
    ("count", "changes", "cause"),
    [(0, {}, "no isocentres"), (20_000, {}, "too many"), (1, {"organs": (OrganLimits("Stem", 1e-3),)}, "No shot of")],
)
def test_what_cannot_be_planned_is_refused(count, changes, cause):
    case = a_case(**changes)
    isocentres = [Isocentre((10.0, y, 0.0)) for y in np.linspace(0, 1, count)]
    with pytest.raises(InputError, match=cause):
        method.paper_shots(case, regions_of(case), isocentres)


def test_progress_only_rises_and_can_cancel():
    case, shares = a_case(), []

    def cancel_late(share, step):
        shares.append(share)
        if share > 0.6:
            raise Cancelled

    with pytest.raises(Cancelled):
        plan_case(case, "paper", progress=cancel_late)
    assert len(shares) > 5
    assert shares == sorted(shares)

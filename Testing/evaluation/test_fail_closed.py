"""What is unknown is never zero, and what was given is never dropped. Either one bars "met"."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib import api
from GammaPlanLib.anatomy.combined import difference, union
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.given import with_fractions_of_dose
from GammaPlanLib.evaluation.judging import judgement_of
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.verdict_text import headline, not_met
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.plan_file import plan_from_dict, plan_record, plan_to_dict
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict
from GammaPlanLib.formats.text.stored_plan import with_records_in
from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.physics.shots import EarlierRecord
from GammaPlanLib.report.pages.page import report_html
from Testing.cli.cases import CENTRE_MM, ORGAN, PLAN, PROTOCOL, TILTED, gammaplan, small_case, small_structures
from Testing.support import ellipsoid, shared

GRID = api.Grid((9, 9, 9), np.full(3, -40.0), 10 * np.eye(3))
EVEN_DOSE = api.Volume(np.full(GRID.shape, 3.0), GRID)
# As version 0.2.0 recorded these two treatments.
PLAN_IN_0_2 = "dfc772bc4657534d2fef76a050e3b62e5db3d88973a0a969e248b89130a790ca"
DOSE_IN_0_2 = "5b11fab06b559b8fc5808fbcc04bd856b2625420619fd1ef7cd6fc7b64f1b654"
LENS = ellipsoid("Lens", (46, -9, 6), 2.5)
NEAR_THE_LENS = replace(PLAN, shots=(*PLAN.shots, api.Shot((36, -9, 6), (16,) * 8, 100)))


def shifted_by(x_mm):
    return ((1, 0, 0, x_mm), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))


def organ_verdict(result):
    return next(verdict for verdict in result.evaluation.goals if verdict.structure in (ORGAN, "Lens"))


def after(earlier, recorded=()):
    case = api.build_case(small_structures(), replace(PROTOCOL, organs=(api.OrganLimits(ORGAN, 99),)), earlier=earlier)
    return api.result_of_plan(case, replace(PLAN, earlier=tuple(recorded)))


def lens_case(**options):
    protocol = replace(PROTOCOL, organs=(api.OrganLimits("Lens", goals=("Max[Gy] <= 2",)),))
    return api.build_case(StructureSet((*small_structures().structures, LENS)), protocol, **options)


def test_a_goal_is_missed_by_the_least_that_can_be_shown():
    for goal in small_case().goals:
        beyond = 0.001 if goal.relation == "<=" else -0.001
        assert (goal.holds(goal.limit), goal.holds(goal.limit + beyond)) == (True, False)


def test_an_organ_outside_the_outline_gets_the_models_dose_in_the_verdict_and_in_the_written_grid():
    case = lens_case()
    result, points_mm = api.result_of_plan(case, NEAR_THE_LENS), LENS.solid.samples().points_mm
    true_gy = engine_of(case).beams(NEAR_THE_LENS).at(points_mm)
    assert not case.outline.solid.contains(points_mm).any()
    assert api.metric(result, "Lens", "Mean[Gy]") == pytest.approx(true_gy.mean(), rel=0.01)
    assert result.dose.at(points_mm) == pytest.approx(true_gy, abs=0.02 * true_gy.max())
    assert organ_verdict(result).status == organ_verdict(api.result_of_dose(case, result.dose)).status == "missed"
    assert any("'Lens': 100.0 % of it lies outside" in warning for warning in result.warnings)
    assert api.dose_rate_matrix(case, [CENTRE_MM], points_mm[:5]).min() > 0


def test_an_organ_where_a_given_dose_was_not_calculated_is_unknown():
    engine = engine_of(small_case())
    in_head_alone = engine.on_grid(NEAR_THE_LENS, engine.grid_around(engine.outline.bounds_mm, 2))
    padded = np.pad(in_head_alone.values, 6)
    dose = api.Volume(
        padded, api.Grid(padded.shape, in_head_alone.grid.positions_mm([-6] * 3), in_head_alone.grid.axes_mm)
    )
    as_new = api.result_of_dose(lens_case(), dose)
    as_earlier = api.result_of_plan(lens_case(earlier=[api.EarlierTreatment(dose)]), PLAN)
    for verdict in map(organ_verdict, (as_new, as_earlier)):
        assert (verdict.status, verdict.value, "not calculated" in verdict.note) == ("unknown", None, True)


def test_an_organ_where_a_dose_was_padded_with_zeros_is_unknown():
    engine = engine_of(small_case())
    box = engine.on_grid(PLAN, engine.grid_around(np.array([[12, -15, 0], [22, -3, 12]]), 1))
    padded = np.pad(box.values, 20)
    dose = api.Volume(padded, api.Grid(padded.shape, box.grid.positions_mm([-20] * 3), box.grid.axes_mm))
    verdict = organ_verdict(after([api.EarlierTreatment(dose)]))
    assert (verdict.status, "beyond the grid" in verdict.note) == ("unknown", True)


@settings(max_examples=6)
@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(2, 14), st.sampled_from([0, 60]))
def test_a_hole_or_a_shaft_in_the_outline_changes_no_figure(x_mm, z_mm, radius_mm, shaft_mm):
    head, ptv, gtv, organ = small_structures().structures
    cut = [ellipsoid("", (x_mm, 0, z_mm), radius_mm, 1.0).solid, ptv.solid, organ.solid]
    if shaft_mm:  # as a spinal cord leaves, down to where the images end
        cut.append(ellipsoid("", (0, 0, -44), (3, 3, shaft_mm), 1.0).solid)
    cropped = replace(head.solid, mask=head.solid.mask & (np.arange(head.solid.mask.shape[2]) > 8))
    whole = type(cropped).from_mask(cropped.mask, cropped.grid)
    solid, hollow = (
        api.build_case(StructureSet((replace(head, shape=shape), ptv, gtv, organ)), PROTOCOL)
        for shape in (whole, difference(whole, cut))
    )
    assert np.array_equal(hollow.outline.solid.mask, solid.outline.solid.mask)


@settings(max_examples=5)
@given(st.floats(19, 40), st.floats(1.02, 3), st.text("abc", min_size=1, max_size=3))
def test_a_missed_limit_stays_missed_in_a_tighter_outline_and_beside_other_goals(tmp_path_factory, x_mm, looser, name):
    """From the files to the exit status."""
    folder, (_, ptv, gtv, _) = tmp_path_factory.mktemp("case"), small_structures().structures
    tight, organ = ellipsoid("Skull", (0, 0, 0), (x_mm + 4, 50, 44), 1.0), ellipsoid(name, (28, -9, 6), 2.2, 1.0)
    wide = api.build_case(StructureSet((*small_structures().structures[:3], organ)), replace(PROTOCOL, organs=()))
    limit_gy = 0.98 * api.metric(api.result_of_plan(wide, PLAN), name, "Max[Gy]")
    write_segmentation(folder / "case.seg.nrrd", [tight, ptv, gtv, organ])
    (folder / "plan.json").write_text(json.dumps(plan_to_dict(PLAN)))
    goals = [f"--goal={name}: Max[Gy] <= {limit:.4f}" for limit in (limit_gy, 2 * looser * limit_gy)]
    options = ["--ptv", "GTV", "--prescription", 5, "--external", "Skull", "--no-report", "--json", *goals]
    run = gammaplan("evaluate", folder / "case.seg.nrrd", "--plan", folder / "plan.json", *options)
    statuses = [goal["status"] for goal in json.loads(run.out)["goals"] if goal["structure"] == name]
    assert (run.status, statuses) == (3, ["missed", "met"])


def test_the_part_of_a_target_in_the_air_is_never_covered_but_counts_against_its_upper_limits():
    ear = ellipsoid("Ear", (40, 0, 0), 5)
    protocol = api.Protocol((api.TargetGoals("Ear", 5, goals=("V5Gy[%] <= 90",)),), style="radiosurgery")
    case = api.build_case(StructureSet((small_structures().structures[0], ear)), protocol)
    result = api.result_of_plan(case, case.plan_of((api.Shot((39, 0, 0), (16,) * 8, 120),)))
    inside_percent = 100 * case.outline.solid.contains(ear.solid.samples().points_mm).mean()
    coverage, _, upper, _ = result.evaluation.goals
    assert (coverage.value, upper.value) == (pytest.approx(inside_percent, abs=0.5), 100)


def test_a_stale_export_never_stands_in_for_what_the_protocol_makes():
    head, _, gtv, organ = small_structures().structures
    large, other = ellipsoid("", (-15, 10, 0), 8, 1.0).solid, ellipsoid("", (-15, 10, 8), 1.5, 1.0).solid
    now = Structure("Mets", union([gtv.solid, large, other]))
    protocol = api.Protocol((api.TargetGoals("Mets", 12, split_lesions=True),), external="Skull")
    fresh = api.build_case(StructureSet((head, now, organ)), protocol)
    name = max(fresh.targets, key=lambda target: target.ptv.volume_cc).name
    with_export = api.build_case(StructureSet((head, now, organ, Structure(name, large))), protocol)
    assert [t.ptv.volume_cc for t in with_export.targets] == [t.ptv.volume_cc for t in fresh.targets]

    grown = api.Protocol((api.TargetGoals("Grown", 12, "Large", margin_mm=0),), external="Skull")
    stale = Structure("Grown", union([large, other]))
    case = api.build_case(StructureSet((head, Structure("Large", large), stale)), grown)
    assert case.targets[0].ptv.volume_cc == large.volume_mm3 / 1000 < stale.volume_cc


@pytest.mark.parametrize(("off_mm", "status"), [(0, "met"), (3, "missed"), (-30, "missed")])
def test_a_prescribed_maximum_is_the_targets_own_peak(off_mm, status):
    point = api.TargetGoals("Nerve", 80, prescribed_to="maximum", point_lps_mm=CENTRE_MM)
    case = api.build_case(small_structures(), api.Protocol((point,), external="Skull"))
    grid = api.Grid.around(np.array([[-22, -15, 0], [22, -3, 12]]), 0.5)
    apart_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - CENTRE_MM - (off_mm, 0, 0)
    result = api.result_of_dose(case, api.Volume(80 * np.exp(-(apart_mm**2).sum(axis=-1) / 18), grid))
    assert [verdict.status for verdict in result.evaluation.goals] == [status, "met"]


def test_a_dose_cannot_meet_a_limit_on_shots():
    result = api.result_of_dose(small_case(max_beam_on_min=1), api.Volume(np.full(GRID.shape, 12.0), GRID))
    assert [verdict.status for verdict in result.evaluation.goals] == ["met", "met", "met", "unknown"]
    assert not result.evaluation.met
    assert headline(result.evaluation.goals) == "1 of 4 goals unknown"
    assert not_met(result.evaluation.goals) == "UNKNOWN: Plan Beam-on time."


@pytest.mark.parametrize("step", [1, -1])
def test_a_nested_target_sees_its_shots_wherever_it_is_listed(step):
    targets = (api.TargetGoals("PTV", 12, max_shots=1), api.TargetGoals("GTV", 15, max_shots=1))
    result = api.result_of_plan(small_case(targets=targets[::step]), PLAN)
    assert [(verdict.value, verdict.met) for verdict in result.evaluation.goals[-2:]] == [(2, False)] * 2


@pytest.mark.parametrize(
    ("then", "now"),
    [
        (
            api.EarlierTreatment(EVEN_DOSE),
            api.EarlierTreatment(api.Volume(EVEN_DOSE.values, replace(GRID, origin_mm=GRID.origin_mm + 1))),
        ),
        (api.EarlierTreatment(PLAN), api.EarlierTreatment(replace(PLAN, image_to_leksell=TILTED))),
        (api.EarlierTreatment(PLAN), api.EarlierTreatment(replace(PLAN, gamma_angle_deg=70))),
        (api.EarlierTreatment(PLAN), api.EarlierTreatment(PLAN, machine=earlier_machines()[0])),
        (api.EarlierTreatment(PLAN, to_present=shifted_by(-5)), api.EarlierTreatment(PLAN)),
        (api.EarlierTreatment(PLAN, weight=2), api.EarlierTreatment(PLAN)),
    ],
    ids=["grid", "frame", "angle", "machine", "transform", "weight"],
)
def test_a_treatment_that_is_nearly_the_recorded_one_does_not_pass_for_it(then, now):
    result = after([now], [then.record])
    assert (organ_verdict(result).status, organ_verdict(after([then], [then.record])).status) == ("unknown", "met")
    with pytest.raises(api.InputError, match="summed dose is unknown"):
        api.metric(result, ORGAN, "Mean[Gy]", "summed")
    exported = [EarlierRecord(**entry) for entry in plan_record(result, result.plan)["earlier"]]
    assert then.record in exported


def test_the_checksums_of_version_0_2_still_match_their_treatments():
    recorded = [EarlierRecord("Plan", PLAN_IN_0_2), EarlierRecord("Dose", DOSE_IN_0_2)]
    assert organ_verdict(after([api.EarlierTreatment(EVEN_DOSE), api.EarlierTreatment(PLAN)], recorded)).met


def test_a_treatment_is_not_forgotten_by_being_recorded_twice_or_only_in_an_earlier_plan_or_a_start():
    once = api.EarlierTreatment(EVEN_DOSE)
    second = api.EarlierTreatment(replace(PLAN, earlier=(once.record,)))
    started = api.plan_case(small_case(), start=replace(PLAN, earlier=(once.record,)))
    for result in (after([once], [once.record] * 2), after([second]), started):
        assert organ_verdict(result).status == "unknown"
        assert any("NOT counted here" in warning for warning in result.warnings)
    assert started.plan.earlier == (once.record,)
    assert organ_verdict(after([second, once])).met


def test_the_verdicts_that_come_before_the_figures_also_miss_a_recorded_treatment():
    plan = replace(PLAN, earlier=(api.EarlierTreatment(EVEN_DOSE).record,))
    assert [v.status for v in judgement_of(small_case(), plan).verdicts if v.structure == ORGAN] == ["unknown"]


@pytest.mark.parametrize(("first_mm", "second_mm"), [(5, 0), (0, 5)])
def test_a_treatment_that_an_earlier_plan_places_elsewhere_needs_its_transform(first_mm, second_mm):
    recorded = api.EarlierTreatment(EVEN_DOSE, to_present=shifted_by(first_mm)).record
    second = api.EarlierTreatment(replace(PLAN, earlier=(recorded,)), to_present=shifted_by(second_mm))
    assert organ_verdict(after([second, api.EarlierTreatment(EVEN_DOSE)])).status == "unknown"
    assert organ_verdict(after([second, api.EarlierTreatment(EVEN_DOSE, to_present=shifted_by(5.3))])).met


def test_a_plan_that_stands_in_for_the_protocol_brings_its_earlier_treatments(tmp_path):
    earlier = api.EarlierTreatment(EVEN_DOSE)
    result = after([earlier])
    (tmp_path / "plan.json").write_text(json.dumps(plan_record(result, result.plan)))
    whole, without = (with_records_in(tmp_path / "plan.json", case) for case in (result.case, after([]).case))
    assert organ_verdict(api.result_of_plan(whole, PLAN)).met
    for judged in (api.result_of_dose(without, result.dose), api.result_of_plan(without, PLAN)):
        assert organ_verdict(judged).status == "unknown"


def test_an_earlier_dose_does_not_pass_with_more_fractions_than_a_plan_in_eqd2_records():
    protocol = replace(PROTOCOL, organs=(api.OrganLimits(ORGAN, goals=("Mean[EQD2Gy] <= 99",), alpha_beta_gy=2),))

    def judged(plan, fractions):
        earlier = [api.EarlierTreatment(EVEN_DOSE, fractions=fractions)]
        return api.result_of_plan(api.build_case(small_structures(), protocol, earlier=earlier), plan)

    stored = plan_from_dict(plan_record(judged(PLAN, 2), PLAN))
    assert [organ_verdict(judged(stored, count)).status for count in (2, 3)] == ["met", "unknown"]
    physical = after([api.EarlierTreatment(EVEN_DOSE, fractions=2)])
    assert "fractions" not in plan_record(physical, PLAN)["earlier"][0]


def test_the_eqd2_of_a_given_dose_follows_the_fractions_that_it_states():
    case = small_case(fractions=3, organs=(api.OrganLimits(ORGAN, goals=("Mean[EQD2Gy] <= 3",), alpha_beta_gy=2),))
    for stated, eqd2_gy in ((None, 3 * (1 + 2) / 4), (1, 3 * (3 + 2) / 4)):
        result = api.result_of_dose(with_fractions_of_dose(case, stated), EVEN_DOSE)
        assert organ_verdict(result).value == pytest.approx(eqd2_gy)


def test_an_earlier_plan_keeps_the_dose_of_its_own_machine():
    first = earlier_machines()[0]
    earlier_gy = api.metric(after([api.EarlierTreatment(replace(PLAN, machine=first))]), "Skull", "D90%[Gy]", "earlier")
    own_gy, bundled_gy = (
        api.metric(api.result_of_plan(small_case(), replace(PLAN, machine=machine)), "Skull", "D90%[Gy]")
        for machine in (first, default_machine())
    )
    assert earlier_gy == pytest.approx(own_gy, rel=0.01) != bundled_gy


@pytest.mark.parametrize("text", ["Min >= 20 cGy", "D95% >= 1.800 cGy", "V12cGy[%] >= 98", "D95%[cGy] >= 1.200"])
def test_a_slip_is_refused_in_a_protocol_and_unknown_in_a_stored_plan_or_scene(text):
    written = protocol_to_dict(PROTOCOL)
    written["targets"][0]["goals"] = [text]
    with pytest.raises(api.InputError, match=r"a tenth of the prescription|mark thousands"):
        protocol_from_dict(written)
    for protocol in (
        protocol_from_dict(plan_to_dict(PLAN) | {"protocol": written}),
        protocol_from_dict(written, draft=True),
    ):
        case = api.build_case(small_structures(), protocol)
        for verdicts in (judgement_of(case, PLAN).verdicts, api.result_of_plan(case, PLAN).evaluation.goals):
            assert [verdict.status for verdict in verdicts] == ["met", "met", "unknown", "met", "met"]
        assert protocol_to_dict(protocol) == written


def test_a_lower_limit_far_under_the_prescription_in_gy_is_warned_of():
    case = small_case(targets=(api.TargetGoals("PTV", 12, goals=("Min >= 1 Gy", "Min >= 1.3 Gy")),))
    assert sum("under a tenth" in warning for warning in case.warnings) == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"targets": (api.TargetGoals("PTV", 12),)},
        {"targets": (api.TargetGoals("PTV", 12, "GTV", margin_mm=2),)},
        {"external": "GTV"},
        {"derived": (api.DerivedStructure("Ring", ("PTV",), 2),)},
    ],
)
def test_a_case_refuses_a_protocol_that_would_make_other_structures(changes):
    with pytest.raises(api.InputError, match="Call 'build_case' again"):
        api.result_of_plan(replace(small_case(), protocol=replace(PROTOCOL, **changes)), PLAN)


def test_a_report_refuses_the_parts_of_another_result():
    weaker = replace(PLAN, shots=PLAN.shots[:1])
    result, other = (api.result_of_plan(small_case(), plan) for plan in (PLAN, weaker))
    setup_error = api.simulate_setup_error(other, api.SetupError(trials=2))
    assert "Setup error" in report_html(api.result_of_plan(small_case(), weaker), setup_error=setup_error)
    for parts in ({"setup_error": setup_error}, {"bed": api.bed_of(other)}):
        with pytest.raises(api.InputError, match="is that of"):
            report_html(result, **parts)
    for swapped in (replace(result, plan=weaker), replace(result, case=small_case(max_shots=1))):
        with pytest.raises(api.InputError, match="changed since it was judged"):
            report_html(swapped)


def test_setup_error_moves_a_point_target_and_counts_a_goal_that_no_shift_changes():
    point = api.TargetGoals("Nerve", 80, prescribed_to="maximum", point_lps_mm=CENTRE_MM)
    case = api.build_case(small_structures(), api.Protocol((point,), external="Skull"))
    one_minute = case.plan_of((api.Shot(CENTRE_MM, (4,) * 8, 60),))
    seconds = 60 * 80 / engine_of(case).beams(one_minute).at(np.array([CENTRE_MM]))[0]
    result = api.result_of_plan(case, case.plan_of((api.Shot(CENTRE_MM, (4,) * 8, seconds),)))
    still, shaken = (api.simulate_setup_error(result, api.SetupError(sigma_mm, 0, 20)) for sigma_mm in (0, 5))
    assert (result.evaluation.met, still.all_hold_percent, shaken.all_hold_percent) == (True, 100, 0)
    too_long = api.result_of_plan(small_case(max_beam_on_min=1), PLAN)
    assert api.simulate_setup_error(too_long, api.SetupError(0, 0, 2)).all_hold_percent == 0


RADIOSURGERY = "--ptv PTV --prescription 12 --style radiosurgery"
ON_DOSE = f"s.seg.nrrd --dose dose.nrrd {RADIOSURGERY}"


@pytest.mark.parametrize(
    ("folder", "options", "structure", "gy"),
    [
        ("organ-outside-outline", "case --plan plan.json --protocol protocol.json", "Lens", 8.1),
        (
            "organ-in-hole",
            "case --plan shots.json --ptv GTV --prescription 20 --style radiosurgery "
            "--external anat_1 --organ anat_2=6",
            "anat_2",
            14.1,
        ),
        ("stale-namesake", "case --plan plan.json --protocol protocol.json", "PTV lesion 2", 7.85),
        ("maximum-elsewhere", "case --dose dose.nrrd --protocol protocol.json", "Nerve", 0),
        ("goal-dropped", f"{ON_DOSE} --goal Optic:Max[Gy]<=3 --goal Optic:Dmax<10Gy", "Optic", 3.25),
    ],
)
def test_the_public_cases_of_a_false_met_are_missed(folder, options, structure, gy, monkeypatch):
    monkeypatch.chdir(shared(f"data/faulty-cases/{folder}"))
    run = gammaplan("evaluate", *options.split(), "--no-report", "--json")
    missed = [(goal["structure"], goal["value"]) for goal in json.loads(run.out)["goals"] if not goal["met"]]
    assert (run.status, missed) == (3, [(structure, pytest.approx(gy, abs=0.06))])

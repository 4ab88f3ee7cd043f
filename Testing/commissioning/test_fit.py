"""What the fit tells, what it keeps, and that the bundled numbers are its own."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.commissioning import samples
from GammaPlanLib.commissioning.commission import commission
from GammaPlanLib.commissioning.evidence import ClinicDose, Profile
from GammaPlanLib.commissioning.fit import fit_machine
from GammaPlanLib.commissioning.parameters import OUTPUT, parameters_of
from GammaPlanLib.formats.text.profile_file import read_profiles
from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.report.pages.commissioning_page import commissioning_html
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import silent
from Testing.commissioning.made_up_unit import exported_dose, head, made_up_unit, single_shot
from Testing.physics.model_checks import along, in_phantom
from Testing.support import shared

PRESENT, UNIT = default_machine(), made_up_unit()


def profile_of(unit, size_mm, axis, shift_mm=0.0, reach_mm=60):
    offsets_mm = np.arange(-reach_mm, reach_mm + 0.1, 0.5)
    return Profile(size_mm, axis, offsets_mm + shift_mm, 250 * in_phantom(unit, size_mm, along(axis, offsets_mm)))


def fitted_to(sectors, scales, unit=UNIT, separate_scales=False):
    plans = [single_shot(sectors_mm) for sectors_mm in sectors]
    doses = [exported_dose(plan, unit, scale=scale, voxels=13) for plan, scale in zip(plans, scales, strict=True)]
    given = [ClinicDose("", plan, dose, head().shape) for plan, dose in zip(plans, doses, strict=True)]
    return fit_machine(PRESENT, [samples.dose_samples(own) for own in given], separate_scales, silent)


def test_profiles_of_one_size_tell_its_beam_and_leave_the_rest_as_it_is():
    result = commission(PRESENT, [profile_of(UNIT, 8, "x", 0.3), profile_of(UNIT, 8, "z", -0.2)])
    beam, true_beam = result.machine.collimators[1], UNIT.collimators[1]
    assert (beam.radius_mm, beam.sigma_mm) == pytest.approx((true_beam.radius_mm, true_beam.sigma_mm), abs=0.01)
    assert [own.shift_mm for own in result.comparisons] == pytest.approx(np.diag([0.3, 0, -0.2])[::2], abs=0.01)
    assert result.machine.collimators[::2] == PRESENT.collimators[::2]
    assert all(parameter.of(result.machine) == parameter.of(PRESENT) for parameter in result.kept)
    assert ("8 mm", OUTPUT) in [(parameter.part, parameter.key) for parameter in result.kept]
    assert (result.machine.sectors_rise_to_left, result.machine.sectors_confirmed) == (True, False)
    assert commissioning_html(result, [], []).count("kept: the data cannot tell") == len(result.kept)


def test_a_short_profile_gives_a_machine_without_a_far_tail_none():
    first = earlier_machines()[0]
    beam = commission(first, [profile_of(first, 16, "z", reach_mm=11)]).machine.collimators[2]
    assert (beam.far_tail, beam.far_tail_length_mm) == (0, None)


def test_the_profile_of_another_collimator_is_refused():
    with pytest.raises(InputError, match="No fit explains"):
        commission(PRESENT, [replace(profile_of(PRESENT, 4, "z", reach_mm=8), size_mm=8)])


@pytest.mark.parametrize(
    ("scales", "separate", "told"), [((1.07, 1.07), False, True), ((1.07, 1.07), True, False), ((1, 1.5), False, False)]
)
def test_shots_of_one_size_tell_outputs_only_on_a_common_scale(scales, separate, told):
    fit = fitted_to([(4, 0, 0, 0, 4, 0, 0, 0), (16, 0, 0, 0, 16, 0, 0, 0)], scales, separate_scales=separate)
    output = next(parameter for parameter in parameters_of(PRESENT) if parameter.key == OUTPUT)
    assert fit.one_scale == told
    assert output.of(fit.machine) == pytest.approx(output.of(UNIT if told else PRESENT), abs=0.002)
    assert (fit.direction_told, fit.machine.sectors_rise_to_left) == (
        False,
        True,
    )  # front and back have no mirror image


def test_a_one_sided_shot_confirms_a_direction_that_is_right_already():
    fit = fitted_to([(0, 8, 8, 0, 0, 0, 0, 0)], [1], PRESENT)
    assert (fit.direction_told, fit.machine.sectors_rise_to_left) == (True, True)


def test_noise_does_not_let_a_tail_stand_in_for_a_wider_beam():
    plan = single_shot((16, 16, 16, 0, 0, 0, 0, 0))
    dose = exported_dose(plan, UNIT, voxels=25)
    noisy = dose.values + np.random.default_rng(0).normal(0, 0.01 * dose.values.max(), dose.grid.shape)
    given = samples.dose_samples(ClinicDose("", plan, replace(dose, values=noisy.clip(0)), head().shape))
    fit = fit_machine(PRESENT, [given], False, silent)
    assert fit.machine.collimators[2].radius_mm == pytest.approx(UNIT.collimators[2].radius_mm, abs=0.1)


def test_the_bundled_numbers_are_the_best_fit_to_the_vendors_profiles():
    profiles = read_profiles(shared("data/gk-profiles/profiles_full.csv"))
    fit = fit_machine(PRESENT, [samples.profile_samples(profile) for profile in profiles], False, silent)
    assert [parameter.key for parameter in parameters_of(PRESENT) if parameter not in fit.values] == [OUTPUT] * 2
    assert all(abs(value - p.of(PRESENT)) < 0.3 * fit.uncertainty[p] for p, value in fit.values.items())

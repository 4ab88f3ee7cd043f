"""From a clinic's doses and profiles to its machine, or to a refusal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.commissioning.agreement import CRITERIA, Agreement, dose_agreement, profile_agreement
from GammaPlanLib.commissioning.evidence import ClinicDose, Profile
from GammaPlanLib.commissioning.fit import MAX_SHIFT_MM, Fit, fit_machine
from GammaPlanLib.commissioning.parameters import Parameter, parameters_of, rounded
from GammaPlanLib.commissioning.samples import Samples, dose_samples, profile_samples
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread

MOST_RMS_PERCENT = 2.5  # of the maximum, above 10 % of it; the vendor's profiles leave up to 1.2
LOWEST_PASS_PERCENT, GOOD_PASS_PERCENT = 90.0, 98.0
NOTABLE_SHIFT_MM, NOTABLE_SCALE = 1.0, 0.02
_DOSE_REMEDY = (
    "Check that each dose follows its own plan, holds exactly those shots and sectors, and lies in the coordinates of "
    "the structures."
)
_PROFILE_REMEDY = "Check the columns' sizes and axes, and that offsets are millimetres from the focus."


@dataclass(frozen=True, eq=False)
class Comparison:
    """One dose or profile. Before and after alike, it is shifted and scaled as the fit found."""

    label: str
    shift_mm: Floats  # LPS, of the data from where its shots are
    scale: float | None  # the data over the model's Gy; None for a profile
    before: Agreement
    after: Agreement


@dataclass(frozen=True, eq=False)
class Commissioning:
    present: Machine
    machine: Machine
    uncertainty: Mapping[Parameter, float]  # of each number that was fitted
    direction_told: bool
    one_scale: bool
    comparisons: tuple[Comparison, ...]
    gamma_angle_told: bool = False

    @property
    def kept(self) -> list[Parameter]:
        return [parameter for parameter in parameters_of(self.present) if parameter not in self.uncertainty]

    @property
    def direction(self) -> str:
        rising = f"Sector numbers rise towards the patient's {'left' if self.machine.sectors_rise_to_left else 'right'}"
        if not self.direction_told:
            return f"{rising}, as before: the data cannot tell. Add the dose of a shot that is open on one side."
        changed = self.machine.sectors_rise_to_left != self.present.sectors_rise_to_left
        return f"{rising}, as fitted. {'That is the other way than before.' if changed else 'That is as before.'}"

    @property
    def gamma_angle(self) -> str:
        sense = f"At a gamma angle of 110 the chin is {'down' if self.machine.chin_down_at_110 else 'up'}"
        if not self.gamma_angle_told:
            return f"{sense}, as before: the data cannot tell. Add the dose of a shot at 70 or 110."
        changed = self.machine.chin_down_at_110 != self.present.chin_down_at_110
        return f"{sense}, as fitted. {'That is the other way than before.' if changed else 'That is as before.'}"

    @property
    def warnings(self) -> tuple[str, ...]:
        found = (warning for comparison in self.comparisons for warning in _warnings(comparison, self.one_scale))
        return tuple(dict.fromkeys(found))


@one_blas_thread()
def commission(
    present: Machine,
    evidence: Sequence[ClinicDose | Profile],
    name: str | None = None,
    *,
    separate_scales: bool = False,
    progress: Progress = silent,
) -> Commissioning:
    """Raises `InputError` unless the fitted machine explains every dose and profile."""
    if not evidence:
        raise InputError("There is nothing to fit to. Give plans with their doses, or profiles.")
    named = replace(present, name=name or f"{present.name.removesuffix(', commissioned')}, commissioned")
    samples = [profile_samples(own) if isinstance(own, Profile) else dose_samples(own) for own in evidence]
    fit = fit_machine(named, samples, separate_scales, part(progress, 0.0, 0.7))
    _check_fit(fit, samples)
    machine = replace(
        rounded(fit.base, fit.values),
        sectors_confirmed=present.sectors_confirmed or fit.direction_told,
        gamma_angle_confirmed=present.gamma_angle_confirmed or fit.gamma_angle_told,
    )

    comparisons = []
    for number, (given, own) in enumerate(zip(evidence, samples, strict=True)):
        progress(0.7 + 0.3 * number / len(evidence), "Gamma before and after")
        shift_mm, scale = fit.shifts_mm[number] @ own.shift_axes, fit.scales[number]
        after = _agreement(given, machine, shift_mm, scale)
        if after.pass_percent < LOWEST_PASS_PERCENT:
            passed = f"only {after.pass_percent:.0f} % of its points pass gamma at {CRITERIA}"
            raise _refusal([own], f"after the best fit {passed}, and {LOWEST_PASS_PERCENT:g} % must")
        before = _agreement(given, present, shift_mm, scale)
        comparisons.append(Comparison(own.label, shift_mm, None if own.is_profile else scale, before, after))
    return Commissioning(
        present, machine, fit.uncertainty, fit.direction_told, fit.one_scale, tuple(comparisons), fit.gamma_angle_told
    )


def _agreement(given: ClinicDose | Profile, machine: Machine, shift_mm: Floats, scale: float) -> Agreement:
    if isinstance(given, Profile):
        return profile_agreement(given, machine, shift_mm)
    return dose_agreement(given, machine, shift_mm, scale)


def _check_fit(fit: Fit, samples: Sequence[Samples]) -> None:
    rms_percent = [
        100 * np.sqrt(np.mean(misses[own.values >= 0.1 * own.peak] ** 2)) / own.peak
        for own, misses in zip(samples, fit.misses, strict=True)
    ]
    for own, shift_mm in zip(samples, fit.shifts_mm, strict=True):
        if np.abs(shift_mm).max() > 0.99 * MAX_SHIFT_MM:
            raise _refusal([own], f"it seems to lie {MAX_SHIFT_MM:g} mm or more from its shots")
    if max(rms_percent) > MOST_RMS_PERCENT:
        missed = f"the best fit misses it by {max(rms_percent):.1f} % of its maximum (RMS)"
        raise _refusal([samples[int(np.argmax(rms_percent))]], f"{missed}, and the limit is {MOST_RMS_PERCENT:g} %")
    for parameter, value in fit.values.items():
        margin = min(value - parameter.allowed.low, parameter.allowed.high - value)
        if parameter.is_main and margin < 0.05 * parameter.needed:
            raise _refusal(samples, f"the {parameter.part} collimator would need a {parameter.key} beyond {value:.2f}")


def _refusal(samples: Sequence[Samples], cause: str) -> InputError:
    what = f"'{samples[0].label}'" if len(samples) == 1 else "this data"
    remedies = dict.fromkeys(_PROFILE_REMEDY if own.is_profile else _DOSE_REMEDY for own in samples)
    return InputError(f"No fit explains {what}: {cause}. {' '.join(remedies)} No machine file was written.")


def _warnings(comparison: Comparison, one_scale: bool) -> Iterator[str]:
    name, shift_mm = f"'{comparison.label}'", float(np.linalg.norm(comparison.shift_mm))
    if comparison.after.pass_percent < GOOD_PASS_PERCENT:
        yield f"After the fit, only {comparison.after.pass_percent:.1f} % of {name} passes gamma. Look at its curves."
    if comparison.scale is not None and abs(comparison.scale - 1) > NOTABLE_SCALE:
        yield (
            f"{'Each dose' if one_scale else name} is {comparison.scale:.4g} times the model's dose, and a machine "
            "file holds no such factor. If that dose is in Gy, check the plan's dose rate, time and fractions."
        )
    if shift_mm > NOTABLE_SHIFT_MM:
        yield f"{name} lies {shift_mm:.1f} mm from its shots, which the fit allowed for. Check their coordinates."

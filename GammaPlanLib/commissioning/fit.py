"""Least squares on the samples: which numbers the data can tell, their values, and the machine's two senses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from GammaPlanLib.commissioning.model import TrialDose
from GammaPlanLib.commissioning.parameters import OUTPUT, Parameter, parameters_of, starting_value, with_values
from GammaPlanLib.commissioning.samples import Samples
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import COLLIMATORS_MM
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.progress import Progress

DIRECTION, GAMMA_ANGLE = "sectors_rise_to_left", "chin_down_at_110"  # the machine's two senses
SENSES = {DIRECTION: "the sectors", GAMMA_ANGLE: "the gamma angle"}
MAX_SHIFT_MM = 5.0  # on each axis
SCALES_APART = 1.15  # doses whose scales differ by more cannot be on one scale
_SHIFT_UNIT_MM = 0.1
_OUTLIER = 10.0  # tolerances; a larger miss counts by its size, not by its square
_ALIKE_POINTS = 9  # neighbours miss alike, so about this many points count as one observation
_WEAK_PULL = 0.3  # towards the start, for each `needed`; it holds the numbers on which the data is silent
_ORIGIN = 3.0  # of the solver's unknowns. Its first step is as long as its starting vector, so this is not 0
_QUICK, _FULL = 6, 20  # iterations


@dataclass(frozen=True, eq=False)
class Fit:
    base: Machine  # the present machine, with this fit's senses of the sectors and the gamma angle
    values: Mapping[Parameter, float]  # those that are fitted
    shifts_mm: Sequence[Floats]  # of each set of samples, along its `shift_axes`
    one_scale: bool = False  # for all doses
    direction_told: bool = False
    gamma_angle_told: bool = False
    scales: Sequence[float] = ()  # the data over the model's Gy
    misses: Sequence[Floats] = ()  # the model less the data, in the data's unit
    cost: float = np.inf  # the sum of the squared residuals
    uncertainty: Mapping[Parameter, float] = field(default_factory=dict)

    @property
    def machine(self) -> Machine:
        return with_values(self.base, self.values)


def fit_machine(present: Machine, samples: Sequence[Samples], separate_scales: bool, progress: Progress) -> Fit:
    used_mm = {size_mm for own in samples for shot in own.plan.shots for size_mm in shot.sectors_mm}
    radii = [p for p in parameters_of(present) if p.key == "radius_mm" and COLLIMATORS_MM[p.index] in used_mm]
    start = Fit(present, {p: starting_value(p, present) for p in radii}, [np.zeros(len(s.shift_axes)) for s in samples])
    senses = _senses_shown(samples)

    progress(0.0, "Finding the shifts")
    starts = [start]
    for sense in senses:
        starts += [_reversed(own, sense) for own in starts]
    aligned = min((_solved(own, samples, _QUICK) for own in starts), key=lambda own: own.cost)
    progress(0.2, "Fitting the beams")
    fit = _with_best_scales(aligned, samples, separate_scales)
    confirmed = []
    for sense in senses:
        progress(0.7, f"Trying {SENSES[sense]} the other way round")
        other = _solved(_reversed(fit, sense), samples, _QUICK // 2)
        if other.cost < fit.cost:
            fit, other = _with_best_scales(other, samples, separate_scales), fit
        if other.cost > 2 * fit.cost + 10 * _ALIKE_POINTS:
            confirmed.append(sense)
        elif getattr(fit.base, sense) != getattr(present, sense):
            fit = _with_best_scales(other, samples, separate_scales)
    return replace(fit, direction_told=DIRECTION in confirmed, gamma_angle_told=GAMMA_ANGLE in confirmed)


def _senses_shown(samples: Sequence[Samples]) -> list[str]:
    """Those that change the dose of these shots."""
    is_shown = {
        DIRECTION: any(_is_one_sided(shot.sectors_mm) for own in samples for shot in own.plan.shots),
        GAMMA_ANGLE: any(own.plan.gamma_angle_deg != LEVEL_DEG for own in samples),
    }
    return [sense for sense in SENSES if is_shown[sense]]


def _is_one_sided(sectors_mm: Sequence[int]) -> bool:
    """Numbering the other way leaves sector 1 in place and reverses the rest."""
    return tuple(sectors_mm[1:]) != tuple(sectors_mm[:0:-1])


def _reversed(fit: Fit, sense: str) -> Fit:
    change: dict[str, Any] = {sense: not getattr(fit.base, sense)}
    return replace(fit, base=replace(fit.base, **change))


def _with_best_scales(start: Fit, samples: Sequence[Samples], separate_scales: bool) -> Fit:
    """Each dose has a scale of its own, unless only a common one determines an output and the doses allow it."""
    fit = _with_determined_numbers(replace(start, one_scale=False), samples)
    doses = [(own.peak, scale) for own, scale in zip(samples, fit.scales, strict=True) if not own.is_profile]
    if separate_scales or len(doses) < 2 or sum(parameter.key == OUTPUT for parameter in fit.values) == 2:
        return fit
    peaks, scales = np.array(doses).T
    normalised = np.allclose(peaks, peaks[0], rtol=1e-3)
    if normalised or scales.max() > SCALES_APART * scales.min():
        return fit
    shared = _with_determined_numbers(replace(fit, one_scale=True), samples)
    determines_more = any(parameter.key == OUTPUT and parameter not in fit.values for parameter in shared.values)
    return shared if determines_more and shared.cost < 1.2 * fit.cost + _ALIKE_POINTS else fit


def _with_determined_numbers(start: Fit, samples: Sequence[Samples]) -> Fit:
    """Fit what the data determine. The rest stays at, or goes back to, its present value."""
    every = {p: start.values.get(p, starting_value(p, start.base)) for p in parameters_of(start.base)}
    problem = _Problem(replace(start, values=every), samples)
    vector, slopes = problem.solve(_FULL, _WEAK_PULL)
    loose = problem.fit_at(vector)
    uncertainty = _told(loose, slopes)
    fit = _solved(replace(loose, values={p: loose.values[p] for p in uncertainty}), samples, _FULL)
    return replace(fit, uncertainty=uncertainty)


def _told(fit: Fit, slopes: Floats) -> dict[Parameter, float]:
    """The standard error of each number that the data tells: closely enough, or as clearly not its present value.

    The least certain number is given up first, which makes those that were confounded with it more certain. Details
    go before main numbers, or a short tail would stand in for a wider beam.
    """
    parameters = list(fit.values)
    rms = float(np.sqrt(fit.cost / len(slopes)))  # of the residuals, in tolerances
    information = slopes.T @ slopes / (_ALIKE_POINTS * max(rms, 1) ** 2)
    covariance = np.linalg.inv(information + 1e-6 * np.eye(len(information)))
    clear_change = 3 * np.clip(rms, 0.1, 1)  # in standard errors; data that fits well shows a smaller change
    covariance = covariance[: len(parameters), : len(parameters)]
    changes = np.array([(fit.values[p] - (p.of(fit.base) or 0)) / p.needed for p in parameters])
    while parameters:
        errors = np.sqrt(np.abs(np.diag(covariance)))
        doubtful = (errors > 1) & (np.abs(changes) < clear_change * errors)
        if not doubtful.any():
            return {
                parameter: float(parameter.needed * error) for parameter, error in zip(parameters, errors, strict=True)
            }
        details = doubtful & np.array([not parameter.is_main for parameter in parameters])
        worst = int((errors * (details if details.any() else doubtful)).argmax())
        follows = covariance[worst] / covariance[worst, worst]
        changes = np.delete(changes - follows * changes[worst], worst)
        covariance = np.delete(np.delete(covariance - np.outer(follows, covariance[worst]), worst, 0), worst, 1)
        del parameters[worst]
    return {}


def _solved(start: Fit, samples: Sequence[Samples], iterations: int) -> Fit:
    problem = _Problem(start, samples)
    return problem.fit_at(problem.solve(iterations)[0])


class _Problem:
    """The unknowns as one vector: a fit's values, then its shifts."""

    def __init__(self, start: Fit, samples: Sequence[Samples]) -> None:
        self.start, self.samples, self.parameters = start, samples, list(start.values)
        self.models = [TrialDose(own.plan, own.outline, own.points_mm, start.machine) for own in samples]
        self.tolerances = [own.tolerance for own in samples]

    def solve(self, iterations: int, pull: float = 0.0) -> tuple[Floats, Floats]:
        """The best vector, and the residuals' slopes there, per `needed` of each parameter."""
        shifts_mm = np.concatenate(self.start.shifts_mm)
        ranges = [(p.allowed.low, p.allowed.high, p.needed) for p in self.parameters]
        low, high, units = np.array(ranges + [(-MAX_SHIFT_MM, MAX_SHIFT_MM, _SHIFT_UNIT_MM)] * len(shifts_mm)).T
        first = np.r_[list(self.start.values.values()), shifts_mm]

        def vector_at(steps: Floats) -> Floats:
            return np.asarray(np.clip(first + (steps - _ORIGIN) * units, low, high))

        def residuals(steps: Floats) -> Floats:
            pulls = pull * (steps[: len(self.parameters)] - _ORIGIN)
            return np.concatenate([self._residuals(self.fit_at(vector_at(steps))), pulls])

        bounds = ((low - first) / units + _ORIGIN, (high - first) / units + _ORIGIN)
        origin = np.full(len(first), _ORIGIN)
        found = least_squares(residuals, origin, bounds=bounds, ftol=1e-3, xtol=1e-3, max_nfev=iterations)
        return vector_at(found.x), found.jac[: sum(map(len, self.tolerances))]

    def fit_at(self, vector: Floats) -> Fit:
        values = dict(zip(self.parameters, vector.tolist(), strict=False))
        ends = np.cumsum([len(own.shift_axes) for own in self.samples])
        shifts_mm = np.split(vector[len(values) :], ends[:-1])
        machine = with_values(self.start.base, values)
        doses_gy = [
            model.gy(machine, shift_mm @ own.shift_axes)
            for model, shift_mm, own in zip(self.models, shifts_mm, self.samples, strict=True)
        ]
        scales = self._scales(doses_gy)
        misses = [scale * gy - own.values for scale, gy, own in zip(scales, doses_gy, self.samples, strict=True)]
        fit = replace(self.start, values=values, shifts_mm=shifts_mm, scales=scales, misses=misses)
        return replace(fit, cost=float((self._residuals(fit) ** 2).sum()))

    def _scales(self, doses_gy: Sequence[Floats]) -> list[float]:
        """A profile is matched at its maximum, as profiles are read; a dose by least squares."""
        sums = np.array(
            [
                [(gy * own.values / tolerance**2).sum(), (gy**2 / tolerance**2).sum() + 1e-300]
                for gy, own, tolerance in zip(doses_gy, self.samples, self.tolerances, strict=True)
            ]
        )
        if self.start.one_scale:
            sums[:] = sums[[not own.is_profile for own in self.samples]].sum(axis=0)
        return [
            float(own.peak / (gy.max() + 1e-300) if own.is_profile else product / square)
            for gy, own, (product, square) in zip(doses_gy, self.samples, sums, strict=True)
        ]

    def _residuals(self, fit: Fit) -> Floats:
        misses = np.concatenate(fit.misses) / np.concatenate(self.tolerances)
        return np.asarray(misses * np.sqrt(2 / (1 + np.hypot(1, misses / _OUTLIER))))

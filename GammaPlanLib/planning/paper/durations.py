"""SDO for a whole case: the problem of each target, solved in turn with the others' dose held."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, widened
from GammaPlanLib.case.case import Case
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.kernels import KERNELS
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS, Shot
from GammaPlanLib.physics.steps import shortest_shot_s
from GammaPlanLib.planning.paper.composite import composite_shots, whole_steps
from GammaPlanLib.planning.paper.objective import Term, penalty_of
from GammaPlanLib.planning.paper.sdo import Problem, beam_on_cost, projected_gradient
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part

_MOST_RATES = 400_000_000  # of 4 bytes each
_STEP_SHARE = 0.03  # of a fraction's dose, given by one sector in one step
_ISOCENTRES_AT_ONCE = 8


class Rates:
    """The total Gy that one second a fraction gives at the objective's points."""

    def __init__(self, case: Case, engine: DoseEngine, terms: Sequence[Term]) -> None:
        self._engine = engine
        self._gy_per_s = np.float32(case.dose_rate_gy_per_min * case.protocol.fractions / 60)
        self.terms = terms
        self.size = sum(term.size for term in terms)

    def of_sectors(self, isocentres_mm: Floats, terms: Sequence[Term]) -> Floats:
        """[isocentre and kernel, point]"""
        rates = self._engine.sector_rates(isocentres_mm, np.vstack([term.points_mm for term in terms]))
        rates = rates.reshape(-1, rates.shape[-1])
        if any(term.of_mean for term in terms):
            parts = np.split(rates, np.cumsum([len(term.points_mm) for term in terms])[:-1], axis=1)
            rates = np.hstack([p.mean(1, keepdims=True) if t.of_mean else p for t, p in zip(terms, parts, strict=True)])
        rates *= self._gy_per_s
        return rates

    def of_shots(self, shots: Sequence[Shot]) -> Floats:
        """[shot, point]"""
        rates = np.zeros((len(shots), self.size), np.float32)
        by_position: dict[tuple[float, ...], list[int]] = {}
        for number, shot in enumerate(shots):
            by_position.setdefault(shot.position_lps_mm, []).append(number)
        for position_mm, numbers in by_position.items():
            sizes_mm = np.array([shots[number].sectors_mm for number in numbers])
            is_open = sizes_mm[:, None] == np.array(COLLIMATORS_MM)[:, None]
            rates[numbers] = is_open.reshape(-1, KERNELS) @ self.of_sectors(np.array([position_mm]), self.terms)
        return rates


@dataclass(eq=False)
class _Block:
    """The isocentres of one target, and the terms that lie near them."""

    isocentres_mm: Floats
    points: Integers
    rates: Floats
    step_s: float
    seconds: Floats
    dose_gy: Floats  # at all points of the case


class SectorDurations:
    """Keeps the rates and the last times, so that solving again with other levels or weights is quick."""

    def __init__(self, case: Case, rates: Rates, isocentres_mm: Floats, owners: Integers) -> None:
        """`owners` holds the number of each isocentre's target."""
        self._rates = rates
        groups = [(case.targets[owner], isocentres_mm[owners == owner]) for owner in np.unique(owners)]
        near = [_near(rates.terms, group_mm) for _, group_mm in groups]
        sizes = np.array([len(term.points_mm) for term in rates.terms])
        if sum(KERNELS * len(mm) * sizes[n].sum() for (_, mm), n in zip(groups, near, strict=True)) > _MOST_RATES:
            raise InputError(
                f"{len(isocentres_mm)} isocentres are too many for the paper's method. "
                "Ask for fewer, or use the default planner."
            )
        term_of_point = np.repeat(np.arange(len(sizes)), [term.size for term in rates.terms])
        self._blocks = [
            _Block(
                group_mm,
                np.flatnonzero(np.isin(term_of_point, numbers)),
                _only(target.collimators_mm, rates.of_sectors(group_mm, [rates.terms[number] for number in numbers])),
                _step_s(case, target.prescription_gy),
                np.zeros(KERNELS * len(group_mm)),
                np.zeros(rates.size),
            )
            for (target, group_mm), numbers in zip(groups, near, strict=True)
        ]

    def branched(self) -> "SectorDurations":
        """A copy to try a weight on. Times that too high a weight has set to zero would hardly grow back."""
        branch = copy(self)
        branch._blocks = [replace(block, seconds=block.seconds.copy()) for block in self._blocks]
        return branch

    def shots(self, terms: Sequence[Term], beam_on_weight: float, rounds: int, progress: Progress) -> list[Shot]:
        """Optimise the sector times, round them to whole steps and group them into composite shots."""
        penalty, blocks = penalty_of(terms), self._blocks
        time_cost = beam_on_cost(beam_on_weight) if beam_on_weight else None
        first_sweep = blocks if len(blocks) > 1 and not any(block.seconds.any() for block in blocks) else []
        turns = [*first_sweep, *blocks]
        shots: list[Shot] = []
        for turn, block in enumerate(turns):
            report = part(progress, turn / len(turns), (turn + 1) / len(turns))
            others_gy = sum(other.dose_gy for other in blocks) - block.dose_gy
            problem = Problem(block.rates, penalty.at(block.points, others_gy[block.points]), time_cost)
            last = turn >= len(first_sweep)
            block.seconds = projected_gradient(
                problem, block.seconds, rounds=rounds if last else rounds // 3, tolerance=2e-3, progress=report
            )
            if len(blocks) > 1:
                block.dose_gy = self._dose_gy(block)
            if last:
                shots += _shots_of(block, whole_steps(problem, block.seconds, block.step_s))
        return shots

    def _dose_gy(self, block: _Block) -> Floats:
        dose_gy, seconds = np.zeros(self._rates.size), block.seconds.reshape(-1, KERNELS)
        used = np.flatnonzero(seconds.any(axis=1))
        for first in range(0, len(used), _ISOCENTRES_AT_ONCE):
            some = used[first : first + _ISOCENTRES_AT_ONCE]
            rates = self._rates.of_sectors(block.isocentres_mm[some], self._rates.terms)
            dose_gy += seconds[some].ravel().astype(np.float32) @ rates
        return dose_gy


def _only(collimators_mm: tuple[int, ...], rates: Floats) -> Floats:
    """The other sizes are given no dose, so that they never get any time."""
    is_allowed = np.repeat(np.isin(COLLIMATORS_MM, collimators_mm), SECTORS)
    rates[~np.resize(is_allowed, len(rates))] = 0
    return rates


def _shots_of(block: _Block, steps: Integers) -> list[Shot]:
    return [
        Shot((x, y, z), sectors_mm, count * block.step_s)
        for (x, y, z), own in zip(block.isocentres_mm.tolist(), steps.reshape(-1, KERNELS), strict=True)
        for sectors_mm, count in composite_shots(own)
    ]


def _step_s(case: Case, prescription_gy: float) -> float:
    """Finer steps than this would only multiply the shots."""
    one_sector_gy_per_s = case.dose_rate_gy_per_min / 60 / SECTORS
    step_gy = _STEP_SHARE * prescription_gy / case.protocol.fractions
    return max(shortest_shot_s(case.machine), step_gy / one_sector_gy_per_s)


def _near(terms: Sequence[Term], isocentres_mm: Floats) -> list[int]:
    """The numbers of the organs' terms, and of all that the widest shots would reach."""
    low_mm, high_mm = widened(bounds_of(isocentres_mm), max(COLLIMATORS_MM) / 2)
    near = [
        number
        for number, term in enumerate(terms)
        if term.of_organ or ((term.points_mm > low_mm) & (term.points_mm < high_mm)).all(axis=1).any()
    ]
    return near or list(range(len(terms)))

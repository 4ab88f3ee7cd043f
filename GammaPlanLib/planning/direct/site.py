"""One group of lesions with its draft: the link between the case's units and the optimiser's."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, box_corners, widened
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.sampling import DoseField
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import COLLIMATORS_MM, MIN_SHOT_SECONDS, Shot
from GammaPlanLib.planning.direct.demands import Demands
from GammaPlanLib.planning.direct.draft import Draft, Prices
from GammaPlanLib.planning.direct.lesions import Group
from GammaPlanLib.planning.direct.organ_terms import organ_terms
from GammaPlanLib.planning.direct.penalty import Penalty, Sampling
from GammaPlanLib.planning.direct.pool import Pool, widened_pool
from GammaPlanLib.planning.direct.rates import DepthModel, Rates, opened
from GammaPlanLib.planning.direct.target_terms import LesionTerms
from GammaPlanLib.planning.direct.tuning import Tuning
from GammaPlanLib.support.arrays import Floats

Dose = Callable[[Floats], Floats]  # Gy at points
SIZES_MM = (*COLLIMATORS_MM, 0)  # by setting


class Site:
    def __init__(
        self, case: Case, engine: DoseEngine, tuning: Tuning, group: Group, isocentres_mm: Floats, fixed: bool
    ) -> None:
        """If `fixed`, shots lie on exactly these isocentres."""
        self.engine, self.tuning, self.group, self.fixed = engine, tuning, group, fixed
        sketches = [lesion.ptv for lesion in group.lesions]
        self.candidates_mm = isocentres_mm if fixed else widened_pool(isocentres_mm, sketches)
        self.depth = DepthModel.fitted(engine, np.vstack([sketch.inside_mm for sketch in sketches]))
        self.unit_seconds = 60 * group.unit_gy / case.protocol.fractions / case.dose_rate_gy_per_min
        self.move_seconds = case.protocol.move_seconds
        self._edge_rows, self.may_recover = 0, True
        self.draft = Draft(self.prices(1.0), None if fixed else group.holds)

    @property
    def seconds(self) -> float:
        return float(self.draft.times.sum() * self.unit_seconds)

    def prices(self, haste: float) -> Prices:
        """`haste` multiplies the price of time. A move of the couch costs as much as beam time."""
        time = haste * self.tuning.time_price
        shot = self.tuning.shot_price + time * self.move_seconds / self.unit_seconds
        return Prices(time, shot, MIN_SHOT_SECONDS / self.unit_seconds)

    def fork(self, haste: float, time_share: float) -> "Site":
        """A `time_share` under 1 sets a budget: shots that all last the shortest time do not answer to a price."""
        other = copy(self)
        budget = time_share * self.draft.times.sum() if time_share < 1 and len(self.draft) else self.draft.prices.budget
        other.draft = Draft(replace(self.prices(haste), budget=budget), self.draft.may_hold)
        other.draft.start_from(self.draft.positions_mm.copy(), self.draft.settings.copy(), self.draft.times.copy())
        other.draft.damping, other._edge_rows, other.may_recover = self.draft.damping, 0, True
        return other

    def look(self, demands: Demands, sampling: Sampling, dose_gy: Dose, last: Volume | None) -> None:
        """Take new points and penalties.

        `dose_gy` is the best that is known of all shots or, before the `last` check, of the other sites' shots.
        """
        organs = organ_terms(self.group, demands, self.tuning, sampling)
        foci_mm = np.vstack([self.draft.positions_mm, self.candidates_mm])
        targets = [
            term
            for lesion in self.group.lesions
            for term in LesionTerms(lesion, self.group, demands, self.tuning, organs, sampling, last, foci_mm).all()
        ]
        rates = Rates(self.engine, self.depth, targets + organs)
        self.draft.look_at(rates, Penalty(targets + organs))
        self._edge_rows = targets[0].rows
        own, true = self.draft.dose, rates.to_rows(dose_gy(rates.points_mm)) / self.group.unit_gy
        if last is None:
            true += own
        elif not self.engine.outline.contains(box_corners(widened(self.group.bounds_mm, 2.0))).all():
            true = np.where(true < 0.7 * own, own, true)  # the dose ends at the outline, and no shot can mend that
        if organs:
            # Each site answers for its own share of an organ's dose, or all would give way at once, too far.
            levels = np.concatenate([np.broadcast_to(term.above.level, term.rows) for term in organs])
            rows = slice(rates.rows - len(levels), None)
            share = np.minimum(own[rows] / np.maximum(true[rows], 1e-9), 1)
            true[rows] = np.where(true[rows] > 0.8 * levels, levels + share * (true[rows] - levels), true[rows])
        self.draft.match(true)

    def drift_gy(self, field: DoseField) -> float:
        """How much higher the dose on the surface turned out than the optimiser thought."""
        if not self._edge_rows:
            return 0.0
        points_mm, thought = self.draft.rates.points_mm[: self._edge_rows], self.draft.dose[: self._edge_rows]
        return float(np.median(field.at(points_mm) - thought * self.group.unit_gy))

    def rough_dose(self) -> Dose:
        """The dose of the shots as they are now, good enough for another site's background."""
        positions_mm = self.draft.positions_mm.copy()
        weights_gy = opened(self.draft.settings) * self.depth.at(positions_mm) * self.draft.times[:, None]
        return lambda points_mm: self.engine.roughly(positions_mm, weights_gy * self.group.unit_gy, points_mm)

    def pool(self) -> Pool | None:
        return Pool(self.candidates_mm, self.draft.rates) if len(self.candidates_mm) else None

    def take(self, shots: Sequence[Shot]) -> None:
        """Start from these shots."""
        self.draft.start_from(
            np.reshape([shot.position_lps_mm for shot in shots], (-1, 3)).astype(float),
            np.reshape([[SIZES_MM.index(size) for size in shot.sectors_mm] for shot in shots], (-1, 8)).astype(int),
            np.array([max(shot.seconds, MIN_SHOT_SECONDS) for shot in shots]) / self.unit_seconds,
        )

    def shots(self) -> list[Shot]:
        """Positions are rounded to 0.01 mm unless they were given, and times up to a millisecond."""
        draft = self.draft
        if not self.fixed:
            draft.positions_mm = draft.positions_mm.round(2)
        return [
            Shot((x, y, z), tuple(SIZES_MM[setting] for setting in settings), math.ceil(seconds * 1000 - 1e-4) / 1000)
            for (x, y, z), settings, seconds in zip(
                draft.positions_mm.tolist(), draft.settings, (draft.times * self.unit_seconds).tolist(), strict=True
            )
        ]

"""Limits on the number of shots. A count cannot be priced smoothly, so the shots that are missed least are dropped."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.moves.newton import improve_times, losses_cc
from GammaPlanLib.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class ShotLimit:
    most: int
    subproblems: Sequence[Subproblem]
    counts: Callable[[Floats], Mask] | None = None  # which positions count; None: all

    def counted(self, subproblem: Subproblem) -> Mask:
        positions_mm = subproblem.shots.positions_mm
        return self.counts(positions_mm) if self.counts and len(positions_mm) else np.ones(len(positions_mm), bool)

    @property
    def excess(self) -> int:
        return sum(int(self.counted(subproblem).sum()) for subproblem in self.subproblems) - self.most

    def enforce(self, share: float, in_turn: Callable[[Subproblem, Callable[[Subproblem], None]], None]) -> None:
        """Drop this share of the excess, one shot at a time."""
        to_drop = int(share * self.excess)
        losses: dict[Subproblem, Floats] = {}

        def weigh(subproblem: Subproblem) -> None:
            losses[subproblem] = self._losses_cc(subproblem)

        def drop_and_weigh(subproblem: Subproblem) -> None:
            _drop(subproblem, int(losses[subproblem].argmin()))
            weigh(subproblem)

        for subproblem in self.subproblems if to_drop > 0 else ():
            in_turn(subproblem, weigh)
        for _ in range(to_drop):
            in_turn(min(losses, key=lambda subproblem: losses[subproblem].min(initial=np.inf)), drop_and_weigh)

    def _losses_cc(self, subproblem: Subproblem) -> Floats:
        """A lesion's last shot is the last to go, and a small lesion's before a large one's."""
        shots = subproblem.shots
        losses = losses_cc(shots) if len(shots) > 1 else np.full(len(shots), 1e12 * shots.cluster.volume_cc)
        return np.where(self.counted(subproblem), losses, np.inf)


def _drop(subproblem: Subproblem, shot: int) -> None:
    shots = subproblem.shots
    shots.keep(np.arange(len(shots)) != shot)
    improve_times(shots, shots.parameters.newton_steps, shots.parameters.longest_move_mm)
    shots.refresh()

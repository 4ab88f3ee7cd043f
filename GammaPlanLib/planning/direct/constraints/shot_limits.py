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
    counts: Callable[[Floats], Mask]  # which positions count

    def enforce(
        self, share: float, take_turns: Callable[[Sequence[Subproblem], Callable[[Subproblem], None]], None]
    ) -> None:
        """Drop this share of the excess, one shot at a time."""
        count = sum(int(self.counts(one.shots.positions_mm).sum()) for one in self.subproblems)
        to_drop = int(share * (count - self.most))
        losses: dict[Subproblem, Floats] = {}

        def weigh(subproblem: Subproblem) -> None:
            losses[subproblem] = self._losses_cc(subproblem)

        def drop_and_weigh(subproblem: Subproblem) -> None:
            _drop(subproblem, int(losses[subproblem].argmin()))
            weigh(subproblem)

        for subproblem in self.subproblems if to_drop > 0 else ():
            take_turns([subproblem], weigh)
        for _ in range(to_drop):
            take_turns([min(losses, key=lambda one: losses[one].min(initial=np.inf))], drop_and_weigh)

    def _losses_cc(self, subproblem: Subproblem) -> Floats:
        """A lesion's last shot is the last to go, and a small lesion's before a large one's."""
        shots = subproblem.shots
        losses = losses_cc(shots) if len(shots) > 1 else np.full(len(shots), 1e12 * shots.cluster.volume_cc)
        return np.where(self.counts(shots.positions_mm), losses, np.inf)


def _drop(subproblem: Subproblem, shot: int) -> None:
    shots = subproblem.shots
    shots.keep(np.arange(len(shots)) != shot)
    improve_times(shots, shots.parameters.newton_steps, shots.parameters.longest_move_mm)
    shots.refresh()

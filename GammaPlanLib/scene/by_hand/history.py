"""The states that a plan has been in, for undo and redo."""

from dataclasses import dataclass

from GammaPlanLib.physics.shots import Shot

_MOST_STATES = 200


@dataclass(frozen=True)
class State:
    shots: tuple[Shot, ...]
    locked: tuple[Shot, ...]
    low_dose_priority: float
    time_priority: float


class History:
    def __init__(self) -> None:
        self._past: list[State] = []  # the present is its last
        self._undone: list[State] = []

    @property
    def can_undo(self) -> bool:
        return len(self._past) > 1

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def note(self, state: State) -> None:
        if self._past[-1:] != [state]:
            self._past, self._undone = [*self._past[-_MOST_STATES:], state], []

    def undo(self) -> State:
        if self.can_undo:
            self._undone.append(self._past.pop())
        return self._past[-1]

    def redo(self) -> State:
        if self.can_redo:
            self._past.append(self._undone.pop())
        return self._past[-1]

"""Registrations between DICOM frames of reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

_AGREE_MM = 0.1
_HEAD_MM = 200.0


@dataclass(frozen=True, eq=False)
class Registration:
    name: str  # of its file
    source: str  # the two frames' UIDs; empty if the file cannot be read
    target: str
    matrix: Floats | None  # 4 x 4 and rigid, from source to target
    flaw: str = ""  # why there is no matrix, with the remedy
    file: tuple[Path, str] | None = None  # its path and SHA-256


@dataclass(frozen=True, eq=False)
class Move:
    matrix: Floats
    names: tuple[str, ...]

    def points_mm(self, points_mm: Floats) -> Floats:
        return np.asarray(points_mm @ self.matrix[:3, :3].T + self.matrix[:3, 3])

    def grid(self, grid: Grid) -> Grid:
        """The voxels stay as they are, so nothing is resampled."""
        return Grid(grid.shape, self.points_mm(grid.origin_mm), grid.axes_mm @ self.matrix[:3, :3].T)

    def told(self, what: str) -> str:
        degrees = np.degrees(np.arccos(np.clip((np.trace(self.matrix[:3, :3]) - 1) / 2, -1, 1)))
        shift_mm = ", ".join(f"{mm:.1f}" for mm in self.matrix[:3, 3].round(1) + 0.0)
        names = " and ".join(f"'{name}'" for name in self.names)
        return (
            f"The rigid registration {names} was applied to {what}: a turn of {degrees:.1f} degrees and a shift of "
            f"({shift_mm}) mm in LPS, into the structures' frame of reference."
        )


def move_between(source: str, target: str, registrations: Sequence[Registration]) -> Move | None:
    """By the fewest rigid registrations, each taken either way; None if there are none that lead there.

    Refuses where two ways disagree, and where the only way is one that cannot be applied.
    """
    if source == target or not (source and target):
        return None
    if ways := _ways(source, target, [one for one in registrations if one.matrix is not None]):
        moves = [_move(way) for way in ways]
        probes_mm = _HEAD_MM * np.vstack([np.eye(3), -np.eye(3)])
        if any(np.abs(move.points_mm(probes_mm) - moves[0].points_mm(probes_mm)).max() > _AGREE_MM for move in moves):
            names = ", ".join(sorted({f"'{name}'" for move in moves for name in move.names}))
            raise InputError(f"The registrations {names} disagree on how the same two frames lie. Keep one of them.")
        return moves[0]
    on_the_way = [one for way in _ways(source, target, registrations) for one, _ in way if one.flaw]
    if flawed := on_the_way or [one for one in registrations if one.flaw and not one.source]:
        raise InputError(f"The registration '{flawed[0].name}' {flawed[0].flaw}")
    return None


_Way = tuple[tuple[Registration, bool], ...]  # each step, and whether it is taken forwards


def _ways(source: str, target: str, registrations: Sequence[Registration]) -> list[_Way]:
    reached: dict[str, list[_Way]] = {source: [()]}
    while target not in reached:
        further: dict[str, list[_Way]] = {}
        for one in registrations:
            for start, end, forwards in ((one.source, one.target, True), (one.target, one.source, False)):
                if start in reached and end not in reached:
                    further.setdefault(end, []).extend((*way, (one, forwards)) for way in reached[start][:10])
        if not further:
            return []
        reached |= further
    return reached[target]


def _move(way: _Way) -> Move:
    matrix: Floats = np.eye(4)
    for one, forwards in way:
        assert one.matrix is not None
        matrix = (one.matrix if forwards else np.linalg.inv(one.matrix)) @ matrix
    return Move(matrix, tuple(dict.fromkeys(one.name for one, _ in way)))

"""A dose as it was found among a user's files, with an account of those files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.registration import Move
from GammaPlanLib.formats.input_files import by_name


@dataclass(frozen=True, eq=False)
class FoundDose:
    volume: Volume
    warnings: tuple[str, ...]
    files: Mapping[Path, str]  # the SHA-256 of those that hold it, with the one that names it first
    states_gy: bool
    frame: str = ""  # the UID of its own frame of reference
    placed_by: Mapping[Path, str] = field(default_factory=dict)  # likewise, of scenes, transforms and registrations
    scene_move: Move | None = None
    fractions: int | None = None  # by the RTPLAN that it refers to
    plans: Sequence[Path] = ()  # the files of that plan
    passed_over: Mapping[Path, str] = field(default_factory=dict)  # what each is that might belong to it

    @property
    def path(self) -> Path:
        return next(iter(self.files))

    @property
    def checksums(self) -> dict[str, str]:
        """Of every file that was used, by name."""
        return by_name({**self.files, **self.placed_by})

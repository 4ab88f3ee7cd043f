"""Dose profiles as CSV: a column `offset_mm`, and one such as `x_4mm` for each profile."""

import math
import re
from pathlib import Path

import numpy as np

from GammaPlanLib.commissioning.evidence import Profile
from GammaPlanLib.formats.text.csv_table import Rows, numbers_of, read_table
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

_COLUMN = re.compile(r"([xyz])_(4|8|16)mm")
_FORM = "The first column must be offset_mm, and the others have names such as x_4mm, y_8mm or z_16mm."


def read_profiles(path: str | Path) -> list[Profile]:
    return read_table(path, _FORM, _profiles)


def _profiles(names: list[str], rows: Rows) -> list[Profile]:
    """A cell may be empty."""
    columns = [match for name in names[1:] if (match := _COLUMN.fullmatch(name))]
    if names[:1] != ["offset_mm"] or not columns or len({column[0] for column in columns}) != len(names) - 1:
        raise InputError(f"Its columns are {', '.join(names)[:120]!r}. {_FORM} Each may come once.")
    table = np.array([_numbers(row, number, len(names)) for number, row in rows]).reshape(-1, len(names))
    table = table[np.argsort(table[:, 0])]
    return [_profile(column, table[:, 0], values) for column, values in zip(columns, table[:, 1:].T, strict=True)]


def _profile(column: re.Match[str], offsets_mm: Floats, values: Floats) -> Profile:
    offsets_mm, values = offsets_mm[np.isfinite(values)], values[np.isfinite(values)]
    repeated_mm = offsets_mm[1:][np.diff(offsets_mm) == 0]
    if repeated_mm.size:
        raise InputError(
            f"The profile '{column[0]}' has the offset {repeated_mm[0]:g} mm more than once. "
            "Keep one of those lines, or their mean."
        )
    return Profile(int(column[2]), column[1], offsets_mm, values)


def _numbers(row: list[str], line: int, count: int) -> list[float]:
    numbers = numbers_of(row)
    if len(numbers) != count or not math.isfinite(numbers[0]) or any(map(math.isinf, numbers)):
        raise InputError(f"Line {line} must hold an offset and {count - 1} numbers or empty cells. Correct that line.")
    return numbers

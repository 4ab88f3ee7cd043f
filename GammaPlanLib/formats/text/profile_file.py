"""Dose profiles as CSV: a column `offset_mm`, and one such as `x_4mm` for each profile."""

import csv
import json
import math
import re
from pathlib import Path

import numpy as np

from GammaPlanLib.commissioning.evidence import Profile
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

MAX_BYTES = 20_000_000
_COLUMN = re.compile(r"([xyz])_(4|8|16)mm")
_FORM = "The first column must be offset_mm, and the others have names such as x_4mm, y_8mm or z_16mm."


def read_profiles(path: str | Path) -> list[Profile]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError("It is far too large for a table of profiles. Check that it is the right file.")
        return _profiles(data.decode(json.detect_encoding(data), "replace").lstrip("\ufeff").splitlines())
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    except csv.Error:
        raise InputError(f"{path}: It is not a CSV table. {_FORM}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _profiles(lines: list[str]) -> list[Profile]:
    """A spreadsheet that parts cells by semicolons or tabs may write decimal commas. A cell may be empty."""
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    header, *rows = _without_empty_columns(list(csv.reader(lines, delimiter=delimiter))) or [[]]
    names = [name.strip().lower() for name in header]
    columns = [match for name in names[1:] if (match := _COLUMN.fullmatch(name))]
    if names[:1] != ["offset_mm"] or not columns or len({column[0] for column in columns}) != len(names) - 1:
        raise InputError(f"Its columns are {', '.join(names)[:120]!r}. {_FORM} Each may come once.")
    filled = [(number, row) for number, row in enumerate(rows, 2) if "".join(row).strip()]
    table = np.array([_numbers(row, number, len(names)) for number, row in filled]).reshape(-1, len(names))
    table = table[np.argsort(table[:, 0])]
    return [_profile(column, table[:, 0], values) for column, values in zip(columns, table[:, 1:].T, strict=True)]


def _without_empty_columns(rows: list[list[str]]) -> list[list[str]]:
    """A spreadsheet writes a separator for each column that was ever touched."""
    used = {column for row in rows for column, cell in enumerate(row) if cell.strip()}
    empty = set(range(len(rows[0]) if rows else 0)) - used  # a line that is longer than the header stays so
    return [[cell for column, cell in enumerate(row) if column not in empty] for row in rows]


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
    try:
        numbers = [float(cell.replace(",", ".")) if cell.strip() else math.nan for cell in row]
    except ValueError:
        numbers = []
    if len(numbers) != count or not math.isfinite(numbers[0]) or any(map(math.isinf, numbers)):
        raise InputError(f"Line {line} must hold an offset and {count - 1} numbers or empty cells. Correct that line.")
    return numbers

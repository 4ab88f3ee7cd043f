"""Points in the image with their Leksell coordinates, as CSV. The columns are named as in `shots.csv`."""

from pathlib import Path

import numpy as np

from GammaPlanLib.formats.text.csv_table import Rows, numbers_of, read_table
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

COLUMNS = tuple(f"{axis}_{system}_mm" for system in ("lps", "leksell") for axis in "xyz")
_FORM = f"Its first line must name the columns {', '.join(COLUMNS)}."


def read_points(path: str | Path) -> tuple[Floats, Floats]:
    """LPS and Leksell coordinates, a row for each point. Other columns, such as a name, are passed over."""
    table = read_table(path, _FORM, _table)
    return table[:, :3], table[:, 3:]


def _table(names: list[str], rows: Rows) -> Floats:
    if any(names.count(column) != 1 for column in COLUMNS):
        raise InputError(f"Its columns are {', '.join(names)[:120]!r}. {_FORM}")
    table = []
    for line, row in rows:
        numbers = numbers_of([row[names.index(column)] for column in COLUMNS]) if len(row) == len(names) else []
        if not numbers or not np.isfinite(numbers).all():
            raise InputError(f"Line {line} must hold a number for each of the six coordinates. Correct that line.")
        table.append(numbers)
    return np.reshape(table, (-1, len(COLUMNS)))

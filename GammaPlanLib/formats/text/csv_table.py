"""Tables of numbers as spreadsheets write them."""

import csv
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from GammaPlanLib.support.errors import InputError

MAX_BYTES = 20_000_000
Parsed = TypeVar("Parsed")
Rows = list[tuple[int, list[str]]]  # each with the number of its line


def read_table(path: str | Path, form: str, parse: Callable[[list[str], Rows], Parsed]) -> Parsed:
    """`parse` gets the columns' names in lower case, and the rows that are not empty. `form` says what is wanted."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError("It is far too large for such a table. Check that it is the right file.")
        lines = data.decode(json.detect_encoding(data), "replace").lstrip("\ufeff").splitlines()
        delimiter = max(",;\t", key="".join(lines[:1]).count)
        header, *rows = _without_empty_columns(list(csv.reader(lines, delimiter=delimiter))) or [[]]
        filled = [(line, row) for line, row in enumerate(rows, 2) if "".join(row).strip()]
        return parse([name.strip().lower() for name in header], filled)
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    except csv.Error:
        raise InputError(f"{path}: It is not a CSV table. {form}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _without_empty_columns(rows: list[list[str]]) -> list[list[str]]:
    """A spreadsheet writes a separator for each column that was ever touched."""
    used = {column for row in rows for column, cell in enumerate(row) if cell.strip()}
    empty = set(range(len(rows[0]) if rows else 0)) - used  # a line that is longer than the header stays so
    return [[cell for column, cell in enumerate(row) if column not in empty] for row in rows]


def numbers_of(cells: list[str]) -> list[float]:
    """NaN for an empty cell, and no numbers at all if a cell holds text. Decimal commas are read too."""
    try:
        return [float(cell.replace(",", ".")) if cell.strip() else math.nan for cell in cells]
    except ValueError:
        return []

"""JSON as people save and edit it: any of Notepad's encodings in, and a message for every slip."""

import json
import re
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from GammaPlanLib.support.errors import InputError

Parsed = TypeVar("Parsed")

MAX_JSON_BYTES = 20_000_000
# What Notepad calls ANSI is the code page of the computer that saved the file, and the file does not say which.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874")
CODE_PAGES_OF_ASIA = ("gbk", "cp932", "cp949", "cp950")
_NOT_WESTERN = r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]|[ƒ\ufffd]"  # what other encodings look like when read as cp1252


def read_json(path: str | Path, parse: Callable[[Any], Parsed], names: Collection[str] = ()) -> Parsed:
    """What `parse` makes of a file. `names`, which the file may mention, reveal a legacy code page."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_JSON_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    try:
        if len(data) > MAX_JSON_BYTES:
            raise InputError("It is far too large for a settings file. Check that it is the right file.")
        return parse(_loaded(_decoded(data, names)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_json(path: Path) -> bool:
    """Whether a file is meant as JSON, going by its name or its first character."""
    try:
        with path.open("rb") as file:
            head = file.read(64)
    except OSError:
        head = b""
    first = head.decode(json.detect_encoding(head), "ignore").lstrip()[:1]
    return path.suffix.lower() == ".json" or first == "{"


def json_text(value: Any) -> str:
    """Indented, but with a short list or a table's row on one line, so that a person can edit it."""
    return _written(value, "") + "\n"


def _written(value: Any, indent: str) -> str:
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if not isinstance(value, dict | list | tuple) or (indent and len(line) <= 200 and "{" not in line[1:]):
        return line
    inner = indent + "  "
    if isinstance(value, dict):
        rows = [f"{inner}{_written(key, inner)}: {_written(item, inner)}" for key, item in value.items()]
    else:
        rows = [inner + _written(item, inner) for item in value]
    return f"{line[0]}\n" + ",\n".join(rows) + f"\n{indent}{line[-1]}" if rows else line


def _decoded(data: bytes, names: Collection[str]) -> str:
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeError:
        if encoding != "utf-8" or b"\0" in data:
            raise InputError("It is not readable text. Check that it is the right file; save it as UTF-8.") from None
    local = ("mbcs",) if sys.platform == "win32" else ()
    readings = [data.decode(page, "replace") for page in (*local, *CODE_PAGES, *CODE_PAGES_OF_ASIA)]
    foreign = [name.strip().casefold() for name in names if not name.isascii()]
    fits = [sum(name in text.casefold() for name in foreign) for text in readings]
    if not (any(fits) or local) and re.search(_NOT_WESTERN, readings[0]):
        raise InputError("It is not UTF-8, and its code page cannot be told from its text. Save it as UTF-8.")
    return readings[fits.index(max(fits))]


def _loaded(text: str) -> Any:
    if not text.strip():
        raise InputError("The file is empty. Check that it is the right file, and that it was saved.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"It is not valid JSON at line {error.lineno}, column {error.colno}: {_slip(error)}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(
            "It is nested too deeply or holds an endless number. Check that it is the right file."
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"The key '{key}' is given twice in one place. Keep one of them.")
        fields[key] = value
    return fields


def _slip(error: json.JSONDecodeError) -> str:
    """The likely cause and its remedy. Python's own words change with its version, and name no remedy."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
    if not after or (error.msg.startswith("Unterminated") and "\n" not in after):
        return "the file ends too early. Close every quotation mark, bracket and brace."
    if re.match(r",\s*[\]}]", after) or (before.endswith(",") and after[0] in "]}"):
        return "a comma follows the last item. Remove that comma."
    if re.search(r"\d,$", before) and after[0].isdigit():
        return "a number has a decimal comma. Write it with a point, as in 12.5."
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments. Remove the comment."
    if after[0] in "'“”„‘’«»":
        return 'text must stand in plain double quotation marks. Write "text".'
    if after[0].isspace() or not after[0].isprintable() or error.doc[error.pos].isspace():
        return f"there is an invisible character (U+{ord(error.doc[error.pos]):04X}). Type that part of the line again."
    if error.msg.startswith("Extra data"):
        return "something follows the closing brace. Remove it."
    return f"{error.msg.removesuffix(' at').lower()}, before '{after.splitlines()[0][:30]}'. Correct that line."

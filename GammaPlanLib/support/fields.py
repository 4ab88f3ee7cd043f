"""Checked values, of a JSON object or of a class. Every refusal names the key, the value and what is wanted."""

import difflib
import json
import numbers
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import Any, TypeGuard

from GammaPlanLib.support.errors import InputError

_CHECKING = ContextVar("checking", default=True)


@dataclass(frozen=True)
class Range:
    """The values that make sense, with a word on the usual mistake."""

    low: float
    high: float
    unit: str = ""
    hint: str = ""
    whole: bool = False

    def holds(self, value: Any) -> bool:
        is_number: bool = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return is_number and self.low <= value <= self.high and (not self.whole or value == int(value))

    def __str__(self) -> str:
        return f"a {'whole ' * self.whole}number from {self.low:g} to {self.high:g} {self.unit}".rstrip()


class Fields:
    """One JSON object. A key whose value is null counts as left out."""

    def __init__(self, value: Any, where: str, keys: Collection[str] | None) -> None:
        if not isinstance(value, Mapping):
            raise InputError(f'{_capital(where)} is {_shown(value)}. Write it as an object: {{"key": value, ...}}.')
        self.where, self.values = where, {key: _unboxed(item) for key, item in value.items()}
        for key in value:
            if keys is not None and key not in keys:
                raise InputError(f"{_capital(where)} has the unknown key '{key}'. {suggestion(str(key), keys)}")

    def has(self, key: str) -> bool:
        return self.values.get(key) is not None

    def refusal(self, key: str, wanted: str) -> InputError:
        if self.has(key):
            state = f"is {_shown(self.values[key])}"
        else:
            state = "is not filled in" if key in self.values else "is missing"
        return InputError(f"'{key}' of {self.where} {state}. It must be {wanted}.")

    def number(self, key: str, allowed: Range, default: float | None = None) -> float:
        value = self.values[key] if self.has(key) else default
        if value is not None and allowed.holds(value):
            return float(value)
        if isinstance(value, str):
            point = "" if allowed.whole else ", and with a decimal point"
            raise self.refusal(key, f"{allowed}, without quotation marks or a unit{point}")
        raise self.refusal(key, f"{allowed}; {allowed.hint}" if allowed.hint and value else str(allowed))

    def optional_number(self, key: str, allowed: Range) -> float | None:
        return self.number(key, allowed) if self.has(key) else None

    def numbers(self, key: str, allowed: Range, count: int | None = None) -> tuple[float, ...]:
        row = self.values.get(key)
        if not (is_list(row) and len(row) > 0 and count in (None, len(row)) and all(map(allowed.holds, row))):
            raise self.refusal(key, f"a list of {count or 'one or more'} items, each {allowed}")
        return tuple(float(value) for value in row)

    def text(self, key: str) -> str:
        value = self.values.get(key)
        if not _is_text(value):
            raise self.refusal(key, "a name in quotation marks")
        return value

    def optional_text(self, key: str) -> str | None:
        return self.text(key) if self.has(key) else None

    def texts(self, key: str, example: str, *, needed: bool = False) -> tuple[str, ...]:
        texts = self.values[key] if self.has(key) else []
        if not (is_list(texts) and all(map(_is_text, texts)) and (len(texts) or not needed)):
            raise self.refusal(key, f"a list of {'one or more ' * needed}texts in quotation marks, as in {example}")
        return tuple(texts)

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """One of the choices, whatever its case; the first if none is given."""
        value = str(self.values[key]).strip().lower() if self.has(key) else choices[0]
        if value not in choices:
            raise self.refusal(key, " or ".join(f'"{choice}"' for choice in choices))
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        value = self.values[key] if self.has(key) else default
        if not isinstance(value, bool):
            raise self.refusal(key, "true or false, without quotation marks")
        return value

    def instances(self, key: str, kind: type) -> tuple[Any, ...]:
        items = self.values[key] if self.has(key) else ()
        if not (is_list(items) and all(isinstance(item, kind) for item in items)):
            raise self.refusal(key, f"a tuple of {kind.__name__}; a tuple of one needs a comma after it")
        return tuple(items)

    def optional_date(self, key: str) -> date | None:
        if not self.has(key):
            return None
        value = self.values[key]
        text = str(value.date() if isinstance(value, datetime) else value).strip()
        try:
            if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
                return date.fromisoformat(text)
        except ValueError:
            pass
        raise self.refusal(key, 'a date written year-month-day, as in "2025-03-14"')

    def items(self, key: str, *, needed: bool = False) -> Sequence[Any]:
        value = self.values[key] if self.has(key) else []
        if not is_list(value) or (needed and not len(value)):
            raise self.refusal(key, f"a list of {'one or more ' * needed}objects: [{{...}}, {{...}}]")
        return list(value)


@contextmanager
def unchecked() -> Iterator[None]:
    """Within this, a protocol and its parts take any values, as one that is being edited must."""
    token = _CHECKING.set(False)
    try:
        yield
    finally:
        _CHECKING.reset(token)


def is_checking() -> bool:
    return _CHECKING.get()


def settle(instance: Any, checked: Mapping[str, Any]) -> None:
    """Put checked values into a frozen dataclass that is being made. None stands for a field's default."""
    for field in fields(instance):
        if field.name in checked:
            value = checked[field.name]
            object.__setattr__(instance, field.name, field.default if value is None else value)


def suggestion(word: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(word.strip().lower(), known, n=1, cutoff=0.5)
    return (f"Did you mean '{near[0]}'? " if near else "") + f"The keys are: {', '.join(known)}."


def is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _unboxed(value: Any) -> Any:
    """The plain value of a numpy scalar."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _is_text(value: Any) -> TypeGuard[str]:
    return isinstance(value, str) and bool(value.strip()) and not re.search("[\ud800-\udfff]", value)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=_plain)
    return text if len(text) <= 60 else text[:57] + "..."


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)

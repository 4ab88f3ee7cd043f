"""Settings as the text that the user types, and figures as the text that the user reads."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

from GammaPlanLib.case.protocol import DoseToVolume
from GammaPlanLib.support.errors import InputError


@dataclass(frozen=True)
class Kind:
    """`read` raises ValueError; `wanted` completes "Enter ..."."""

    wanted: str
    read: Callable[[str], Any]
    write: Callable[[Any], str]

    def value_of(self, text: str, label: str) -> Any:
        try:
            return self.read(text.strip())
        except ValueError:
            raise InputError(f"{label}: '{text}' cannot be read. Enter {self.wanted}.") from None

    def or_blank(self, blank: Any = None) -> "Kind":
        return Kind(
            f"{self.wanted}, or nothing",
            lambda text: self.read(text) if text else blank,
            lambda value: "" if value == blank else self.write(value),
        )


def _number(text: str) -> float:
    if not re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", text):  # not "1_0", "nan" or "12,5"
        raise ValueError(text)
    return float(text)


def _whole(text: str) -> int:
    if not (number := _number(text)).is_integer():
        raise ValueError(text)
    return int(number)


def _parts(text: str) -> list[str]:
    return [part for part in text.split(";") if part.strip()]


def _pairs(text: str) -> list[tuple[str, str]]:
    pairs = [part.rpartition(":") for part in _parts(text)]
    if not all(key.strip() for key, _, _ in pairs):
        raise ValueError(text)
    return [(key.strip(), value) for key, _, value in pairs]


NUMBER = Kind("a number with a decimal point, such as 12.5", _number, lambda value: f"{value:.10g}")
ROUNDED = Kind(NUMBER.wanted, _number, lambda value: f"{value:.2f}")
WHOLE = Kind("a whole number", _whole, str)
DATE = Kind("a date such as 2026-03-31", date.fromisoformat, date.isoformat).or_blank()
DOSES_TO_VOLUMES = Kind(
    "a volume in cc and a dose in Gy for each limit, such as 0.5: 10; 1.2: 8",
    lambda text: tuple(DoseToVolume(_number(cc), _number(gy)) for cc, gy in _pairs(text)),
    lambda limits: "; ".join(f"{limit.volume_cc:.10g}: {limit.max_gy:.10g}" for limit in limits),
)
COUNTS = Kind(
    "a region or a kind of region and a number for each, such as OT: 2; Ring: 6",
    lambda text: tuple({name: _whole(count) for name, count in _pairs(text)}.items()),
    lambda counts: "; ".join(f"{name}: {count}" for name, count in counts),
)
DOSES = Kind(
    "doses in Gy with semicolons between them, such as 10; 12; 20",
    lambda text: tuple(map(_number, _parts(text))),
    lambda doses_gy: "; ".join(f"{gy:.10g}" for gy in doses_gy),
)
SIZES = Kind(
    "sizes in mm with semicolons between them, such as 4; 8",
    lambda text: tuple(map(_whole, _parts(text))) or None,
    lambda sizes_mm: "; ".join(map(str, sizes_mm or ())),
)
DAYS = Kind("days with semicolons between them, such as 1; 3, or nothing", SIZES.read, SIZES.write)
TEXT = Kind("some text", str, str)


def figure(value: float | None, decimals: int = 1) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.{decimals}f}"

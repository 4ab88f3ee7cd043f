"""How the file of one target's fine grid is named, and how it says that it is only a part of the dose."""

import re
from collections.abc import Sequence
from pathlib import Path

from GammaPlanLib.support.about import NAME

FOLDER = "targets"
PART_OF_DOSE = "PART OF THE DOSE"  # starts an RTDOSE's comment and its series' description
PART_NOTE = "DosePart"  # the key of an NRRD header that names the target
_RESERVED_ON_WINDOWS = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]", re.IGNORECASE)
_HEAD_BYTES = 4096
_LONGEST_NAME = 50  # letters; each may take four of the 255 bytes that a file's name has


def file_names(targets: Sequence[str]) -> list[str]:
    """Without an ending. No two are the same, even where upper and lower case are not told apart."""
    plain = [re.sub(r"[^\w-]", "_", target)[:_LONGEST_NAME] for target in targets]
    names: list[str] = []
    taken: set[str] = set()
    wanted = {name.casefold() for name in plain}
    for name in plain:
        if name.casefold() in taken or _RESERVED_ON_WINDOWS.fullmatch(name):
            name = _numbered(name, taken | wanted)
        names.append(name)
        taken.add(name.casefold())
    return names


def is_part(path: Path) -> bool:
    """Whether a file is one target's grid, as this program writes it."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    is_marked = f"\n{PART_NOTE}:=".encode() in head or PART_OF_DOSE.encode() in head
    return is_marked and NAME.encode() in head


def _numbered(name: str, taken: set[str]) -> str:
    number = 2
    while f"{name}_{number}".casefold() in taken:
        number += 1
    return f"{name}_{number}"

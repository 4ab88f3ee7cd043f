"""The names in a zip. Unless they are marked as UTF-8, they are in the code page of the computer that packed them."""

import re
from contextlib import suppress
from pathlib import Path
from zipfile import ZipInfo

_UTF_8_NAME = 0x800
_CJK = "\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e"  # punctuation, kana, ideographs and wide letters
# Each code page, in the order in which they are tried, and the characters past ASCII that names in it usually have.
_CODE_PAGES = {"cp850": "À-ÖØ-öø-ÿ°", "shift-jis": _CJK, "gbk": _CJK}
_GARBLED = re.compile(r"[À-ÿ]([À-ÿ]{2}|[]@^`{|}~])")  # as two-byte characters look in a Western code page
_ZIP_STANDARD = "cp437"


def member_names(members: list[ZipInfo], archive: Path) -> tuple[dict[ZipInfo, str], tuple[str, ...]]:
    """The name of each member, and a warning if the code page had to be guessed."""
    names, undecoded = {}, {}
    for member in members:
        names[member] = member.orig_filename.partition("\0")[0]  # in `filename`, Windows has turned each byte 0x5C
        if not member.flag_bits & _UTF_8_NAME:
            stored = names[member].encode(_ZIP_STANDARD)
            try:
                names[member] = stored.decode("utf-8")  # macOS and Linux write it without saying so
            except UnicodeError:
                undecoded[member] = stored
    if not undecoded:
        return names, ()
    code_page = _code_page_of(b"/".join(undecoded.values()))
    names |= {member: stored.decode(code_page) for member, stored in undecoded.items()}
    warning = f"The names in '{archive.name}' are not UTF-8. They were read in the code page {code_page}; check them."
    return names, (warning,)


def _code_page_of(stored: bytes) -> str:
    for code_page, usual in _CODE_PAGES.items():
        with suppress(UnicodeError):
            text = stored.decode(code_page)
            if re.fullmatch(f"[ -~{usual}]*", text) and not _GARBLED.search(text):
                return code_page
    return _ZIP_STANDARD

"""What a structure probably is, going by its name alone."""

import re
from typing import Literal

Role = Literal["ptv", "gtv", "organ", "outline"]

_OUTLINES = ("skull", "external", "body", "outline", "skin", "head", "patient", "outer contour", "head outline")
_HELPERS = r"\b(ring|shell|opti|minus|sub|isodose|dose|couch|prv|ot|cv|br)\b| t'$|\S\s+-\s*[pgc]tv|brain\s*-\s*[pgc]tv"
_PLANNING_TARGETS = r"\b(ptv\w*|tv|target|ziel)\b"
_TUMOURS = r"\b(gtv\w*|ctv\w*|tumou?r|lesion|mets?|metastas[ie]s|schwannoma|meningioma|adenoma|avm|nidus|cavity)\b"
_ORGANS = (
    r"\b(brain ?stem|hirnstamm|chiasma?|optic\w*|cochlea\w*|eyes?|lens|retina|hippocamp\w*|pituitary|hypophys\w*"
    r"|(spinal ?)?cord|medulla|pons|nerves?|modiolus|vestibule|oar)\b"
)


def guess_role(name: str) -> Role | None:
    """Only a first guess, for the user to check. None for a name that says nothing sure."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()
    if words in _OUTLINES or words.removesuffix(" contour") in _OUTLINES:
        return "outline"
    if re.search(_HELPERS, name.casefold().replace("_", " ")):
        return None
    patterns: tuple[tuple[str, Role], ...] = ((_PLANNING_TARGETS, "ptv"), (_TUMOURS, "gtv"), (_ORGANS, "organ"))
    return next((role for pattern, role in patterns if re.search(pattern, words)), None)

"""The names of a label map's labels, where a NIfTI header extension holds them."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress

from GammaPlanLib.formats.images.raster import Label, colour_in, header_text


def labels_in(extensions: Iterable[bytes]) -> dict[int, Label]:
    """A label table in XML, as TotalSegmentator and Connectome Workbench write it; or JSON that pairs the two."""
    labels: dict[int, Label] = {}
    for extension in extensions:
        text = header_text(extension).strip("\0 \t\r\n")
        labels |= _of_xml(text) if text.startswith("<") else _of_json(text)
    return {value: label for value, label in labels.items() if label.name}


def _of_xml(text: str) -> dict[int, Label]:
    from xml.etree import ElementTree

    labels = {}
    with suppress(ElementTree.ParseError, ValueError):  # the labels then keep their numbers for names
        for label in ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text)).iter("Label"):
            colour = colour_in(" ".join(label.get(part, "") for part in ("Red", "Green", "Blue")))
            labels[int(label.get("Key") or label.get("Index") or "")] = Label((label.text or "").strip(), colour)
    return labels


def _of_json(text: str) -> dict[int, Label]:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    whole = table
    table = next((table[key] for key in ("labels", "label_map") if isinstance(table, dict) and key in table), table)
    if not isinstance(table, dict):
        return {}
    if all(re.fullmatch(r"[0-9]{1,10}", key) and isinstance(name, str) for key, name in table.items()):
        return {int(key): Label(name.strip()) for key, name in table.items()}
    if table is not whole and all(type(value) is int for value in table.values()):  # as nnU-Net has it
        return {value: Label(name.strip()) for name, value in table.items()}
    return {}

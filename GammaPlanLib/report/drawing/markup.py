"""HTML and SVG from parts. Text is escaped unless it is marked as `Html`, so a user's names stay text."""

import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Union

from GammaPlanLib.support.about import DISCLAIMER, NAME, VERSION

UNKNOWN = "–"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")
_VOID_TAGS = ("meta", "br")
_NO_NETWORK_NO_SCRIPT = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Finished markup."""


Content = Union[str, None, Iterable["Content"]]  # noqa: UP007  `|` cannot take a quoted name


def join(*content: Content) -> Html:
    return Html("".join(map(_markup, content)))


def tag(name: str, /, *content: Content, **attributes: str | float | None) -> Html:
    """`stroke_width=2` becomes `stroke-width="2"`, and `class_` becomes `class`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(value if isinstance(value, str) else f"{value:.6g}")}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{pairs}>" if name in _VOID_TAGS else f"<{name}{pairs}>{join(*content)}</{name}>")


def section(anchor: str, title: str, *content: Content) -> Html:
    """Nothing at all if there is no content."""
    body = join(*content)
    return tag("section", tag("h2", title), body, id=anchor) if body else Html()


def note(*content: Content) -> Html:
    return tag("p", *content, class_="note")


def heading(title: str, unit: str) -> Html:
    """A column's title with its unit below it."""
    return join(title, tag("small", unit))


def table(header: Sequence[Content], rows: Iterable[Sequence[Content]], align: str) -> Html:
    """`align` has a letter for each column: `l` for text and `r` for numbers. The last letter serves the rest."""
    return grouped_table(header, [(None, rows)], align)


def grouped_table(
    header: Sequence[Content], groups: Iterable[tuple[Content, Iterable[Sequence[Content]]]], align: str
) -> Html:
    """Each group of rows has a title across the table."""

    def line(cell_tag: str, cells: Sequence[Content]) -> Html:
        sides = align.ljust(len(cells), align[-1])
        pairs = zip(cells, sides, strict=False)
        return tag("tr", (tag(cell_tag, cell, class_="l" if side == "l" else None) for cell, side in pairs))

    def body(title: Content, rows: Iterable[Sequence[Content]]) -> Html:
        title_row = tag("tr", tag("th", title, colspan=len(header)), class_="group") if title else None
        return tag("tbody", title_row, (line("td", row) for row in rows))

    bodies = (body(title, rows) for title, rows in groups)
    return tag("div", tag("table", tag("thead", line("th", header)), bodies), class_="table")


def facts(pairs: Iterable[tuple[str, Content]], look: str = "facts") -> Html:
    return tag("dl", (tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs if value), class_=look)


def number(value: float | None, decimals: int = 1) -> str:
    return UNKNOWN if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"


def signed(change: float) -> str:
    return f"{round(change, 2) + 0.0:+.2f}"


def runs(numbers: Sequence[int], dash: str = "–") -> str:
    """Ascending numbers, such as days: "1-3, 5"."""
    firsts = [n for n in numbers if n - 1 not in numbers]
    lasts = [n for n in numbers if n + 1 not in numbers]
    return ", ".join(f"{a}{dash}{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))


def day_names(days: Sequence[int]) -> str:
    return f"{'Day' if len(days) == 1 else 'Days'} {runs(days)}"


def cubic_centimetres(volume_cc: float) -> str:
    """A small volume gets another digit."""
    return number(volume_cc, 3 if 0 < volume_cc < 0.1 else 2)


def minutes(time_min: float) -> str:
    """Times lie on steps of 0.01 min, so a sum often ends in 5. The order of adding must not decide its rounding."""
    return number(time_min + 1e-6, 1)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def style_sheet() -> str:
    return Path(__file__).with_name("style.css").read_text(encoding="utf-8")


def document(title: str, subtitle: Content, *content: Content) -> str:
    """A whole page that needs no other file."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NO_NETWORK_NO_SCRIPT),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{NAME}: {title}"),
        tag("style", Html(style_sheet())),
    )
    header = tag(
        "header",
        tag("h1", title, tag("small", f"{NAME} {VERSION}")),
        tag("p", subtitle),
        tag("p", DISCLAIMER, class_="disclaimer"),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', header, tag('main', *content)), lang='en')}\n"


def _markup(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else _escaped(content)
    return "" if content is None else "".join(map(_markup, content))


def _escaped(text: str) -> str:
    return html.escape(_UNPRINTABLE.sub("\ufffd", text), quote=False).replace('"', "&quot;")

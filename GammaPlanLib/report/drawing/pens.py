"""How lines are told apart: by colour, and by dashes for a print in grey."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from GammaPlanLib.report.drawing.markup import Content, Html, tag

TARGET_COLOURS = ("#d62728", "#e08a00", "#c2399b", "#3d2f28")
ORGAN_COLOURS = ("#6f4bd8", "#008f9c", "#5d8a00", "#1f5fbf", "#a0642b", "#555f6b")
DASHES = ("", "9 3", "2 2.5", "9 3 2 3")
GREY = "#7d8791"
INK = "#1c2530"


@dataclass(frozen=True)
class Pen:
    colour: str
    dashes: str = ""
    width: float = 1.8
    fill_opacity: float = 0.0

    def path(self, outline: str, title: str = "") -> Html:
        """The title shows under the mouse."""
        return tag(
            "path",
            tag("title", title) if title else None,
            d=outline,
            stroke=self.colour,
            stroke_width=self.width,
            stroke_dasharray=self.dashes or None,
            fill=self.colour if self.fill_opacity else "none",
            fill_opacity=self.fill_opacity or None,
        )

    def on_image(self) -> "Pen":
        """Lighter and bolder, to stand out from a grey image."""
        parts = (round(0.7 * part + 0.3 * 255) for part in bytes.fromhex(self.colour[1:]))
        return replace(self, colour=f"#{bytes(parts).hex()}", width=max(self.width, 1.2))

    def swatch(self) -> Html:
        outline = "M5 2h20v8h-20z" if self.fill_opacity else "M0 6h30"
        return tag("svg", self.path(outline), viewBox="0 0 30 12", aria_hidden="true")


def nth_pen(number: int, colours: tuple[str, ...] = ORGAN_COLOURS) -> Pen:
    return Pen(colours[number % len(colours)], DASHES[number % len(DASHES)])


def legend(entries: Iterable[tuple[Pen | Html, Content]]) -> Html:
    items = (tag("li", key.swatch() if isinstance(key, Pen) else key, tag("span", name)) for key, name in entries)
    return tag("ul", items, class_="legend")

"""A page as a tree. The parser is strict, so a tag that is left open fails the test."""

import re
from xml.etree import ElementTree

import numpy as np

from GammaPlanLib.report.drawing.view import SIDE


def parsed(html):
    closed = re.sub(r"<(meta|br)\b([^>]*)>", r"<\1\2/>", html.removeprefix("<!DOCTYPE html>\n"))
    return ElementTree.fromstring(re.sub(r"<style>.*?</style>", "", closed, flags=re.DOTALL))


def text(element):
    return "".join(element.itertext())


def rows(element):
    return [[text(cell) for cell in row] for row in element.findall(".//tbody/tr[td]")]


def part(page, anchor):
    return page.find(f".//section[@id='{anchor}']")


def columns(section, row=0):
    """A row of a section's first table, by the titles of its columns."""
    return dict(zip([cell.text for cell in section.find(".//thead/tr")], rows(section)[row], strict=True))


def drawn_mm(view, title):
    """A titled outline, in millimetres right of and below the view's centre, by the view's own scale bar."""
    bar = float(re.search(r"h([\d.]+)", view.find("path[@class='scale']").get("d"))[1])
    bar_mm = float(view.findall("text")[-1].text.removesuffix(" mm"))
    outline = next(path for path in view.findall("path") if path.findtext("title") == title).get("d")
    lines = [np.array(re.findall(r"-?[\d.]+", line), float).reshape(-1, 2) for line in outline.split("M")[1:]]
    return (np.vstack([line.cumsum(axis=0) for line in lines]) - SIDE / 2) * bar_mm / bar

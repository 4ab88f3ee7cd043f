"""A page as a tree. The parser is strict, so a tag that is left open fails the test."""

import re
from xml.etree import ElementTree


def parsed(html):
    closed = re.sub(r"<(meta|br)\b([^>]*)>", r"<\1\2/>", html.removeprefix("<!DOCTYPE html>\n"))
    return ElementTree.fromstring(re.sub(r"<style>.*?</style>", "", closed, flags=re.DOTALL))


def text(element):
    return "".join(element.itertext())


def rows(element):
    return [[text(cell) for cell in row] for row in element.findall(".//tbody/tr")]


def part(page, anchor):
    return page.find(f".//section[@id='{anchor}']")


def columns(section, row=0):
    """A row of a section's first table, by the titles of its columns."""
    return dict(zip([cell.text for cell in section.find(".//thead/tr")], rows(section)[row], strict=True))

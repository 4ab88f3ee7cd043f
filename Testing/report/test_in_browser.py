"""The report in headless Chromium, on screen and as PDF."""

import html
import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.report.pages.page import report_html
from Testing.report.browser import CHROMIUM, chromium
from Testing.report.cases import a_cone, a_dose, a_result, twelve_metastases, with_missed

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
LONG_NAME = "<img src=x> " + "Long_name_" * 6
MEASURE = """<script>
const wider = [...document.querySelectorAll("html, .table, figure")].filter(e => e.scrollWidth > e.clientWidth + 1);
const unseen = [...document.querySelectorAll("svg path")].filter(path => !path.getTotalLength());
document.title = JSON.stringify([...wider, ...unseen].map(element => element.outerHTML.slice(0, 200)));
</script>"""


@pytest.fixture(scope="module")
def a_full_page():
    result = a_result(LONG_NAME, style="radiosurgery", image_to_leksell=image_to_leksell(np.eye(4)))
    structure_set = replace(result.case.structure_set, image=a_dose(a_cone))
    result = replace(result, case=replace(result.case, structure_set=structure_set))
    return report_html(result, compared=result)


def test_on_screen_nothing_is_blocked_cut_off_or_empty(a_full_page, tmp_path):
    page, picture = tmp_path / "report.html", tmp_path / "report.png"
    page.write_text(
        a_full_page.replace("default-src 'none'", "default-src 'none'; script-src 'unsafe-inline'") + MEASURE, "utf-8"
    )
    dom, log = chromium(
        page, "--dump-dom", "--enable-logging=stderr", "--window-size=900,3600", f"--screenshot={picture}"
    )
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1])) == []
    assert "CONSOLE" not in log
    assert "<img" not in re.sub('"[^"]*"', "", dom)
    pixels = np.asarray(Image.open(picture).convert("RGB"), int)
    assert (np.abs(pixels[:400] - (0xB3, 0x26, 0x1E)).max(axis=2) < 8).mean() > 0.05  # the banner of a missed goal


def printed(page_html, folder):
    """The text of each page, on Letter paper."""
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on the PATH")
    page, pdf = folder / "report.html", folder / "report.pdf"
    page.write_text(page_html, "utf-8")
    chromium(page, f"--print-to-pdf={pdf}", "--no-pdf-header-footer")
    done = subprocess.run(["pdftotext", "-layout", pdf, "-"], capture_output=True, encoding="utf-8", check=True)
    return done.stdout.split("\f")[:-1]


def test_in_print_the_verdict_leads_and_every_page_has_the_disclaimer(a_full_page, tmp_path):
    pages = printed(a_full_page, tmp_path)
    assert "MISSED" in pages[0]
    assert "Reviewed by" in pages[0]
    assert 3 <= len(pages) <= 9
    assert all("not a medical device" in text for text in pages)
    assert all(last_column in "".join(pages) for last_column in ("V12", "250.00", "ab" * 32))


def test_the_first_page_holds_twelve_lesions_with_pictures_and_the_reviewers_lines(tmp_path):
    result = with_missed(twelve_metastases(), lambda goal: goal.is_default and goal.target == "Metastasis 7")
    result = replace(result, conflicts=("A conflict that fills a line. " * 4,))
    first = printed(report_html(result), tmp_path)[0]
    wanted = ("MISSED", "Brainstem", "12. Metastasis 12", "V12 in the head", "Dose, Gy", "Reviewed by", "checksum")
    assert [words for words in wanted if words not in first] == []

"""The manual's picture of the first printed page of two demos: python -m Testing.report.picture"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

from GammaPlanLib import api
from GammaPlanLib.report.pages.page import report_html
from Testing.report.browser import CHROMIUM, chromium
from Testing.support import ROOT

PICTURE = ROOT / "docs" / "images" / "report.png"
DEMOS = ("pituitary", "metastases")
GAP = 16  # pixels


def first_page(demo):
    result = api.plan_case(api.demo_case(demo))
    with tempfile.TemporaryDirectory() as folder:
        page, pdf = Path(folder, "report.html"), Path(folder, "report.pdf")
        page.write_text(report_html(result), encoding="utf-8")
        chromium(page, f"--print-to-pdf={pdf}", "--no-pdf-header-footer")
        subprocess.run(["pdftoppm", "-png", "-r", "110", "-singlefile", pdf, Path(folder, "page")], check=True)
        with Image.open(Path(folder, "page.png")) as picture:
            return ImageOps.expand(picture.convert("RGB"), 1, "#b9c1c9")


def main():
    if CHROMIUM is None or not shutil.which("pdftoppm"):
        raise SystemExit("The picture needs Chromium and pdftoppm on the PATH.")
    pages = [first_page(demo) for demo in DEMOS]
    width, height = pages[0].size
    sheet = Image.new("RGB", (len(pages) * (width + GAP) - GAP, height), "white")
    for number, page in enumerate(pages):
        sheet.paste(page, (number * (width + GAP), 0))
    sheet.save(PICTURE, optimize=True)
    print(PICTURE)


if __name__ == "__main__":
    main()

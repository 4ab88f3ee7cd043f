"""The README's picture of the demo's report: python -m Testing.report.picture"""

import tempfile
from pathlib import Path

from PIL import Image

from GammaPlanLib.case.demo import demo_protocol, demo_structures
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.report.page import report_html
from Testing.report.browser import CHROMIUM, chromium
from Testing.support import ROOT

PICTURE = ROOT / "docs" / "images" / "report.png"
# An excerpt in two columns: the verdict and the DVH, then the isodoses and the regions.
EXCERPT = """<style>
html { background: #fff }
body { max-width: none; padding: 22px 28px; columns: 2; column-gap: 44px; column-rule: 1px solid #dfe4e9 }
section:not(#verdict, #dvh, #slices, #regions), #slices figure:first-of-type { display: none }
#slices { break-before: column }
#slices h2 { margin-top: 0 }
</style>"""


def main():
    if CHROMIUM is None:
        raise SystemExit("The picture needs Chromium on the PATH.")
    result = plan_case(build_case(demo_structures(), demo_protocol()))
    with tempfile.TemporaryDirectory() as folder:
        page, screen = Path(folder, "report.html"), Path(folder, "screen.png")
        page.write_text(report_html(result).replace("</head>", EXCERPT + "</head>"), encoding="utf-8")
        chromium(page, "--window-size=1640,1300", "--hide-scrollbars", f"--screenshot={screen}")
        with Image.open(screen) as picture:
            bottom = picture.convert("L").point(lambda grey: grey < 200).getbbox()[3]
            picture.convert("RGB").crop((0, 0, picture.width, bottom + 22)).save(PICTURE, optimize=True)
    print(PICTURE)


if __name__ == "__main__":
    main()

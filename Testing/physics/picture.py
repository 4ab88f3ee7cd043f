"""The manual's plot of the dose model against the public profiles: python -m Testing.physics.picture"""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.report.drawing.chart import HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import document, tag
from GammaPlanLib.report.drawing.pens import INK, Pen, legend
from Testing.physics import model_checks as checks
from Testing.report.browser import CHROMIUM, chromium
from Testing.support import ROOT

PICTURE = ROOT / "docs" / "images" / "dose-model.png"
VENDOR, FIRST, PRESENT = Pen("#c3cad1", "", 5), Pen("#d62728", "4 2.5", 1.2), Pen("#1f5fbf", "", 1.4)
STYLE = "<style>html{background:#fff} body{max-width:none;padding:8px 16px} header{display:none}</style></head>"


def near_chart(size_mm):
    """The measured scans, along x and z."""
    reach_mm = size_mm + 4
    chart = Chart(
        Axis.over("From the focus, mm", -reach_mm, reach_mm), Axis.over("% of maximum", 0, 100), HALF_WIDTH, 230
    )
    marks = []
    for axis in "xz":
        scan = checks.diode_scan(default_machine(), size_mm, axis)
        points, shown = zip(scan.offsets_mm, scan.measured_percent, strict=True), abs(scan.model_offsets_mm) <= reach_mm
        marks.append(chart.line(scan.model_offsets_mm[shown], scan.model_percent[shown], PRESENT))
        marks += [chart.at(x, y, tag("circle", r=1.7, fill=INK)) for x, y in points if abs(x) <= reach_mm]
    return [tag("h3", f"{size_mm} mm: along x (the wider) and z"), chart.svg("Measured scans", marks)]


def far_chart(size_mm):
    """The vendor's calculated profiles, along x and z."""
    vendor = checks.table("gk-profiles/profiles_full.csv")
    offsets_mm = vendor["offset_mm"]
    chart = Chart(
        Axis.over("From the focus, mm", -66, 66, 8), Axis.over("log₁₀ of % of maximum", -3, 2), HALF_WIDTH, 230
    )
    marks = []
    for machine, pen in ((None, VENDOR), (earlier_machines()[0], FIRST), (default_machine(), PRESENT)):
        for axis in "xz":
            points_mm = checks.along(axis, offsets_mm)
            profile = checks.in_phantom(machine, size_mm, points_mm) if machine else vendor[f"{axis}_{size_mm}mm"]
            shown = profile > 1e-5 * profile.max()
            marks.append(chart.line(offsets_mm[shown], np.log10(100 * profile[shown] / profile.max()), pen))
    return chart.svg("Calculated profiles", marks)


def main():
    if CHROMIUM is None:
        raise SystemExit("The picture needs Chromium on the PATH.")
    dot = tag("svg", tag("circle", cx=15, cy=6, r=2.5, fill=INK), viewBox="0 0 30 12")
    keys = [(PRESENT, "Present model"), (dot, "Measured"), (VENDOR, "Vendor's planning system"), (FIRST, "First model")]
    cells = [tag("div", near_chart(size_mm), far_chart(size_mm)) for size_mm in checks.OUTPUT_FACTORS]
    with tempfile.TemporaryDirectory() as folder:
        page, screen = Path(folder, "plot.html"), Path(folder, "screen.png")
        html = document("", "", legend(keys), tag("div", cells, class_="views"))
        page.write_text(html.replace("</head>", STYLE), encoding="utf-8")
        chromium(page, "--window-size=1300,800", "--hide-scrollbars", f"--screenshot={screen}")
        with Image.open(screen) as picture:
            bottom = picture.convert("L").point(lambda grey: grey < 200).getbbox()[3]
            picture.convert("RGB").crop((0, 0, picture.width, bottom + 12)).save(PICTURE, optimize=True)
    print(PICTURE)


if __name__ == "__main__":
    main()

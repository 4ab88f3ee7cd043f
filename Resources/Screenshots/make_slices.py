"""Draw slices.png: the demo case planned by the scene logic, in Slicer's own slice views, rendered off screen.

It needs an environment of its own, because trame-slicer brings another release of slicer-core:

    apt-get install libosmesa6 fonts-dejavu-core
    pip install "trame-slicer[standalone]==2.0.0" scipy pillow
    PYTHONPATH=. python Resources/Screenshots/make_slices.py

The letters, the scale and the legend are drawn over the views here.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")

from PIL import Image, ImageDraw, ImageFont
from trame_slicer.core import SlicerApp
from trame_slicer.views import DirectViewFactory, ViewLayoutDefinition, ViewProps, ViewType
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkRenderingCore import vtkWindowToImageFilter

from GammaPlanLib.scene.isodoses import levels_of
from GammaPlanLib.scene.loading import load_demo
from GammaPlanLib.scene.segments import ids_by_label, names_of
from GammaPlanLib.scene.steps import GspLogic, SdoLogic
from GammaPlanLib.scene.workspace import Workspace

SIDE_PX, LEGEND_PX, FIELD_MM, SCALE_MM = 440, 36, 48, 10
PLANES = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}
FONT = ImageFont.truetype("DejaVuSans.ttf", 15)
Key = Sequence[tuple[str, Any]]


def letter(direction_ras: Sequence[float]) -> str:
    axis = max(range(3), key=lambda n: abs(direction_ras[n]))
    return ("RAS" if direction_ras[axis] > 0 else "LPI")[axis]


def picture_of(view: Any) -> Image.Image:
    view.set_render_blocked(False)
    view.render()
    grab = vtkWindowToImageFilter(input=view.render_window(), read_front_buffer=False)
    grab.Update()
    view.set_render_blocked(True)
    picture = Image.fromarray(vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(SIDE_PX, -1, 3)[::-1])
    node, pen, middle = view.get_view_node(), ImageDraw.Draw(picture), SIDE_PX / 2
    right, up = ([node.GetSliceToRAS().GetElement(row, column) for row in range(3)] for column in (0, 1))
    scale_px = SCALE_MM * SIDE_PX / FIELD_MM
    pen.line([(14, SIDE_PX - 14), (14 + scale_px, SIDE_PX - 14)], "white", 3)
    for place, text in (
        ((44, 14), node.GetOrientationString()),
        ((SIDE_PX - 12, middle), letter(right)),
        ((middle, 14), letter(up)),
        ((14 + scale_px / 2, SIDE_PX - 28), f"{SCALE_MM} mm"),
    ):
        pen.text(place, text, "white", FONT, "mm", stroke_width=2, stroke_fill="black")
    return picture


def add_row(sheet: Image.Image, row: int, views: Sequence[Any], key: Key) -> None:
    top, pen, left = row * (SIDE_PX + LEGEND_PX), ImageDraw.Draw(sheet), 10.0
    for column, view in enumerate(views):
        sheet.paste(picture_of(view), (column * (SIDE_PX + 4), top))
    middle = top + SIDE_PX + LEGEND_PX / 2
    for text, colour in key:
        if colour is not None:
            pen.line([(left, middle), (left + 22, middle)], tuple(round(255 * share) for share in colour), 5)
            left += 28
        pen.text((left, middle), text, "white", FONT, "lm")
        left += pen.textlength(text, FONT) + 20


def key_of(segmentation: Any, wanted: Sequence[str] | None = None) -> Key:
    return [(s.name, s.colour) for s in names_of(segmentation)[1].structures if wanted is None or s.name in wanted]


app = SlicerApp()
app.view_manager.register_factory(DirectViewFactory(do_render_offscreen=True))
layouts = [
    ViewLayoutDefinition(tag, ViewType.SLICE_VIEW, ViewProps(orientation=plane)) for tag, plane in PLANES.items()
]
views = [app.view_manager.create_view(layout) for layout in layouts]
for view in views:
    view.update_size(SIDE_PX, SIDE_PX)
    view.get_view_node().SetDimensions(SIDE_PX, SIDE_PX, 1)
    view.get_view_node().SetFieldOfView(FIELD_MM, FIELD_MM, 1)
    view.set_render_blocked(True)

workspace = Workspace(app.scene)
load_demo(workspace)
case = workspace.chosen("segmentation")
case.GetDisplayNode().SetSegmentVisibility(ids_by_label(case)["Skull"], False)  # its outline would frame each view
drawn = key_of(case, ("GTV", "PTV", "Brainstem"))
sheet = Image.new("RGB", (3 * SIDE_PX + 8, 2 * (SIDE_PX + LEGEND_PX)), (20, 20, 20))
GspLogic(app.scene).run()
regions = key_of(workspace.own.find("regions"))
add_row(
    sheet,
    0,
    views,
    [("Outlines:", None), *drawn, ("Regions:", None), *regions, ("Dots: isocentres in the plane", None)],
)
result = SdoLogic(app.scene).run()
levels = [
    (f"{level.percent} % ({level.gy:g} Gy)", level.colour) for level in levels_of(result.case, result.dose.values.max())
]
wash = f"Wash: 50 % (blue) to the maximum, {100 * result.evaluation.targets[0].homogeneity_index:.1f} % (red)"
add_row(sheet, 1, views, [("Isodoses:", None), *levels, (wash, None), ("Crosses: shots in the plane", None)])
sheet.save(Path(__file__).with_name("slices.png"), optimize=True)

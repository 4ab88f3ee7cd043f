"""Draw slices.png: the demo case, planned by the scene logic and drawn by Slicer's own slice views, off screen.

In the test environment, with the Debian packages libosmesa6 and fonts-dejavu-core:

    PYTHONPATH=. python Resources/Screenshots/make_slices.py

The views, their zoom and the two legends are the module's. The letters, the scale and the key below are added here.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")

import slicer
import vtkmodules.vtkRenderingFreeType
import vtkmodules.vtkRenderingOpenGL2  # noqa: F401
from PIL import Image, ImageDraw, ImageFont
from vtkmodules import vtkRenderingCore as rendering
from vtkmodules.util.numpy_support import vtk_to_numpy

from GammaPlanLib.scene.loading import load_demo
from GammaPlanLib.scene.script import CoreScene
from GammaPlanLib.scene.segments import names_of
from GammaPlanLib.scene.steps import SdoLogic
from GammaPlanLib.scene.workspace import Workspace

SIDE_PX, GAP_PX, KEY_PX, SCALE_MM = 460, 4, 38, 10
PLANES = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}
DRAWERS = ("SegmentationsDisplayableManager2D", "ModelSliceDisplayableManager", "MarkupsDisplayableManager")
LEGENDS = "ColorLegendDisplayableManager"
FONT = ImageFont.truetype("DejaVuSans.ttf", 16)


class SliceView:
    """What qMRMLSliceWidget puts together, without Qt."""

    def __init__(self, core: CoreScene, name: str, plane: str) -> None:
        self.logic = slicer.vtkMRMLSliceLogic()
        self.logic.SetMRMLApplicationLogic(core.application)
        self.logic.SetMRMLScene(core.scene)
        self.node = self.logic.AddSliceNode(name)
        self.node.SetOrientation(plane)
        self.logic.ResizeSliceNode(SIDE_PX, SIDE_PX)

    def picture(self, core: CoreScene, drawers: Sequence[str]) -> Image.Image:
        mapper = rendering.vtkImageMapper(color_window=255, color_level=127.5)
        mapper.SetInputConnection(self.logic.GetImageDataConnection())
        renderer, window = rendering.vtkRenderer(), rendering.vtkRenderWindow(off_screen_rendering=True)
        renderer.AddViewProp(rendering.vtkActor2D(mapper=mapper))
        window.AddRenderer(renderer)
        window.SetSize(SIDE_PX, SIDE_PX)
        interactor = rendering.vtkRenderWindowInteractor()
        window.SetInteractor(interactor)
        group = slicer.vtkMRMLDisplayableManagerGroup()
        group.SetRenderer(renderer)
        for name in drawers:
            drawer = getattr(slicer, f"vtkMRML{name}")()
            drawer.SetMRMLApplicationLogic(core.application)
            group.AddDisplayableManager(drawer)
        group.SetMRMLDisplayableNode(self.node)
        self.node.Modified()
        window.Render()
        grab = rendering.vtkWindowToImageFilter(input=window, read_front_buffer=False)
        grab.Update()
        pixels = vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(SIDE_PX, SIDE_PX, 3)
        return Image.fromarray(pixels[::-1].copy())


def letter(direction_ras: Sequence[float]) -> str:
    axis = max(range(3), key=lambda n: abs(direction_ras[n]))
    return ("RAS" if direction_ras[axis] > 0 else "LPI")[axis]


def annotate(picture: Image.Image, node: Any) -> None:
    pen, middle = ImageDraw.Draw(picture), SIDE_PX / 2
    right, up = ([node.GetSliceToRAS().GetElement(row, column) for row in range(3)] for column in (0, 1))
    scale_px = SCALE_MM * SIDE_PX / node.GetFieldOfView()[0]
    pen.line([(SIDE_PX - 14 - scale_px, 32), (SIDE_PX - 14, 32)], "white", 3)
    for place, text in (
        ((46, 16), node.GetOrientationString()),
        ((SIDE_PX - 12, middle), letter(right)),
        ((middle, 16), letter(up)),
        ((SIDE_PX - 14 - scale_px / 2, 16), f"{SCALE_MM} mm"),
    ):
        pen.text(place, text, "white", FONT, "mm", stroke_width=2, stroke_fill="black")


def add_key(sheet: Image.Image, key: Sequence[tuple[str, Any]]) -> None:
    pen, left, middle = ImageDraw.Draw(sheet), 12.0, SIDE_PX + KEY_PX / 2
    for text, colour in key:
        if colour is not None:
            pen.line([(left, middle), (left + 22, middle)], tuple(round(255 * share) for share in colour), 4)
            left += 28
        pen.text((left, middle), text, "white", FONT, "lm")
        left += pen.textlength(text, FONT) + 22


core = CoreScene()
slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(core.scene)
views = [SliceView(core, name, plane) for name, plane in PLANES.items()]
workspace = Workspace(core.scene)
load_demo(workspace)
result = SdoLogic(core.scene).run()

sheet = Image.new("RGB", (3 * SIDE_PX + 2 * GAP_PX, SIDE_PX + KEY_PX), (20, 20, 20))
for column, view in enumerate(views):
    picture = view.picture(core, (*DRAWERS, LEGENDS) if view is views[-1] else DRAWERS)
    annotate(picture, view.node)
    sheet.paste(picture, (column * (SIDE_PX + GAP_PX), 0))
structures = names_of(workspace.segmentation())[1]
outlines = [(name, structures.find(name).colour) for name in ("GTV", "PTV", "Brainstem")]
protocol, delivery = workspace.protocol, result.evaluation.delivery
course = f"{protocol.targets[0].prescription_gy:g} Gy in {protocol.fractions} fractions of {delivery.shots} shots."
add_key(sheet, [*outlines, (f"A synthetic case: {course} Crosses: shots in the plane.", None)])
sheet.save(Path(__file__).with_name("slices.png"), optimize=True)

"""Draw slices.png: two demo cases, planned by the scene logic and drawn by Slicer's own slice views, off screen.

In the test environment, with the Debian packages libosmesa6 and fonts-dejavu-core:

    PYTHONPATH=. python Resources/Screenshots/make_slices.py

The zoom, the wash, the isodoses and the legends are the module's. The outlines are shown as Slicer's smoothed surfaces.
The letters, the scale and the titles are added here.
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
from vtkmodules.vtkCommonCore import vtkCollection

from GammaPlanLib.scene.loading import load_demo
from GammaPlanLib.scene.nodes.segments import names_of
from GammaPlanLib.scene.script import CoreScene
from GammaPlanLib.scene.steps import SdoLogic
from GammaPlanLib.scene.workspace import Workspace

SIDE_PX, GAP_PX, KEY_PX, SCALE_MM = 460, 4, 38, 10
PLANES = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}
DRAWERS = ("SegmentationsDisplayableManager2D", "ModelSliceDisplayableManager", "MarkupsDisplayableManager")
LEGENDS = ("ColorLegendDisplayableManager",)
ROWS = (
    ("tumour", "An even dose to a tumour on the brainstem", ("GTV", "PTV", "Brainstem")),
    ("pituitary", "Radiosurgery under the optic chiasm", ("Adenoma", "Optic pathway", "Brainstem")),
)
FONT = ImageFont.truetype("DejaVuSans.ttf", 16)


class SliceView:
    """What qMRMLSliceWidget puts together, without Qt."""

    def __init__(self, core: CoreScene, name: str, plane: str, drawers: Sequence[str]) -> None:
        self.logic = slicer.vtkMRMLSliceLogic()
        self.logic.SetMRMLApplicationLogic(core.application)
        self.logic.SetMRMLScene(core.scene)
        core.application.GetSliceLogics().AddItem(self.logic)
        self.node = self.logic.AddSliceNode(name)
        self.node.SetOrientation(plane)
        self.logic.ResizeSliceNode(SIDE_PX, SIDE_PX)
        self.mapper, renderer = rendering.vtkImageMapper(color_window=255, color_level=127.5), rendering.vtkRenderer()
        renderer.AddViewProp(rendering.vtkActor2D(mapper=self.mapper))
        self.window = rendering.vtkRenderWindow(off_screen_rendering=True, size=(SIDE_PX, SIDE_PX))
        self.window.AddRenderer(renderer)
        self.interactor = rendering.vtkRenderWindowInteractor(render_window=self.window)
        self.group = slicer.vtkMRMLDisplayableManagerGroup()
        self.group.SetRenderer(renderer)
        for kind in drawers:
            drawer = getattr(slicer, f"vtkMRML{kind}")()
            drawer.SetMRMLApplicationLogic(core.application)
            self.group.AddDisplayableManager(drawer)
        self.group.SetMRMLDisplayableNode(self.node)

    def picture(self) -> Image.Image:
        self.mapper.SetInputConnection(self.logic.GetImageDataConnection())
        self.window.Render()
        grab = rendering.vtkWindowToImageFilter(input=self.window, read_front_buffer=False)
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


def add_key(sheet: Image.Image, top: int, key: Sequence[tuple[str, Any]]) -> None:
    pen, left, middle = ImageDraw.Draw(sheet), 12.0, top + KEY_PX / 2
    for text, colour in key:
        if colour is not None:
            pen.line([(left, middle), (left + 22, middle)], tuple(round(255 * share) for share in colour), 4)
            left += 28
        pen.text((left, middle), text, "white", FONT, "lm")
        left += pen.textlength(text, FONT) + 22


def add_row(sheet: Image.Image, top: int, demo: str, title: str, outlines: Sequence[str]) -> None:
    workspace = Workspace(core.scene)
    load_demo(workspace, demo)
    segmentation = workspace.segmentation()
    segmentation.CreateClosedSurfaceRepresentation()
    segmentation.GetDisplayNode().SetPreferredDisplayRepresentationName2D("Closed surface")
    result = SdoLogic(core.scene).run()
    for column, view in enumerate(views):
        picture = view.picture()
        annotate(picture, view.node)
        sheet.paste(picture, (column * (SIDE_PX + GAP_PX), top + KEY_PX))
    fractions, shots = workspace.protocol.fractions, result.evaluation.delivery.shots
    course = (
        f"{result.case.targets[0].prescription_gy:g} Gy in {fractions} fraction{'s' * (fractions > 1)}, {shots} shots"
    )
    structures = names_of(segmentation)[1]
    key = [(name, structures.find(name).colour) for name in outlines]
    add_key(sheet, top, [(f"{title}: {course}.", None), *key, ("Pink crosses: shots in the plane", None)])


rendering.vtkMapper.SetResolveCoincidentTopologyToPolygonOffset()  # as the application does
core = CoreScene()
core.application.SetSliceLogics(vtkCollection())
slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(core.scene)
views = [SliceView(core, name, plane, DRAWERS + LEGENDS * (plane == "Sagittal")) for name, plane in PLANES.items()]
sheet = Image.new("RGB", (3 * SIDE_PX + 2 * GAP_PX, len(ROWS) * (SIDE_PX + KEY_PX)), (20, 20, 20))
for number, row in enumerate(ROWS):
    add_row(sheet, number * (SIDE_PX + KEY_PX), *row)
sheet.save(Path(__file__).with_name("slices.png"), optimize=True)
os._exit(0)  # Slicer's views do not survive being torn down in the interpreter's order

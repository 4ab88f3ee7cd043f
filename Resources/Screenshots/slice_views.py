"""Slicer's own slice views with no window, for the pictures. They draw off screen, and take mouse events."""

import os
from collections.abc import Sequence
from typing import Any

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")

import numpy as np
import slicer
import slicer.util
import vtkmodules.vtkRenderingFreeType
import vtkmodules.vtkRenderingOpenGL2  # noqa: F401
from PIL import Image, ImageDraw, ImageFont
from vtkmodules import vtkRenderingCore as rendering
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkCollection
from vtkmodules.vtkInteractionStyle import vtkInteractorStyleUser

from GammaPlanLib.scene.script import CoreScene

SIDE_PX, SCALE_MM = 460, 10
PLANES = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}
DRAWERS = ("SegmentationsDisplayableManager2D", "ModelSliceDisplayableManager", "MarkupsDisplayableManager")
LEGENDS = ("ColorLegendDisplayableManager",)
FONT, SMALL_FONT = (ImageFont.truetype("DejaVuSans.ttf", size) for size in (16, 12))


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
        self.interactor.SetInteractorStyle(vtkInteractorStyleUser())  # VTK's default would take the mouse
        self.style = slicer.vtkMRMLSliceViewInteractorStyle()
        self.style.SetSliceLogic(self.logic)
        self.style.SetDisplayableManagers(self.group)
        self.style.SetInteractor(self.interactor)

    def pixel_of(self, position_lps_mm: Sequence[float]) -> np.ndarray:
        """Counted from the lower left corner."""
        to_ras = slicer.util.arrayFromVTKMatrix(self.node.GetXYToRAS())
        return np.linalg.solve(to_ras, (*np.multiply(position_lps_mm, (-1, -1, 1)), 1))[:2]

    def mouse(self, event: str, pixel: np.ndarray) -> None:
        self.interactor.SetEventPosition(*np.rint(pixel).astype(int).tolist())
        self.interactor.InvokeEvent(event)

    def picture(self) -> Image.Image:
        self.mapper.SetInputConnection(self.logic.GetImageDataConnection())
        self.window.Render()
        grab = rendering.vtkWindowToImageFilter(input=self.window, read_front_buffer=False)
        grab.Update()
        pixels = vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(SIDE_PX, SIDE_PX, 3)
        picture = Image.fromarray(pixels[::-1].copy())
        annotate(picture, self.node)
        return picture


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


def three_views(core: CoreScene) -> list[SliceView]:
    rendering.vtkMapper.SetResolveCoincidentTopologyToPolygonOffset()  # as the application does
    core.application.SetSliceLogics(vtkCollection())
    slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(core.scene)
    return [
        SliceView(core, name, plane, DRAWERS + LEGENDS if plane == "Axial" else DRAWERS)
        for name, plane in PLANES.items()
    ]

"""Draw panel.png, slices.png and drag.gif: a real patient's MR, planned and then changed by hand.

In the test environment, with the public data and the Debian packages libosmesa6 and fonts-dejavu-core:

    PYTHONPATH=. python Resources/Screenshots/make_pictures.py

The panel is real Qt behind the tests' proxy. The views are Slicer's own, off screen, and the drag is made of mouse
events that Slicer's markups widget handles. The letters, the scale, the pointer and the captions are added here.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageQt
from slice_views import FONT, SIDE_PX, SMALL_FONT, SliceView, three_views

from Testing.panel.user import User  # isort: skip  # first, because it provides `qt`
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.panel.panel import Panel
from GammaPlanLib.scene.loading import load_structures
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from Testing.public_data import needed
from Testing.scene.cases import new_workspace

HERE = Path(__file__).parent
PANEL_PX, GAP_PX, CAPTION_PX, BACKGROUND = (500, 700), 6, 30, (20, 20, 20)
CREDIT = "MR and contours: Vestibular-Schwannoma-SEG, Shapey et al., TCIA 2021, doi 10.7937/TCIA.9YTJ-5Q73, CC BY 4.0"
COLOURS = {"TV": (1.0, 0.25, 0.25), "Cochlea": (0.0, 0.9, 0.9)}
DRAG_PX, DRAG_STEPS = (-55, -28), 10


def plan(user: User) -> None:
    for row, role in ((1, "PTV"), (2, "Organ"), (3, "–")):
        user.pick(f"Role in row {row}", role)
    user.pick("Style", "Radiosurgery")
    user.type("Prescription in row 1", "12")
    user.pick("Structure of the goal", "Cochlea")
    user.type("Goal", "Mean[Gy] <= 4")
    user.run("Find it in the image")
    user.run("Optimise")


def show_outlines(user: User) -> None:
    """Slicer draws no planar contours without SlicerRT, which is absent here. These are the same solids, as voxels."""
    workspace = user.panel.workspace
    workspace.segmentation().SetDisplayVisibility(False)
    shown = [replace(s, colour=COLOURS[s.name]) for s in workspace.drawn_structures().structures if s.name in COLOURS]
    fine = [Grid.around(s.solid.bounds_mm, 0.2, 1.0) for s in shown]
    as_voxels = [replace(s, shape=VoxelShape(s.solid.mask_on(grid), grid)) for s, grid in zip(shown, fine, strict=True)]
    add_segmentation(workspace.scene, "Outlines", as_voxels).SetHideFromEditors(True)


def sheet_of(pictures: list[Image.Image], caption: str = "") -> Image.Image:
    """Side by side, over the caption and the credit."""
    width_px, height_px = sum(one.width + GAP_PX for one in pictures) - GAP_PX, max(one.height for one in pictures)
    sheet, left_px = Image.new("RGB", (width_px, height_px + CAPTION_PX * (2 if caption else 1)), BACKGROUND), 0
    for picture in pictures:
        sheet.paste(picture, (left_px, 0))
        left_px += picture.width + GAP_PX
    pen = ImageDraw.Draw(sheet)
    pen.text((10, height_px + CAPTION_PX * 0.6), caption, "white", FONT, "lm")
    pen.text((10, sheet.height - CAPTION_PX / 2), CREDIT, "silver", SMALL_FONT, "lm")
    return sheet


def panel_picture(user: User) -> Image.Image:
    return ImageQt.fromqpixmap(user.window.grab()).convert("RGB")


def draw_views(user: User, views: list[SliceView]) -> None:
    shots = len(user.panel.hand.shots)
    caption = f"A vestibular schwannoma (red): 12 Gy in {shots} shots. Pink dots are the shots in the plane."
    sheet_of([view.picture() for view in views], caption).save(HERE / "slices.png", optimize=True)


def draw_tabs(user: User) -> None:
    tabs = []
    for table in ("segments", "goals", "shots"):
        user.find(table)
        user.settle()
        tabs.append(panel_picture(user))
    sheet_of(tabs).save(HERE / "panel.png", optimize=True)


def draw_drag(user: User, view: SliceView) -> None:
    frames, durations_ms = [], []

    def frame(pointer_px: np.ndarray, duration_ms: int) -> None:
        picture, (x, y) = view.picture(), (pointer_px[0], SIDE_PX - pointer_px[1])
        ImageDraw.Draw(picture).polygon([(x, y), (x, y + 18), (x + 5, y + 13), (x + 13, y + 13)], "white", "black")
        frames.append(sheet_of([picture, panel_picture(user)]))
        durations_ms.append(duration_ms)

    user.window.resize(PANEL_PX[0], SIDE_PX)
    user.settle()
    before, start_px = user.panel.hand.shot, view.pixel_of(user.panel.hand.shot.position_lps_mm)
    view.mouse("MouseMoveEvent", start_px)
    frame(start_px, 1200)
    view.mouse("LeftButtonPressEvent", start_px)
    for step in range(1, DRAG_STEPS + 1):
        pointer_px = start_px + np.multiply(DRAG_PX, step / DRAG_STEPS)
        view.mouse("MouseMoveEvent", pointer_px)
        frame(pointer_px, 160 if step < DRAG_STEPS else 1000)
    assert user.text("verdict").startswith("PREVIEW")
    view.mouse("LeftButtonReleaseEvent", pointer_px)
    user.rest()
    assert before not in user.panel.workspace.stored.plan.plan.shots
    frame(pointer_px, 2500)
    ends = sheet_of([frames[0], frames[-2], frames[-1]])
    palette = ends.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (one.quantize(palette=palette, dither=Image.Dither.NONE) for one in frames)
    first.save(HERE / "drag.gif", save_all=True, append_images=rest, duration=durations_ms, loop=0, optimize=True)


workspace = new_workspace()
views = three_views(workspace.core)
load_structures(workspace, "VS-SEG-001", read_structures(needed("data/real-mr")))
user = User(Panel(workspace))
user.help.hide()
user.window.resize(*PANEL_PX)
plan(user)
show_outlines(user)
draw_views(user, views)
user.choose_row("shots", int(np.argmax([shot.seconds for shot in user.panel.hand.shots])))
draw_tabs(user)
draw_drag(user, views[0])
user.panel.close()
os._exit(0)  # Slicer's views do not survive being torn down in the interpreter's order

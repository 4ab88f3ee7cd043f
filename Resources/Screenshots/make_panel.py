"""Draw panel.png: three tabs of the panel after a click on Optimise, on real Qt behind the tests' proxy.

In the test environment:  PYTHONPATH=. python Resources/Screenshots/make_panel.py
"""

from pathlib import Path

from PIL import Image, ImageQt

from Testing.panel.user import User  # isort: skip  # first, because it provides `qt`
from GammaPlanLib.panel.panel import Panel
from GammaPlanLib.scene.loading import load_demo
from Testing.scene.cases import new_workspace

WIDTH_PX, HEIGHT_PX, GAP_PX = 500, 700, 10

workspace = new_workspace()
load_demo(workspace, "metastases")
user = User(Panel(workspace))
user.help.hide()
user.window.resize(WIDTH_PX, HEIGHT_PX)
user.pick("Structure of the goal", "Brainstem")
user.type("Goal", "D0.035cc[Gy] <= 10")
user.click("Add the goal")
user.run("Optimise")
user.choose_row("segments", 1)
user.find("Weight")  # opens its section
sheet = Image.new("RGB", (3 * WIDTH_PX + 2 * GAP_PX, HEIGHT_PX), "white")
for column, table in enumerate(("segments", "written goals", "goals")):
    user.find(table)
    user.settle()
    sheet.paste(ImageQt.fromqpixmap(user.window.grab()), (column * (WIDTH_PX + GAP_PX), 0))
sheet.save(Path(__file__).with_name("panel.png"), optimize=True)
user.panel.close()

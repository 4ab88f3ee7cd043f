"""The third tab: the artificial regions and the isocentres."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import NodeMenu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import COUNTS, NUMBER
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.points import read_isocentres
from GammaPlanLib.scene.segments import ids_by_label

SETTINGS = {
    "ring_mm": ("Ring around an overlap (mm)", NUMBER, ""),
    "boundary_mm": ("Boundary region (mm)", NUMBER, ""),
    "isocentres": ("Isocentres by region", COUNTS, "by volume, or such as OT: 2; Ring: 6"),
}
KINDS = "OT: overlap with an organ. Ring: around it. T': the rest, which in a large target is a core CV and a rim BR."


class RegionsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        workspace = context.workspace
        self._entries = {
            key: self.setting(name, kind, partial(self._set, key), hint) for key, (name, kind, hint) in SETTINGS.items()
        }
        self._overlap = self.button("Show the overlap histogram", partial(self.show_chart, "regions", "overlap"))
        kind, none = "vtkMRMLMarkupsFiducialNode", "None: place them when needed"
        self._points = NodeMenu(workspace, context.attempt, "isocentres", kind, none, ["isocentres"])
        self._table, self._state = widgets.Table("regions"), widgets.label(name="isocentre state")
        self._edit = self.button("Show regions and points", self._show_points)
        rows = [(SETTINGS[key][0], entry.widget) for key, entry in self._entries.items()]
        make = self.step_button("Make regions", partial(steps.make_regions, workspace))
        place = self.step_button("Place isocentres", partial(steps.place_isocentres, workspace))
        self.widget = widgets.column(
            widgets.form("Regions", *rows[:2], widgets.row(make, self._overlap), widgets.label(KINDS)),
            widgets.form(
                "Isocentres", rows[2], ("Point list", self._points.widget), widgets.row(place, self._edit), self._state
            ),
            self._table.widget,
        )

    def refresh(self) -> None:
        workspace, node = self.workspace, self.workspace.chosen("isocentres")
        for key, entry in self._entries.items():
            entry.show(getattr(workspace.protocol.regions, key))
        self._overlap.enabled = workspace.own.find("regions", "overlap") is not None
        self._edit.enabled = bool(node or workspace.own.find("regions"))
        self._points.refresh()
        counts = Counter(point.region or "Added by you" for point in (read_isocentres(node) if node else ()))
        names = dict.fromkeys((*ids_by_label(workspace.own.find("regions")), *counts))
        self._table.show(("Region", "Isocentres"), [(name, str(counts[name]) if node else "") for name in names])
        if workspace.user_isocentres() is not None:
            self._state.text = f"These {counts.total()} points are yours: shots will lie on exactly those."
        elif workspace.stored.method == "paper":
            self._state.text = "Shots will lie on GSP's points. You may move, add or delete points first."
        else:
            self._state.text = (
                "The planner chooses among many more positions than GSP's points. "
                "Once you move, add or delete a point, it uses exactly the list."
            )

    def _set(self, key: str, value: Any) -> None:
        self.set_in_protocol("regions", replace(self.workspace.protocol.regions, **{key: value}))

    def _show_points(self) -> None:
        for node in filter(None, (self.workspace.chosen("isocentres"), self.workspace.own.find("regions"))):
            node.SetDisplayVisibility(True)

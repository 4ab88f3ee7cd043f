"""The fourth tab: the artificial regions and the isocentres."""

from collections import Counter
from functools import partial
from typing import Any

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.page import Context, Page, labelled
from GammaPlanLib.panel.wording import FIELDS
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.nodes.points import read_isocentres
from GammaPlanLib.scene.nodes.segments import ids_by_label

SETTINGS = ("ring_mm", "boundary_mm", "isocentres")
KINDS = "OT: overlap with an organ. Ring: around it. T': the rest, which in a large target is a core CV and a rim BR."


class RegionsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        workspace = context.workspace
        self._entries = {key: self.setting(FIELDS[key], partial(self._set, key)) for key in SETTINGS}
        make = self.step_button(
            "Make regions", "Divide each target, as the paper does.", partial(steps.make_regions, workspace)
        )
        place = self.step_button(
            "Place isocentres", "Run GSP in each region.", partial(steps.place_isocentres, workspace)
        )
        add = self.button(
            "Add an isocentre",
            "Then click in a view. The point goes to the list above, or to a new one.",
            partial(steps.add_point, workspace, "isocentres"),
        )
        self._overlap = self.button(
            "Show the overlap histogram",
            "How much of each organ lies within a distance of the target.",
            partial(self.show_chart, "regions", "overlap"),
        )
        self._edit = self.button("Show regions and points", "A new plan hides them.", self._show_points)
        self._points = self.node_menu(
            "isocentres", "GSP's points, or a list of your own.", "None: place them when needed"
        )
        self._table = widgets.Table("regions", "How many isocentres each region has.")
        self._state = widgets.label(name="isocentre state")
        self.widget = widgets.column(
            widgets.form(("Point list", self._points.widget), widgets.row(make, place, add), self._state),
            self._table.widget,
            widgets.label(KINDS),
            widgets.row(self._edit, self._overlap),
            widgets.section(
                "Sizes and counts", "The settings of the regions and of GSP.", *labelled(*self._entries.values())
            ),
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
        self.edit(draft.with_regions(self.workspace.protocol, **{key: value}))

    def _show_points(self) -> None:
        for node in filter(None, (self.workspace.chosen("isocentres"), self.workspace.own.find("regions"))):
            node.SetDisplayVisibility(True)

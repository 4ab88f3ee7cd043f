"""The table of segments with their roles, and below it every goal of the chosen one."""

from functools import partial
from typing import Any

import qt

from GammaPlanLib.case.case import with_default_goals
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Entry, Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import DOSES_TO_VOLUMES, NUMBER, Kind
from GammaPlanLib.scene import draft

ROLES = (("–", None), ("PTV", "ptv"), ("GTV", "gtv"), ("Organ", "organ"), ("Head outline", "outline"))
HEADER = ("Segment", "Role", "Prescription\n(Gy)", "Margin\n(mm)", "Maximum\n(Gy)")
TARGET_GOALS = {
    "gtv_v100_percent": "GTV V100 at least (%)",
    "ptv_v95_percent": "PTV V95 at least (%)",
    "ptv_v100_percent": "PTV V100 at least (%)",
}
OPTIONAL = NUMBER.or_blank()


class SegmentTable(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table = widgets.Table("segments", most_rows_shown=8)
        self._table.on_choice(lambda: context.attempt(context.commit))  # before the form shows another segment
        self._rows: list[draft.Row] = []
        self._cells: list[tuple[Menu, Entry, Entry, Entry]] = []
        self._shown = ""  # the segment whose goals are below the table
        self.widget, self.target_box, self.organ_box = self._table.widget, self._target_form(), self._organ_form()

    def refresh(self) -> None:
        protocol, self._rows = self.workspace.protocol, self.workspace.rows()
        for _, *entries in self._cells[len(self._rows) :]:  # Qt deletes their widgets with the rows
            self.context.settings[:] = [entry for entry in self.context.settings if entry not in entries]
        del self._cells[len(self._rows) :]
        self._table.show(HEADER, [[f"✗ {row.name} (missing)" if row.missing else row.name] for row in self._rows])
        self._cells += [self._add_cells(index) for index in range(len(self._cells), len(self._rows))]
        for index, row in enumerate(self._rows):
            self._show_row(protocol, row, *self._cells[index])
        first_target = next((row.name for row in self._rows if draft.target_of(protocol, row.name)), "")
        self._shown = self._rows[self._table.current].name if self._table.current >= 0 else first_target
        self._show_target(protocol, draft.target_of(protocol, self._shown))
        self._show_organ(protocol)

    def _add_cells(self, index: int) -> tuple[Menu, Entry, Entry, Entry]:
        def entry(title: str, key: str, kind: Kind) -> Entry:
            return self.setting(
                f"{title} in row {index + 1}", kind, lambda v: self._set(self._rows[index].name, key, v)
            )

        def set_role(role: str | None) -> None:
            self.workspace.protocol = draft.with_role(self.workspace.protocol, self._rows[index].name, role)

        role = Menu(f"Role in row {index + 1}", self.context.attempt, set_role, ROLES)
        prescription = entry("Prescription", "prescription_gy", NUMBER.or_blank(draft.NO_PRESCRIPTION))
        cells = (role, prescription, entry("Margin", "margin_mm", NUMBER), entry("Maximum", "max_gy", OPTIONAL))
        for place, widget in enumerate((role.widget, *(cell.widget for cell in cells[1:])), 1):
            self._table.widget.setCellWidget(index, place, widget)
            if place > 1:
                self._table.widget.horizontalHeader().setSectionResizeMode(place, qt.QHeaderView.Stretch)
        return cells

    def _show_row(
        self, protocol: Protocol, row: draft.Row, role: Menu, prescription: Entry, margin: Entry, maximum: Entry
    ) -> None:
        target = draft.target_of(protocol, row.name)
        limited = target or draft.organ_of(protocol, row.name)
        role.show(row.role)
        for entry, holder, key in (
            (prescription, target, "prescription_gy"),
            (margin, target if target and target.margin_mm is not None else None, "margin_mm"),
            (maximum, limited, "max_gy"),
        ):
            if holder is None:
                entry.disable()
            else:
                entry.show(getattr(holder, key), row.name)
        prescription.widget.placeholderText = "needed" if target else ""
        maximum.widget.placeholderText = _default(target, protocol, "max_gy") if target else "none" if limited else ""

    def _set(self, name: str, key: str, value: Any) -> None:
        protocol = self.workspace.protocol
        change = draft.with_target if draft.target_of(protocol, name) else draft.with_organ
        self.workspace.protocol = change(protocol, name, **{key: value})

    def _set_shown(self, key: str, value: Any) -> None:
        self._set(self._shown, key, value)

    def _set_gtv(self, gtv: str | None) -> None:
        self.workspace.protocol = draft.with_gtv(self.workspace.protocol, self._shown, gtv)

    def _target_form(self) -> widgets.Widget:
        attempt = self.context.attempt
        self._gtv = Menu("GTV", attempt, self._set_gtv)
        self._goals = {
            key: self.setting(text, OPTIONAL, partial(self._set_shown, key)) for key, text in TARGET_GOALS.items()
        }
        self._overlap = self.setting(
            "Overlap kept covered (%)",
            NUMBER.or_blank(0.0),
            partial(self._set_shown, "overlap_coverage_percent"),
            "0: the organ's limit wins",
        )
        pieces = (("Plan them as one target", False), ("Plan each by itself", True))
        self._split = Menu("Separate lesions", attempt, partial(self._set_shown, "split_lesions"), pieces)
        controls: tuple[Entry | Menu, ...] = (self._gtv, *self._goals.values(), self._overlap, self._split)
        return widgets.form("", *((control.widget.objectName, control.widget) for control in controls))

    def _organ_form(self) -> widgets.Widget:
        self._mean = self.setting("Mean at most (Gy)", OPTIONAL, partial(self._set_shown, "mean_gy"), "none")
        write = partial(self._set_shown, "dose_to_volume")
        self._volumes = self.setting("Dose to a volume (cc: Gy)", DOSES_TO_VOLUMES, write, "such as 0.5: 10; 1.2: 8")
        return widgets.form("", *((entry.widget.objectName, entry.widget) for entry in (self._mean, self._volumes)))

    def _show_target(self, protocol: Protocol, target: TargetGoals | None) -> None:
        self.target_box.visible = target is not None
        if target is None:
            for entry in (*self._goals.values(), self._overlap):
                entry.disable()
            return
        self.target_box.title = f"Goals of {self._shown}".replace("&", "&&")
        gtvs = [row.name for row in self._rows if row.role in ("gtv", None) or row.name == target.gtv]
        self._gtv.show(target.gtv, [("None", None), *((name, name) for name in gtvs)])
        self._gtv.widget.enabled = target.margin_mm is None
        for key, entry in self._goals.items():
            entry.show(getattr(target, key), self._shown)
            entry.widget.placeholderText = _default(target, protocol, key)
        self._overlap.show(target.overlap_coverage_percent, self._shown)
        self._split.show(target.split_lesions)

    def _show_organ(self, protocol: Protocol) -> None:
        organ = None if draft.target_of(protocol, self._shown) else draft.organ_of(protocol, self._shown)
        self.organ_box.visible = organ is not None
        self.organ_box.title = f"Limits of {self._shown}".replace("&", "&&")
        for entry, key in ((self._mean, "mean_gy"), (self._volumes, "dose_to_volume")):
            if organ is None:
                entry.disable()
            else:
                entry.show(getattr(organ, key), self._shown)


def _default(target: TargetGoals, protocol: Protocol, key: str) -> str:
    """What the style asks for where the field is left empty."""
    value = getattr(with_default_goals(target, protocol), key)
    return f"{value:g}" if value else "none"

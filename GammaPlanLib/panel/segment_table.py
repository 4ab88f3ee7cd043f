"""The table of segments, with their roles and their main numbers."""

from dataclasses import replace
from typing import Any

import qt

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Entry, Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.segment_goals import SegmentGoals, default_of
from GammaPlanLib.panel.wording import FIELDS, Field
from GammaPlanLib.scene.drafting import draft

ROLES = (("–", None), ("PTV", "ptv"), ("GTV", "gtv"), ("Organ", "organ"), ("Head outline", "outline"))
HEADER = ("Segment", "Role", "Prescription\n(Gy)", "Margin\n(mm)", "Maximum\n(Gy)")
ROLE_TIP = "What the segment is to the plan. A GTV with no PTV is grown by its margin."


class SegmentTable(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table = widgets.Table("segments", "Choose a row to see all its settings below.", most_rows_shown=9)
        self._table.on_choice(lambda: context.attempt(context.commit))  # before the form shows another segment
        self._table.widget.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)  # to the menus too
        self._rows: list[draft.Row] = []
        self._cells: list[tuple[Menu, Entry, Entry, Entry]] = []
        self.widget, self.goals = self._table.widget, SegmentGoals(context)

    def refresh(self) -> None:
        protocol, self._rows = self.workspace.protocol, self.workspace.rows()
        for _, *entries in self._cells[len(self._rows) :]:  # Qt deletes their widgets with the rows
            self.context.settings[:] = [entry for entry in self.context.settings if entry not in entries]
        del self._cells[len(self._rows) :]
        self._table.show(HEADER, [[_title(row)] for row in self._rows])
        self._cells += [self._add_cells(index) for index in range(len(self._cells), len(self._rows))]
        for index, row in enumerate(self._rows):
            self._show_row(protocol, row, *self._cells[index])
        first_target = next((row.name for row in self._rows if draft.target_of(protocol, row.name)), "")
        self.goals.shown = self._rows[self._table.current].name if self._table.current >= 0 else first_target
        self.goals.refresh()

    def _add_cells(self, index: int) -> tuple[Menu, Entry, Entry, Entry]:
        def entry(key: str) -> Entry:
            def write(value: Any) -> None:
                self.edit(draft.with_entry(self.workspace.protocol, self._rows[index].name, **{key: value}))

            return self.setting(replace(FIELDS[key], title=f"{FIELDS[key].title} in row {index + 1}"), write)

        def set_role(role: str | None) -> None:
            self.edit(draft.with_role(self.workspace.protocol, self._rows[index].name, role))

        role = Menu(Field(f"Role in row {index + 1}", ROLE_TIP), self.context.attempt, set_role, ROLES)
        cells = (role, entry("prescription_gy"), entry("margin_mm"), entry("max_gy"))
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
        role.widget.enabled = not (target and target.point_lps_mm and self.workspace.chosen("target points"))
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
        maximum.widget.placeholderText = default_of(target, protocol, "max_gy") if target else "none" * bool(limited)


def _title(row: draft.Row) -> str:
    if row.missing:
        return f"✗ {row.name} (missing)"
    return f"{row.name} ({row.kind})" if row.kind else row.name

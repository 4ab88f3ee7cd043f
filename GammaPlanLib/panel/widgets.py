"""The few kinds of widget that the panel is made of. All are plain Qt, so tests can drive the real ones."""

from collections.abc import Callable, Sequence
from typing import Any

import qt

Widget = Any  # PythonQt's classes carry no types
MISSED = "✗"
_MOST_ROWS_SHOWN = 10
_ROW_PADDING_PX = 10
_GAP = "  "  # between columns; padding from a style sheet would drop the cells' colours


def label(text: str = "", name: str = "") -> Widget:
    """Never rich text: it will hold the names that users give."""
    widget = qt.QLabel(text)
    widget.objectName = name
    widget.setTextFormat(qt.Qt.PlainText)
    widget.wordWrap = True
    return widget


def say(widget: Widget, text: str) -> None:
    widget.text = text
    widget.visible = bool(text)


def button(text: str, action: Callable[[], None]) -> Widget:
    widget = qt.QPushButton(text)
    widget.objectName = text
    widget.connect("clicked()", action)
    return widget


def row(*widgets: Widget) -> Widget:
    box = qt.QWidget()
    layout = qt.QHBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return box


def column(*widgets: Widget) -> Widget:
    box = qt.QWidget()
    layout = qt.QVBoxLayout(box)
    for widget in widgets:
        layout.addWidget(widget)
    layout.addStretch(1)
    return box


def form(title: str, *rows: tuple[str, Widget] | Widget) -> Widget:
    box = qt.QGroupBox(title)
    layout = qt.QFormLayout(box)
    layout.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)
    for entry in rows:
        layout.addRow(*(entry if isinstance(entry, tuple) else (entry,)))
    return box


class Table:
    """As high as its rows, up to a point. Its cells are text, or widgets."""

    def __init__(self, name: str, most_rows_shown: int = _MOST_ROWS_SHOWN) -> None:
        self.widget = table = qt.QTableWidget()
        self._most_rows_shown = most_rows_shown
        table.objectName = name
        table.setEditTriggers(qt.QAbstractItemView.NoEditTriggers)
        table.setSelectionBehavior(qt.QAbstractItemView.SelectRows)
        table.setSelectionMode(qt.QAbstractItemView.SingleSelection)
        table.verticalHeader().hide()
        table.horizontalHeader().highlightSections = False
        table.verticalHeader().defaultSectionSize = table.fontMetrics().height() + _ROW_PADDING_PX
        table.horizontalHeader().setDefaultAlignment(qt.Qt.AlignLeft)
        table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)

    @property
    def current(self) -> int:
        """The chosen row, or -1."""
        return int(self.widget.currentRow())

    def on_choice(self, action: Callable[[], None]) -> None:
        self.widget.connect("currentCellChanged(int,int,int,int)", action)

    def show(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        table = self.widget
        blocked = table.blockSignals(True)
        table.columnCount, table.rowCount = len(header), len(rows)
        table.setHorizontalHeaderLabels(list(header))
        for index, cells in enumerate(rows):
            for place, text in enumerate(cells):
                table.setItem(index, place, _item(text))
        table.blockSignals(blocked)
        row_px = table.verticalHeader().defaultSectionSize
        # The half row leaves room for a scroll bar, and shows that there are more rows.
        shown = min(len(rows), self._most_rows_shown) + 0.6
        table.setFixedHeight(int(table.horizontalHeader().sizeHint.height() + row_px * shown))
        table.visible = bool(rows)


def _item(text: str) -> Widget:
    item = qt.QTableWidgetItem(text + _GAP)
    if MISSED in text:
        item.setBackground(qt.QBrush(qt.QColor(255, 205, 195)))
        item.setForeground(qt.QBrush(qt.QColor(120, 0, 0)))
    return item

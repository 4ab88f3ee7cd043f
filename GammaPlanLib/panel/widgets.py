"""The few kinds of widget that the panel is made of. All but the collapsible section are plain Qt."""

from collections.abc import Callable, Sequence
from typing import Any

import ctk
import qt

Widget = Any  # PythonQt's classes carry no types
MISSED = "✗"
ALARM = "background: #ffcdc3; color: #780000; padding: 4px"
_MOST_ROWS_SHOWN = 10
_ROW_PADDING_PX = 8
_MARGIN_PX = 4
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


def button(text: str, tip: str, action: Callable[[], None]) -> Widget:
    widget = qt.QPushButton(text)
    widget.objectName, widget.toolTip = text, tip
    widget.connect("clicked()", action)
    return widget


def row(*widgets: Widget) -> Widget:
    box = qt.QWidget()
    layout = qt.QHBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return box


def column(*widgets: Widget, filled_by_last: bool = False) -> Widget:
    box = qt.QWidget()
    layout = qt.QVBoxLayout(box)
    layout.setContentsMargins(_MARGIN_PX, _MARGIN_PX, _MARGIN_PX, _MARGIN_PX)
    for widget in widgets:
        layout.addWidget(widget, int(filled_by_last and widget is widgets[-1]))
    if not filled_by_last:
        layout.addStretch(1)
    return box


def form(*rows: tuple[str, Widget] | Widget) -> Widget:
    box = qt.QWidget()
    layout = qt.QFormLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)
    for entry in rows:
        layout.addRow(*(entry if isinstance(entry, tuple) else (entry,)))
    return box


def section(title: str, tip: str, *rows: tuple[str, Widget] | Widget, collapsed: bool = True) -> Widget:
    """The rows lie in one form, because the section overrides the visibility of its direct children."""
    box = ctk.ctkCollapsibleButton()
    box.objectName, box.text, box.toolTip = title, title, tip
    box.setSizePolicy(qt.QSizePolicy.Preferred, qt.QSizePolicy.Preferred)  # its own would never let it be narrow
    qt.QVBoxLayout(box).addWidget(form(*rows))
    box.collapsed = collapsed
    return box


def scrolling(content: Widget) -> Widget:
    area = qt.QScrollArea()
    area.setFrameShape(qt.QFrame.NoFrame)
    area.widgetResizable = True
    area.setWidget(content)
    return area


def scroll_to(widget: Widget) -> None:
    """In every scroll area around it, such as that of Slicer's module panel."""
    ancestor = widget.parentWidget()
    while ancestor is not None:
        if ancestor.inherits("QScrollArea"):
            ancestor.ensureWidgetVisible(widget)
        ancestor = ancestor.parentWidget()


class Table:
    """As high as its rows, up to a point. Its cells are text, or widgets."""

    def __init__(self, name: str, tip: str, most_rows_shown: int = _MOST_ROWS_SHOWN) -> None:
        self.widget = table = qt.QTableWidget()
        self._most_rows_shown = most_rows_shown
        table.objectName, table.toolTip = name, tip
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

    def on_click(self, action: Callable[[], None]) -> None:
        """Also on the row that is chosen already, and never because the table has got the focus."""
        self.widget.connect("cellClicked(int,int)", action)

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
        # The part of a row leaves room for a scroll bar, and shows that there are more rows.
        shown = min(len(rows), self._most_rows_shown) + 0.7
        table.setFixedHeight(int(table.horizontalHeader().sizeHint.height() + row_px * shown))
        table.visible = bool(rows)


def _item(text: str) -> Widget:
    item = qt.QTableWidgetItem(text + _GAP)
    if MISSED in text:
        item.setBackground(qt.QBrush(qt.QColor(255, 205, 195)))
        item.setForeground(qt.QBrush(qt.QColor(120, 0, 0)))
    return item

"""The few kinds of widget that the panel is made of. All but the collapsible section are plain Qt."""

from collections.abc import Callable, Sequence
from typing import Any

import ctk
import qt

from GammaPlanLib.evaluation.verdict_text import SIGNS, WORDS

Widget = Any  # PythonQt's classes carry no types
DOUBT = "background: #fff0c2; color: #5c4400; padding: 4px"
ALARM = "background: #ffcdc3; color: #780000; padding: 4px"
_MARKED = {SIGNS["missed"]: ((255, 205, 195), (120, 0, 0)), WORDS["unknown"]: ((255, 240, 194), (92, 68, 0))}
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


def timer(action: Callable[[], None]) -> Widget:
    """It fires once after each start."""
    once = qt.QTimer()
    once.setSingleShot(True)
    once.connect("timeout()", action)
    return once


def is_mouse_held() -> bool:
    return bool(qt.QGuiApplication.mouseButtons() != qt.Qt.NoButton)


def row(*widgets: Widget) -> Widget:
    box = qt.QWidget()
    layout = qt.QHBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return box


def column(*widgets: Widget, filled_by: Widget = None) -> Widget:
    box = qt.QWidget()
    layout = qt.QVBoxLayout(box)
    layout.setContentsMargins(_MARGIN_PX, _MARGIN_PX, _MARGIN_PX, _MARGIN_PX)
    for widget in widgets:
        layout.addWidget(widget, int(widget is filled_by))
    if filled_by is None:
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
        self._header: Sequence[str] | None = None
        self._rows: Sequence[Sequence[str]] = ()
        table.objectName, table.toolTip = name, tip
        table.setEditTriggers(qt.QAbstractItemView.NoEditTriggers)
        table.setSelectionBehavior(qt.QAbstractItemView.SelectRows)
        table.setSelectionMode(qt.QAbstractItemView.SingleSelection)
        table.verticalHeader().hide()
        table.horizontalHeader().highlightSections = False
        table.verticalHeader().defaultSectionSize = table.fontMetrics().height() + _ROW_PADDING_PX
        table.horizontalHeader().setDefaultAlignment(qt.Qt.AlignLeft)

    @property
    def current(self) -> int:
        """The chosen row, or -1."""
        return int(self.widget.currentRow())

    def choose(self, row: int) -> None:
        """Without telling anyone. No row is -1."""
        if row != self.current:
            blocked = self.widget.blockSignals(True)
            self.widget.setCurrentCell(row, 0 if row >= 0 else -1)
            self.widget.blockSignals(blocked)

    def show_items(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """For rows that buttons act on. The choice follows its row's text, and ends when that text is gone."""
        chosen = self._rows[self.current] if 0 <= self.current < len(self._rows) else None
        stays = chosen is not None and [chosen] == list(rows[self.current : self.current + 1])
        self.show(header, rows)
        if not stays:
            self.choose(list(rows).index(chosen) if chosen is not None and chosen in rows else -1)

    def on_choice(self, action: Callable[[], None]) -> None:
        self.widget.connect("currentCellChanged(int,int,int,int)", action)

    def on_click(self, action: Callable[[], None]) -> None:
        """Also on the row that is chosen already, and never because the table has got the focus."""
        self.widget.connect("cellClicked(int,int)", action)

    def show(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        if (header, rows) == (self._header, self._rows):
            return
        table, self._header, self._rows = self.widget, header, rows
        blocked = table.blockSignals(True)
        table.columnCount, table.rowCount = len(header), len(rows)
        table.setHorizontalHeaderLabels(list(header))
        for index, cells in enumerate(rows):
            for place, text in enumerate(cells):
                table.setItem(index, place, _item(text))
        table.blockSignals(blocked)
        table.resizeColumnsToContents()  # once: left to the header, it would be done again for every cell
        row_px = table.verticalHeader().defaultSectionSize
        # The part of a row leaves room for a scroll bar, and shows that there are more rows.
        shown = min(len(rows), self._most_rows_shown) + 0.7
        table.setFixedHeight(int(table.horizontalHeader().sizeHint.height() + row_px * shown))
        table.visible = bool(rows)


def _item(text: str) -> Widget:
    item = qt.QTableWidgetItem(text + _GAP)
    for mark, (background, foreground) in _MARKED.items():
        if mark in text:
            item.setBackground(qt.QBrush(qt.QColor(*background)))
            item.setForeground(qt.QBrush(qt.QColor(*foreground)))
    return item

"""A user of the panel: real clicks and keys, on controls that must be visible and enabled."""

import time

from PySide6 import QtCore, QtWidgets
from PySide6.QtTest import QTest

from Testing.panel import python_qt

LEFT = QtCore.Qt.MouseButton.LeftButton


class User:
    def __init__(self, panel):
        self.panel, self.window = panel, QtWidgets.QScrollArea(widgetResizable=True)  # as Slicer holds a module
        self.window.setWidget(python_qt.unwrap(panel.widget))
        self.window.resize(560, 800)
        self.window.show()
        self.window.activateWindow()
        panel.enter()

    def find(self, name):
        """The widget, with its tab brought to the front."""
        python_qt.application.sendPostedEvents(None, QtCore.QEvent.Type.DeferredDelete)
        (widget,) = self.window.findChildren(QtWidgets.QWidget, name)
        tabs = self.window.findChild(QtWidgets.QTabWidget)
        for index in range(tabs.count()):
            if tabs.widget(index).isAncestorOf(widget):
                tabs.setCurrentIndex(index)
        python_qt.application.processEvents()
        return widget

    def usable(self, name):
        widget = self.find(name)
        assert widget.isVisible(), f"{name} is hidden"
        assert widget.isEnabled(), f"{name} is disabled"
        return widget

    def click(self, name, dialog=None):
        python_qt.dialog_answers[:] = [] if dialog is None else [dialog]
        QTest.mouseClick(self.usable(name), LEFT)

    def run(self, name, dialog=None):
        """Click, and wait for a step that must succeed."""
        self.click(name, dialog)
        assert self.panel.runner.busy, self.text("status")
        self.wait()
        assert not self.find("status").styleSheet(), self.text("status")

    def wait(self, until=None):
        deadline = time.monotonic() + 600
        while not (until() if until else not self.panel.runner.busy):
            assert time.monotonic() < deadline, "The panel hangs"
            python_qt.application.processEvents()
            time.sleep(0.01)

    def settle(self):
        """Let the panel notice what was done to the scene behind its back."""
        QTest.qWait(300)

    def type(self, name, text, finish=True):
        field = self.usable(name)
        field.selectAll()
        QTest.keyClick(field, QtCore.Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        if finish:
            QTest.keyClick(field, QtCore.Qt.Key.Key_Return)

    def pick(self, name, text):
        menu = self.usable(name)
        index = menu.findText(text)
        assert index >= 0, f"{name} offers {self.options(name)}"
        menu.setCurrentIndex(index)
        menu.activated.emit(index)

    def options(self, name):
        menu = self.find(name)
        return [menu.itemText(index) for index in range(menu.count())]

    def choose_row(self, name, row):
        table = self.usable(name)
        table.scrollToItem(table.item(row, 0))
        QTest.mouseClick(table.viewport(), LEFT, pos=table.visualItemRect(table.item(row, 0)).center())

    def text(self, name):
        widget = self.find(name)
        return widget.currentText() if isinstance(widget, QtWidgets.QComboBox) else widget.text()

    def rows(self, name):
        table = self.find(name)
        cells = [[table.item(row, column) for column in range(table.columnCount())] for row in range(table.rowCount())]
        return [[cell.text().rstrip() for cell in row if cell] for row in cells]

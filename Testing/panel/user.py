"""A user of the panel: real clicks and keys, on controls that must be visible and enabled."""

import pickle
import time
from functools import partial

from PySide6 import QtCore, QtWidgets
from PySide6.QtTest import QTest

from GammaPlanLib.jobs.job import Interim
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import silent
from Testing.panel import python_qt

LEFT = QtCore.Qt.MouseButton.LeftButton


class InlineRunner:
    """For the tests that are not about the worker, each start of which costs a second. Jobs are still pickled."""

    def __init__(self, _progress):
        self._waiting, self._is_quiet = None, False

    @property
    def busy(self):
        return not self.idle and not self._is_quiet

    @property
    def idle(self):
        return self._waiting is None

    def warm_up(self):
        pass

    def start(self, job, ended, quietly=False, told=None):
        self._waiting, self._is_quiet = (pickle.dumps(job), ended, told), quietly

    def cancel(self):
        self._waiting = None

    close = cancel

    def work(self):
        if self._waiting:
            job, ended, told = self._waiting
            try:
                answer = pickle.loads(job)(silent)
                if isinstance(answer, Interim):
                    told(pickle.loads(pickle.dumps(answer.value)))
                    answer = answer.rest(silent)
            except InputError as refusal:
                answer = refusal
            self._waiting = None
            ended(partial(_as_from_the_worker, answer))


def _as_from_the_worker(answer):
    if isinstance(answer, InputError):
        raise answer
    return pickle.loads(pickle.dumps(answer))


class User:
    def __init__(self, panel, height_px=700):
        """The panel is held as qSlicerModulePanel holds a module: under the Help button, in a scroll area."""
        self.panel, self.window, holder = panel, QtWidgets.QScrollArea(widgetResizable=True), QtWidgets.QWidget()
        self.help = QtWidgets.QLabel("Help & Acknowledgement")
        layout = QtWidgets.QVBoxLayout(holder)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.help)
        layout.addWidget(python_qt.unwrap(panel.widget), 1)
        self.window.setWidget(holder)
        self.window.resize(520, height_px)
        self.window.show()
        self.window.activateWindow()
        panel.enter()

    def find(self, name):
        """The widget, with its tab brought to the front and its section opened."""
        python_qt.application.sendPostedEvents(None, QtCore.QEvent.Type.DeferredDelete)
        (widget,) = self.window.findChildren(QtWidgets.QWidget, name)
        tabs = self.window.findChild(QtWidgets.QTabWidget)
        for index in range(tabs.count()):
            if tabs.widget(index).isAncestorOf(widget):
                tabs.setCurrentIndex(index)
        for section in self.sections():
            if section is not widget and section.isAncestorOf(widget) and section.collapsed:
                QTest.mouseClick(section, LEFT, pos=QtCore.QPoint(5, 5))
        python_qt.application.processEvents()
        return widget

    def sections(self):
        return [box for box in self.window.findChildren(QtWidgets.QAbstractButton) if hasattr(box, "collapsed")]

    def is_in_view(self, name):
        """Whole, and with nothing scrolled."""
        (widget,) = self.window.findChildren(QtWidgets.QWidget, name)
        return widget.isVisible() and widget.visibleRegion().boundingRect() == widget.rect()

    def usable(self, name):
        widget = self.find(name)
        assert widget.isVisible(), f"{name} is hidden"
        assert widget.isEnabled(), f"{name} is disabled"
        return widget

    def click(self, name, *dialogs):
        python_qt.dialog_answers[:] = dialogs
        QTest.mouseClick(self.usable(name), LEFT)

    def run(self, name, *dialogs):
        """Click, and wait for a step that must succeed."""
        self.click(name, *dialogs)
        assert self.panel.runner.busy, self.text("status")
        self.wait()
        assert not self.find("status").styleSheet(), self.text("status")

    def wait(self, until=None):
        deadline = time.monotonic() + 600
        if until is None and isinstance(self.panel.runner, InlineRunner):
            self.panel.runner.work()
        while not (until() if until else not self.panel.runner.busy):
            assert time.monotonic() < deadline, "The panel hangs"
            python_qt.application.processEvents()
            time.sleep(0.01)

    def settle(self):
        """Let the panel notice what was done to the scene behind its back."""
        python_qt.application.processEvents()
        self.wait(lambda: not self.panel._timer.isActive())

    def rest(self):
        """Wait until the shots have been judged, as they are by themselves when the hand rests."""
        self.settle()
        self.wait(lambda: not self.panel.judge.timer.isActive())
        if isinstance(self.panel.runner, InlineRunner):
            self.panel.runner.work()
        self.wait(lambda: self.panel.runner.idle)

    def slide(self, name, *shares):
        """Take the handle to each of these shares of its way, and let go."""
        slider = self.usable(name)

        def place(share):
            return QtCore.QPoint(round(7 + share * (slider.width() - 14)), slider.height() // 2)

        QTest.mousePress(slider, LEFT, pos=place(slider.value() / slider.maximum()))
        for share in shares:
            slider.setSliderPosition(round(share * slider.maximum()))
        QTest.mouseRelease(slider, LEFT, pos=place(shares[-1]))
        QTest.qWait(200)
        self.settle()

    def type(self, name, text, finish=True):
        field = self.usable(name)
        field.selectAll()
        QTest.keyClick(field, QtCore.Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        if finish:
            QTest.keyClick(field, QtCore.Qt.Key.Key_Return)

    def pick(self, name, text):
        menu = _menu_in(self.usable(name))
        index = menu.findText(text)
        assert index >= 0, f"{name} offers {self.options(name)}"
        menu.setCurrentIndex(index)
        menu.activated.emit(index)

    def options(self, name):
        menu = _menu_in(self.find(name))
        return [menu.itemText(index) for index in range(menu.count())]

    def tick(self, name, *texts):
        """Leave just these names of a list chosen."""
        names = self.usable(name)
        for item in map(names.item, range(names.count())):
            if item.isSelected() != (item.text() in texts):
                names.scrollToItem(item)
                QTest.mouseClick(names.viewport(), LEFT, pos=names.visualItemRect(item).center())

    def choose_row(self, name, row):
        table = self.usable(name)
        table.scrollToItem(table.item(row, 0))
        QTest.mouseClick(table.viewport(), LEFT, pos=table.visualItemRect(table.item(row, 0)).center())
        self.settle()

    def text(self, name):
        widget = self.find(name)
        return widget.text() if hasattr(widget, "text") else _menu_in(widget).currentText()

    def rows(self, name):
        table = self.find(name)
        cells = [[table.item(row, column) for column in range(table.columnCount())] for row in range(table.rowCount())]
        return [[cell.text().rstrip() for cell in row if cell] for row in cells]


def _menu_in(widget):
    return widget if isinstance(widget, QtWidgets.QComboBox) else widget.findChild(QtWidgets.QComboBox)

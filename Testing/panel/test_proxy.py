"""The proxy must refuse what PythonQt refuses, or the panel's tests would prove little."""

from functools import partial

import pytest

from Testing.panel import python_qt
from Testing.panel.python_qt import qt


@pytest.mark.parametrize(
    "habit",
    [
        lambda: qt.QLineEdit().text(),
        lambda: qt.QTableWidget().rowCount(),
        lambda: setattr(qt.QPushButton(), "enable", True),
        lambda: setattr(qt.QComboBox(), "count", 3),
        lambda: setattr(qt.QLabel(), "text", 3),
        lambda: qt.QComboBox().connect("activated(double)", print),
        lambda: qt.QLabel(text="keyword"),
        lambda: qt.QHeaderView.ResizeMode.Stretch,
        lambda: qt.QtWidgets,
        lambda: qt.Signal,
    ],
)
def test_pyside_habits_are_refused(habit):
    with pytest.raises((AttributeError, TypeError, ValueError)):
        habit()


def test_slots_get_the_arguments_that_python_qt_gives_and_cannot_raise():
    menu, got = qt.QComboBox(), []
    for slot in (lambda: got.append("none"), lambda row="default": got.append(row), partial(got.append), lambda: 1 / 0):
        menu.connect("currentIndexChanged(int)", slot)
    menu.addItems(["first"])
    assert got == ["none", 0, 0]
    assert isinstance(python_qt.slot_errors.pop(), ZeroDivisionError)

"""Slicer's `qt` module, on PySide6. It answers as PythonQt does, and refuses the habits that only PySide allows.

- A Qt property is an attribute, and hides its getter. A widget takes no new attributes.
- Enum values lie flat in their class. A signal is connected by its C++ signature, which must exist.
- A plain function or method gets as many arguments as it names, defaults included; any other callable gets all.
- What a slot raises does not reach the caller. It is kept in `slot_errors`, which tests must find empty.
- File dialogs return one string: the next of `dialog_answers`. A message box is answered by the next of them too.
- `ctk` and `slicer` get the widgets of slicer_widgets.py.
"""

import enum
import inspect
import os
import runpy
import sys
import types
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import slicer
from PySide6 import QtCore, QtGui, QtWidgets

application = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
slot_errors, dialog_answers, opened_urls, questions = [], [], [], []
calls = set()  # (class, method), to hold against PythonQt's generated wrappers
_PYSIDE_ONLY = {"Signal", "Slot", "findChild", "findChildren", "exec_", "toTuple"}
_PYTHON_TYPES = {"bool": bool, "int": int, "QString": str, "QStringList": list | tuple}


def wrap(value):
    return Strict(value) if isinstance(value, QtCore.QObject) else value


def unwrap(value):
    return vars(value)["target"] if isinstance(value, Strict) else value


def _caller(function):
    return lambda *arguments: wrap(function(*map(unwrap, arguments)))  # PythonQt takes no keywords


def _argument_count(slot):
    function = slot.__func__ if inspect.ismethod(slot) else slot
    if not inspect.isfunction(function) or function.__code__.co_flags & inspect.CO_VARARGS:
        return None
    return function.__code__.co_argcount - inspect.ismethod(slot)


class Strict:
    def __init__(self, target):
        vars(self)["target"] = target

    def __getattr__(self, name):
        target = unwrap(self)
        if target.metaObject().indexOfProperty(name) >= 0:
            return wrap(target.property(name))
        member = getattr(target, name)
        if name in _PYSIDE_ONLY or name.startswith("_") or isinstance(member, QtCore.SignalInstance):
            raise AttributeError(f"Do not use {type(target).__name__}.{name}")
        calls.add((type(target).__name__, name))
        return _caller(member)

    def __setattr__(self, name, value):
        target = unwrap(self)
        index = target.metaObject().indexOfProperty(name)
        wanted = _PYTHON_TYPES.get(target.metaObject().property(index).typeName(), object)
        if index < 0 or not isinstance(value, wanted) or not target.setProperty(name, unwrap(value)):
            raise AttributeError(f"{type(target).__name__}.{name} cannot be set to {value!r}")

    def connect(self, signature, slot):
        target, (name, parameters) = unwrap(self), signature.removesuffix(")").split("(")
        if target.metaObject().indexOfSignal(signature) < 0 and signature not in getattr(target, "CPP_SIGNALS", ()):
            raise ValueError(f"{type(target).__name__} has no signal {signature}")
        sent = len(parameters.split(",")) if parameters else 0

        def relay(*arguments):
            try:
                slot(*arguments[:sent][: _argument_count(slot)])
            except Exception as error:
                slot_errors.append(error)

        getattr(target, name).connect(relay)
        return True


class _Class:
    def __init__(self, real):
        self._real = real

    def __call__(self, *arguments):
        return _caller(self._real)(*arguments)

    def __getattr__(self, name):
        member = getattr(self._real, name)
        if isinstance(member, enum.EnumMeta):
            raise AttributeError(f"PythonQt has no scoped enum {name}")
        return member if isinstance(member, enum.Enum) else _caller(member)


class QMessageBox(QtWidgets.QMessageBox):
    def exec(self):
        """The answer is the text of a button, or "Enter"."""
        assert self.textFormat() == QtCore.Qt.TextFormat.PlainText
        questions.append(self.text())
        buttons = {button.text().replace("&", ""): button for button in self.buttons()} | {
            "Enter": self.defaultButton()
        }
        return int(self.standardButton(buttons[dialog_answers.pop(0)]))


def _member(name):
    source = next((module for module in (QtWidgets, QtGui, QtCore) if hasattr(module, name)), None)
    if source is None or not name.startswith("Q") or name.startswith(("QtW", "QtG", "QtC")):
        raise AttributeError(f"qt has no {name}")
    return _Class(getattr(source, name))


qt = types.ModuleType("qt")
qt.__getattr__ = _member
qt.QFileDialog = types.SimpleNamespace(
    getOpenFileName=lambda parent, caption, folder, kinds: str(dialog_answers.pop(0)),
    getSaveFileName=lambda parent, caption, folder, kinds: str(dialog_answers.pop(0)),
    getExistingDirectory=lambda parent, caption, folder: str(dialog_answers.pop(0)),
)
qt.QDesktopServices = types.SimpleNamespace(openUrl=lambda url: opened_urls.append(url.toLocalFile()))
qt.QMessageBox = _Class(QMessageBox)
sys.modules["qt"] = qt

_stand_ins = runpy.run_path(str(Path(__file__).with_name("slicer_widgets.py")))
sys.modules["ctk"] = types.ModuleType("ctk")
sys.modules["ctk"].ctkCollapsibleButton = _Class(_stand_ins["ctkCollapsibleButton"])
slicer.qMRMLNodeComboBox = _Class(_stand_ins["qMRMLNodeComboBox"])

"""Qt's dialogs and the browser. As PythonQt wraps them, a file dialog returns one string, empty if cancelled."""

from pathlib import Path

import qt

_JSON = "JSON files (*.json);;All files (*)"


def file_to_open(title: str) -> str:
    return str(qt.QFileDialog.getOpenFileName(None, title, "", _JSON))


def file_to_save(title: str, name: str) -> str:
    return str(qt.QFileDialog.getSaveFileName(None, title, name, _JSON))


def folder(title: str) -> str:
    return str(qt.QFileDialog.getExistingDirectory(None, title, ""))


def confirm(title: str, question: str) -> bool:
    """No, unless the user says Yes."""
    box = qt.QMessageBox()
    box.windowTitle, box.text = title, question
    box.setTextFormat(qt.Qt.PlainText)
    box.setIcon(qt.QMessageBox.Warning)
    box.addButton(qt.QMessageBox.Yes)
    box.addButton(qt.QMessageBox.No)
    box.setDefaultButton(qt.QMessageBox.No)
    return bool(box.exec() == qt.QMessageBox.Yes)


def open_in_browser(path: Path) -> None:
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))

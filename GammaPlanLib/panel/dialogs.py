"""Qt's file dialogs and the browser. As PythonQt wraps them, a dialog returns one string, empty if cancelled."""

from pathlib import Path

import qt

_JSON = "JSON files (*.json);;All files (*)"


def file_to_open(title: str) -> str:
    return str(qt.QFileDialog.getOpenFileName(None, title, "", _JSON))


def file_to_save(title: str, name: str) -> str:
    return str(qt.QFileDialog.getSaveFileName(None, title, name, _JSON))


def folder(title: str) -> str:
    return str(qt.QFileDialog.getExistingDirectory(None, title, ""))


def open_in_browser(path: Path) -> None:
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))

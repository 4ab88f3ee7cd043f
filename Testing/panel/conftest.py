from importlib.util import find_spec

import pytest

if not (find_spec("slicer") and find_spec("PySide6")):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture
def worker():
    """Makes `user_of` run its steps in the real worker process."""


@pytest.fixture
def user_of(request):
    """Opens the panel on a workspace. No slot may raise. Only tests that ask for `worker` start processes."""
    from Testing.panel import python_qt, user

    panels = []

    def open_panel(workspace):
        from GammaPlanLib.panel.panel import Panel

        panels.append(Panel(workspace) if "worker" in request.fixturenames else Panel(workspace, user.InlineRunner))
        return user.User(panels[-1])

    yield open_panel
    for panel in panels:
        panel.close()
    errors, python_qt.slot_errors[:] = list(python_qt.slot_errors), []
    assert errors == []

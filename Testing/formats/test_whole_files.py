from pathlib import Path

import pytest

from GammaPlanLib.formats.whole_files import check_writable, staged
from GammaPlanLib.support.errors import InputError
from Testing.cli.cases import contents

EARLIER = {"a.txt": b"old a", "b.txt": b"old b", "stale.txt": b"old", "notes.txt": b"mine"}


@pytest.fixture
def folder(tmp_path):
    for name, data in EARLIER.items():
        (tmp_path / name).write_bytes(data)
    return tmp_path


def write_two(folder, then=None):
    with staged(folder, stale=["stale.txt", "absent.txt"]) as scratch:
        (scratch / "a.txt").write_text("new a")
        (scratch / "b.txt").write_text("new b")
        if then:
            raise then


def test_new_files_replace_old_ones_and_leave_the_users_alone(folder):
    write_two(folder)
    assert contents(folder) == {"a.txt": b"new a", "b.txt": b"new b", "notes.txt": b"mine"}


@pytest.mark.parametrize(
    ("failure", "seen_as"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)]
)
def test_a_failure_leaves_no_trace(folder, failure, seen_as):
    for place in (folder, folder / "new" / "deeper"):
        with pytest.raises(seen_as):
            write_two(place, then=failure)
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("failing_move", range(5))
def test_a_locked_file_undoes_the_moves_before_it(folder, monkeypatch, failing_move):
    """The file stays locked however often its move is tried, as it is on Windows."""
    moves, replace = [], Path.replace

    def replace_unless_locked(source, place):
        if (source, place) not in moves:
            moves.append((source, place))
        if moves.index((source, place)) == failing_move:
            raise PermissionError(13, "The file is in use")
        return replace(source, place)

    monkeypatch.setattr(Path, "replace", replace_unless_locked)
    with pytest.raises(InputError, match="in use"):
        write_two(folder)
    assert contents(folder) == EARLIER


def test_a_place_that_cannot_take_files_is_found_without_making_anything(folder):
    check_writable(folder / "new" / ".." / "deeper")
    for place in (folder / "a.txt", folder / "a.txt" / "out", folder / ("x" * 300)):
        with pytest.raises(InputError, match="Cannot write into"):
            check_writable(place)
    assert contents(folder) == EARLIER

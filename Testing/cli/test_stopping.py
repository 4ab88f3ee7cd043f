"""A run that is stopped, killed, or robbed of its output leaves whole files and a true exit status."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from GammaPlanLib.formats.dicom.export.header import item, new_object, save
from GammaPlanLib.formats.images import voxel_data
from GammaPlanLib.formats.whole_files import check_writable, staged, write_whole
from GammaPlanLib.physics.table_cache import cached
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import clear_abandoned, scratch_folder
from Testing.cli.cases import contents, gammaplan
from Testing.support import ROOT

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and /dev")
EARLIER = {"a.txt": b"old", "b.txt": b"old", "stale.txt": b"old", "notes.txt": b"mine"}
WRITTEN = {"a.txt": b"new", "b.txt": b"new", "c.txt": b"new", "notes.txt": b"mine"}
# Writes three files, and is killed at the given move.
KILLED = """
import itertools, os, pathlib, sys
from GammaPlanLib.formats.whole_files import staged
moves, replace = itertools.count(), pathlib.Path.replace
def replace_until_killed(source, place):
    replace(source, place)
    if next(moves) == int(sys.argv[2]):
        os._exit(9)
pathlib.Path.replace = replace_until_killed
with staged(sys.argv[1], stale=["stale.txt"]) as scratch:
    for name in "abc":
        (scratch / f"{name}.txt").write_text("new")
"""


@pytest.mark.parametrize("move", range(6))
def test_the_next_run_restores_a_folder_that_was_caught_in_the_swap(tmp_path, move):
    for name, data in EARLIER.items():
        (tmp_path / name).write_bytes(data)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(move)], cwd=ROOT, check=False).returncode == 9
    check_writable(tmp_path)
    assert contents(tmp_path) == (WRITTEN if move == 5 else EARLIER)


def test_a_scratch_folder_in_use_is_left_alone_and_an_abandoned_one_is_cleared(tmp_path, monkeypatch):
    monkeypatch.setenv("GAMMAPLAN_CACHE", str(tmp_path))
    with scratch_folder(tmp_path) as in_use:
        (in_use / "work").touch()
        abandoned = tmp_path / ".gammaplan-killed"
        abandoned.mkdir()
        (abandoned / ".lock").write_bytes(b"1")
        (abandoned / "table.npy").touch()
        cached("key", lambda: np.zeros((2, 2), "f4"))
        clear_abandoned(tmp_path)
        assert ((in_use / "work").exists(), abandoned.exists()) == (True, False)
    assert [path.suffix for path in tmp_path.iterdir()] == [".npy"]


@posix_only
def test_written_files_get_the_permissions_of_their_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with staged(tmp_path) as scratch:
        assert scratch.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


@posix_only
def test_sigterm_in_the_swap_acts_as_ctrl_c(here, monkeypatch):
    before, replace = contents(here), Path.replace

    def stop_instead(source, place):
        monkeypatch.setattr(Path, "replace", replace)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Path, "replace", stop_instead)
    run = gammaplan("structures", "case.seg.nrrd", "--write-protocol", "new/p.json")
    assert (run.status, run.err) == (130, "gammaplan: stopped.\n")
    assert contents(here) == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def run_with(output, *arguments):
    command = [sys.executable, "-m", "GammaPlanLib", *arguments]
    options = {"stderr": subprocess.PIPE, "text": True, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    return subprocess.run(command, stdout=output, check=False, **options)


@posix_only
def test_a_closed_output_changes_nothing_and_a_full_one_is_told(here):
    reader, writer = os.pipe()
    os.close(reader)
    run = run_with(writer, "structures", "case.seg.nrrd")
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, "")
    if Path("/dev/full").exists():
        with Path("/dev/full").open("wb") as full:
            run = run_with(full, "structures", "case.seg.nrrd", "--json")
        assert (run.returncode, run.stderr.count("\n"), "No space left" in run.stderr) == (1, 1, True)


def test_a_full_disk_in_the_dicom_export_gives_one_line(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    dataset = new_object("1.2.840.10008.5.1.4.1.1.481.2", "RTDOSE", {})
    dataset.ReferencedRTPlanSequence = [item()]
    with pytest.raises(InputError) as caught, staged(tmp_path) as scratch:
        write_whole(scratch / "rtdose.dcm", lambda path: save(dataset, path))
    assert str(caught.value).startswith(f"Cannot write into '{tmp_path}': No space left on device. Close")


def test_running_out_of_memory_while_reading_exits_with_1(here, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(voxel_data, "read_voxels", fail)
    for given in ("case.seg.nrrd", "."):
        run = gammaplan("structures", given)
        assert (run.status, run.err.count("\n"), "not enough memory" in run.err) == (1, 1, True)

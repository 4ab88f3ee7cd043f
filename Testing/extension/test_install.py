"""What CMake would install, and the checkout as a module path."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from Testing.support import ROOT

STAND_IN = Path(__file__).with_name("stand_in")


def run(*command, cwd=None):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    ended = subprocess.run([str(part) for part in command], cwd=cwd, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def run_slicer(*arguments, cwd):
    pytest.importorskip("slicer")
    pytest.importorskip("PySide6")
    return run(sys.executable, STAND_IN / "slicer_application.py", *arguments, cwd=cwd)


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    if not shutil.which("cmake"):
        pytest.skip("cmake is not installed")
    folder = tmp_path_factory.mktemp("build")
    run("cmake", "-S", ROOT, "-B", folder, f"-DSlicer_DIR={STAND_IN}")
    run("cmake", "--install", folder, "--prefix", folder / "installed")
    return folder


def test_cmake_registers_the_self_test_and_agrees_with_the_catalogue_entry(build):
    entry = json.loads((ROOT / "Resources/Catalog/GammaPlan.json").read_text())
    assert (build / "depends.txt").read_text().split(";") == entry["build_dependencies"] == ["SlicerRT"]
    assert "py_GammaPlan" in run("ctest", "--show-only", cwd=build)
    assert len((build / "pictures.txt").read_text().split()) == 3


def test_the_addresses_can_be_read_without_cmake_as_the_extensions_index_does():
    entry = json.loads((ROOT / "Resources/Catalog/GammaPlan.json").read_text())
    fields = dict(re.findall(r'set\(EXTENSION_(\w+)\s+"([^"]+)"\)', (ROOT / "CMakeLists.txt").read_text()))
    assert entry["scm_url"] == f"{fields['HOMEPAGE']}.git"
    assert fields["HOMEPAGE"].endswith("/SlicerGammaPlan")
    assert "patent" in fields["DESCRIPTION"]
    for address in f"{fields['ICONURL']} {fields['SCREENSHOTURLS']}".split():
        home, path = address.split(f"/raw/{entry['scm_revision']}/")
        assert home == fields["HOMEPAGE"]
        assert (ROOT / path).read_bytes().startswith(b"\x89PNG")


def test_every_file_of_the_library_is_installed_and_slicer_sees_one_module(build):
    modules = build / "installed/qt-scripted-modules"
    files = (path.relative_to(ROOT) for path in (ROOT / "GammaPlanLib").rglob("*") if path.is_file())
    needed = [path for path in files if not {"__pycache__", "py.typed"} & set(path.parts)]
    assert [path for path in needed if not (modules / path).exists()] == []
    assert [path.name for path in modules.glob("*.py")] == ["GammaPlan.py"]
    assert (modules / "Resources/Icons/GammaPlan.png").exists()


def test_the_installed_files_are_enough_to_open_the_panel_and_pass_the_self_test(build):
    modules = build / "installed/qt-scripted-modules"
    said = run_slicer(modules, cwd=build)
    assert f"Library: {modules}\n" in said
    assert "Test passed" in said


def test_the_checkout_works_as_a_module_path_and_sample_data_loads_the_demo(tmp_path):
    assert f"Sample: Demo trigeminal\nLibrary: {ROOT}\n" in run_slicer(
        ROOT / "GammaPlan", "--no-self-test", cwd=tmp_path
    )

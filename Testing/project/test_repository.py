import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from collections import defaultdict
from pathlib import Path

from GammaPlanLib.support import about
from Testing.support import ROOT

MADE_HERE = ("__pycache__", "build", "dist")


def source_paths():
    for parent, folders, files in os.walk(ROOT):
        folders[:] = [name for name in folders if name == ".ci" or not (name.startswith(".") or name in MADE_HERE)]
        yield from (Path(parent, name).relative_to(ROOT).as_posix() for name in folders + files)


def test_no_two_paths_differ_by_case_alone():
    spellings = defaultdict(list)
    for path in source_paths():
        spellings[path.casefold()].append(path)
    assert "gammaplanlib/cli/main.py" in spellings
    assert [paths for paths in spellings.values() if len(paths) > 1] == []


def test_the_changelog_begins_with_this_version_and_the_citation_has_the_paper():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").splitlines()
    assert next(line for line in changelog if line.startswith("## ")) == f"## {about.VERSION}"
    assert "    doi: 10.1118/1.4817555" in citation


def test_a_built_wheel_holds_the_whole_library_and_runs_the_demo_outside_the_checkout(tmp_path):
    def run(*command):
        outside = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, env=outside, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    shutil.copytree(ROOT / "GammaPlanLib", tmp_path / "source/GammaPlanLib", ignore=shutil.ignore_patterns(*MADE_HERE))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "source")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "wheel", "source")
    (wheel,) = (tmp_path / "wheel").iterdir()
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == {path for path in source_paths() if path.startswith("GammaPlanLib/") and (ROOT / path).is_file()}
    shutil.rmtree(tmp_path / "source")

    # The new environment borrows this one's packages, but not the hook by which this one finds the checkout.
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    programs = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    packages = Path(run(programs / "python", "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    run(programs / "python", "-m", "pip", "install", "--no-index", "--no-deps", "--ignore-installed", wheel)
    assert str(packages) in run(programs / "python", "-c", "import GammaPlanLib; print(GammaPlanLib.__file__)")
    assert "Every goal is met" in run(programs / "gammaplan", "demo")
    assert (tmp_path / "demo/report.html").is_file()

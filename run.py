#!/usr/bin/env python3
"""Run GammaPlan or its tests from this checkout, with nothing installed but Python 3.10 to 3.13.

    python run.py demo                  any gammaplan command, such as: plan INPUT --protocol P --out DIR
    python run.py test                  ruff, mypy, import-linter and every test, on Slicer 5.12's packages
    python run.py test --slicer 5.10    the library's tests on the packages of Slicer 5.10
    python run.py test --windows        the command, cohorts, the worker and files, on Windows' Python under wine
    python run.py test Testing/cli -x   only pytest, with these arguments

The first use of each makes an environment in a .venv-* folder beside this file.
"""

from __future__ import annotations

import argparse
import hashlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
CHECKS = (
    ("ruff", "check", "."),
    ("ruff", "format", "--check", "."),
    ("mypy",),
    ("lint-imports",),
)
# These are slow, and test what lies round the library.
RUN_ONCE = (
    "project",
    "extension",
    "panel",
    "scene/test_script.py",
    "report/test_in_browser.py",
    "cli/test_stopping.py",
    "cohort/test_command.py",
)


def main(arguments: list[str]) -> int:
    if sys.version_info[:2] < (3, 10):  # noqa: UP036 (an older Python must get this message)
        sys.exit(f"GammaPlan needs Python 3.10 or later, and this is {sys.version.split()[0]}.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start would compile everything again
    if arguments[:1] == ["test"]:
        return test(arguments[1:])
    return subprocess.call([str(environment("run") / "python"), "-m", "GammaPlanLib", *(arguments or ["--help"])])


def test(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python run.py test", allow_abbrev=False)
    parser.add_argument("--slicer", choices=("5.12", "5.10"), default="5.12", help="whose package versions to use")
    parser.add_argument("--windows", action="store_true", help="on Linux: test under wine, which is not Windows itself")
    options, for_pytest = parser.parse_known_args(arguments)
    if options.windows:
        return subprocess.call([str(environment("run") / "python"), str(ROOT / "Testing/wine.py"), *for_pytest])
    extras = ["test", f"slicer-{options.slicer.replace('.', '-')}"]
    is_current = options.slicer == "5.12"
    optional = "test-scene,test-panel,test-peers" if is_current else "test-scene"
    programs = environment(f"test-{options.slicer}", extras, optional)
    everything = is_current and not for_pytest
    on_two_cores = ["-n", "2", "--dist", "loadfile", "-q", "-rs", "--durations", "10"]
    chosen = for_pytest or [*on_two_cores, *([] if everything else [f"--ignore=Testing/{path}" for path in RUN_ONCE])]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    failed = []
    for program, *rest in (*(CHECKS if everything else ()), ("pytest", *chosen)):
        print("==", program, *rest, flush=True)
        if subprocess.call([str(programs / program), *rest], cwd=ROOT, env=one_thread):
            failed.append(program)
    print(f"Failed: {', '.join(failed)}" if failed else "All passed.")
    return 1 if failed else 0


def environment(name: str, extras: Sequence[str] = (), optional: str | None = None) -> Path:
    """The folder of an environment's programs. It is made anew when the dependencies, Python or its place change."""
    folder = ROOT / f".venv-{name}"
    programs, stamp = folder / ("Scripts" if os.name == "nt" else "bin"), folder / "made-for"
    wanted = hashlib.sha256(repr((ROOT, sys.version, (ROOT / "pyproject.toml").read_bytes())).encode()).hexdigest()
    if stamp.is_file() and stamp.read_text() == wanted:
        return programs
    print(f"Setting up {folder.name}. This is done once, and needs the internet.", file=sys.stderr, flush=True)
    if subprocess.call([sys.executable, "-m", "venv", "--clear", str(folder)], stdout=sys.stderr):
        sys.exit(f"Could not make {folder}. Check that it can be written; on Debian or Ubuntu, install python3-venv.")
    if not (optional and install(programs, [*extras, optional])):
        if optional:
            print(f"Going on without '{optional}'; the tests that need it will be skipped.", file=sys.stderr)
        if not install(programs, extras):
            sys.exit("Could not install the packages that GammaPlan needs; pip's message is above.")
    stamp.write_text(wanted)
    return programs


def install(programs: Path, extras: Sequence[str]) -> bool:
    pip = [str(programs / "python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    # The test tools are large, and compiling all that they hold takes longer than the rest of the installation.
    project = [f".[{','.join(extras)}]", "--no-compile"] if extras else ["."]
    return subprocess.call([*pip, "--prefer-binary", "--editable", *project], cwd=ROOT, stdout=sys.stderr) == 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)

"""Plan through a Slicer scene with no window, and write the command's files and scene.mrb.

    Slicer --no-splash --no-main-window --python-script plan_scene.py -- INPUT --protocol P --out DIR
    python plan_scene.py INPUT --protocol P --out DIR          (with slicer-core installed)

It takes every option of `gammaplan plan`. A saved scene (.mrb) needs no --protocol.
Exit status: 0 every goal met, 3 a goal missed, 2 bad input, 1 a fault of the program.
"""

import importlib.util
import sys
import traceback
from pathlib import Path

import slicer
import slicer.util


def plan() -> int:
    if importlib.util.find_spec("GammaPlanLib") is None:  # a checkout, or an extension that is not loaded
        sys.path.append(str(Path(sys.argv[0]).resolve().parents[2]))
    from GammaPlanLib.cli.through_scene import main
    from GammaPlanLib.scene.script import CoreScene

    if hasattr(slicer, "app"):
        return main(sys.argv[1:], slicer.mrmlScene)
    core = CoreScene()
    return main(sys.argv[1:], core.scene)


if __name__ == "__main__":
    try:
        status = plan()
    except BaseException:  # Slicer would otherwise wait for ever
        traceback.print_exc()
        status = 1
    if hasattr(slicer, "app"):
        slicer.util.exit(status)
    else:
        sys.exit(status)

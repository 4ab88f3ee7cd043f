"""Planning through a scene with no window, for Resources/Scripts/plan_scene.py."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import slicer

from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.planning.planner import METHODS
from GammaPlanLib.report.outputs import check_folder, write_outputs
from GammaPlanLib.scene.draft import names_in
from GammaPlanLib.scene.geometry import Scene, nodes_of
from GammaPlanLib.scene.loading import load_structures
from GammaPlanLib.scene.own_nodes import role_of
from GammaPlanLib.scene.steps import SdoLogic
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.about import DISCLAIMER
from GammaPlanLib.support.errors import InputError

ALL_MET, BAD_INPUT, GOAL_MISSED = 0, 2, 3


class CoreScene:
    """Under plain Python with slicer-core: a scene with the logics that the application would attach."""

    def __init__(self) -> None:
        self.scene = slicer.vtkMRMLScene()
        self._unpacked = tempfile.TemporaryDirectory(prefix="gammaplan-")
        cache, data_io = slicer.vtkCacheManager(), slicer.vtkDataIOManager()
        cache.SetRemoteCacheDirectory(self._unpacked.name)
        data_io.SetCacheManager(cache)
        self.scene.SetDataIOManager(data_io)
        self._application = slicer.vtkSlicerApplicationLogic()
        self._application.SetMRMLScene(self.scene)
        self.logics = {  # held here because the scene does not keep them alive
            "Colors": slicer.vtkMRMLColorLogic(),
            "Markups": slicer.vtkSlicerMarkupsLogic(),
            "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic(),
        }
        for name, logic in self.logics.items():
            logic.SetMRMLApplicationLogic(self._application)
            logic.SetMRMLScene(self.scene)
            self._application.SetModuleLogic(name, logic)


def main(arguments: Sequence[str], scene: Scene) -> int:
    parser = argparse.ArgumentParser(
        prog="plan_scene.py", description="Plan through a Slicer scene.", epilog=DISCLAIMER
    )
    parser.add_argument("input", type=Path, help="whatever `gammaplan plan` reads, or a saved scene (.mrb)")
    parser.add_argument("--protocol", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the command's files and scene.mrb")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    try:
        options = parser.parse_args(arguments[1:] if arguments[:1] == ["--"] else arguments)
        result = _plan(Workspace(scene), options)
    except SystemExit as usage:  # inside Slicer, this must not reach the application
        return int(usage.code or 0)
    except InputError as refusal:
        print(f"Error: {refusal}", file=sys.stderr)
        return BAD_INPUT
    missed = [f"Missed: {goal.structure} {goal.measure}" for goal in result.evaluation.goals if not goal.met]
    for line in (*(f"Warning: {warning}" for warning in result.warnings), *missed, *result.conflicts):
        print(line, file=sys.stderr)
    return GOAL_MISSED if missed else ALL_MET


def _plan(workspace: Workspace, options: argparse.Namespace) -> Result:
    check_folder(options.out)
    if options.input.suffix.lower() == ".mrb":
        _open_scene(workspace, options.input)
    else:
        structures = read_structures(options.input)
        for name in names_in(read_protocol(options.protocol, [structure.name for structure in structures.structures])):
            _ = structures.find(name).solid  # refuse in the reader's words, which a scene cannot always keep
        load_structures(workspace, "Structures", structures)
    workspace.load_protocol(options.protocol)
    workspace.store(method=options.method)
    result = SdoLogic(workspace.scene).run()

    def save_scene(folder: Path) -> None:
        if not workspace.scene.WriteToMRB(str(folder.absolute() / "scene.mrb")):
            raise InputError(
                f"Slicer could not save the scene into '{options.out}'. Free some space, or choose another."
            )

    write_outputs(result, options.out, extra=save_scene)
    return result


def _open_scene(workspace: Workspace, path: Path) -> None:
    if not (path.is_file() and workspace.scene.ReadFromMRB(str(path.absolute()), True)):
        raise InputError(f"'{path}' cannot be opened as a scene. Check the path, or save it again in Slicer.")
    if workspace.chosen("segmentation") is None:
        nodes = [node for node in nodes_of(workspace.scene, "vtkMRMLSegmentationNode") if not role_of(node)]
        if len(nodes) != 1:
            raise InputError(
                f"'{path}' holds {len(nodes)} segmentations. Choose one in GammaPlan's panel, and save it."
            )
        workspace.choose("segmentation", nodes[0])

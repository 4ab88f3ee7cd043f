"""A scene with no window: one that plain Python makes, and opening and saving one."""

import tempfile
from pathlib import Path

import slicer

from GammaPlanLib.scene.cases import shelf
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError


class CoreScene:
    """Under plain Python with slicer-core: a scene with the logics that the application would attach."""

    def __init__(self) -> None:
        self.scene = slicer.vtkMRMLScene()
        self.scene.RegisterNodeClass(slicer.vtkMRMLColorLegendDisplayNode())
        self._unpacked = tempfile.TemporaryDirectory(prefix="gammaplan-", ignore_cleanup_errors=True)
        cache, data_io = slicer.vtkCacheManager(), slicer.vtkDataIOManager()
        cache.SetRemoteCacheDirectory(self._unpacked.name)
        data_io.SetCacheManager(cache)
        self.scene.SetDataIOManager(data_io)
        self.application = slicer.vtkSlicerApplicationLogic()
        self.application.SetMRMLScene(self.scene)
        self.logics = {  # held here because the scene does not keep them alive
            "Colors": slicer.vtkMRMLColorLogic(),
            "Markups": slicer.vtkSlicerMarkupsLogic(),
            "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic(),
        }
        for name, logic in self.logics.items():
            logic.SetMRMLApplicationLogic(self.application)
            logic.SetMRMLScene(self.scene)
            self.application.SetModuleLogic(name, logic)


def open_scene(workspace: Workspace, path: Path) -> None:
    if not (path.is_file() and workspace.scene.ReadFromMRB(str(path.absolute()), True)):
        raise InputError(f"'{path}' cannot be opened as a scene. Check the path, or save it again in Slicer.")
    shelf.preselect(workspace)
    if workspace.chosen("segmentation") is None:
        count = len(workspace.offered("segmentation"))
        raise InputError(f"'{path}' holds {count} segmentations. Choose one in GammaPlan's panel, and save it.")


def save_scene(workspace: Workspace, folder: Path) -> None:
    if not workspace.scene.WriteToMRB(str(folder.absolute() / "scene.mrb")):
        raise InputError("Slicer could not save the scene. Free some space, or choose another folder.")

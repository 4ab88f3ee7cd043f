"""`python slicer_application.py MODULE_FOLDER`: a module's life in Slicer, from start-up to its self-test.

The scene is real. The application and the four base classes are stand-ins for those of ScriptedLoadableModule.py.
The library is taken from what the module folder leads to, and packages that Slicer lacks cannot be imported.
"""

import importlib
import runpy
import sys
import types
import typing
import unittest
import urllib.request
from pathlib import Path

import slicer

TESTING = Path(__file__).resolve().parents[2]
qt = runpy.run_path(str(TESTING / "panel/python_qt.py"))["qt"]


class Descriptor:
    __slots__ = ("acknowledgementText", "categories", "contributors", "dependencies", "helpText", "title")


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent, self.layout = parent, parent.layout()

    def setup(self):
        pass


class ScriptedLoadableModuleLogic:
    pass


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        print(message)


class SampleDataLogic:
    """As in SampleData.py of Slicer 5.10.0 and 5.12.3, where a source with no list of addresses is a TypeError."""

    sources: typing.ClassVar = {}
    files: typing.ClassVar = {}

    @staticmethod
    def registerCustomSampleDataSource(
        category, sampleName, uris, fileNames, nodeNames, loadFileTypes, customDownloader, thumbnailFileName
    ):
        assert len(uris) == len(fileNames) == len(nodeNames) == len(loadFileTypes)
        assert Path(thumbnailFileName).exists()
        SampleDataLogic.sources[category, sampleName] = customDownloader
        SampleDataLogic.files[sampleName] = list(zip(uris, fileNames, loadFileTypes, strict=True))


def downloadSample(name, reader):
    """Only the module's button uses a custom downloader. This fetches the files, and has them read by their type."""
    nodes = []
    for uri, file_name, file_type in SampleDataLogic.files[name]:
        assert uri.startswith("data:"), "no network"
        urllib.request.urlretrieve(uri, file_name)
        assert reader.fileType() == file_type
        assert reader.canLoadFile(file_name) is reader.load({"fileName": file_name, "name": name}) is True
        nodes.append(slicer.mrmlScene.GetNodeByID(reader.parent.loadedNodes[0]))
    return nodes[0]


def main(folder):
    sys.path[:] = [folder, *(path for path in sys.path if not Path(path, "GammaPlanLib").exists())]
    sys.modules.update(dict.fromkeys(("rich", "matplotlib", "nrrd")))
    sys.modules["slicer.ScriptedLoadableModule"] = sys.modules[__name__]
    sys.modules["SampleData"], slots = sys.modules[__name__], {}
    slicer.app = types.SimpleNamespace(layoutManager=lambda: None, connect=slots.__setitem__)
    module = importlib.import_module("GammaPlan")
    described = module.GammaPlan(Descriptor()).parent
    assert "not a medical device" in described.helpText
    slicer.modules = types.SimpleNamespace(sampledata=None)
    slots["startupCompleted()"]()
    assert "GammaPlanLib.scene" not in sys.modules, "too much is imported at Slicer's start"

    core = importlib.import_module("GammaPlanLib.scene.script").CoreScene()
    slicer.mrmlScene = core.scene
    slicer.app.processEvents = qt.QApplication.processEvents
    parent = qt.QWidget()
    qt.QVBoxLayout(parent)
    widget = module.GammaPlanWidget(parent)
    widget.setup()
    widget.enter()
    demos = importlib.import_module("GammaPlanLib.case.demo").DEMOS
    assert list(SampleDataLogic.sources) == [("GammaPlan", f"GammaPlan {name}") for name in demos]
    if "--no-self-test" in sys.argv:
        node = downloadSample("GammaPlan tumour", module.GammaPlanFileReader(types.SimpleNamespace()))
        assert node.GetName() == "Demo"
        SampleDataLogic.sources["GammaPlan", "GammaPlan trigeminal"](object())  # a click on its button
        print("Sample:", widget.logic.workspace.segmentation().GetName())
    print("Library:", Path(sys.modules["GammaPlanLib"].__file__).parents[1])
    passed = "--no-self-test" in sys.argv or (
        (result := unittest.TextTestRunner().run(unittest.TestLoader().loadTestsFromName("GammaPlan"))).wasSuccessful()
        and result.testsRun == 1
    )
    widget.panel.refresh()
    widget.exit()
    widget.cleanup()
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main(sys.argv[1])

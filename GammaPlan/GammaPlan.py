"""The Slicer module. Slicer reads this file at every start, so the library is imported only when it is used."""

import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import slicer
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleLogic,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

# Installed, the library lies beside this file. In a checkout it lies one folder up, which Slicer does not search.
_CHECKOUT = Path(__file__).resolve().parents[1]
if (_CHECKOUT / "GammaPlanLib").is_dir() and str(_CHECKOUT) not in sys.path:
    sys.path.append(str(_CHECKOUT))

DEMO_CASES = ("tumour", "metastases", "pituitary", "trigeminal")
DEMO_FILE_TYPE, DEMO_ENDING = "GammaPlanDemoFile", ".gammaplan-demo"


class GammaPlan(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        from GammaPlanLib.support.about import DISCLAIMER

        super().__init__(parent)
        parent.title = "GammaPlan"
        parent.categories = ["Radiotherapy"]
        parent.dependencies = []  # with SlicerRT's modules here, this one would not load without them
        parent.contributors = ["The GammaPlan contributors"]
        parent.helpText = (
            "An inverse planner for the Gamma Knife Perfexion. Choose a segmentation, enter the prescription and "
            f"press Optimise; or load the demo case first. {DISCLAIMER}"
        )
        parent.acknowledgementText = "After Ghobadi et al., Medical Physics 40 (2013), doi 10.1118/1.4817555."
        slicer.app.connect("startupCompleted()", register_demo_cases)


def register_demo_cases() -> None:
    """In the Sample Data module. The cases are computed, so there is nothing to download."""
    if not hasattr(slicer.modules, "sampledata"):
        return
    import SampleData

    for name in DEMO_CASES:
        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category="GammaPlan",
            sampleName=f"GammaPlan {name}",
            uris=[f"data:,{name}"],  # the address holds the whole file
            fileNames=[f"GammaPlan-{name}{DEMO_ENDING}"],
            nodeNames=[f"GammaPlan {name}"],
            loadFileTypes=[DEMO_FILE_TYPE],
            customDownloader=partial(load_sample, name),
            thumbnailFileName=str(Path(__file__).with_name("Resources") / "Icons" / "GammaPlan.png"),
        )


def load_sample(name: str, _source: object) -> None:
    GammaPlanLogic().load_demo(name)


class GammaPlanFileReader:
    """For `SampleData.downloadSample`, which knows only files. One holds the name of a demo case, and nothing else.

    Slicer finds this class by its name. See qSlicerScriptedFileReader.cxx.
    """

    def __init__(self, parent: Any) -> None:
        self.parent = parent

    def description(self) -> str:
        return "GammaPlan demo case"

    def fileType(self) -> str:
        return DEMO_FILE_TYPE

    def extensions(self) -> list[str]:
        return [f"GammaPlan demo case (*{DEMO_ENDING})"]

    def canLoadFile(self, path: str) -> bool:
        return path.endswith(DEMO_ENDING)

    def load(self, properties: dict[str, Any]) -> bool:
        name = Path(properties["fileName"]).read_text(encoding="utf-8", errors="replace").strip()
        if name not in DEMO_CASES:
            return False
        logic = GammaPlanLogic()
        logic.load_demo(name)
        self.parent.loadedNodes = [logic.workspace.segmentation().GetID()]
        return True


class GammaPlanLogic(ScriptedLoadableModuleLogic):
    """For the Python console: `workspace` holds the inputs and the protocol, and `gsp` and `sdo` each have a `run`."""

    def __init__(self) -> None:
        from GammaPlanLib.scene.steps import GspLogic, SdoLogic
        from GammaPlanLib.scene.workspace import Workspace

        super().__init__()
        self.workspace = Workspace(slicer.mrmlScene)
        self.gsp = GspLogic(slicer.mrmlScene)
        self.sdo = SdoLogic(slicer.mrmlScene)

    def load_demo(self, name: str = "tumour") -> None:
        from GammaPlanLib.scene.loading import load_demo

        load_demo(self.workspace, name)


class GammaPlanWidget(ScriptedLoadableModuleWidget):
    def setup(self) -> None:
        from GammaPlanLib.panel.panel import Panel

        super().setup()
        self.logic = GammaPlanLogic()
        self.panel = Panel(self.logic.workspace)
        self.layout.addWidget(self.panel.widget)
        self.panel.refresh()

    def enter(self) -> None:
        self.panel.enter()

    def exit(self) -> None:
        self.panel.exit()

    def cleanup(self) -> None:
        self.panel.close()


class GammaPlanTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def test_the_demo_case_is_planned(self) -> None:
        """Through the panel, the worker process and SlicerRT: the parts that only Slicer itself can really try."""
        from GammaPlanLib.panel.panel import Panel
        from GammaPlanLib.scene import steps
        from GammaPlanLib.scene.review import second_opinion, slicer_rt

        logic = GammaPlanLogic()
        logic.load_demo()
        self.delayDisplay("Planning the demo case")
        panel = Panel(logic.workspace)
        try:
            panel.enter()
            panel.optimise()
            deadline = time.monotonic() + 600
            while panel.runner.busy and time.monotonic() < deadline:
                slicer.app.processEvents()
                time.sleep(0.02)
        finally:
            panel.close()

        plan = steps.plan_in(logic.workspace)
        assert [goal for goal in plan.summary.goals if not goal.met] == []
        dose = slicer.util.arrayFromVolume(logic.workspace.own.find("result", "dose"))
        assert abs(dose.max() / plan.summary.targets[0].max_gy - 1) < 0.02
        if slicer_rt.is_installed():
            second_opinion.ask(logic.workspace).run()
            opinion = steps.plan_in(logic.workspace).second_opinion
            assert opinion.values, opinion.excuse
        self.delayDisplay("Test passed")

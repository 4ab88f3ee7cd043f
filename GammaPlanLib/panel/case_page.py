"""The first tab: the anatomy, and what is asked of the plan."""

from functools import partial

from GammaPlanLib.panel import dialogs, widgets
from GammaPlanLib.panel.fields import Menu, NodeMenu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.segment_table import SegmentTable
from GammaPlanLib.panel.text import WHOLE
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.loading import load_demo

STYLES = (("Homogeneous", "homogeneous"), ("Radiosurgery", "radiosurgery"))
HINT = "Doses are totals over all fractions. A GTV with no PTV takes a margin. Choose a row to see all its goals."


class CasePage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        workspace, attempt = context.workspace, context.attempt
        self._segmentation = NodeMenu(workspace, attempt, "segmentation", "vtkMRMLSegmentationNode", "Choose one")
        self._image = NodeMenu(workspace, attempt, "image", "vtkMRMLScalarVolumeNode", "None")
        self._style = Menu("Style", attempt, partial(self.set_in_protocol, "style"), STYLES)
        self._fractions = self.setting("Fractions", WHOLE, partial(self.set_in_protocol, "fractions"))
        self._segments = SegmentTable(context)
        self._outline = widgets.label(name="outline")
        self._derive = self.step_button(
            "Derive from the image",
            partial(steps.derive_outline, workspace),
            "The head outline is a new segment. Check it.",
        )
        self.widget = widgets.column(
            widgets.row(
                self.button("Load the demo case", partial(load_demo, workspace)),
                self.button("Load protocol…", self._load),
                self.button("Save protocol…", self._save),
            ),
            widgets.form(
                "",
                ("Segmentation", self._segmentation.widget),
                ("CT or MR", self._image.widget),
                ("Head outline", widgets.row(self._outline, self._derive)),
                ("Style", self._style.widget),
                ("Fractions", self._fractions.widget),
            ),
            self._segments.widget,
            widgets.label(HINT),
            self._segments.target_box,
            self._segments.organ_box,
        )

    def refresh(self) -> None:
        protocol, has_image = self.workspace.protocol, self.workspace.chosen("image") is not None
        self._segmentation.refresh()
        self._image.refresh()
        self._style.show(protocol.style)
        self._fractions.show(protocol.fractions)
        self._segments.refresh()
        unnamed = "By its name, else from the image" if has_image else "By its name"
        self._outline.text = protocol.external or ("From the image" if self.workspace.outline_node() else unnamed)
        self._derive.enabled = has_image

    def _load(self) -> None:
        if path := dialogs.file_to_open("Load a protocol"):
            self.workspace.load_protocol(path)

    def _save(self) -> None:
        self.context.commit()
        self.workspace.checked_protocol()  # refuse before asking for a name
        if path := dialogs.file_to_save("Save the protocol", "protocol.json"):
            self.workspace.save_protocol(path)

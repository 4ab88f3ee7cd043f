"""The first tab: the anatomy, and what is asked of the plan."""

from functools import partial

from GammaPlanLib.panel import dialogs, widgets
from GammaPlanLib.panel.fields import Blank, Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.segment_table import SegmentTable
from GammaPlanLib.panel.text import DOSES
from GammaPlanLib.panel.wording import FIELDS, Field
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft, draft_goals
from GammaPlanLib.scene.loading import load_demo
from GammaPlanLib.scene.nodes.identity import mismatch

STYLES = (("Homogeneous", "homogeneous"), ("Radiosurgery", "radiosurgery"))
HINT = "Doses are totals over all fractions."
PRESCRIPTIONS = Field(
    "Prescriptions (Gy)", "One dose for all targets, or one for each in the table's order.", DOSES, "22, or 18; 20; 22"
)


class CasePage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._segments = SegmentTable(context)
        self.widget = widgets.column(
            self._file_buttons(),
            self._inputs_form(),
            self._segments.widget,
            self._prescriptions_row(),
            widgets.label(HINT),
            self._segments.goals.widget,
            self._points_section(),
        )

    def refresh(self) -> None:
        workspace = self.workspace
        protocol, image = workspace.protocol, workspace.chosen("image")
        for menu in (self._segmentation, self._image, self._points):
            menu.refresh()
        widgets.say(self._mismatch, mismatch(workspace.chosen("segmentation"), image))
        self._style.show(protocol.style)
        self._fractions.show(protocol.fractions)
        self._segments.refresh()
        self._for_all.visible = len(protocol.targets) > 1
        unnamed = "By its name, else from the image" if image else "By its name"
        self._outline.text = protocol.external or ("From the image" if workspace.outline_node() else unnamed)
        self._derive.enabled = image is not None

    def left_over(self) -> str:
        if self._doses.widget.text.strip() and len(self.workspace.protocol.targets) > 1:
            return "Prescriptions are typed, but not given. Press 'Give to all targets', or clear the field."
        return ""

    def drop_left_over(self) -> None:
        self._doses.widget.text = ""

    def _file_buttons(self) -> widgets.Widget:
        demo_tip = "A synthetic case. Yours keeps its settings and its plan: choose its segmentation to return."
        return widgets.row(
            self.button("Load the demo case", demo_tip, partial(load_demo, self.workspace)),
            self.button("Load protocol…", "Take every setting from a protocol file or a plan.json.", self._load),
            self.button("Save protocol…", "Write the settings to a file, for other cases or the command.", self._save),
        )

    def _inputs_form(self) -> widgets.Widget:
        own_case = "Each segmentation keeps its own settings, image and plan."
        self._segmentation = self.node_menu("segmentation", own_case, "Choose one")
        self._image = self.node_menu("image", "The background of the views, and the source of a missing head outline.")
        self._mismatch, self._outline = widgets.label(name="mismatch"), widgets.label(name="outline")
        self._mismatch.styleSheet = widgets.ALARM
        self._derive = self.step_button(
            "Derive from the image",
            "Make the head outline, as a new segment that you can edit.",
            partial(steps.derive_outline, self.workspace),
            "The head outline is a new segment. Check it.",
        )
        self._style = Menu(FIELDS["style"], self.context.attempt, partial(self.set_in_protocol, "style"), STYLES)
        self._fractions = self.setting(FIELDS["fractions"], partial(self.set_in_protocol, "fractions"))
        return widgets.form(
            ("Segmentation", self._segmentation.widget),
            ("CT or MR", self._image.widget),
            self._mismatch,
            ("Head outline", widgets.row(self._outline, self._derive)),
            ("Style", widgets.row(self._style.widget, widgets.label("Fractions"), self._fractions.widget)),
        )

    def _prescriptions_row(self) -> widgets.Widget:
        self._doses = doses = Blank(PRESCRIPTIONS)

        def prescribe() -> None:
            self.context.commit()
            protocol = self.workspace.protocol
            targets = [row.name for row in self.workspace.rows() if draft.target_of(protocol, row.name)]
            self.edit(draft_goals.with_prescriptions(protocol, targets, doses.value))
            doses.widget.text = ""

        doses.on_enter(lambda: self.context.attempt(prescribe))
        give = self.button("Give to all targets", "Set the prescription of every target at once.", prescribe)
        self._for_all = widgets.form((PRESCRIPTIONS.title, widgets.row(doses.widget, give)))
        return self._for_all

    def _points_section(self) -> widgets.Widget:
        field = FIELDS["point_lps_mm"]
        self._points = self.node_menu("target points", field.tip)
        tip = "Then click in a view. The point becomes a row of the table above."
        place = self.button("Place a target point", tip, partial(steps.add_point, self.workspace, "target points"))
        tip = "For a prescription to the maximum at a point, as in trigeminal neuralgia."
        return widgets.section(field.title, tip, ("Point list", self._points.widget), place)

    def _load(self) -> None:
        if path := dialogs.file_to_open("Load a protocol"):
            self.context.read_file(partial(self.workspace.load_protocol, path))

    def _save(self) -> None:
        self.context.commit()
        self.workspace.checked_protocol()  # refuse before asking for a name
        if path := dialogs.file_to_save("Save the protocol", "protocol.json"):
            self.workspace.save_protocol(path)

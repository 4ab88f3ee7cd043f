"""The third tab: the planner, and the unit as it stands today."""

from dataclasses import replace
from functools import partial

from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.panel import dialogs, widgets
from GammaPlanLib.panel.fields import Menu
from GammaPlanLib.panel.page import Context, Page, labelled
from GammaPlanLib.panel.wording import FIELDS, Field, in_panel_words
from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG
from GammaPlanLib.physics.frame_transform import tilt_deg
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.scene import steps
from GammaPlanLib.support.errors import InputError

METHOD = Field("Method", "The default plans until the goals hold. The other is the published method.")
METHODS = (("Meet the goals (default)", "goals"), ("The paper's method", "paper"))
ANGLES = (*((f"{angle_deg}°", angle_deg) for angle_deg in GAMMA_ANGLES_DEG), ("The best", "best"))
VARY = (("Are all alike", False), ("May differ", True))
PLANNER = {key: FIELDS[key] for key in ("max_beam_on_min", "max_shots", "move_seconds")}
PLANNER["max_shots"] = replace(FIELDS["max_shots"], title="Shots at most, in all", tip="Of each fraction.")
UNIT = {key: FIELDS[key] for key in ("dose_rate_gy_per_min", "calibration_date", "treatment_date")}


class DeliveryPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._method = Menu(METHOD, context.attempt, lambda method: self.workspace.store(method=method), METHODS)
        self._entries = {
            key: self.setting(field, partial(self.set_in_protocol, key)) for key, field in (PLANNER | UNIT).items()
        }
        set_angle = partial(self.set_in_protocol, "gamma_angle_deg")
        self._angle = Menu(FIELDS["gamma_angle_deg"], context.attempt, set_angle, ANGLES)
        self._vary = Menu(
            FIELDS["vary_fractions"], context.attempt, partial(self.set_in_protocol, "vary_fractions"), VARY
        )
        self._decayed = widgets.label(name="decay")
        settings = widgets.form(
            *labelled(self._method, self._angle, self._vary, *self._entries.values()), self._decayed
        )
        self.widget = widgets.column(settings, self._frame_section(), self._machine_section())

    def refresh(self) -> None:
        protocol, stored = self.workspace.protocol, self.workspace.stored
        machine = stored.machine or default_machine()
        self._method.show(stored.method)
        self._vary.show(protocol.vary_fractions)
        self._angle.show(protocol.gamma_angle_deg)
        for key, entry in self._entries.items():
            entry.show(getattr(protocol, key))
        calibrated, treated, decayed = protocol.calibration_date, protocol.treatment_date, ""
        if calibrated and treated and calibrated <= treated:
            rate = protocol.dose_rate_gy_per_min * machine.decay(calibrated, treated)
            decayed = f"{rate:.3f} Gy/min on the day of treatment."
        widgets.say(self._decayed, decayed)
        self._frame.refresh()
        self._tilt.text = self._frame_state()
        self._forget.visible = protocol.image_to_leksell is not None and self.workspace.chosen("frame") is None
        self._machine.text = (
            f"New plans use {'your own' if stored.machine else 'the bundled'} machine, '{machine.name}'."
        )
        self._bundled.enabled = stored.machine is not None

    def _frame_section(self) -> widgets.Widget:
        field = FIELDS["image_to_leksell"]
        self._frame, self._tilt = self.node_menu("frame", field.tip), widgets.label(name="tilt")
        forget = partial(self.set_in_protocol, "image_to_leksell", None)
        self._forget = self.button("Remove the file's frame", "Drop the frame that the protocol file brought.", forget)
        tip = "Fit the frame to the Leksell box's fiducials in the CT or MR. It becomes a transform node."
        find = self.step_button("Find it in the image", tip, partial(steps.find_frame, self.workspace))
        tip = "Gives the beams' true directions, and Leksell coordinates."
        return widgets.section(
            "Stereotactic frame", tip, (field.title, widgets.row(self._frame.widget, find)), self._tilt, self._forget
        )

    def _frame_state(self) -> str:
        try:
            matrix = self.workspace.framed_protocol().image_to_leksell
        except InputError as refusal:
            return in_panel_words(str(refusal), self.workspace)
        if matrix is None:
            return "With a transform that moves the image into the frame, shots also get Leksell coordinates."
        node = self.workspace.chosen("frame")
        source, fit = ("The frame", node.GetDescription() or "") if node else ("The frame of the protocol file", "")
        return f"{source} is tilted by {tilt_deg(matrix):.1f}° against the image. {fit}".strip()

    def _machine_section(self) -> widgets.Widget:
        self._machine = widgets.label(name="machine")
        load = self.button("Load a machine file…", "Your unit's own numbers. The scene keeps them.", self._load_machine)
        self._bundled = self.button(
            "Use the bundled machine", "Go back to the numbers that come with GammaPlan.", self._use_bundled
        )
        tip = "The numbers of the dose model."
        return widgets.section("Machine", tip, self._machine, widgets.row(load, self._bundled))

    def _load_machine(self) -> None:
        if path := dialogs.file_to_open("Load a machine file"):
            self.workspace.store(machine=self.context.read_file(partial(read_machine, path)))

    def _use_bundled(self) -> None:
        self.workspace.store(machine=None)

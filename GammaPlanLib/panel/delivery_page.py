"""The second tab: the planner, and the unit as it stands today."""

from functools import partial

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Menu, NodeMenu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import DATE, NUMBER
from GammaPlanLib.physics.frame_transform import tilt_deg
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.support.errors import InputError

METHODS = (("Meet the goals (default)", "goals"), ("The paper's method", "paper"))
PLANNER = {
    "max_beam_on_min": ("Beam-on limit a fraction (min)", NUMBER.or_blank(), "none"),
    "move_seconds": ("Couch movement a shot (s)", NUMBER, ""),
}
UNIT = {
    "dose_rate_gy_per_min": ("Dose rate (Gy/min)", NUMBER, ""),
    "calibration_date": ("Calibration date", DATE, "YYYY-MM-DD"),
    "treatment_date": ("Treatment date", DATE, "YYYY-MM-DD"),
}


class DeliveryPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        workspace, attempt = context.workspace, context.attempt
        self._method = Menu("Method", attempt, lambda method: workspace.store(method=method), METHODS)
        self._entries = {
            key: self.setting(name, kind, partial(self.set_in_protocol, key), hint)
            for key, (name, kind, hint) in (PLANNER | UNIT).items()
        }
        self._decayed, self._tilt = widgets.label(name="decay"), widgets.label(name="tilt")
        self._frame = NodeMenu(workspace, attempt, "frame", "vtkMRMLTransformNode", "None")
        self._forget = self.button("Remove the file's frame", partial(self.set_in_protocol, "image_to_leksell", None))
        planner, unit = (
            [(spec[0], self._entries[key].widget) for key, spec in part.items()] for part in (PLANNER, UNIT)
        )
        self.widget = widgets.column(
            widgets.form("Planner", ("Method", self._method.widget), *planner),
            widgets.form("Unit", *unit, self._decayed),
            widgets.form("Stereotactic frame", ("Image to frame", self._frame.widget), self._tilt, self._forget),
        )

    def refresh(self) -> None:
        protocol = self.workspace.protocol
        self._method.show(self.workspace.stored.method)
        for key, entry in self._entries.items():
            entry.show(getattr(protocol, key))
        calibrated, treated, decayed = protocol.calibration_date, protocol.treatment_date, ""
        if calibrated and treated and calibrated <= treated:
            rate = protocol.dose_rate_gy_per_min * default_machine().decay(calibrated, treated)
            decayed = f"{rate:.3f} Gy/min on the day of treatment."
        widgets.say(self._decayed, decayed)
        self._frame.refresh()
        self._tilt.text = self._frame_state()
        self._forget.visible = protocol.image_to_leksell is not None and self.workspace.chosen("frame") is None

    def _frame_state(self) -> str:
        try:
            matrix = self.workspace.framed_protocol().image_to_leksell
        except InputError as refusal:
            return str(refusal)
        if matrix is None:
            return "With a transform that moves the image into the frame, shots also get Leksell coordinates."
        source = "The frame" if self.workspace.chosen("frame") else "The frame of the protocol file"
        return f"{source} is tilted by {tilt_deg(matrix):.1f}° against the image."

"""Every setting of the segment that is chosen in the table."""

from dataclasses import replace
from functools import partial
from typing import Any

from GammaPlanLib.case.case import with_default_goals
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Entry, Menu
from GammaPlanLib.panel.page import Context, Page, labelled
from GammaPlanLib.panel.text import WHOLE
from GammaPlanLib.panel.wording import FIELDS, Field
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.support.fields import unchecked

COVERAGE = ("gtv_v100_percent", "ptv_v95_percent", "ptv_v100_percent")
OF_A_TARGET = (
    *("prescribed_to", "isodose_percent", *COVERAGE, "overlap_coverage_percent"),
    *("collimators_mm", "max_shots", "fractions", "split_lesions", "alpha_beta_gy"),
)
OF_AN_ORGAN = ("mean_gy", "dose_to_volume", "minus_targets", "alpha_beta_gy", "source")
TARGET_FIELDS = FIELDS | {
    "fractions": Field("Its fractions", "On how many days of the course it is treated.", WHOLE.or_blank(), "all")
}
ORGAN_FIELDS = FIELDS | {"alpha_beta_gy": replace(FIELDS["alpha_beta_gy"], title="Its alpha/beta for EQD2 (Gy)")}
OPTIONS = {
    "prescribed_to": (("The target's edge", None), ("The maximum", "maximum")),
    "split_lesions": (("Plan them as one target", False), ("Plan each by itself", True)),
    "minus_targets": (("As it is drawn", False), ("Without the targets", True)),
}


class SegmentGoals(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.shown = ""  # the segment's name
        self._gtv = Menu(FIELDS["gtv"], context.attempt, self._set_gtv)
        self._of_target = {key: self._control(key, TARGET_FIELDS[key]) for key in OF_A_TARGET}
        self._of_organ = {key: self._control(key, ORGAN_FIELDS[key]) for key in OF_AN_ORGAN}
        self._target_form = widgets.form(*labelled(self._gtv, *self._of_target.values()))
        self._organ_form = widgets.form(*labelled(*self._of_organ.values()))
        tip = "Every setting of the row that is chosen above. Grey text is what an empty field stands for."
        self.widget = widgets.section("More settings", tip, self._target_form, self._organ_form)

    def refresh(self) -> None:
        protocol = self.workspace.protocol
        target = draft.target_of(protocol, self.shown)
        organ = None if target else draft.organ_of(protocol, self.shown)
        self.widget.visible = bool(target or organ)
        self.widget.text = f"More settings of {self.shown}".replace("&", "&&")
        self._target_form.visible, self._organ_form.visible = target is not None, organ is not None
        for holder, controls in ((target, self._of_target), (organ, self._of_organ)):
            for key, control in controls.items():
                self._show(control, holder, key)
        if target is not None:
            gtvs = [row.name for row in self.workspace.rows() if row.role in ("gtv", None) or row.name == target.gtv]
            self._gtv.show(target.gtv, [("None", None), *((name, name) for name in gtvs)])
            self._gtv.widget.enabled = target.margin_mm is None and not target.point_lps_mm
            for key in COVERAGE:
                self._of_target[key].widget.placeholderText = default_of(target, protocol, key)

    def _control(self, key: str, field: Field) -> Entry | Menu:
        write = partial(self._set, key)
        if key in OPTIONS:
            return Menu(field, self.context.attempt, write, OPTIONS[key])
        return self.setting(field, write)

    def _show(self, control: Entry | Menu, holder: object, key: str) -> None:
        if isinstance(control, Menu):
            control.show(getattr(holder, key) if holder else OPTIONS[key][0][1])
        elif holder is None:
            control.disable()
        else:
            control.show(getattr(holder, key), self.shown)

    def _set(self, key: str, value: Any) -> None:
        self.edit(draft.with_entry(self.workspace.protocol, self.shown, **{key: value}))

    def _set_gtv(self, gtv: str | None) -> None:
        self.edit(draft.with_gtv(self.workspace.protocol, self.shown, gtv))


@unchecked()
def default_of(target: TargetGoals, protocol: Protocol, key: str) -> str:
    """What the style asks for where the field is left empty."""
    value = getattr(with_default_goals(target, protocol), key)
    return f"{value:g}" if value else "none"

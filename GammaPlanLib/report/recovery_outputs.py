"""The files of a recovered plan."""

from pathlib import Path

from GammaPlanLib.formats.text.clinic_record import recovery_to_dict
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.plan_file import plan_record
from GammaPlanLib.formats.whole_files import write_text
from GammaPlanLib.recovery.recover import Recovery
from GammaPlanLib.report.outputs import write_outputs
from GammaPlanLib.report.sections.clinic_sections import recovery_section


def write_recovery(recovery: Recovery, folder: str | Path) -> None:
    """Write a recovered plan's files, as `write_outputs` does, with its checks in the report and in plan.json.

    Args:
        recovery: From `recover`.
        folder: It is made if need be. Files of an earlier run are replaced.
    """

    def write_plan(scratch: Path) -> None:
        record = plan_record(recovery.result, recovery.inference.plan)
        record["figures"]["recovery"] = recovery_to_dict(recovery.vendor, recovery.inference)
        write_text(scratch / "plan.json", json_text(record))

    write_outputs(recovery.result, folder, extra=write_plan, sections=[recovery_section(recovery)])

"""`gammaplan structures`."""

import json
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.cli.status import DONE, warn
from GammaPlanLib.formats.input_files import NothingThere
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.recovery.vendor_plan import VendorPlan


def structures(options: Namespace) -> int:
    if (options.fractions or options.limits) and not options.write_protocol:
        raise InputError("--fractions and --limits go into a first protocol. Add --write-protocol FILE.")
    structure_set = read_structures(options.input)
    notes = _write_first_protocol(options, structure_set) if options.write_protocol else []
    listed = structure_set.structures
    flaws = [f"The structure '{structure_set.label(s)}' {s.flaw}" for s in listed if s.flaw]
    warn([*structure_set.warnings, *(warning for structure in listed for warning in structure.warnings), *flaws])
    if options.json:
        warn(notes)
        print(json.dumps([{"name": structure_set.label(s), "volume_cc": s.volume_cc} for s in listed], indent=2))
        return DONE
    from GammaPlanLib.cli.display import say, show_table

    rows = [(structure_set.label(s), f"{s.volume_cc:.3f}", guess_role(s.name) or "") for s in listed]
    show_table("Structures", ("<Name", "Volume cc", "<Role, by its name"), rows)
    for note in notes:
        say(note)
    if options.write_protocol:
        say(f"Wrote {options.write_protocol}. Check the names and the fractions, and replace each null.")
    return DONE


def _write_first_protocol(options: Namespace, structure_set: StructureSet) -> list[str]:
    """Returns what the user must check in it."""
    from GammaPlanLib.formats.text.first_protocol import first_protocol
    from GammaPlanLib.formats.text.json_text import json_text
    from GammaPlanLib.formats.whole_files import check_writable, write_text_whole

    path: Path = options.write_protocol
    check_writable(path.parent)
    if path.exists():
        raise InputError(f"'{path}' exists already, and may hold your work. Delete it, or choose another name.")
    plan, plan_notes = _rtplan(options.input, structure_set) if structure_set.dicom else (None, [])
    first = first_protocol(structure_set, plan, options.fractions, options.limits)
    write_text_whole(path, json_text(first.written))
    return [*plan_notes, *first.notes]


def _rtplan(path: Path, structure_set: StructureSet) -> "tuple[VendorPlan | None, list[str]]":
    from GammaPlanLib.formats.export_input import prescriptions_on

    try:
        export = prescriptions_on(path, structure_set)
    except NothingThere:
        return None, []
    except InputError as error:
        return None, [f"No prescriptions were taken from an RTPLAN. {error}"]
    return export.plan, [warning for warning in export.warnings if warning not in structure_set.warnings]

"""`gammaplan structures`."""

import json
from argparse import Namespace
from pathlib import Path

from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.cli.status import DONE, warn
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError


def structures(options: Namespace) -> int:
    structure_set = read_structures(options.input)
    if options.write_protocol:
        _write_first_protocol(options.write_protocol, structure_set)
    listed = structure_set.structures
    flaws = [f"The structure '{structure_set.label(s)}' {s.flaw}" for s in listed if s.flaw]
    warn([*structure_set.warnings, *(warning for structure in listed for warning in structure.warnings), *flaws])
    if options.json:
        print(json.dumps([{"name": structure_set.label(s), "volume_cc": s.volume_cc} for s in listed], indent=2))
        return DONE
    from GammaPlanLib.cli.display import say, show_table

    rows = [(structure_set.label(s), f"{s.volume_cc:.3f}", guess_role(s.name) or "") for s in listed]
    show_table("Structures", ("<Name", "Volume cc", "<Role, by its name"), rows)
    if options.write_protocol:
        say(f"Wrote {options.write_protocol}. Check the names and the fractions, and replace each null.")
    return DONE


def _write_first_protocol(path: Path, structure_set: StructureSet) -> None:
    from GammaPlanLib.formats.text.first_protocol import first_protocol
    from GammaPlanLib.formats.text.json_text import json_text
    from GammaPlanLib.formats.whole_files import check_writable, write_text_whole

    check_writable(path.parent)
    if path.exists():
        raise InputError(f"'{path}' exists already, and may hold your work. Delete it, or choose another name.")
    write_text_whole(path, json_text(first_protocol(structure_set)))

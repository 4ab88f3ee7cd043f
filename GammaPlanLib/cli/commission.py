"""The command that fits a machine file, and that writes the test shots for it: `commission`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.cli.display import progress_bar, say, show_table
from GammaPlanLib.cli.loading import refuse_to_overwrite
from GammaPlanLib.cli.status import DONE, warn
from GammaPlanLib.cli.summary import show_written
from GammaPlanLib.commissioning import commission as commissioning
from GammaPlanLib.commissioning.agreement import CRITERIA
from GammaPlanLib.commissioning.evidence import ClinicDose, Profile
from GammaPlanLib.commissioning.phantom import calibration_phantom, outline_for
from GammaPlanLib.commissioning.shots_to_enter import shots_to_enter
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.input_files import checksum
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.machine_file import machine_text, read_machine
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from GammaPlanLib.formats.text.profile_file import read_profiles
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.formats.text.tables import shots_to_enter_csv
from GammaPlanLib.formats.text.transform_file import read_frame_transform
from GammaPlanLib.formats.whole_files import check_writable, staged, write_text
from GammaPlanLib.physics.machine import Machine, default_machine
from GammaPlanLib.physics.shots import frame_warnings
from GammaPlanLib.report.pages.commissioning_page import NEVER_FITTED, commissioning_html, scales_sentence
from GammaPlanLib.report.sections.gamma import pass_rate
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError


def commission(options: Namespace) -> int:
    present = read_machine(options.machine) if options.machine else default_machine()
    protocol = read_protocol(options.protocol) if options.protocol else None
    frame = read_frame_transform(options.frame) if options.frame else protocol.image_to_leksell if protocol else None
    external = options.external or (protocol.external if protocol else None)
    if options.write_shots:
        return _write_shots(options, present, external, frame)

    page = _checked_page(options)
    doses, warnings, checksums = _doses(options, present, external, frame) if options.plan else ([], [], {})
    evidence: list[ClinicDose | Profile] = [*doses, *(own for csv in options.profiles for own in read_profiles(csv))]
    with progress_bar() as progress:
        result = commissioning.commission(
            present, evidence, options.name, separate_scales=options.separate_scales, progress=progress
        )
    warnings = list(dict.fromkeys([*warnings, *result.warnings]))
    files = [path for path in (*options.plan, *options.dose, *options.profiles) if path.is_file()]
    inputs = [*checksums.items(), *((path.name, checksum(path)) for path in files)]
    with staged(options.out.parent) as scratch:
        write_text(scratch / options.out.name, machine_text(result.machine))
        write_text(scratch / page.name, commissioning_html(result, inputs, warnings))
    warn(warnings)
    _show(result)
    show_written(f"{options.out}, to give as --machine, and {page}.")
    return DONE


def _checked_page(options: Namespace) -> Path:
    """Where the page goes, once the options have been found to make sense."""
    if len(options.plan) != len(options.dose):
        raise InputError(f"There are {len(options.plan)} --plan and {len(options.dose)} --dose. Give them in pairs.")
    if not (options.plan or options.profiles):
        raise InputError("There is nothing to fit to. Give --plan and --dose, or --profiles; or try --write-shots DIR.")
    if options.plan and not options.input:
        raise InputError("A dose depends on the outline of the head or phantom. Give its structures as INPUT.")
    if options.dose_rate or options.gamma_angle:
        raise InputError("--dose-rate and --gamma-angle are for --write-shots. Each plan states its own.")
    if options.out.suffix.lower() != ".json" or options.out.is_dir():
        raise InputError(f"--out must name a .json file, not '{options.out}'. Try --out machine.json.")
    check_writable(options.out.parent)
    page: Path = options.out.with_suffix(".html")
    inputs = [options.input, options.protocol, options.machine, options.frame, *options.plan, *options.profiles]
    refuse_to_overwrite([options.out, page], inputs)
    return page


def _doses(
    options: Namespace, present: Machine, external: str | None, frame: Matrix | None
) -> tuple[list[ClinicDose], list[str], dict[str, str]]:
    """The pairs, warnings, and the checksums of the structures' files."""
    stored = [StoredPlan.read(path) for path in options.plan]
    plans = [replace(own.plan, image_to_leksell=own.plan.image_to_leksell or frame) for own in stored]
    structure_set = read_structures(options.input)
    external = external or next(filter(None, (own.external for own in stored)), None)
    outline, warnings = outline_for(structure_set, external, plans, present)
    doses = []
    for label, plan, path in zip(_labels(options.dose), plans, options.dose, strict=True):
        dose, read_warnings = read_dose(path, structure_set)
        doses.append(ClinicDose(label, plan, dose, outline))
        warnings += read_warnings
    return doses, [*structure_set.warnings, *warnings], dict(structure_set.checksums)


def _labels(paths: Sequence[Path]) -> list[str]:
    """Exports often share one name, each in a folder of its own."""
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [f"{n}: {name}" for n, name in enumerate(names, 1)]


def _write_shots(options: Namespace, machine: Machine, external: str | None, frame: Matrix | None) -> int:
    if options.plan or options.dose or options.profiles:
        raise InputError("--write-shots fits nothing. To fit to this data, give --out machine.json in its place.")
    folder = options.write_shots
    check_writable(folder)
    if (folder / "plan.json").exists():
        raise InputError(f"'{folder}' holds a plan, whose shots.csv would be lost. Choose another folder.")
    structure_set = read_structures(options.input) if options.input else StructureSet((calibration_phantom(machine),))
    outline, warnings = outline_for(structure_set, external, (), machine)
    plans = shots_to_enter(
        outline, machine, options.dose_rate or Protocol.dose_rate_gy_per_min, frame, options.gamma_angle
    )
    names = [f"shot-{number}.json" for number in range(1, len(plans) + 1)]
    if options.gamma_angle:
        names[-1] = f"shot-{len(plans)}-gamma-{options.gamma_angle}.json"
    with staged(folder) as scratch:
        for name, plan in zip(names, plans, strict=True):
            write_text(scratch / name, json_text(plan_to_dict(plan)))
        write_text(scratch / "shots.csv", shots_to_enter_csv(plans, names))
        if not options.input:
            write_segmentation(scratch / "phantom.seg.nrrd", structure_set.structures)
    warn([*structure_set.warnings, *warnings, *frame_warnings(plans[0])])
    if options.gamma_angle:
        say(f"The last shot is at a gamma angle of {options.gamma_angle}, and the others at 90.")
    say("Enter each shot of shots.csv as a plan of its own, with the sectors as numbered, and export each dose. Then:")
    pairs = (f'--plan "{folder / name}" --dose DOSE-{number}' for number, name in enumerate(names, 1))
    say(f'gammaplan commission "{options.input or folder / "phantom.seg.nrrd"}" {" ".join(pairs)} --out machine.json')
    show_written(f"{folder / 'shots.csv'}, and beside it {', '.join(names)}.")
    return DONE


def _show(result: commissioning.Commissioning) -> None:
    rows = [
        [
            own.label,
            pass_rate(own.before.pass_percent),
            pass_rate(own.after.pass_percent),
            f"{own.after.rms_percent:.2f}",
        ]
        for own in result.comparisons
    ]
    show_table(f"Gamma at {CRITERIA}", ("<Data", "Before", "After", "RMS after, %"), rows)
    kept = [f"{part}: {', '.join(p.key for p in own)}" for part, own in groupby(result.kept, lambda p: p.part)]
    say(f"Fitted {len(result.uncertainty)} numbers. {scales_sentence(result)}")
    if kept:
        say(f"Kept at their present values, since the data cannot tell: {'; '.join(kept)}.")
    say(NEVER_FITTED)
    say(result.direction, "bold")
    say(result.gamma_angle, "bold")

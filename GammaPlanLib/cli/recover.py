"""`gammaplan recover`: the vendor's export as a plan of ours."""

from argparse import Namespace
from dataclasses import replace

from GammaPlanLib.cli.clinic_summary import show_recovery
from GammaPlanLib.cli.display import progress_bar
from GammaPlanLib.cli.frame_option import frame_of
from GammaPlanLib.cli.loading import refuse_to_overwrite
from GammaPlanLib.cli.status import DONE, GOAL_MISSED, warn
from GammaPlanLib.cli.summary import show_result, show_written
from GammaPlanLib.formats.export_input import read_export
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.recovery import recover as recovering
from GammaPlanLib.report.outputs import PLAN_FILES, check_folder
from GammaPlanLib.report.recovery_outputs import write_recovery
from GammaPlanLib.support.progress import part


def recover(options: Namespace) -> int:
    check_folder(options.out)
    refuse_to_overwrite([options.out / name for name in PLAN_FILES], [options.export, options.frame, options.machine])
    machine = read_machine(options.machine) if options.machine else None
    export = read_export(options.export)
    frame, structure_set = frame_of(options.frame, export.structure_set)
    with progress_bar() as progress:
        recovery = recovering.recover(
            replace(export, structure_set=structure_set),
            frame,
            machine=machine,
            external=options.external,
            dose_rate_gy_per_min=options.dose_rate,
            progress=part(progress, 0, 0.9),
        )
        progress(0.9, "Writing files")
        write_recovery(recovery, options.out)
    warn(recovery.result.warnings)
    show_recovery(recovery)
    show_result(recovery.result)
    show_written(f"{options.out / 'report.html'}, and beside it plan.json, dose.nrrd, CSV and DICOM.")
    return DONE if recovery.result.evaluation.met and recovery.inference.is_sure else GOAL_MISSED

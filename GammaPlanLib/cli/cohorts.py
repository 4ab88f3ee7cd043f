"""The `cohort` command."""

from argparse import Namespace

from GammaPlanLib.cli.display import progress_bar, say, show_table
from GammaPlanLib.cli.status import DONE, GOAL_MISSED, warn
from GammaPlanLib.cli.summary import show_written
from GammaPlanLib.cohort.outcome import CaseOutcome
from GammaPlanLib.cohort.run import plan_cohort
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.protocol_file import read_protocol


def cohort(options: Namespace) -> int:
    protocol = read_protocol(options.protocol) if options.protocol else None
    machine = read_machine(options.machine) if options.machine else None
    settings = {"method": options.method, "machine": machine, "jobs": options.jobs, "compare": options.compare}
    with progress_bar() as progress:
        planned = plan_cohort(options.folder, options.out, protocol, **settings, progress=progress)
    warn(planned.all_warnings)
    show_table("Cases", ("<Case", "Targets", "Shots", "Beam-on min", "<Status"), map(_row, planned.cases))
    for case in planned.cases:
        if case.cause:
            say(f"{case.name}: {' '.join(case.cause.split())}")
    say(f"{planned.summary}.", "bold green" if planned.met else "bold red")
    show_written(f"{options.out / 'cohort.html'}, and beside it cohort.csv and a folder for each planned case.")
    return DONE if planned.met else GOAL_MISSED


def _row(case: CaseOutcome) -> list[str]:
    status = "met" if case.status == "met" else case.status.upper()
    if case.kept:
        status += " (kept from an earlier run)"
    if not case.targets:
        return [case.name, "-", "-", "-", status]
    first = case.targets[0]
    return [case.name, str(len(case.targets)), str(first["shots"]), f"{first['beam_on_min']:.1f}", status]

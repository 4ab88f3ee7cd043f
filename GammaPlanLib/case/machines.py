"""Which machine computes a stored plan: the user's choice, else the plan's own record, else the bundled one."""

from dataclasses import replace

from GammaPlanLib.case.case import Case, warned
from GammaPlanLib.physics.machine import Machine, default_machine, earlier_machines


def case_for_plan(case: Case, recorded: Machine | None) -> Case:
    """The case in which a plan keeps its dose, given the machine that the plan records."""
    if recorded is None or recorded == case.machine or _is_chosen(case):
        return warned(case, overruling_warnings(case, recorded))
    own = f"The plan records its own machine numbers ('{recorded.name}'), which are used."
    return warned(replace(case, machine=recorded), () if _is_bundled(recorded) else (own,))


def case_for_start(case: Case, recorded: Machine | None) -> Case:
    """The case in which a plan is optimised again: an earlier bundled machine gives way to the present one."""
    return case if recorded in earlier_machines() else case_for_plan(case, recorded)


def case_for_compared(case: Case, recorded: Machine | None) -> Case:
    """A second plan keeps its dose whatever the first one's machine. With no record, it gets no earlier model."""
    if recorded is None:
        inherited = case.machine in earlier_machines() and not case.machine_given
        return replace(case, machine=default_machine()) if inherited else case
    unremarkable = recorded == case.machine or (_is_bundled(recorded) and _is_bundled(case.machine))
    other = "The plan is computed with the other machine numbers that it records."
    return warned(replace(case, machine=recorded), () if unremarkable else (other,))


def overruling_warnings(case: Case, recorded: Machine | None) -> tuple[str, ...]:
    if recorded in (None, case.machine) or not _is_chosen(case):
        return ()
    return (f"The plan was made with other machine numbers than those of '{case.machine.name}', which are used.",)


def _is_chosen(case: Case) -> bool:
    return case.machine_given or case.machine != default_machine()


def _is_bundled(machine: Machine) -> bool:
    return machine in (default_machine(), *earlier_machines())

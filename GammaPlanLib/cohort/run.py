"""Plan every case of a cohort that has no current plan, and write the table and the page."""

import uuid
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path

from GammaPlanLib.case.protocol import Protocol, check_complete
from GammaPlanLib.cohort.folders import PAGE_NAME, RECORDS_NAME, find_cases, quoted
from GammaPlanLib.cohort.outcome import CaseOutcome, Cohort
from GammaPlanLib.cohort.page import cohort_html
from GammaPlanLib.cohort.task import Task, failure, kept_outcome, run_task
from GammaPlanLib.cohort.workers import Workers
from GammaPlanLib.formats.text.tables import cell_text, csv_text
from GammaPlanLib.formats.whole_files import check_writable, staged, write_text
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.planning.planner import METHODS
from GammaPlanLib.report.outputs import write_csv
from GammaPlanLib.support.about import DISCLAIMER, NOT_MODELLED
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range
from GammaPlanLib.support.progress import Progress, silent
from GammaPlanLib.support.scratch import locked
from GammaPlanLib.support.threads import cores

JOBS = Range(1, 1024, whole=True)
_REPORT_EVERY_S = 0.5  # a callback can cancel only when it is called


def plan_cohort(
    folder: str | Path,
    out: str | Path,
    protocol: Protocol | None = None,
    *,
    method: str = "goals",
    machine: Machine | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress = silent,
    compare: bool = False,
) -> Cohort:
    """Plan each subfolder as a case. One that fails stops no other, and one that is planned already is kept.

    Args:
        folder: Holds one subfolder for each case.
        out: Gets cohort.csv, cohort.html, and for each case a folder with its plan's files.
        protocol: One for all cases. Without it, each has its own protocol.json.
        method: As for `plan_case`.
        machine: From `read_machine`, in place of the bundled one.
        jobs: How many cases to plan at once, each in a process of its own; by default, one for each core.
        executor: Any `concurrent.futures` executor, in place of those processes. Its workers must see both folders
            under the same paths. It is left running.
        progress: As for `plan_case`.
        compare: Show each plan beside the vendor's export in its folder. A case with no protocol then takes that
            plan's prescriptions.

    Returns:
        What became of each case.
    """
    _check_settings(protocol, method, machine, jobs, executor)
    folder, out = Path(folder).absolute(), Path(out).absolute()
    folders, warnings = find_cases(folder, out)
    check_writable(out)
    run_id = uuid.uuid4().hex
    tasks = [Task(case, out / case.name, protocol, machine, method, run_id, bool(compare)) for case in folders]
    with _to_itself(out):
        cohort = _run(tasks, out, warnings + _left_over(out, tasks), executor, jobs, progress)
    progress(1.0, "Done")
    return cohort


@contextmanager
def _to_itself(out: Path) -> Iterator[None]:
    """Two runs in one folder would leave the table of one beside the plans of the other."""
    with ExitStack() as stack:
        try:
            (out / RECORDS_NAME).mkdir(parents=True, exist_ok=True)
            is_free = stack.enter_context(locked(out / RECORDS_NAME))
        except OSError as error:
            raise InputError(f"Cannot write into '{out}': {error.strerror}. Choose another place.") from None
        if not is_free:
            raise InputError(f"Another cohort is writing into '{out}'. Wait until it ends, or choose another folder.")
        yield


def _run(
    tasks: list[Task], out: Path, warnings: list[str], executor: Executor | None, jobs: int | None, progress: Progress
) -> Cohort:
    outcomes = {}
    for task in tasks:
        progress(0.0, f"Checking {task.name}")
        outcomes[task.name] = kept_outcome(task) or CaseOutcome(task.name, "not planned")
    waiting = [task for task in tasks if not outcomes[task.name].kept]

    def written() -> Cohort:
        cohort = Cohort(tuple(outcomes.values()), tuple(warnings))
        _write_summary(cohort, out)
        return cohort

    cohort = written()  # from now on, the old table would not match the cases' folders
    if waiting:
        try:
            with _executor(executor, jobs, len(waiting)) as chosen:
                _plan_all(waiting, chosen, outcomes, progress)
        finally:
            cohort = written()
    return cohort


def _check_settings(
    protocol: Protocol | None, method: str, machine: Machine | None, jobs: int | None, executor: Executor | None
) -> None:
    """What would fail every case is refused before any begins."""
    if protocol is not None:
        check_complete(protocol)
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose 'goals' or 'paper'.")
    if not isinstance(machine, Machine | None):
        raise InputError("The machine must be one that 'read_machine' gives.")
    Fields({"jobs": jobs}, "the cohort", None).optional_number("jobs", JOBS)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("The executor must be of 'concurrent.futures'. For Dask, give 'client.get_executor()'.")
    if executor is not None and jobs is not None:
        raise InputError("An executor has its own number of workers. Give either 'executor' or 'jobs'.")


def _left_over(out: Path, tasks: list[Task]) -> list[str]:
    recorded = {path.stem for path in (out / RECORDS_NAME).glob("*.json")}
    gone = sorted(name for name in recorded - {task.name for task in tasks} if (out / name).is_dir())
    return [f"No longer in the cohort, so left out of its table: the plans of {quoted(gone)}."] if gone else []


def _executor(given: Executor | None, jobs: int | None, cases: int) -> AbstractContextManager[Executor]:
    if given is not None:
        return nullcontext(given)
    count = min(int(jobs or cores()), cases)
    return Workers(count, threads_each=max(cores() // count, 1))


def _plan_all(tasks: list[Task], executor: Executor, outcomes: dict[str, CaseOutcome], progress: Progress) -> None:
    """`outcomes` gains each case as it ends, so that an interruption loses none."""
    running: dict[Future[CaseOutcome], Task] = {}
    try:
        for task in tasks:
            try:
                running[executor.submit(run_task, task)] = task
            except BrokenExecutor as broken:
                outcomes[task.name] = failure(task, broken)
        while running:
            done = len(outcomes) - len(running)
            progress(done / len(outcomes), f"{done} of {len(outcomes)} cases")
            wait(running, _REPORT_EVERY_S, FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                task = running.pop(future)
                error = CancelledError("the executor cancelled it.") if future.cancelled() else future.exception()
                outcomes[task.name] = failure(task, error) if error else future.result()
    finally:
        for future in running:
            future.cancel()


def _write_summary(cohort: Cohort, out: Path) -> None:
    rows = cohort.rows
    header = [cell_text(column) for column in rows[0]]
    cells = [[_cell(value) for value in row.values()] for row in rows]
    with staged(out) as scratch:
        write_csv(scratch / "cohort.csv", csv_text(header, cells, f"{DISCLAIMER} {NOT_MODELLED}"))
        write_text(scratch / PAGE_NAME, cohort_html(cohort))


def _cell(value: object) -> object:
    """A case is often named by a plain number, on which the table will be joined to others. That stays as it is."""
    return cell_text(value) if isinstance(value, str) and not value.isdecimal() else value

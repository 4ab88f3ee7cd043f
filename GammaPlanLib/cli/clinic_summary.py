"""What the terminal shows of the vendor's plan."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from GammaPlanLib.cli.display import say, show_table
from GammaPlanLib.report.drawing.markup import UNKNOWN
from GammaPlanLib.report.sections import clinic_tables

if TYPE_CHECKING:
    from GammaPlanLib.recovery.comparison import ClinicPlan
    from GammaPlanLib.recovery.recover import Recovery


def show_recovery(recovery: "Recovery") -> None:
    shots = clinic_tables.shot_table(recovery.vendor, recovery.inference)
    _show([shots], clinic_tables.figures(recovery.vendor, recovery.inference))


def show_clinic(clinic: "ClinicPlan | None") -> None:
    if clinic is None:
        return
    say("The clinic's plan", "bold")
    tables = [clinic_tables.target_table(clinic.vendor), clinic_tables.shot_table(clinic.vendor, clinic.inference)]
    _show(tables, clinic_tables.compared_figures(clinic))


def _show(tables: Iterable[clinic_tables.Table], figures: Iterable[tuple[str, str]]) -> None:
    for own in tables:
        first, *others = (f"{name}\n{unit}" for name, unit in own.header)
        rows = [[cell.replace(UNKNOWN, "-") for cell in row] for row in own.rows]
        show_table(own.title, (f"<{first}", *others), rows)
        say(own.note, "dim")
        say()
    for name, value in figures:
        say(f"{name}: {value}.")
    say()

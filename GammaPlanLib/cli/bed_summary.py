"""What the terminal shows of BED. It is kept apart from the options, which are read inside Slicer too, without rich."""

from GammaPlanLib.analysis.bed.figures import Bed
from GammaPlanLib.analysis.bed.order import Reordering
from GammaPlanLib.cli.display import say, show_table


def show_order(reordering: Reordering | None) -> None:
    if reordering and reordering.gains_percent:
        gains = ", ".join(f"{name} {round(gain, 2) + 0.0:+.2f} %" for name, gain in reordering.gains_percent.items())
        say(f"The shots were reordered, with the physical dose unchanged. Mean BED: {gains}.")
    elif reordering:
        say("The order of the shots was kept: none was found that gives the targets a higher BED.")


def show_bed(bed: Bed | None) -> None:
    if bed:
        rows = [[row.name, *(f"{gy:.1f}" for gy in row[1:])] for row in bed.structures]
        show_table(f"BED in Gy ({bed.conditions})", ("<Structure", "Min", "98 %", "50 %", "Mean", "2 %", "Max"), rows)

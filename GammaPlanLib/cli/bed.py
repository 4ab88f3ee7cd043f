"""Biologically effective dose in the command: what the options ask for, and its figures as JSON."""

from argparse import Namespace
from dataclasses import asdict, dataclass
from typing import Any

from GammaPlanLib.analysis.bed.figures import Bed, bed_of
from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.analysis.bed.order import Reordering, reordered
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress

FIELD_OF = {
    "alpha_beta": "alpha_beta_gy",
    "fast_half_time": "fast_half_time_min",
    "slow_half_time": "slow_half_time_min",
    "slow_weight": "slow_weight",
}


@dataclass(frozen=True)
class BedRequest:
    parameters: BedParameters = BedParameters()
    show: bool = False
    reorder: bool = False

    @classmethod
    def of(cls, options: Namespace) -> "BedRequest":
        """A parameter alone is refused: it must not turn a dose file into a BED file, nor be ignored."""
        given = {field: value for name, field in FIELD_OF.items() if (value := vars(options).get(name)) is not None}
        show, reorder = bool(vars(options).get("bed")), bool(vars(options).get("order_for_bed"))
        if given and not (show or reorder):
            raise InputError("Alpha/beta and the repair are parameters of BED. Add --bed, or leave them out.")
        if show and vars(options).get("dose"):
            raise InputError("BED needs each shot's dose and time, which --dose does not hold. Give --plan instead.")
        return cls(BedParameters(**given), show, reorder)

    def reordering(self, result: Result, progress: Progress) -> Reordering | None:
        return reordered(result, self.parameters, progress) if self.reorder else None

    def bed(self, result: Result, progress: Progress) -> Bed | None:
        return bed_of(result, self.parameters, progress) if self.show else None


def bed_to_dict(bed: Bed) -> dict[str, Any]:
    rows = [row._asdict() for row in bed.structures]
    return asdict(bed.parameters) | {"move_seconds": bed.move_seconds, "structures": rows}

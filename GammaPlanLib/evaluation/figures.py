"""The figures by which a plan is judged: one typed result behind table, JSON, panel and report."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from GammaPlanLib.case.roles import Organ
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.verdict_text import headline
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.support.arrays import Point

Role = Literal["ptv", "gtv", "organ", "outline", "other"]


SUM_OF_DOSES = "The sum is of physical dose, with no allowance for fractionation or recovery beyond the given weights."
DOSE_FIELDS = {  # of `StructureDose`, by their headings in tables
    "Min": "min_gy",
    "D99": "d99_gy",
    "D95": "d95_gy",
    "Mean": "mean_gy",
    "D5": "d5_gy",
    "D1": "d1_gy",
    "D0.03cc": "d003cc_gy",
    "D1mm³": "d1mm3_gy",
    "Max": "max_gy",
}


@dataclass(frozen=True)
class Dash:
    """Why some figures are None: they would have no meaning."""

    figures: tuple[str, ...]  # the names of their fields
    reason: str  # a sentence that names them


@dataclass(frozen=True, eq=False)
class StructureDose:
    """Of the new dose. Doses are None for an empty structure, or one wholly beyond a given dose grid."""

    name: str
    role: Role
    volume_cc: float
    min_gy: float | None = None
    mean_gy: float | None = None
    max_gy: float | None = None
    d99_gy: float | None = None
    d95_gy: float | None = None
    d5_gy: float | None = None
    d1_gy: float | None = None
    d003cc_gy: float | None = None
    d1mm3_gy: float | None = None
    outside_percent: float = 0.0  # beyond a given dose grid; the doses are those of the rest
    dvh: Dvh | None = field(default=None, repr=False)
    hottest_lps_mm: Point | None = None
    dashes: tuple[Dash, ...] = ()
    earlier: "StructureDose | None" = None  # the same figures of all earlier treatments, if there are any
    summed: "StructureDose | None" = None  # and of the sum of physical doses


@dataclass(frozen=True)
class Piece:
    """One connected part of a PTV."""

    volume_cc: float
    centre_lps_mm: Point  # of its box
    coverage_percent: float | None  # at the protocol's coverage level; None beyond a given dose grid


@dataclass(frozen=True)
class TargetFigures:
    """Of the new dose. Shares are in percent. Dose and shots outside the targets are charged to the nearest one."""

    name: str
    prescription_gy: float
    volume_cc: float
    gtv_v100: float | None  # of the PTV if there is no GTV
    gtv_v99: float | None
    ptv_v100: float | None
    ptv_v99: float | None
    ptv_v95: float | None
    max_gy: float
    homogeneity_index: float
    paddick_index: float | None  # at the protocol's coverage level, as are the next three
    gradient_index: float | None
    coverage_in_overlap: float | None  # None where the PTV overlaps no organ
    coverage_outside_overlap: float | None
    overlap_percent: float  # of the PTV, inside any organ of the protocol
    isodose_percent: float | None  # the prescription as a share of the maximum
    v12gy_cc: float | None  # tissue and target; only in one fraction
    selectivity: float | None = None  # the fraction of the isodose's volume that lies in the PTV
    efficiency_index: float | None = None  # Paddick's: the PTV's fraction of the integral dose in the half isodose
    d50_gy: float | None = None
    near_min_gy: float | None = None  # of ICRU 91: D98%, or under 2 cc the dose to all but 35 mm3
    near_max_gy: float | None = None  # D2%, or under 2 cc the dose to the hottest 35 mm3
    hottest_lps_mm: Point | None = None  # the place of `max_gy`
    shots: int | None = None  # None for another system's dose
    beam_on_min: float | None = None  # of one fraction
    pieces: tuple[Piece, ...] = ()  # the largest first; none if the PTV is all of a piece
    dashes: tuple[Dash, ...] = ()
    conformity_index: float | None = None  # the RTOG's: the isodose's volume over the target's


@dataclass(frozen=True)
class HealthyTissue:
    """The new dose outside the targets. A figure is None if a given dose grid is too small for it."""

    v12gy_cc: float | None  # in the whole head; only in one fraction
    structure: str | None  # whose mean is given: the brain if there is one, or else the head outline
    mean_gy: float | None


@dataclass(frozen=True)
class Delivery:
    """Of one fraction. Where they differ, each figure is that of the fraction in which it is highest."""

    shots: int
    shortest_s: float
    beam_on_min: float
    min_per_gy: float
    treatment_min: float


@dataclass(frozen=True)
class DayFigures:
    day: int
    shots: int
    beam_on_min: float
    treatment_min: float


@dataclass(frozen=True)
class TargetCourse:
    """The doses are read at sample points, for each of its days."""

    name: str
    days: tuple[int, ...]
    d98_gy: tuple[float, ...]
    d2_gy: tuple[float, ...]
    own_days_d98_gy: float  # of the sum of its days, without what other targets' days add
    eqd2_change_gy: tuple[float, float]  # the least and the most in it, against equal fractions on those days


@dataclass(frozen=True)
class Course:
    days: tuple[DayFigures, ...]
    targets: tuple[TargetCourse, ...]


@dataclass(frozen=True)
class AngleFigures:
    """Of the plan at one gamma angle. The indices are means over the targets."""

    gamma_angle_deg: int
    goals_not_met: int
    paddick_index: float | None
    gradient_index: float | None
    shots: int
    beam_on_min: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    structures: tuple[StructureDose, ...]
    targets: tuple[TargetFigures, ...] = ()
    goals: tuple[Verdict, ...] = ()
    delivery: Delivery | None = None  # None for another system's dose
    warnings: tuple[str, ...] = ()
    healthy: HealthyTissue | None = None  # None with no protocol
    subject: str = ""  # the checksum of the shots or the dose that were judged
    course: Course | None = None  # None where all fractions are alike

    @property
    def met(self) -> bool:
        return all(goal.met for goal in self.goals)

    def judged_dose(self, organ: Organ) -> StructureDose | None:
        """The dose on which an organ's goals are judged."""
        return next((row.summed or row for row in self.structures if row.name == organ.judged.name), None)

    def __repr__(self) -> str:
        return f"<Evaluation: {headline(self.goals)}>"


def reasons_for_dashes(rows: Iterable[StructureDose | TargetFigures], shown: Iterable[str]) -> list[str]:
    """A line for each reason why a table with these fields has dashes, with the names of the rows that it concerns."""
    names: dict[str, list[str]] = {}
    fields = set(shown)
    for row in rows:
        for dash in row.dashes:
            if fields.intersection(dash.figures):
                names.setdefault(dash.reason, []).append(row.name)
    return [f"{', '.join(dict.fromkeys(concerned))}: {reason}" for reason, concerned in names.items()]

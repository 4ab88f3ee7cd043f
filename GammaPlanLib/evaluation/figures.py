"""The figures by which a plan is judged: one typed result behind table, JSON, panel and report."""

from dataclasses import dataclass
from typing import Literal

from GammaPlanLib.evaluation.dvh import Dvh


@dataclass(frozen=True, eq=False)
class StructureDose:
    """Doses are None for an empty structure, or one wholly beyond a given dose grid."""

    name: str
    role: Literal["ptv", "gtv", "organ", "outline", "other"]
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
    dvh: Dvh | None = None  # thinned


@dataclass(frozen=True)
class TargetFigures:
    """Shares are in percent. Dose outside the targets is charged to the nearest one."""

    name: str
    prescription_gy: float
    volume_cc: float
    gtv_v100: float  # of the PTV if there is no GTV
    gtv_v99: float
    ptv_v100: float
    ptv_v99: float
    ptv_v95: float
    max_gy: float
    homogeneity_index: float
    paddick_index: float  # at the protocol's coverage level, as are the next three
    gradient_index: float
    coverage_in_overlap: float | None  # None where the PTV overlaps no organ
    coverage_outside_overlap: float | None
    overlap_percent: float  # of the PTV, inside any organ of the protocol
    isodose_percent: float  # the prescription as a share of the maximum
    v12gy_cc: float | None  # tissue and target; only in one fraction


@dataclass(frozen=True)
class Verdict:
    structure: str  # or "Plan"
    measure: str  # such as "V100" or "D1mm³"
    relation: Literal[">=", "<="]
    limit: float
    value: float | None  # None if it cannot be known
    unit: str
    met: bool
    note: str = ""
    basis: str = ""  # such as "without the targets, with the earlier dose"


@dataclass(frozen=True)
class Delivery:
    """Of one fraction."""

    shots: int
    shortest_s: float
    beam_on_min: float
    min_per_gy: float
    treatment_min: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    structures: tuple[StructureDose, ...]
    targets: tuple[TargetFigures, ...] = ()
    goals: tuple[Verdict, ...] = ()
    delivery: Delivery | None = None  # None for another system's dose
    warnings: tuple[str, ...] = ()

    @property
    def met(self) -> bool:
        return all(goal.met for goal in self.goals)

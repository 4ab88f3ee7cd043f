"""What GammaPlan keeps of a case in a saved scene. stored_text.py writes and reads it.

Keys are the field names of the classes below and of those they hold. A new field needs a default. Any other change,
and a field that an older release must not ignore, needs a new version and a way to read the old one.
Testing/scene/fixtures holds a scene of every version.
"""

from dataclasses import dataclass

from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.analysis.gamma import GammaCriteria
from GammaPlanLib.analysis.setup_error.simulation import GoalChance, SetupError
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.figures import Course, Delivery, HealthyTissue, TargetFigures, Verdict
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import EarlierRecord, Plan, Shot
from GammaPlanLib.scene.nodes.signature import Signature
from GammaPlanLib.support.arrays import Matrix, Point


@dataclass(frozen=True)
class Earlier:
    """An earlier treatment: a plan, or else a dose volume that the parameter node refers to."""

    key: int  # tells the references of several apart
    label: str
    weight: float = 1.0
    plan: Plan | None = None
    is_moved: bool = False  # the parameter node refers to a transform of the plan
    warnings: tuple[str, ...] = ()  # from reading it
    to_world: Matrix | None = None  # its transform when it was added, if it had one
    anatomy_to_world: Matrix | None = None  # the segmentation's at that time; None only in scenes of version 2
    fractions: int | None = None  # of a dose, for goals in EQD2


@dataclass(frozen=True)
class EarlierSignature:
    weight: float
    plan: Plan | None = None
    to_present: Matrix | None = None
    dose: Signature | None = None
    fractions: int | None = None  # of a dose


@dataclass(frozen=True)
class Fingerprint:
    """The inputs from which something was computed."""

    protocol: Protocol
    segments: tuple[Signature, ...]
    isocentres_mm: tuple[Point, ...] = ()  # only those that the user has set
    machine: str = ""  # the checksum of the user's own. A newer bundled one puts no plan out of date
    earlier: tuple[EarlierSignature, ...] = ()


@dataclass(frozen=True)
class Summary:
    """The figures of a plan, or of another system's dose."""

    label: str
    goals: tuple[Verdict, ...]
    targets: tuple[TargetFigures, ...]
    delivery: Delivery | None
    warnings: tuple[str, ...] = ()
    conflicts: tuple[str, ...] = ()
    remedies: tuple[LimitChange, ...] = ()
    healthy: HealthyTissue | None = None
    course: Course | None = None  # where the fractions differ

    @classmethod
    def of(cls, label: str, result: Result) -> "Summary":
        figures, advice = result.evaluation, (result.warnings, result.conflicts, result.remedies)
        return cls(label, figures.goals, figures.targets, figures.delivery, *advice, figures.healthy, figures.course)


@dataclass(frozen=True)
class Gamma:
    criteria: GammaCriteria
    pass_percent: float | None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Comparison:
    summary: Summary
    plan: Plan | None
    dose: Signature | None = None  # without a plan: of the volume that the parameter node refers to
    gamma: Gamma | None = None


@dataclass(frozen=True)
class Robustness:
    error: SetupError
    chances: tuple[GoalChance, ...]
    all_hold_percent: float | None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class BedFigures:
    parameters: BedParameters
    conditions: str
    rows: tuple[tuple[str, tuple[float, ...]], ...]  # a structure, and its figures in the order of `StructureBed`


@dataclass(frozen=True)
class SecondOpinion:
    """SlicerRT's figure for each goal, or why there are none."""

    values: tuple[float | None, ...]
    excuse: str = ""


@dataclass(frozen=True)
class PlanRecord:
    plan: Plan  # with the machine that its dose was computed for
    summary: Summary
    inputs: Fingerprint
    method: str = ""  # empty once the user has edited a shot
    isocentres: tuple[Isocentre, ...] = ()
    drawn_by: str = ""  # only where version 0.1.0 made it: who computed the DVH on display, as a sentence
    comparison: Comparison | None = None
    robustness: Robustness | None = None
    levels: tuple[Level, ...] = ()  # the isodoses that suit it
    second_opinion: SecondOpinion | None = None
    file_warnings: tuple[str, ...] = ()  # of the plan.json that its shots came from; an export repeats them
    bed: BedFigures | None = None
    target_levels: tuple[tuple[Level, ...], ...] = ()  # the isodoses that suit each of the summary's targets
    left_out: tuple[EarlierRecord, ...] = ()  # earlier treatments that its file records, and that the case lacks


@dataclass(frozen=True)
class Family:
    """Plans along one trade-off. Each one's inputs hold the protocol that it was planned to."""

    along: str
    inputs: Fingerprint
    plans: tuple[PlanRecord, ...]


@dataclass(frozen=True)
class Stored:
    protocol: Protocol = Protocol(())  # a draft: it may lack targets or prescriptions
    method: str = "goals"
    labels: tuple[tuple[str, str], ...] = ()  # segment IDs, and their names when the protocol was last set
    regions_from: Fingerprint | None = None
    placed_from: Fingerprint | None = None
    placed_mm: tuple[Point, ...] = ()  # where GSP put its points
    outline_from: Signature | None = None  # the image from which the head outline was derived
    plan: PlanRecord | None = None
    kept: Plan | None = None  # set aside for a comparison
    family: Family | None = None
    machine: Machine | None = None  # the user's own
    earlier: tuple[Earlier, ...] = ()
    derived_from: Fingerprint | None = None
    isodoses_gy: tuple[float, ...] = ()  # the user's choice; none: those that suit the plan
    shown_target: str = ""  # whose isodoses the views show
    edited: tuple[Shot, ...] | None = None  # the shots as the user has changed them, until they have been judged
    locked: tuple[Shot, ...] = ()  # those that are to stay as they are

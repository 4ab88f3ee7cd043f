"""The public Python interface. These names keep working in every later release; other modules may change."""

from GammaPlanLib.analysis.bed.figures import bed_of
from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.analysis.bed.order import order_for_bed
from GammaPlanLib.analysis.gamma import GammaCriteria, gamma_index
from GammaPlanLib.analysis.setup_error.simulation import SetupError
from GammaPlanLib.analysis.setup_error.simulation import simulate as simulate_setup_error
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.overlap import overlap_histogram
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.demo import demo_case
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import (
    DerivedStructure,
    DoseToVolume,
    OrganLimits,
    Protocol,
    RegionSettings,
    TargetGoals,
)
from GammaPlanLib.cohort.run import plan_cohort
from GammaPlanLib.evaluation.queries import histogram, metric
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.fiducials.finder import find_frame
from GammaPlanLib.fiducials.points import frame_from_points
from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.export_input import read_export
from GammaPlanLib.formats.image_input import read_image
from GammaPlanLib.formats.images.in_memory import structures_from_masks
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.formats.text.frame_file import write_frame_transform
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.plan_file import read_plan
from GammaPlanLib.formats.text.protocol_file import read_protocol, write_protocol
from GammaPlanLib.formats.text.transform_file import read_frame_transform
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.explore import explore
from GammaPlanLib.planning.planner import plan_case, result_of_dose, result_of_plan
from GammaPlanLib.planning.sector_times import dose_rate_matrix, plan_of_sector_times, points_in
from GammaPlanLib.recovery.recover import recover
from GammaPlanLib.report.notebook import plot_histogram, plot_slices
from GammaPlanLib.report.outputs import write_outputs
from GammaPlanLib.report.recovery_outputs import write_recovery
from GammaPlanLib.support.errors import Cancelled, InputError

__all__ = [
    "BedParameters",
    "Cancelled",
    "Case",
    "DerivedStructure",
    "DoseToVolume",
    "EarlierTreatment",
    "GammaCriteria",
    "Grid",
    "InputError",
    "Isocentre",
    "OrganLimits",
    "Plan",
    "Protocol",
    "RegionSettings",
    "Result",
    "SetupError",
    "Shot",
    "TargetGoals",
    "Volume",
    "bed_of",
    "build_case",
    "demo_case",
    "dose_rate_matrix",
    "explore",
    "find_frame",
    "frame_from_points",
    "gamma_index",
    "histogram",
    "metric",
    "order_for_bed",
    "overlap_histogram",
    "plan_case",
    "plan_cohort",
    "plan_of_sector_times",
    "plot_histogram",
    "plot_slices",
    "points_in",
    "read_dose",
    "read_earlier",
    "read_export",
    "read_frame_transform",
    "read_image",
    "read_machine",
    "read_plan",
    "read_protocol",
    "read_structures",
    "recover",
    "result_of_dose",
    "result_of_plan",
    "simulate_setup_error",
    "structures_from_masks",
    "write_frame_transform",
    "write_outputs",
    "write_protocol",
    "write_recovery",
]

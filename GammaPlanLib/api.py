"""The public Python interface. These names keep working in every later release; other modules may change."""

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.overlap import overlap_histogram
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case import Case
from GammaPlanLib.errors import Cancelled, InputError
from GammaPlanLib.evaluation.setup_error import SetupError
from GammaPlanLib.evaluation.setup_error import simulate as simulate_setup_error
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.formats.machine_file import read_machine
from GammaPlanLib.formats.plan_file import read_plan
from GammaPlanLib.formats.protocol_file import read_protocol, write_protocol
from GammaPlanLib.formats.transform_file import read_frame_transform
from GammaPlanLib.outputs import write_outputs
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.explore import explore
from GammaPlanLib.planning.planner import plan_case, result_of_dose, result_of_plan
from GammaPlanLib.preparation import build_case
from GammaPlanLib.protocol import DoseToVolume, OrganLimits, Protocol, RegionSettings, TargetGoals
from GammaPlanLib.result import Result

__all__ = [
    "Cancelled",
    "Case",
    "DoseToVolume",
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
    "build_case",
    "explore",
    "overlap_histogram",
    "plan_case",
    "read_dose",
    "read_frame_transform",
    "read_machine",
    "read_plan",
    "read_protocol",
    "read_structures",
    "result_of_dose",
    "result_of_plan",
    "simulate_setup_error",
    "write_outputs",
    "write_protocol",
]

"""The dose of earlier treatments, in the present head."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.grid_field import GridField
from GammaPlanLib.evaluation.plan_dose import dosed_box_mm, engine_of
from GammaPlanLib.evaluation.shot_field import ShotField
from GammaPlanLib.physics.frame import LEKSELL_AXES_IN_LPS
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.fields import unchecked


def earlier_dose(case: Case) -> Dose:
    """The weighted sum of physical doses. The depths of an earlier plan are measured in the present outline."""
    return sum((_dose_of(treatment, case) for treatment in case.earlier), Dose())


def earlier_on_grid(case: Case, grid: Grid) -> Volume:
    """For pictures. An earlier dose adds nothing beyond its own grid."""
    dose, values = earlier_dose(case), np.zeros(grid.shape, np.float32)
    plane_mm = grid.positions_mm(np.indices((1, *grid.shape[1:])).reshape(3, -1).T)
    tissue = engine_of(case).tissue_on(grid) if dose.shots else np.zeros(grid.shape, bool)
    for number, plane in enumerate(values):
        points_mm = plane_mm + number * grid.axes_mm[0]
        plane += Dose(shots=dose.shots).read(points_mm).dose_gy.reshape(plane.shape) * tissue[number]
        plane += Dose(grids=dose.grids).at(points_mm, unknown_gy=0).reshape(plane.shape)
    return Volume(values.clip(0), grid)


def _dose_of(treatment: EarlierTreatment, case: Case) -> Dose:
    source, to_present = treatment.source, np.eye(4) if treatment.to_present is None else np.array(treatment.to_present)
    if isinstance(source, Volume):
        turn, shift_mm = to_present[:3, :3], to_present[:3, 3]
        grid = Grid(source.grid.shape, turn @ source.grid.origin_mm + shift_mm, source.grid.axes_mm @ turn.T)
        return Dose(grids=(GridField(Volume(source.values, grid), treatment.fractions, treatment.weight),))
    shots = tuple(_moved(shot, to_present) for shot in source.shots)
    with unchecked():  # the two turns together may be more than a frame is allowed
        plan = replace(source, shots=shots, image_to_leksell=_turned_frame(source, to_present))
    engine = engine_of(case, plan, treatment.machine)
    return Dose(shots=(ShotField(engine, plan, dosed_box_mm(case), treatment.weight),))


def _turned_frame(plan: Plan, to_present: Floats) -> Matrix:
    """The beams turn with the head."""
    frame = np.eye(4)
    frame[:3, :3] = LEKSELL_AXES_IN_LPS
    if plan.image_to_leksell is not None:
        frame = np.array(plan.image_to_leksell)
    return tuple(map(tuple, (frame @ np.linalg.inv(to_present)).tolist()))


def _moved(shot: Shot, to_present: Floats) -> Shot:
    x, y, z, _ = (to_present @ (*shot.position_lps_mm, 1.0)).tolist()
    return replace(shot, position_lps_mm=(x, y, z))

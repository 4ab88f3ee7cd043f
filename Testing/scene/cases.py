"""Small lopsided cases in a real scene, and ways to look at a scene that share no code with the product."""

import numpy as np
import slicer
import slicer.util
from scipy import ndimage
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.jobs.steps import Shots, recompute
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.loading import load_structures
from GammaPlanLib.scene.script import CoreScene
from GammaPlanLib.scene.workspace import Workspace

TARGET_LPS_MM = np.array([31.0, -12.0, 18.0])
TARGET_RAS_MM = np.array([-31.0, 12.0, 18.0])
GRID = Grid((90, 100, 90), np.array([-24.0, -55.0, -34.0]), np.eye(3)[::-1].copy())
PROTOCOL = Protocol(
    (TargetGoals("PTV", 12.0, "GTV"),), (OrganLimits("Brainstem", 14.0),), "homogeneous", external="Skull"
)
SHOT = Shot((31.0, -12.0, 18.0), (8,) * 8, 250.0)


def ellipsoid_mask(centre_mm, radii_mm, grid=GRID):
    points_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    return (((points_mm - centre_mm) / radii_mm) ** 2).sum(axis=-1) <= 1


MASKS = {
    "Skull": ellipsoid_mask((20, -5, 10), (40, 45, 40)),
    "PTV": ellipsoid_mask(TARGET_LPS_MM, (4.2, 3.2, 3.2)),
    "GTV": ellipsoid_mask(TARGET_LPS_MM, (3.2, 2.2, 2.2)),
    "Brainstem": ellipsoid_mask((23, -11, 16), (5.2, 5.2, 9.2)),
}


def small_case(names=tuple(MASKS), with_image=False):
    structures = tuple(Structure(name, VoxelShape.from_mask(MASKS[name], GRID)) for name in names)
    image = Volume(np.where(MASKS["Skull"], 30, -1000).astype(np.int16), GRID) if with_image else None
    return StructureSet(structures, image)


def new_workspace():
    core = CoreScene()
    workspace = Workspace(core.scene)
    workspace.core = core  # keeps the logics alive
    return workspace


def with_case(structure_set=None, protocol=PROTOCOL):
    workspace = new_workspace()
    load_structures(workspace, "Case", structure_set or small_case())
    if protocol:
        workspace.protocol = protocol
    return workspace


def give_plan(workspace, shots=(SHOT,)):
    """A plan in the scene, without the cost of optimising."""
    return steps.step_of(workspace, Snapshot.of(workspace), recompute, Shots(tuple(shots))).run().result


def reloaded(workspace, folder):
    path, other = str(folder / "scene.mrb"), new_workspace()
    assert workspace.scene.WriteToMRB(path)
    assert other.scene.ReadFromMRB(path, True)
    return other


def add_transform(scene, degrees=(0, 0, 0), shift_ras_mm=(0, 0, 0), name="Transform"):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), shift_ras_mm
    node = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode", name)
    node.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(matrix))
    return node, matrix


def segment(workspace, name):
    segmentation = workspace.chosen("segmentation").GetSegmentation()
    return segmentation.GetSegment(segmentation.GetSegmentIdBySegmentName(name))


def erase_a_voxel(edited):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    image = edited.GetRepresentation("Binary labelmap")
    voxels = vtk_to_numpy(image.GetPointData().GetScalars())
    voxels[np.flatnonzero(voxels == edited.GetLabelValue())[0]] = 0
    image.Modified()


def value_at_ras(volume, points_ras_mm):
    from vtkmodules.vtkCommonMath import vtkMatrix4x4

    matrix = vtkMatrix4x4()
    volume.GetRASToIJKMatrix(matrix)
    to_ijk = slicer.util.arrayFromVTKMatrix(matrix)
    ijk = np.atleast_2d(points_ras_mm) @ to_ijk[:3, :3].T + to_ijk[:3, 3]
    return ndimage.map_coordinates(slicer.util.arrayFromVolume(volume), ijk[:, ::-1].T, order=1)


def names(scene, kind="vtkMRMLNode"):
    return sorted(node.GetName() or "" for node in scene.GetNodesByClass(kind))


def state_of(workspace):
    """All that a cancelled or failed step must leave as it is."""
    return {(n.GetID(), n.GetName()) for n in workspace.scene.GetNodes()}, workspace.parameters.GetParameter("stored")


def curves_in(chart):
    series = [chart.GetNthPlotSeriesNode(n) for n in range(chart.GetNumberOfPlotSeriesNodes())]
    columns = {s.GetName(): (s.GetTableNode(), s.GetXColumnName(), s.GetYColumnName()) for s in series}
    return {
        name: tuple(slicer.util.arrayFromTableColumn(table, column) for column in (x, y))
        for name, (table, x, y) in columns.items()
    }


def isodose_colours(workspace):
    """By dose: the colour in which the views draw each level."""
    model = workspace.own.find("isodoses")
    display = model.GetDisplayNode()
    doses_gy, scalars = (slicer.util.arrayFromModelPointData(model, name) for name in ("isolevels", "level"))
    table = display.GetColorNode().GetLookupTable().NewInstance()
    table.DeepCopy(display.GetColorNode().GetLookupTable())
    table.SetRange(display.GetScalarRange())
    assert display.GetActiveScalarName() == "level"
    colours = {}
    for gy, scalar in set(zip(doses_gy.tolist(), scalars.tolist(), strict=True)):
        table.GetColor(scalar, colour := [0.0] * 3)
        colours[round(gy, 3)] = tuple(round(share * 20) / 20 for share in colour)
    return colours


def click_in_a_view(scene, position_ras_mm):
    """As the markups' displayable manager answers a click in place mode. Returns the list that got the point."""
    interaction = scene.GetNodeByID("vtkMRMLInteractionNodeSingleton")
    assert interaction.GetCurrentInteractionMode() == interaction.Place
    points = scene.GetNodeByID(scene.GetNodeByID("vtkMRMLSelectionNodeSingleton").GetActivePlaceNodeID())
    assert points.GetDisplayVisibility()
    assert not points.GetControlPointPlacementComplete()
    points.AddControlPointWorld(position_ras_mm)
    interaction.SetCurrentInteractionMode(interaction.ViewTransform)
    return points


def pick_up(points, index):
    """As the markups' widget does when the mouse goes down on a point. See vtkSlicerMarkupsWidget.cxx."""
    assert not points.GetLocked()
    assert not points.GetNthControlPointLocked(index)
    points.SetAttribute("Markups.MovingMarkupIndex", str(index))
    points.InvokeEvent(points.PointStartInteractionEvent)


def move_to(points, index, position_lps_mm):
    points.SetNthControlPointPositionWorld(index, *np.multiply(position_lps_mm, (-1, -1, 1)))


def put_down(points):
    points.InvokeEvent(points.PointEndInteractionEvent)
    points.SetAttribute("Markups.MovingMarkupIndex", "")

"""A strict stand-in for the part of SlicerRT (df6ef69) that GammaPlan calls, with its quirks. It has no other names."""

from types import SimpleNamespace

import numpy as np
import slicer
import slicer.util
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonMath import vtkMatrix4x4
from vtkmodules.vtkFiltersSources import vtkPointSource

from Testing.scene import cases

_LEVELS_ROLE = "colorTableRef"


class DvhNode:
    __slots__ = ("dose", "ids", "metrics", "segmentation")

    def SetAndObserveDoseVolumeNode(self, node):
        assert node.IsA("vtkMRMLScalarVolumeNode")
        self.dose = node

    def SetAndObserveSegmentationNode(self, node):
        assert node.IsA("vtkMRMLSegmentationNode")
        self.segmentation = node

    def SetSelectedSegmentIDs(self, ids):
        assert isinstance(ids, list | tuple)
        assert ids, "an empty list means every segment, the head included"
        self.ids = ids

    def GetMetricsTableNode(self):
        return self.metrics

    def AssembleDvhNodeReference(self, segment_id):
        return f"DoseVolumeHistogram.{self.dose.GetID()}_{self.segmentation.GetID()}_{segment_id}"


class IsodoseNode:
    __slots__ = ("dose", "model", "units")
    Gy = 0

    def SetAndObserveDoseVolumeNode(self, node):
        self.dose = node

    def SetAndObserveColorTableNode(self, table):
        self.dose.SetNodeReferenceID(_LEVELS_ROLE, table.GetID())

    def SetDoseUnits(self, units):
        self.units = units

    def GetIsosurfacesModelNode(self):
        return self.model


class Scene(slicer.vtkMRMLScene):
    """A real scene in which SlicerRT's two node classes are registered."""

    def AddNewNodeByClass(self, kind, *name):
        stand_in = {"vtkMRMLDoseVolumeHistogramNode": DvhNode, "vtkMRMLIsodoseNode": IsodoseNode}.get(kind)
        return stand_in() if stand_in else super().AddNewNodeByClass(kind, *name)


def compute_dvh(node):
    scene, tree = node.dose.GetScene(), node.dose.GetScene().GetSubjectHierarchyNode()
    assert node.dose.GetAttribute("DicomRtImport.DoseVolume") == "1"
    assert tree.GetAttributeFromItemAncestor(tree.GetItemByDataNode(node.dose), "DicomRtImport.DoseUnitName", "Study")
    node.metrics = scene.AddNewNodeByClass("vtkMRMLTableNode", "DvhMetrics")
    levels_gy = np.arange(0.1, slicer.util.arrayFromVolume(node.dose).max() + 0.2, 0.2)
    for segment_id in node.ids:
        dose_gy = cases.value_at_ras(node.dose, _voxels_ras_mm(node.segmentation, segment_id))
        table = scene.AddNewNodeByClass("vtkMRMLTableNode", f"{segment_id}_DvhTable")
        percent = 100 * (dose_gy >= levels_gy[:, None]).mean(axis=1)
        slicer.util.updateTableFromArray(table, [levels_gy, percent], ["Dose", "Volume"])
        node.metrics.SetNodeReferenceID(node.AssembleDvhNodeReference(segment_id), table.GetID())
    return ""


def create_isodose_surfaces(node):
    """One point a level stands for its surface. Like the real one, it restyles the wash."""
    assert node.units == IsodoseNode.Gy
    table = node.dose.GetNodeReference(_LEVELS_ROLE)
    levels_gy = [float(table.GetColorName(index)) for index in range(table.GetNumberOfColors())]
    assert levels_gy == sorted(levels_gy)
    if not levels_gy:
        return False
    points = vtkPointSource(number_of_points=len(levels_gy))
    points.Update()
    scalars = numpy_to_vtk(np.array(levels_gy, np.float32), deep=True)
    scalars.SetName("isolevels")
    points.GetOutput().GetPointData().SetScalars(scalars)
    node.model = node.dose.GetScene().AddNewNodeByClass("vtkMRMLModelNode", f"{node.dose.GetName()}_IsodoseLevels")
    node.model.SetAndObservePolyData(points.GetOutput())
    node.model.CreateDefaultDisplayNodes()
    display = node.model.GetDisplayNode()
    display.SetActiveScalarName("isolevels")
    display.SetAutoScalarRange(True)
    display.SetAndObserveColorNodeID(table.GetID())
    display.SetScalarVisibility(True)
    node.dose.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())
    node.dose.GetDisplayNode().SetLowerThreshold(0.5)
    return True


def install(monkeypatch, dvh=compute_dvh, isodose=create_isodose_surfaces):
    modules = SimpleNamespace(
        dosevolumehistogram=SimpleNamespace(logic=lambda: SimpleNamespace(ComputeDvh=dvh)),
        isodose=SimpleNamespace(logic=lambda: SimpleNamespace(CreateIsodoseSurfaces=isodose)),
    )
    monkeypatch.setattr(slicer, "modules", modules, raising=False)
    monkeypatch.setattr(slicer, "vtkMRMLIsodoseNode", IsodoseNode, raising=False)
    monkeypatch.setattr(slicer, "vtkMRMLScene", Scene)


def _voxels_ras_mm(segmentation, segment_id):
    image, matrix = slicer.vtkOrientedImageData(), vtkMatrix4x4()
    assert segmentation.GetBinaryLabelmapRepresentation(segment_id, image)
    image.GetImageToWorldMatrix(matrix)
    inside = vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])
    to_ras = slicer.util.arrayFromVTKMatrix(matrix)
    return (np.argwhere(inside)[:, ::-1] + image.GetExtent()[::2]) @ to_ras[:3, :3].T + to_ras[:3, 3]

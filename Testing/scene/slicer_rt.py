"""A strict stand-in for the part of SlicerRT (df6ef69) that GammaPlan calls, with its quirks. It has no other names."""

from types import SimpleNamespace

import numpy as np
import slicer
import slicer.util
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkVariant
from vtkmodules.vtkCommonMath import vtkMatrix4x4
from vtkmodules.vtkFiltersSources import vtkPointSource

from Testing.scene import cases

_LEVELS_ROLE = "colorTableRef"


class DvhNode:
    __slots__ = ("chart", "dose", "ids", "metrics", "segmentation")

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

    def GetChartNode(self):
        return self.chart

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


class DvhLogic:
    __slots__ = ("factor", "start_gy", "step_gy")

    def __init__(self):
        self.start_gy, self.step_gy, self.factor = 0.1, 0.2, 2.0

    def GetStartValue(self):
        return self.start_gy

    def SetStartValue(self, gy):
        self.start_gy = float(gy)

    def GetStepSize(self):
        return self.step_gy

    def SetStepSize(self, gy):
        self.step_gy = float(gy)

    def GetDefaultDoseVolumeOversamplingFactor(self):
        return self.factor

    def SetDefaultDoseVolumeOversamplingFactor(self, factor):
        assert 0.01 <= factor <= 100, "vtkCalculateOversamplingFactor would ignore it"
        self.factor = float(factor)

    def ComputeDvh(self, node):
        """Like the real one, it names tables by segment ID, and leaves an empty chart."""
        scene, tree = node.dose.GetScene(), node.dose.GetScene().GetSubjectHierarchyNode()
        assert node.dose.GetAttribute("DicomRtImport.DoseVolume") == "1"
        item = tree.GetItemByDataNode(node.dose)
        assert tree.GetAttributeFromItemAncestor(item, "DicomRtImport.DoseUnitName", "Study")
        node.metrics = scene.AddNewNodeByClass("vtkMRMLTableNode", "DvhMetrics")
        node.chart = scene.AddNewNodeByClass("vtkMRMLPlotChartNode", "DvhChart")
        for _ in range(7):
            node.metrics.AddColumn()  # of strings
        hottest_gy = slicer.util.arrayFromVolume(node.dose).max()
        levels_gy = np.r_[0, np.arange(self.start_gy, hottest_gy + self.step_gy, self.step_gy)]
        spacing_mm = min(node.dose.GetSpacing()) / self.factor
        segments = _converted_copy(node.segmentation.GetSegmentation(), node.ids)
        for segment_id in node.ids:
            points_ras_mm, each_mm3 = _samples_ras_mm(segments.GetSegment(segment_id), spacing_mm)
            dose_gy = np.sort(cases.value_at_ras(node.dose, points_ras_mm))
            percent = 100 * (1 - np.searchsorted(dose_gy, levels_gy) / len(dose_gy))
            table = scene.AddNewNodeByClass("vtkMRMLTableNode", f"{segment_id}_DvhTable")
            slicer.util.updateTableFromArray(table, [levels_gy, percent], ["Dose", "Volume"])
            node.metrics.SetNodeReferenceID(node.AssembleDvhNodeReference(segment_id), table.GetID())
            row = node.metrics.AddEmptyRow()
            for column, value in enumerate((len(dose_gy) * each_mm3 / 1000, dose_gy.mean(), *dose_gy[[0, -1]]), 3):
                node.metrics.GetTable().SetValue(row, column, vtkVariant(str(value)))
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


def install(monkeypatch, dvh=DvhLogic.ComputeDvh, isodose=create_isodose_surfaces):
    """Returns the one DVH logic, which SlicerRT's own module would share."""
    logic = type("Logic", (DvhLogic,), {"ComputeDvh": dvh, "__slots__": ()})()
    modules = SimpleNamespace(
        dosevolumehistogram=SimpleNamespace(logic=lambda: logic),
        isodose=SimpleNamespace(logic=lambda: SimpleNamespace(CreateIsodoseSurfaces=isodose)),
    )
    monkeypatch.setattr(slicer, "modules", modules, raising=False)
    monkeypatch.setattr(slicer, "vtkMRMLIsodoseNode", IsodoseNode, raising=False)
    monkeypatch.setattr(slicer, "vtkMRMLScene", Scene)
    return logic


def _converted_copy(segmentation, ids):
    """Where the conversion fails, the real one goes on with the labelmap that is there."""
    copy = slicer.vtkSegmentation()
    copy.SetSourceRepresentationName(segmentation.GetSourceRepresentationName())
    for segment_id in ids:
        copy.CopySegmentFromSegmentation(segmentation, segment_id)
    assert copy.CreateRepresentation("Binary labelmap", True) or copy.ContainsRepresentation("Binary labelmap")
    return copy


def _samples_ras_mm(segment, spacing_mm):
    """The voxels divided to about this spacing, but into 40,000 parts at most; and the volume of one part."""
    image, matrix = segment.GetRepresentation("Binary labelmap"), vtkMatrix4x4()
    image.GetImageToWorldMatrix(matrix)
    inside = (
        vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1]) == segment.GetLabelValue()
    )
    to_ras = slicer.util.arrayFromVTKMatrix(matrix)
    parts = int(np.clip(min(image.GetSpacing()) / spacing_mm, 1, np.cbrt(4e4 / inside.sum())))
    offsets = (np.argwhere(np.ones((parts,) * 3)) + 0.5) / parts - 0.5
    ijk = (np.argwhere(inside)[:, None, ::-1] + image.GetExtent()[::2] + offsets).reshape(-1, 3)
    return ijk @ to_ras[:3, :3].T + to_ras[:3, 3], np.prod(image.GetSpacing()) / parts**3

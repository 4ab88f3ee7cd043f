"""All calls into SlicerRT. Each is checked against the source that its docstring names, at df6ef69."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import slicer
import slicer.util

from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import added_since, node_ids, remove
from GammaPlanLib.scene.nodes.segments import LABELMAP
from GammaPlanLib.support.arrays import Floats

_VOXELS = "GammaPlan voxels"
_VOLUME_CC, _MEAN_GY, _MIN_GY, _MAX_GY = 3, 4, 5, 6  # columns of the metrics; titles are translated
_BINS = 4000  # up to the hottest dose; SlicerRT's own bins are 0.2 Gy wide
_FINEST_MM = 0.15
_MOST_SAMPLES = 40e6  # it samples the whole dose grid, on the thread that draws the window
Made = TypeVar("Made")


class SlicerRtError(RuntimeError):
    """SlicerRT reports failure by what it returns, and never raises."""


@dataclass(frozen=True, eq=False)
class Histogram:
    """SlicerRT's table, as the histogram that a metric reads."""

    volume_mm3: float
    min_gy: float
    max_gy: float
    mean_gy: float
    dose_gy: Floats
    percent: Floats

    def percent_at(self, dose_gy: float) -> float:
        return float(np.interp(dose_gy, self.dose_gy, self.percent, right=0.0))

    def dose_to_mm3(self, volume_mm3: float) -> float:
        covering = self.percent >= min(100.0, 100 * volume_mm3 / self.volume_mm3)
        return min(float(self.dose_gy[covering].max()), self.max_gy)


def is_installed() -> bool:
    modules = getattr(slicer, "modules", None)
    return hasattr(modules, "dosevolumehistogram") and hasattr(modules, "isodose")


def attempt(scene: Scene, make: Callable[[], Made]) -> tuple[Made | None, str]:
    """What SlicerRT has made, or else why it has not. A failure leaves no node behind."""
    before = node_ids(scene)
    try:
        return make(), ""
    except Exception as error:  # whatever goes wrong in another extension, the plan stays as it is
        logging.exception("SlicerRT could not show GammaPlan's dose")
        remove(scene, added_since(scene, before))
        return None, f"SlicerRT failed ({error})"


def histograms(dose: Node, segmentation: Node, ids: Mapping[str, str]) -> dict[str, Histogram]:
    """One for each label in `ids`. No node is left behind. See vtkSlicerDoseVolumeHistogramModuleLogic.cxx."""
    scene = dose.GetScene()
    before = node_ids(scene)
    try:
        dvh = scene.AddNewNodeByClass("vtkMRMLDoseVolumeHistogramNode", f"SlicerRT DVH of {segmentation.GetName()}")
        dvh.SetAndObserveDoseVolumeNode(dose)
        dvh.SetAndObserveSegmentationNode(_convertible(segmentation, ids.values()))
        dvh.SetSelectedSegmentIDs(list(ids.values()))
        with _sampling_finely(slicer.modules.dosevolumehistogram.logic(), dose) as logic:
            if error := logic.ComputeDvh(dvh):
                raise SlicerRtError(error)
        # It adds a row for each segment, in the order given.
        return {label: _histogram(dvh, row, segment_id) for row, (label, segment_id) in enumerate(ids.items())}
    finally:
        remove(scene, added_since(scene, before))


def _histogram(dvh: Node, row: int, segment_id: str) -> Histogram:
    metrics = dvh.GetMetricsTableNode()
    table = metrics.GetNodeReference(dvh.AssembleDvhNodeReference(segment_id))
    volume_cc, min_gy, max_gy, mean_gy = (
        metrics.GetTable().GetValue(row, column).ToDouble() for column in (_VOLUME_CC, _MIN_GY, _MAX_GY, _MEAN_GY)
    )
    dose_gy, percent = (np.array(slicer.util.arrayFromTableColumn(table, name)) for name in ("Dose", "Volume"))
    return Histogram(1000 * volume_cc, min_gy, max_gy, mean_gy, dose_gy, percent)


def _convertible(segmentation: Node, ids: Iterable[str]) -> Node:
    """SlicerRT always asks for a conversion to a labelmap, and Slicer logs an error if the source is one already.

    So a copy gets the same voxels as a source of another name. Nothing converts that, and SlicerRT takes the labelmap.
    """
    original = segmentation.GetSegmentation()
    if original.GetSourceRepresentationName() != LABELMAP:
        return segmentation
    copy = segmentation.GetScene().AddNewNodeByClass("vtkMRMLSegmentationNode", "GammaPlan copy for SlicerRT")
    copy.SetAndObserveTransformNodeID(segmentation.GetTransformNodeID())
    copy.GetSegmentation().SetSourceRepresentationName(_VOXELS)
    for segment_id in ids:
        segment, voxels = slicer.vtkSegment(), slicer.vtkOrientedImageData()
        segmentation.GetBinaryLabelmapRepresentation(segment_id, voxels)
        segment.SetName(original.GetSegment(segment_id).GetName())
        segment.SetLabelValue(int(voxels.GetScalarRange()[1]))
        for representation in (_VOXELS, LABELMAP):
            segment.AddRepresentation(representation, voxels)
        copy.GetSegmentation().AddSegment(segment, segment_id)
    return copy


@contextmanager
def _sampling_finely(logic: Node, dose: Node) -> Iterator[Node]:
    """The logic is shared with SlicerRT's own module, so its settings are put back."""
    start_gy, step_gy, factor = (
        logic.GetStartValue(),
        logic.GetStepSize(),
        logic.GetDefaultDoseVolumeOversamplingFactor(),
    )
    image = dose.GetImageData()
    bin_gy = max(image.GetScalarRange()[1], 1.0) / _BINS
    affordable = (_MOST_SAMPLES / image.GetNumberOfPoints()) ** (1 / 3)
    try:
        logic.SetStartValue(bin_gy)
        logic.SetStepSize(bin_gy)
        logic.SetDefaultDoseVolumeOversamplingFactor(max(2, int(min(affordable, min(dose.GetSpacing()) / _FINEST_MM))))
        yield logic
    finally:
        logic.SetStartValue(start_gy)
        logic.SetStepSize(step_gy)
        logic.SetDefaultDoseVolumeOversamplingFactor(factor)


def isodose_model(scene: Scene, dose: Node, levels: Sequence[Level]) -> Node:
    """One model with every level. See vtkSlicerIsodoseModuleLogic.cxx."""
    table = scene.AddNewNodeByClass("vtkMRMLColorTableNode", "GammaPlan isodose levels")
    table.SetTypeToUser()
    table.SetNumberOfColors(len(levels))
    for index, level in enumerate(levels):
        table.SetColor(index, f"{level.gy:g}", *level.colour, 1.0)  # a colour's name is its level
    isodose = scene.AddNewNodeByClass("vtkMRMLIsodoseNode", "GammaPlan isodose settings")
    isodose.SetAndObserveDoseVolumeNode(dose)  # first, because the table is stored on the dose
    isodose.SetAndObserveColorTableNode(table)
    isodose.SetDoseUnits(slicer.vtkMRMLIsodoseNode.Gy)
    with _keeping_the_wash(dose.GetDisplayNode()):
        if not slicer.modules.isodose.logic().CreateIsodoseSurfaces(isodose):
            raise SlicerRtError("it made no isodose surface")
    return isodose.GetIsosurfacesModelNode()


@contextmanager
def _keeping_the_wash(display: Node) -> Iterator[None]:
    """SlicerRT gives the dose the colours, the window and the threshold of the isodoses."""
    colours, window = display.GetColorNodeID(), (display.GetWindowLevelMin(), display.GetWindowLevelMax())
    threshold = (display.GetLowerThreshold(), display.GetUpperThreshold())
    try:
        yield
    finally:
        display.SetAndObserveColorNodeID(colours)
        display.SetWindowLevelMinMax(*window)
        display.SetThreshold(*threshold)

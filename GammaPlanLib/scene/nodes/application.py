"""The scene logic's calls into the desktop application: all of them. Each does nothing where there is none.

They cannot run where this project is tested, and are checked against the sources that their docstrings name.
"""

import slicer

from GammaPlanLib.scene.nodes.geometry import Node


def show_chart(chart: Node) -> None:
    """Switch to a layout with a plot view, if there is a window. See vtkSlicerPlotsLogic.cxx."""
    if hasattr(slicer, "app") and slicer.app.layoutManager() is not None:
        slicer.modules.plots.logic().ShowChartInLayout(chart)


def dicom_value(instance_uid: str, tag: str) -> str:
    """From the DICOM database; empty if that lacks the image. See ctkDICOMDatabase.cpp."""
    database = getattr(slicer, "dicomDatabase", None)
    return str(database.instanceValue(instance_uid, tag)) if database is not None and database.isOpen else ""

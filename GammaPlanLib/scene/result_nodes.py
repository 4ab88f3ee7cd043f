"""A result as nodes: dose, DVH, isodoses and shots."""

import logging
from collections.abc import Callable, Sequence

from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.scene import application, charts, isodoses
from GammaPlanLib.scene.geometry import Node, Scene
from GammaPlanLib.scene.own_nodes import added_since, node_ids, remove, with_role
from GammaPlanLib.scene.points import add_shots
from GammaPlanLib.scene.segments import ids_by_label
from GammaPlanLib.scene.volumes import add_dose


def add_result(scene: Scene, result: Result, beside: Node | None, segmentations: Sequence[Node]) -> str:
    """Returns a sentence on who drew the DVH and the isodoses. `segmentations` hold the structures as planned."""
    dose = with_role(add_dose(scene, "GammaPlan dose", result.dose, beside), "dose")
    levels = isodoses.levels_of(result.case, float(result.dose.values.max()))
    excuse = _by_slicer_rt(scene, lambda: _add_rt_displays(scene, result, dose, levels, segmentations))
    if excuse:
        _add_dvh_chart(scene, charts.dvh_curves(scene, result))
        isodoses.add_isodoses(scene, dose, levels)
    isodoses.style_wash(scene, dose, result.case)
    if result.plan is not None:
        with_role(add_shots(scene, result.plan), "shots")
    if excuse:
        return f"The DVH and the isodoses are GammaPlan's own: {excuse}."
    return "SlicerRT computed the DVH and the isodoses. The tables are GammaPlan's, and can differ a little from it."


def _by_slicer_rt(scene: Scene, draw: Callable[[], None]) -> str:
    """Why SlicerRT has not drawn, or nothing if it has."""
    if not application.has_slicer_rt():
        return "SlicerRT is not installed"
    before = node_ids(scene)
    try:
        draw()
    except Exception as error:  # whatever goes wrong in another extension, the user still gets the plan
        logging.exception("SlicerRT could not show GammaPlan's dose")
        remove(scene, added_since(scene, before))
        return f"SlicerRT failed ({error})"
    return ""


def _add_rt_displays(
    scene: Scene, result: Result, dose: Node, levels: Sequence[isodoses.Level], segmentations: Sequence[Node]
) -> None:
    # SlicerRT crops a structure to the dose grid in silence; these are the ones that the grid is sure to hold.
    structures = charts.planned_structures(result.case)
    tables: dict[str, Node] = {}
    for node in segmentations:
        ids = ids_by_label(node)
        if wanted := {s.name: ids[s.name] for s in structures if s.name in ids and s.name not in tables}:
            tables |= application.rt_dvh_tables(scene, dose, node, wanted)
    if missing := [s.name for s in structures if tables.get(s.name) is None]:
        raise application.SlicerRtError(f"'{missing[0]}' is no longer in the scene as it was planned")
    _add_dvh_chart(scene, [charts.Curve(s.name, tables[s.name], s.colour) for s in structures])
    application.rt_isodoses(scene, dose, levels)


def _add_dvh_chart(scene: Scene, curves: Sequence[charts.Curve]) -> None:
    with_role(charts.add_chart(scene, "dose-volume histogram", charts.DVH_AXES, curves), "dvh")

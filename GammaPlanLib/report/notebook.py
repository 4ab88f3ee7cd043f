"""Parts of the report, for the cells of a Jupyter notebook."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import ArrayLike

from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.protocol import OrganLimits
from GammaPlanLib.case.roles import Organ
from GammaPlanLib.evaluation.queries import histogram
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.whole_files import write_text_whole
from GammaPlanLib.physics.shots import POSITION
from GammaPlanLib.report.drawing.markup import Content, Html, document, note, style_sheet, tag
from GammaPlanLib.report.pictures import histograms, slices
from GammaPlanLib.report.sections import record, verdict
from GammaPlanLib.support.about import DISCLAIMER
from GammaPlanLib.support.fields import Fields

_MARGIN_MM = 6.0
_SCOPE = "gammaplan"
# Dark on white whatever the notebook's theme, which has rules of its own for tables.
_FRAME = """
max-width: 860px; padding: 10px 14px; background: #fff; color: #1c2530; font: 14px/1.45 sans-serif;
table { color: inherit; table-layout: auto; }
tr { background: none !important; }
"""


@dataclass(frozen=True)
class Picture:
    """Jupyter shows it as the last line of a cell. Elsewhere, `save` it and open the file in a browser."""

    title: str
    subtitle: str
    content: Html

    def save(self, path: str | Path) -> None:
        """Write it as an HTML page that needs no other file."""
        write_text_whole(path, document(self.title, self.subtitle, self.content))

    def _repr_html_(self) -> str:
        return _cell(self.content)

    def __repr__(self) -> str:
        return f"<Picture: {self.title}; show it in Jupyter, or save() it as HTML>"


def plot_histogram(result: Result, structures: Sequence[str] | None = None) -> Picture:
    """Dose-volume histograms, as the report draws them.

    Args:
        result: Of a plan or of a given dose.
        structures: The names of those to draw. Without them, the targets and organs are drawn with their goals.

    Returns:
        A picture that Jupyter shows, and that `save(path)` writes as HTML.
    """
    curves, known = histograms.DoseCurves(result.evaluation), result.case.structure_set
    if structures is None:
        chart = histograms.case_histograms(result.case, curves)
    else:
        names = [structures] if isinstance(structures, str) else structures
        for name in names:
            histogram(result, name)  # it refuses what has none, which the chart would leave out
        chart = histograms.structure_histograms([known.label(known.find(name)) for name in names], curves)
    return Picture("Dose-volume histogram", _case_line(result), chart)


def plot_slices(result: Result, through: str | ArrayLike | None = None) -> Picture:
    """Axial, coronal and sagittal views with contours and isodoses, on the image if there is one.

    Args:
        result: Of a plan or of a given dose.
        through: The name of a structure, or a point in LPS millimetres. Without it, each target gets its views.

    Returns:
        A picture that Jupyter shows, and that `save(path)` writes as HTML.
    """
    if through is None:
        views = slices.target_slices(result)
    elif isinstance(through, str):
        structure = result.case.structure_set.find(through)
        view, *_ = slices.views_through(structure.solid, _MARGIN_MM, pixels=1)
        views = slices.slices_through(_showing(result, structure), view.centre_mm, structure.name, view.width_mm)
    else:
        point_mm = Fields({"through": through}, "the slices", None).numbers("through", POSITION, 3)
        views = slices.slices_through(result, point_mm, "Through ({:g}, {:g}, {:g}) mm".format(*point_mm))
    return Picture("Contours and isodoses", _case_line(result), views)


def result_html(result: Result) -> str:
    """The verdict, the table of goals and the warnings."""
    result.check()
    warnings = [tag("li", warning) for warning in result.warnings]
    return _cell(
        tag("p", _case_line(result)),
        verdict.banner(result, "", 0),
        verdict.goal_table([result], [""]),
        verdict.conflicts(result, ""),
        tag("ul", warnings, class_="warnings") if warnings else None,
        note(DISCLAIMER),
    )


Result.html_of = result_html


def _showing(result: Result, structure: Structure) -> Result:
    """Only the protocol's structures are drawn, so another one stands in as an organ with no limit."""
    case = result.case
    if any(layer.shape is structure.shape for layer in slices.anatomy_layers(case)):
        return result
    return replace(result, case=replace(case, organs=(*case.organs, Organ(structure, OrganLimits(structure.name)))))


def _case_line(result: Result) -> str:
    return record.case_line(result.case, result.evaluation)


def _cell(*content: Content) -> str:
    """The report's rules are nested in one class, so that they leave the rest of the notebook alone."""
    style = tag("style", Html(f".{_SCOPE} {{{_FRAME}{style_sheet()}}}"))
    return str(tag("div", style, *content, class_=_SCOPE))

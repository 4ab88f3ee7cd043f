"""Parts of the report, for the cells of a Jupyter notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from GammaPlanLib.evaluation.queries import histogram
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.whole_files import write_text_whole
from GammaPlanLib.report import histograms, record, slices, verdict
from GammaPlanLib.report.markup import Content, Html, document, note, tag
from GammaPlanLib.support.about import DISCLAIMER

_SCOPE = "gammaplan"
_FRAME = "max-width: 860px; padding: 10px 14px; background: #fff; color: #1c2530; font: 14px/1.45 sans-serif"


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
    return Picture("Dose-volume histogram", record.case_line(result.case), chart)


def plot_slices(result: Result) -> Picture:
    """Axial, coronal and sagittal views with contours and isodoses, on the image if there is one.

    Args:
        result: Of a plan or of a given dose.

    Returns:
        A picture that Jupyter shows, and that `save(path)` writes as HTML.
    """
    return Picture("Contours and isodoses", record.case_line(result.case), slices.target_slices(result))


def result_html(result: Result) -> str:
    """The verdict, the table of goals and the warnings."""
    warnings = [tag("li", warning) for warning in result.warnings]
    return _cell(
        tag("p", record.case_line(result.case)),
        verdict.banner(result, "", 0),
        verdict.goal_table([result], [""]),
        verdict.conflicts(result, ""),
        tag("ul", warnings, class_="warnings") if warnings else None,
        note(DISCLAIMER),
    )


def _cell(*content: Content) -> str:
    """The report's rules are nested in one class, so that they leave the rest of the notebook alone."""
    rules = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    style = tag("style", Html(f".{_SCOPE} {{ {_FRAME};\n{rules}}}"))
    return str(tag("div", style, *content, class_=_SCOPE))

"""What a notebook shows, and the example notebook in a real kernel."""

from dataclasses import replace

import pytest

from GammaPlanLib import api
from GammaPlanLib.support.about import DISCLAIMER
from Testing.cli.cases import ORGAN, PLAN, small_case
from Testing.support import ROOT

NOTEBOOK = ROOT / "Resources/Notebooks/first_plan.ipynb"


@pytest.fixture(scope="module")
def result():
    return api.result_of_plan(small_case(), replace(PLAN, shots=PLAN.shots[1:]))


def test_what_a_user_may_print_fits_on_a_line_or_two(result):
    case, evaluation = result.case, result.evaluation
    shown = [result, case, result.plan, result.dose, evaluation, case.structure_set, case.structure_set.find("PTV")]
    shown += [api.histogram(result, "PTV"), api.plot_histogram(result)]
    shown += [api.simulate_setup_error(result, api.SetupError(trials=2))]
    assert [text[:200] for text in map(repr, shown) if len(text) > 160] == []
    assert "MISSED" in repr(result)


def test_a_result_shows_its_missed_goals_its_warnings_and_names_as_text(result):
    warned = replace(result, case=replace(result.case, warnings=("Mind the <gap>.",)))
    cell = warned._repr_html_()
    for text in ("MISSED", ORGAN, "Mind the &lt;gap&gt;.", DISCLAIMER):
        assert text in cell


def test_a_histogram_shows_the_structures_that_are_asked_for(result, tmp_path):
    api.plot_histogram(result, ["skull", "GTV"]).save(tmp_path / "dvh.html")
    page = (tmp_path / "dvh.html").read_text(encoding="utf-8")
    assert [f"<title>{name}</title>" in page for name in ("Skull", "GTV", "PTV")] == [True, True, False]
    with pytest.raises(api.InputError, match="Did you mean 'Skull'"):
        api.plot_histogram(result, ["Skul"])


def test_slices_pass_through_a_structure_or_a_point(result):
    not_in_protocol = api.plot_slices(replace(result, case=small_case(organs=())), ORGAN).content
    assert "x = 8.0 mm" in not_in_protocol
    assert not_in_protocol.count(f"<title>{ORGAN}</title>") == 3
    assert "z = 3.5 mm" in api.plot_slices(result, (12, -9, 3.5)).content
    with pytest.raises(api.InputError, match="3 items"):
        api.plot_slices(result, (12, -9))


def test_the_example_notebook_goes_from_a_demo_to_its_pictures_in_ten_lines(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    nbclient.execute(notebook, cwd=tmp_path)
    first_cells = [cell for cell in notebook.cells if cell.cell_type == "code"][:3]
    goals, histogram, slices = (cell.outputs[-1].data["text/html"] for cell in first_cells)
    assert sum(len(cell.source.splitlines()) for cell in first_cells) <= 10
    assert ("Optic pathway" in goals, "MISSED" in goals) == (True, False)
    assert "<title>Adenoma</title>" in histogram
    assert all(f"{plane} view" in slices for plane in ("Axial", "Coronal", "Sagittal"))

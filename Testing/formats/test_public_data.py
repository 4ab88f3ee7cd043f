"""Real files against the figures of their sources, of other programs, and of closed-form answers."""

from functools import lru_cache

import nrrd
import numpy as np
import pytest
import SimpleITK

from GammaPlanLib.anatomy.margins import grown
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.errors import InputError
from Testing.benchmarks import eclipse_dvh, nelms
from Testing.benchmarks.scorers.points import contoured_structures
from Testing.support import shared

PROSTATE = "data/slicerrt-testdata/eclipse-prostate"


def test_nelms_figures_are_within_3_percent_of_the_analytic_answers(monkeypatch):
    shared("data/nelms-2015-dvh")
    monkeypatch.setattr(nelms, "read_structures", lru_cache(2)(read_structures))  # most sets serve two doses
    errors = np.abs(nelms.errors_percent(nelms.gammaplan))
    assert errors.shape == (90, 7)
    assert (errors <= 3).mean() >= 0.95
    fine = [float(row["slice_spacing_mm"]) < 1 for row in nelms.answers()]
    assert errors[fine].max() < 1


@pytest.mark.parametrize("case", eclipse_dvh.CASES)
def test_differences_from_eclipse_come_from_the_ends_of_structures(case):
    shared("data/slicerrt-testdata")
    if case == "head":
        pytest.importorskip("vtkmodules.vtkIOXML")
    unexplained = {}
    for name, (own, thin, eclipse, cerr) in eclipse_dvh.comparison(case).items():
        assert own[0] == pytest.approx(cerr[0], rel=0.012, abs=0.01), name
        beyond = np.abs(eclipse - eclipse.clip(np.fmin(own, thin), np.fmax(own, thin)))
        unexplained |= {
            (name, eclipse_dvh.FIGURES[n]): beyond[n] for n in np.flatnonzero(beyond > 0.02 * eclipse + 0.01)
        }
    # The two that docs/dvh-validation.md names.
    assert set(unexplained) <= {("optOptic", "D5 Gy"), ("Optic Nerve - Rt", "D5 Gy")}
    assert max(unexplained.values(), default=0) < 0.4


def test_the_cohort_agrees_with_the_scorers_slabs():
    paths = sorted(shared("data/vs-cohort").glob("*/RTSS.dcm"))
    assert len(paths) == 20
    for path in paths:
        found = read_structures(path)
        small = {structure.name: structure for structure in found.structures if structure.name != "*Skull"}
        assert not any(structure.warnings for structure in found.structures)
        if path not in paths[::4]:  # the scorer is slow
            continue
        for name, samples in contoured_structures(path, small).items():
            assert small[name].shape.volume_mm3 == pytest.approx(samples.volume_mm3, rel=0.003, abs=1.5)
            assert small[name].shape.contains(samples.positions_mm).mean() > 0.99


@pytest.mark.parametrize(
    ("path", "volumes_cc"),
    [
        ("data/srs-5mets/eclipse_GTV", {"GTV_2": 0.041, "BRAIN - PTV": 1380, "LOW DOSE REGION": 5.28, "BODY": 4618}),
        ("data/srs-5mets/eclipse_PTV", {"PTV_4": 4.499, "GTV_ALL": 2.676, "PTV_ALL": 6.594, "BODY": 4581}),
        ("data/dicompyler-core", {"BODY": 14880, "Areola": 0, "Borders": 1.29, "Lt Lung": 2005, "Heart": 439.7}),
        (PROSTATE, {"BODY": 10697, "Bladder": 117.5, "PTV": 49.2, "Rectum": 30.7, "CTV": 0}),
        ("data/spl-brain-atlas/skin.nrrd", {"skin": 3896}),
        ("data/spl-brain-atlas/hncma-atlas.nrrd", {"hncma-atlas_35": 18.2, "hncma-atlas_1": 0.001}),
        ("data/paper-cases/case1", {"GTV": 8.56, "PTV": 18.51}),
        ("data/paper-cases/case2", {"GTV_a": 17.72, "PTV_b": 17.57}),
        ("data/paper-cases/case3", {"GTV": 1.28, "PTV": 2.16}),
        ("data/paper-cases/case4", {"GTV_b": 25.81, "PTV_c": 8.75}),
        ("data/paper-cases/case5", {"GTV": 5.08, "PTV": 12.33}),
        ("data/paper-cases/case6", {"GTV": 13.06, "PTV": 56.49}),
        ("data/paper-cases/case7", {"GTV_b": 2.71, "PTV_b": 4.37}),
    ],
)
def test_volumes_are_those_of_the_source(path, volumes_cc):
    found = read_structures(shared(path))
    assert {name: found.find(name).volume_cc for name in volumes_cc} == pytest.approx(volumes_cc, rel=0.003, abs=5e-4)
    assert not any(structure.warnings for structure in found.structures)


def test_five_metastases_in_one_roi_are_five_islands():
    found = read_structures(shared("data/srs-5mets/eclipse_PTV/RS.dcm"))
    islands_cc = sorted(island.volume_mm3 / 1000 for island in found.find("PTV_ALL").shape.islands())
    assert islands_cc == pytest.approx([0.303, 0.395, 0.472, 0.924, 4.499], abs=0.002)


def test_early_slicer_segmentations_lie_on_their_contours():
    contours = read_structures(shared(PROSTATE))
    bladder, ptv, rectum = (contours.find(name).shape for name in ("Bladder", "PTV", "Rectum"))
    shapes = {
        path.name.removeprefix("EclipseProstate_").removesuffix(".seg.nrrd"): read_structures(path).structures[0].shape
        for path in shared(PROSTATE).glob("*.seg.nrrd")
    }
    assert len(shapes) == 7
    for outer, inner in [
        (shapes["Bladder_Union_PTV"], ptv),
        (shapes["Bladder_Union_PTV"], bladder),
        (shapes["Expanded_5_5_5_Bladder"], bladder),
        (shapes["Expanded_5_5_5_Rectum"], rectum),
        (bladder, shapes["Shrunk_5_5_5_Bladder"]),
        (bladder, shapes["Bladder_Subtract_PTV"]),
        (grown(ptv, 1.5), shapes["Bladder_Intersect_PTV"]),
    ]:
        assert outer.contains(inner.samples(20_000).points_mm).mean() > 0.93


def test_nrrd_doses_lie_where_itk_puts_them():
    paths = list(shared("data/slicerrt-testdata").glob("*/*Dose.nrrd"))
    assert len(paths) == 3
    for path in paths:
        values, _ = nrrd.read(str(path))
        hottest = [int(n) for n in np.unravel_index(values.argmax(), values.shape)]
        point_mm = SimpleITK.ReadImage(str(path)).TransformIndexToPhysicalPoint(hottest)
        assert read_dose(path)[0].at(np.array([point_mm])) == pytest.approx(values.max(), rel=1e-5)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("data/head-ct", "images alone"),
        ("data/dicompyler-core/rtplan.dcm", "RTPLAN"),
        ("data/slicerrt-testdata/tiny-patient/TinyPatientCT.nrrd", "not a mask"),
        ("data/slicerrt-testdata/eclipse-ent/EclipseEnt_Dose.nrrd", "not a mask"),
        ("data/srs-5mets", "2 structure sets"),
    ],
)
def test_public_files_that_hold_no_one_set_of_structures(path, cause):
    with pytest.raises(InputError, match=cause):
        read_structures(shared(path))

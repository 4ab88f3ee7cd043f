"""The command that builds the public data, on a made-up clone."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib import api
from Testing.benchmarks.generators import sources, vs_cohort
from Testing.benchmarks.generators.__main__ import ALL_SETS, main
from Testing.benchmarks.generators.atlas import Grid, Head
from Testing.benchmarks.generators.case_files import SEGMENTATION, radiosurgery, target, write_case
from Testing.benchmarks.generators.shaping import Box


def cylinder(name, x_mm, radius_mm):
    turn = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    circle_mm = np.column_stack([x_mm + radius_mm * np.cos(turn), radius_mm * np.sin(turn)])
    loops = [[[x, y, z] for x, y in circle_mm] for z in np.arange(4) * 1.5]
    return {"structure_name": name, "LPS_contour_points": loops}


@pytest.fixture
def clones(tmp_path, monkeypatch):
    """The schwannomas' repository, with the subjects 1 to 4."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    clone = tmp_path / "clones/VS_Seg"
    for subject in range(1, 5):
        path = clone / sources.contours_path(subject)
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps([cylinder("TV", 20, 5), cylinder("Cochlea", 30, 2)]))
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Add contours"]):
        subprocess.run(["git", *arguments], cwd=clone, check=True, capture_output=True)
    monkeypatch.setattr(vs_cohort, "SCHWANNOMAS", replace(sources.SCHWANNOMAS, commit="HEAD"))
    monkeypatch.setattr(vs_cohort, "CASES", 2)
    return clone.parent


def test_what_has_a_clone_is_built_of_even_subjects_and_the_rest_is_named(clones, tmp_path, capsys):
    assert main([str(clones)], tmp_path / "public") == 1
    assert [path.name for path in (tmp_path / "public").iterdir()] == ["data"]
    assert [path.name for path in (tmp_path / "public/data").iterdir()] == ["vs-cohort"]
    cases = sorted((tmp_path / "public/data/vs-cohort").iterdir())
    assert [case.name for case in cases] == ["vs002", "vs004"]
    case = api.build_case(api.read_structures(cases[0] / "RTSS.dcm"), api.read_protocol(cases[0] / "protocol.json"))
    assert case.targets[0].ptv.shape.volume_mm3 == pytest.approx(np.pi * 5**2 * 6, rel=0.01)
    told = capsys.readouterr().err
    assert all(f"{name} is skipped" in told for name in ALL_SETS if name != "vs-cohort")
    assert "git clone https://github.com/mhalle/spl-brain-atlas" in told


def test_a_set_that_is_there_is_kept_and_a_seed_builds_beside_it(clones, tmp_path):
    (tmp_path / "data/vs-cohort").mkdir(parents=True)
    assert main([str(clones), "vs-cohort"], tmp_path) == 0
    assert main([str(clones), "vs-cohort", "--seed", "100"], tmp_path) == 0
    assert list((tmp_path / "data/vs-cohort").iterdir()) == []
    assert len(list((tmp_path / "seed-100/data/vs-cohort").iterdir())) == 2


def test_a_set_that_cannot_be_finished_leaves_nothing(clones, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(vs_cohort, "CASES", 3)
    assert main([str(clones), "vs-cohort"], tmp_path / "public") == 1
    assert [path.name for path in (tmp_path / "public").rglob("*")] == ["data"]
    assert "only 2" in capsys.readouterr().err


@pytest.mark.parametrize("seed", [0, 1, 2, 99, 1000])
def test_reserved_seeds_are_refused(seed, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path), "--seed", str(seed)], tmp_path)
    assert "from 100 to 999" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_an_odd_subject_is_refused(clones):
    with pytest.raises(ValueError, match="even"):
        sources.clinical_contours(sources.Clone(clones, vs_cohort.SCHWANNOMAS), 1)


def test_overlapping_lesions_are_read_back_with_their_volumes_and_places(tmp_path):
    head = Head(Grid((-10.0, -5.0, 0.0), 0.5, (60, 50, 40)), {})
    box, random = Box(head, (6, 7, 10), 8), np.random.default_rng(0)
    masks = {name: box.lesion(box.blob(random, (4, 4, 4)), cc) for name, cc in (("PTV", 0.5), ("GTV", 0.2))}
    write_case(tmp_path, head.grid, masks, radiosurgery([target("PTV", 20)]))
    found = api.read_structures(tmp_path / SEGMENTATION)
    assert [structure.shape.volume_mm3 for structure in found.structures] == pytest.approx([500, 200])
    assert found.find("GTV").shape.bounds_mm.mean(axis=0) == pytest.approx((6, 7, 10), abs=1)

"""From files to exit status: however the files are kept, and whatever lies among them, a missed goal is never met."""

import json
import os
import shutil
import unicodedata
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.support.about import MANUFACTURER
from Testing.cli.cases import gammaplan
from Testing.formats import retreatment as case
from Testing.formats.clinic import save, save_nrrd

MET, REFUSED, MISSED = 0, 2, 3
FORMS = {"scene": case.write_as_scene, "dicom": case.write_as_dicom}


@dataclass
class Files:
    folder: Path
    structures: Path
    dose: Path
    earlier: Path

    def move(self, path, place):
        place.parent.mkdir(parents=True, exist_ok=True)
        path.rename(place)
        for role in ("structures", "dose", "earlier"):
            if getattr(self, role) == path:
                setattr(self, role, place)

    def judged(self, given=None, *, by_file=False, more=()):
        """`given` is the folder, or an archive of it."""
        given = given or self.folder
        structures, dose, earlier = (
            given / path.relative_to(self.folder) for path in (self.structures, self.dose, self.earlier)
        )
        arguments = (structures if by_file else given, "--dose", dose, "--earlier", earlier, *more, *case.GOALS)
        return gammaplan("evaluate", *arguments, "--no-report", "--json")


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    originals = {}
    for form, write in FORMS.items():
        folder = tmp_path_factory.mktemp(form)
        originals[form] = folder, [path.relative_to(folder) for path in write(folder)]

    def copy(form):
        original, names = originals[form]
        folder = shutil.copytree(original, tmp_path_factory.mktemp("copy") / "patient")
        return Files(folder, *(folder / name for name in names))

    return copy


def nerve_gy(run):
    return next(goal["value"] for goal in json.loads(run.out)["goals"] if goal["structure"] == "Nerve")


@pytest.mark.parametrize("form", FORMS)
def test_the_goal_is_missed_through_the_transform_alone(fresh, form):
    files = fresh(form)
    assert files.judged().status == MISSED
    (files.folder / ("S.mrml" if form == "scene" else "fusion/REG.dcm")).unlink()
    assert files.judged().status == MET


def stale_segmentation(files, name):
    case.save_segments(files.folder / f"{name}.seg.nrrd", case.STALE_NERVE)


def stale_mask(files, name):
    save_nrrd(files.folder / name / "Nerve.nrrd", case.STALE_NERVE.mask(case.MASK_GRID), case.MASK_GRID)


def stale_set(files, name, maker=""):
    dataset = case.structure_set(case.STALE_NERVE)
    dataset.Manufacturer = maker
    save(files.folder / f"{name}.dcm", dataset)


def stale_scene(files, name):
    unmoved = [path.relative_to(files.folder).as_posix() for path in (files.structures, files.earlier)]
    case.save_scene(files.folder / f"{name}.mrml", unmoved=unmoved, saved_at_s=case.NOW_S - case.YEAR_S)


def stale_archive(files, name):
    name = f"{name} old.zip"
    case.zip_of(
        case.save_segments(files.folder.parent / "old/s.seg.nrrd", case.STALE_NERVE).parent, files.folder / name
    )


def packed_structures(files, name):
    """The present structures go into a zip among the other files, and stay there by themselves."""
    if files.structures.exists():
        files.move(files.structures, files.folder.parent / name / "packed" / files.structures.name)
        case.zip_of(files.structures.parent, files.folder / f"{name}.zip")
        files.structures = files.folder / "gone"


def cut_structures(files, name):
    if files.structures.exists():
        save(files.structures, files.structures.read_bytes()[:-40])


def renamed(role, files, name):
    if (path := getattr(files, role)).exists():
        files.move(path, path.with_name(f"{name} {path.name}"))


def moved(role, files, name):
    if (path := getattr(files, role)).exists():
        files.move(path, files.folder / name / role / path.name)


def renamed_transform(files, name):
    for path in [*files.folder.rglob("*.tfm"), *files.folder.rglob("*REG.dcm")]:
        files.move(path, path.with_name(f"{name} {path.name}"))


def copied_without_dates(files, name):
    for path in files.folder.rglob("*.mrml"):
        os.utime(path, (case.NOW_S, case.NOW_S))


STALE_EXPORTS = [
    stale_segmentation,
    stale_mask,
    stale_set,
    partial(stale_set, maker=MANUFACTURER),
    stale_scene,
    stale_archive,
]
REARRANGEMENTS = [
    *(partial(change, role) for change in (renamed, moved) for role in ("structures", "dose", "earlier")),
    renamed_transform,
    copied_without_dates,
    packed_structures,
    cut_structures,
]
NAMES = st.sampled_from(["a", "Z", "0", "ä b", "脳"])  # which sort before and after the others


@settings(max_examples=int(os.environ.get("GAMMAPLAN_EXAMPLES", 60)))
@given(
    form=st.sampled_from(list(FORMS)),
    added=st.lists(st.tuples(st.sampled_from(STALE_EXPORTS), NAMES), max_size=1),
    changes=st.lists(st.tuples(st.sampled_from(REARRANGEMENTS), NAMES), max_size=2),
    packing=st.none() | st.tuples(st.booleans(), st.sampled_from(["NFC", "NFD"])),
    by_file=st.booleans(),
)
def test_no_stale_export_renaming_moving_or_zipping_meets_a_missed_goal(fresh, form, added, changes, packing, by_file):
    files, given = fresh(form), None
    for change, name in [*added, *changes]:
        change(files, name)
    if packing:
        order, spelled = partial(sorted, reverse=packing[0]), partial(unicodedata.normalize, packing[1])
        given = case.zip_of(files.folder, files.folder.parent / "patient.zip", order, spelled)
        files.earlier = files.folder / spelled(files.earlier.relative_to(files.folder).as_posix())
    # Of a folder on disk, only what lies beside a DICOM file is given with it.
    by_file = by_file and (bool(packing) or form == "scene")
    run = files.judged(given, by_file=by_file)
    assert run.status in (REFUSED, MISSED), run.err
    assert run.status == REFUSED or nerve_gy(run) > 10


@pytest.mark.parametrize("by_file", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_file_chosen_inside_its_bundle_is_judged_as_in_the_folder(fresh, form, by_file):
    files = fresh(form)
    in_bundle = files.judged(case.zip_of(files.folder, files.folder.parent / "patient.mrb"), by_file=by_file)
    assert (in_bundle.status, nerve_gy(in_bundle)) == (MISSED, nerve_gy(files.judged()))


@settings(max_examples=6)
@given(
    maximum_gy=st.sampled_from([0.01, 1, 30]),
    shift_mm=st.tuples(*[st.sampled_from([0, 9, -200])] * 3),
    weight=st.sampled_from([0.01, 1]),
)
def test_no_further_earlier_treatment_meets_a_missed_goal(fresh, maximum_gy, shift_mm, weight):
    files = fresh("scene")
    dose = case.save_dose(files.folder.parent / "more.nrrd", lambda points_mm: maximum_gy + 0 * points_mm[..., 0])
    transform = case.save_shift(files.folder.parent / "more.tfm", shift_mm)
    run = files.judged(more=("--earlier", dose, "--earlier-transform", transform, "--earlier-weight", weight))
    assert run.status == (REFUSED if maximum_gy == 1 else MISSED)

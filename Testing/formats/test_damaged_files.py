"""A damaged file gets an InputError: no other exception, no hang, and never a part taken for the whole."""

import os
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import uid

from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    TARGET,
    circle,
    dicom_bytes,
    grid_about,
    instance,
    rtdose,
    rtstruct,
    save,
    save_nifti,
    save_nrrd,
    segment_fields,
)

GRID = grid_about(TARGET.centre_mm, 20, 2 * np.eye(3))
KINDS = ("set", "explicit set", "open-ended set", "dose", "gzip.nrrd", "raw.nrrd", "m.nii", "m.nii.gz")


def small_set(open_ended=False):
    dataset = rtstruct({name: [circle((x, 0, z), 4, 6) for z in range(3)] for name, x in (("A", 0), ("B", 20))})
    for element in dataset.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = open_ended
            for child in element.value:
                child.is_undefined_length_sequence_item = open_ended
    return dataset


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each in a folder of its own, with its sound content and what is read from that."""
    folder, mask, fields = tmp_path_factory.mktemp("damaged"), TARGET.mask(GRID), segment_fields(("PTV", 0, 1))
    paths = [
        save(folder / "a/RS", small_set()),
        save(folder / "b/RS", small_set(), syntax=uid.ExplicitVRLittleEndian),
        save(folder / "c/RS", small_set(open_ended=True)),
        save(folder / "d/RD", rtdose(spacing_mm=(40, 40), offsets_mm=[0, 40, 80])),
        save_nrrd(folder / "gzip.nrrd", mask, GRID, **fields),
        save_nrrd(folder / "raw.nrrd", mask, GRID, encoding="raw", **fields),
        save_nifti(folder / "m.nii", mask, GRID),
        save_nifti(folder / "m.nii.gz", mask, GRID),
    ]
    return {kind: (path, path.read_bytes(), summary(path)) for kind, path in zip(KINDS, paths, strict=True)}


def summary(path):
    if path.name == "RD":
        return float(read_dose(path)[0].values.sum())
    return [structure.solid.volume_mm3 for structure in read_structures(path).structures]


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_is_refused_wherever_it_ends(files, kind):
    path, content, _ = files[kind]
    for length in {*range(0, len(content), 1 + len(content) // 60), *range(len(content) - 26, len(content))}:
        with pytest.raises(InputError, match=path.name):
            summary(save(path, content[:length]))


@settings(max_examples=160, derandomize=True, deadline=None)
@given(kind=st.sampled_from(KINDS), place=st.integers(0, 10_000), junk=st.binary(min_size=1, max_size=6))
def test_a_corrupt_file_is_read_or_refused(files, kind, place, junk):
    path, content, sound = files[kind]
    at = place % len(content)
    try:
        found = summary(save(path, content[:at] + junk + content[at + len(junk) :]))
    except InputError as error:
        found = str(error)
    assert isinstance(found, str) or np.isfinite(found).all()
    if kind == "m.nii.gz" and not isinstance(found, str):  # its checksum guards every byte that matters
        assert found == sound


@pytest.mark.parametrize("open_ended", [False, True])
def test_damage_between_the_contours_never_drops_one_in_silence(tmp_path, open_ended):
    content = dicom_bytes(small_set(open_ended))
    sound = summary(save(tmp_path / "RS", content))
    start = content.index(b"\x06\x30\x39\x00")
    marks = [at for at in range(start, len(content)) if content[at : at + 2] in (b"\x06\x30", b"\xfe\xff")]
    for at in [mark + offset for mark in marks[:12] for offset in (0, 2, 4, 5)]:
        for byte in (0, content[at] ^ 0x10):
            try:
                found = summary(save(tmp_path / "RS", content[:at] + bytes([byte]) + content[at + 1 :]))
            except InputError:
                continue
            assert found == sound, (at - start, byte)


@pytest.mark.parametrize(("size", "cause"), [(30_000, "the limit is"), (460, "fewer voxels")])
@pytest.mark.parametrize("kind", ["gzip.nrrd", "raw.nrrd", "m.nii", "m.nii.gz"])
def test_a_header_that_claims_a_huge_grid_takes_no_memory(tmp_path, files, kind, size, cause):
    if "nrrd" in kind:
        path = save(tmp_path / kind, files[kind][1].replace(b"sizes: 10 10 10", b"sizes:" + b" %d" % size * 3))
    else:
        path = save_nifti(tmp_path / kind, TARGET.mask(GRID), GRID, [(42, "3h", size, size, size)])
    tracemalloc.start()
    try:
        for read in (read_structures, read_dose):
            with pytest.raises(InputError, match=cause):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
@pytest.mark.parametrize(("modality", "size", "read"), [("RTDOSE", 500, read_dose), ("SEG", 1100, read_structures)])
def test_an_oversized_dicom_file_is_refused_before_its_pixels_are_read(tmp_path, modality, size, read, syntax):
    tags = {"NumberOfFrames": size, "Rows": size, "Columns": size, "BitsAllocated": 8, "PixelData": bytes(60_000_000)}
    dataset = instance(uid.RTDoseStorage if modality == "RTDOSE" else uid.SegmentationStorage, modality, **tags)
    content = dicom_bytes(dataset, syntax)
    if syntax.is_deflated:
        start, packer = 144 + int.from_bytes(content[140:144], "little"), zlib.compressobj(1, wbits=-zlib.MAX_WBITS)
        content = content[:start] + packer.compress(content[start:]) + packer.flush()
    path = save(tmp_path / "large", content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{size} x {size} x {size} voxels, and the limit is"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 40_000_000
    finally:
        tracemalloc.stop()


def test_a_dose_has_a_lower_limit_than_an_image(tmp_path, files):
    with pytest.raises(InputError, match="the limit is 100,000,000"):
        read_dose(save(tmp_path / "d.nrrd", files["raw.nrrd"][1].replace(b"sizes: 10 10 10", b"sizes: 500 500 500")))


@pytest.mark.parametrize("step_mm", [0, 1e-9, 1e6, np.inf])
def test_a_senseless_voxel_size_is_refused(tmp_path, files, step_mm):
    with pytest.raises(InputError):
        read_structures(save(tmp_path / "m.nrrd", files["raw.nrrd"][1].replace(b"(2,0,0)", b"(%g,0,0)" % step_mm)))


@pytest.mark.parametrize("read", [read_structures, read_dose])
def test_paths_that_hold_no_input(tmp_path, read):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "missing.nrrd")
    with pytest.raises(InputError, match="holds no"):
        read(tmp_path)
    with pytest.raises(InputError, match="is not NRRD, NIfTI or DICOM"):
        read(save(tmp_path / "protocol.json", b'{"fractions": 1}'))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_never_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    header = save_nrrd(tmp_path / "m.nhdr", TARGET.mask(GRID), GRID, encoding="raw")
    save(header, header.read_bytes().replace(b"m.raw", b"pipe"))
    for path in (tmp_path / "pipe", header, tmp_path):
        with pytest.raises(InputError):
            read_structures(path)

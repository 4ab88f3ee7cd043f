"""Transform files that SimpleITK wrote, against points that it moves."""

import tempfile

import numpy as np
import pytest
import SimpleITK as sitk

from GammaPlanLib.formats.text.itk_transforms import FIXED_COUNTS, PARAMETER_COUNTS
from GammaPlanLib.formats.text.transform_file import read_frame_transform, read_transform
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.support.errors import InputError

SUFFIXES = [".tfm", ".txt", ".h5", ".mat"]
IMAGE_POINT = (21.0, -13.5, 40.25)


def a_tilt():
    return sitk.Euler3DTransform((10, -20, 30), 0.2, -0.1, 0.15, (4, 5, -6))


def written(transform, folder, suffix=".tfm"):
    path = folder / f"frame{suffix}"
    sitk.WriteTransform(transform, str(path))
    return path


def expected_leksell(transform):
    x, y, z = transform.GetInverse().TransformPoint(IMAGE_POINT)
    return [100 + x, 100 - y, 100 - z]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "transform",
    [
        a_tilt(),
        sitk.VersorRigid3DTransform((1, 0, 0), 0.3, (1, 2, 3), (9, 8, 7)),
        sitk.AffineTransform(a_tilt().GetMatrix(), (1, 2, 3), (9, 8, 7)),
        sitk.Similarity3DTransform(1.0, (0, 1, 0), 0.2, (1, 2, 3), (9, 8, 7)),
        sitk.TranslationTransform(3, (5, -6, 7)),
        sitk.Transform(3, sitk.sitkIdentity),
    ],
    ids=lambda transform: transform.GetName(),
)
def test_the_file_holds_the_inverse(tmp_path, transform, suffix):
    matrix = read_frame_transform(written(transform, tmp_path, suffix))
    assert leksell_mm(IMAGE_POINT, matrix) == pytest.approx(expected_leksell(transform))


@pytest.mark.parametrize("suffix", [".tfm", ".h5"])
def test_a_chain_of_rigid_transforms_is_one(tmp_path, suffix):
    chain = sitk.CompositeTransform([a_tilt(), sitk.TranslationTransform(3, (1, 2, 3))])
    matrix = read_frame_transform(written(chain, tmp_path, suffix))
    assert leksell_mm(IMAGE_POINT, matrix) == pytest.approx(expected_leksell(chain))


@pytest.mark.parametrize("kind", sorted(PARAMETER_COUNTS.keys() - {"Rigid3DTransform"}))  # which SimpleITK cannot read
def test_each_linear_kind_moves_points_as_itk_reads_it_and_needs_no_temporary_file(tmp_path, monkeypatch, kind):
    random = np.random.default_rng(0)
    parameters = random.uniform(0.1, 0.4, PARAMETER_COUNTS[kind])
    fixed = [3, -4, 5, 1][: FIXED_COUNTS.get(kind, (3,))[-1]]
    path = tmp_path / "frame.tfm"
    path.write_text(
        f"#Insight Transform File V1.0\nTransform: CompositeTransform_double_3_3\nTransform: {kind}_double_3_3\n"
        f"Parameters: {' '.join(map(str, parameters))}\nFixedParameters: {' '.join(map(str, fixed))}\n"
    )
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    moved = sitk.ReadTransform(str(path)).TransformPoint(IMAGE_POINT)
    assert (read_transform(path) @ (*moved, 1))[:3] == pytest.approx(IMAGE_POINT)


def test_the_worked_example_of_the_manual(tmp_path):
    path = tmp_path / "frame.tfm"
    path.write_text(
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        "Parameters: 1 0 0 0 1 0 0 0 1 5 -20 30\nFixedParameters: 0 0 0\n"
    )
    assert leksell_mm((25, -10, 0), read_frame_transform(path)) == pytest.approx([120, 90, 130])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_under_any_name_is_the_same(tmp_path, encoding):
    plain = written(a_tilt(), tmp_path)
    saved = tmp_path / "Müller 脑 frame.TXT"
    saved.write_text(plain.read_text().strip(), encoding=encoding, newline="\r\n")
    assert read_frame_transform(saved) == read_frame_transform(plain)


def a_warp():
    return sitk.DisplacementFieldTransform(sitk.Image([3, 3, 3], sitk.sitkVectorFloat64))


@pytest.mark.parametrize("suffix", [".tfm", ".h5"])
@pytest.mark.parametrize(
    ("transform", "cause"),
    [
        (sitk.ScaleTransform(3, (1, 1.01, 1)), "not rigid"),
        (sitk.AffineTransform((1, 0.05, 0, 0, 1, 0, 0, 0, 1), (0, 0, 0)), "not rigid"),
        (sitk.AffineTransform((0,) * 9, (0, 0, 0)), "no inverse"),
        (sitk.ScaleTransform(3, (-1, 1, 1)), "mirrors"),
        (sitk.BSplineTransform(3), "not rigid"),
        (sitk.CompositeTransform([a_tilt(), a_warp()]), "not rigid"),
        (sitk.Euler2DTransform(), "three-dimensional"),
        (sitk.Euler3DTransform((0, 0, 0), np.pi / 2, 0, 0), "tilts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_frame_transform_is_refused(tmp_path, transform, cause, suffix):
    with pytest.raises(InputError, match=f"frame{suffix}.*{cause}"):
        read_frame_transform(written(transform, tmp_path, suffix))


@pytest.mark.parametrize(
    ("old", "new"), [("0.2 ", "0,2 "), (" -6\n", "\n"), (" -6\n", " -6 7\n"), (" -6\n", " nan\n"), ("Fixed", "#")]
)
def test_a_spoilt_text_is_refused_where_itk_would_guess(tmp_path, old, new):
    path = written(a_tilt(), tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match="Save the registration again"):
        read_frame_transform(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_file_is_refused_without_noise(tmp_path, capfd, suffix):
    path = written(a_tilt(), tmp_path, suffix)
    content = path.read_bytes()
    for length in range(0, len(content) - 6, len(content) // 40):
        path.write_bytes(content[:length])
        with pytest.raises(InputError):
            read_frame_transform(path)
    assert not capfd.readouterr().err


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.tfm"):
        read_frame_transform(tmp_path / "absent.tfm")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_slicers_own_file_of_a_node_that_moves_the_image_to_leksell_numbers(tmp_path, suffix):
    slicer, maths = pytest.importorskip("slicer"), pytest.importorskip("vtkmodules.vtkCommonMath")
    ras_to_leksell = np.eye(4)
    ras_to_leksell[:3, :3] = np.diag([-1, 1, -1]) @ np.reshape(a_tilt().GetMatrix(), (3, 3))
    ras_to_leksell[:3, 3] = 95, 80, 130
    matrix = maths.vtkMatrix4x4()
    matrix.DeepCopy(ras_to_leksell.ravel().tolist())
    node, storage = slicer.vtkMRMLLinearTransformNode(), slicer.vtkMRMLTransformStorageNode()
    node.SetMatrixTransformToParent(matrix)
    storage.SetFileName(str(tmp_path / f"frame{suffix}"))
    assert storage.WriteData(node)
    expected_mm = ras_to_leksell[:3] @ [-IMAGE_POINT[0], -IMAGE_POINT[1], IMAGE_POINT[2], 1]
    assert leksell_mm(IMAGE_POINT, read_frame_transform(storage.GetFileName())) == pytest.approx(expected_mm)

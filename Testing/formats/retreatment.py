"""A patient who is treated again, as a Slicer scene or as DICOM. The nerve's limit is missed only if all is counted.

The earlier dose peaks on the nerve once it is moved by `SHIFT_MM`, and is harmless where its file puts it.
"""

import io
import os
import time
import zipfile
from urllib.parse import quote

import numpy as np
from pydicom import uid

from Testing.formats.clinic import (
    FRAME,
    Ellipsoid,
    centres_mm,
    grid_about,
    instance,
    item,
    rtdose,
    rtstruct,
    save,
    save_nrrd,
    segment_fields,
)

TUMOUR, NERVE = Ellipsoid((6, -8, 20), (4, 4, 4), 1.0), Ellipsoid((20, -8, 20), (3, 3, 3), 1.0)
STALE_NERVE = Ellipsoid((20, 14, 20), (3, 3, 3), 1.0)  # where neither dose reaches
SHIFT_MM = np.array([0.0, -24.0, 0.0])
OLD_FRAME = "1.2.9"
GOALS = ("--ptv", "PTV", "--prescription", 12, "--style", "radiosurgery", "--goal", "Nerve: Max[Gy] <= 8")
DOSE_GRID = grid_about((10, 0, 20), 90, 3 * np.eye(3))
MASK_GRID = grid_about((12, 0, 20), 44, 1.5 * np.eye(3))
NOW_S, YEAR_S = 1_700_000_000, 31_536_000


def peak_gy(points_mm, centre_mm, maximum_gy, width_mm):
    return maximum_gy * np.exp(-((np.linalg.norm(points_mm - centre_mm, axis=-1) / width_mm) ** 2))


def new_gy(points_mm):
    return peak_gy(points_mm, TUMOUR.centre_mm, 24, 8)


def old_gy(points_mm):
    return peak_gy(points_mm, NERVE.centre_mm - SHIFT_MM, 12, 7)


def save_dose(path, dose, **fields):
    return save_nrrd(path, dose(centres_mm(DOSE_GRID)).astype("f4"), DOSE_GRID, **fields)


def save_segments(path, nerve=NERVE):
    labels = (TUMOUR.mask(MASK_GRID) + 2 * nerve.mask(MASK_GRID)).astype("u1")
    return save_nrrd(path, labels, MASK_GRID, **segment_fields(("PTV", 0, 1), ("Nerve", 0, 2)))


def save_shift(path, shift_mm=SHIFT_MM):
    """An ITK file holds the inverse."""
    numbers = " ".join(str(-mm) for mm in shift_mm)
    text = f"#Insight Transform File V1.0\nTransform: TranslationTransform_double_3_3\nParameters: {numbers}\n"
    return save(path, f"{text}FixedParameters:\n".encode())


def save_scene(path, *, moved=(), unmoved=(), transform="Data/T.tfm", saved_at_s=NOW_S):
    """It names each file as it is given."""
    nodes = ['<LinearTransform id="t" name="Fusion" references="storage:ts;"/>']
    nodes.append(f'<TransformStorage id="ts" fileName="{quote(transform)}"/>')
    for number, name in enumerate([*moved, *unmoved]):
        tag, under = "Segmentation" if ".seg." in name.lower() else "Volume", "transform:t;" if name in moved else ""
        nodes.append(f'<{tag} id="n{number}" name="Node {number}" references="storage:s{number};{under}"/>')
        nodes.append(f'<Storage id="s{number}" fileName="{quote(name)}"/>')
    save(path, f"<MRML>{''.join(nodes)}</MRML>".encode())
    os.utime(path, (saved_at_s, saved_at_s))
    return path


def structure_set(nerve=NERVE):
    return rtstruct({"PTV": TUMOUR.loops(), "Nerve": nerve.loops()})


def old_rtdose():
    return rtdose(dose=old_gy, FrameOfReferenceUID=OLD_FRAME)


def registration(source=OLD_FRAME, target=FRAME):
    matrix = np.eye(4)
    matrix[:3, 3] = SHIFT_MM
    steps = [item(FrameOfReferenceTransformationMatrix=[f"{number:g}" for number in matrix.ravel()])]
    entry = item(FrameOfReferenceUID=source, MatrixRegistrationSequence=[item(MatrixSequence=steps)])
    return instance(uid.SpatialRegistrationStorage, "REG", FrameOfReferenceUID=target, RegistrationSequence=[entry])


def write_as_scene(folder):
    """Returns the files of the structures, the new dose and the earlier one."""
    save_shift(folder / "Data/T.tfm")
    save_scene(folder / "S.mrml", moved=["Data/Öld dose.nrrd"], unmoved=["Data/s.seg.nrrd", "Data/New dose.nrrd"])
    structures = save_segments(folder / "Data/s.seg.nrrd")
    return (
        structures,
        save_dose(folder / "Data/New dose.nrrd", new_gy),
        save_dose(folder / "Data/Öld dose.nrrd", old_gy),
    )


def write_as_dicom(folder):
    save(folder / "fusion/REG.dcm", registration())
    structures = save(folder / "now/RS.dcm", structure_set())
    return structures, save(folder / "now/RD.dcm", rtdose(dose=new_gy)), save(folder / "old/RD.dcm", old_rtdose())


def zip_of(folder, path, order=sorted, spelled=str):
    """With the files' dates."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for file in order(file for file in folder.rglob("*") if file.is_file()):
            name = spelled(file.relative_to(folder).as_posix())
            archive.writestr(zipfile.ZipInfo(name, time.gmtime(file.stat().st_mtime)[:6]), file.read_bytes())
    return save(path, content.getvalue())

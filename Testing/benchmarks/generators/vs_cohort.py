"""`vs-cohort`: twenty vestibular schwannomas with their clinical contours, as structure sets without images.

The skull is a synthetic ellipsoid, and the prescription is a typical one, not the patient's.
With no seed they are the first twenty subjects that have a cochlea. A seed draws twenty from all.
"""

import numpy as np
import pydicom
from pydicom import dcmwrite
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ImplicitVRLittleEndian, RTStructureSetStorage, generate_uid

from Testing.benchmarks.generators.case_files import radiosurgery, target, write_json
from Testing.benchmarks.generators.sources import (
    ALLOWED_SUBJECTS,
    SCHWANNOMAS,
    CannotBuild,
    Clone,
    clinical_contours,
    even_planes_mm,
)

CASES = 20
TUMOUR_NAMES, COCHLEA_NAMES = ("tv", "an", "tumour"), ("cochlea",)
SKULL = "*Skull"  # as the vendor's system names it


def _usable(contours, names):
    """The first structure of such a name, with its loops made flat; None unless its planes are regular."""
    name = next((name for name in contours if name.lower() in names), None)
    if name is None or even_planes_mm(contours[name], at_least=3, tolerance_mm=0.25) is None:
        return None
    return name, [np.column_stack([loop[:, :2], np.full(len(loop), loop[:, 2].mean())]) for loop in contours[name]]


def _skull_round(tumour_loops_mm):
    _, y_mm, z_mm = tumour_loops_mm[0].mean(axis=0)
    turn = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    for height_mm in np.arange(-96, 97, 3.0):
        scale = np.sqrt(1 - (height_mm / 98) ** 2)
        across_mm, back_mm = 78 * scale * np.cos(turn), y_mm - 5 + 98 * scale * np.sin(turn)
        yield np.column_stack([across_mm, back_mm, np.full(len(turn), z_mm + 24 + height_mm)])


def _item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return dataset


def _contour(loop_mm):
    points = [f"{value:.3f}" for value in loop_mm.ravel()]
    return _item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=len(loop_mm), ContourData=points)


def _write_structure_set(path, label, outlines):
    def uid(part):
        return generate_uid(entropy_srcs=[label, part])

    dataset = _item(
        SOPClassUID=RTStructureSetStorage,
        SOPInstanceUID=uid("sop"),
        StudyInstanceUID=uid("study"),
        SeriesInstanceUID=uid("series"),
        Modality="RTSTRUCT",
        PatientName=label,
        PatientID=label,
        StructureSetLabel=label,
        ReferencedFrameOfReferenceSequence=[_item(FrameOfReferenceUID=uid("frame"))],
        StructureSetROISequence=[],
        ROIContourSequence=[],
        RTROIObservationsSequence=[],
    )
    for number, (name, loops_mm) in enumerate(outlines.items(), 1):
        dataset.StructureSetROISequence.append(
            _item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=uid("frame"), ROIGenerationAlgorithm="")
        )
        contours = [_contour(loop_mm) for loop_mm in loops_mm]
        dataset.ROIContourSequence.append(_item(ReferencedROINumber=number, ContourSequence=contours))
        dataset.RTROIObservationsSequence.append(
            _item(ObservationNumber=number, ReferencedROINumber=number, RTROIInterpretedType="", ROIInterpreter="")
        )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    if int(pydicom.__version__.split(".")[0]) >= 3:
        dcmwrite(path, dataset, enforce_file_format=True)
    else:
        dataset.is_little_endian = dataset.is_implicit_VR = True
        dcmwrite(path, dataset, write_like_original=False)


def build(folder, clones, seed=None):
    clone, made = Clone(clones, SCHWANNOMAS), 0
    for subject in ALLOWED_SUBJECTS if seed is None else np.random.default_rng(seed).permutation(ALLOWED_SUBJECTS):
        contours = clinical_contours(clone, subject)
        found = [_usable(contours, TUMOUR_NAMES), _usable(contours, COCHLEA_NAMES)]
        if None in found:
            continue
        (tumour, tumour_loops_mm), (cochlea, _) = found
        case = folder / f"vs{subject:03}"
        protocol = radiosurgery([target(tumour, 12.5)], {cochlea: {"max_gy": 9}}, dose_rate_gy_per_min=3.5)
        write_json(case / "protocol.json", protocol | {"external": SKULL})
        _write_structure_set(case / "RTSS.dcm", case.name, {SKULL: _skull_round(tumour_loops_mm)} | dict(found))
        made += 1
        if made == CASES:
            return
    raise CannotBuild(f"it needs {CASES} subjects, and the clone has only {made}")

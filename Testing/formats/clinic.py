"""One clean case, and its files as clinics have them.

Nothing in it is centred or symmetric, since that would hide a flip.
"""

import gzip
import struct
import warnings
from dataclasses import dataclass

import nrrd
import numpy as np
import pytest
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_dataset, write_file_meta_info

from GammaPlanLib.anatomy.grid import Grid

FRAME, STUDY, SERIES = "1.2.3.1", "1.2.3.2", "1.2.3.3"
SLOPE_GY_PER_MM = np.array([0.10, -0.05, 0.15])
AXIAL = (1, 0, 0, 0, 1, 0)


def circle(centre_mm, radius_mm, points=48):
    angle = np.linspace(0, 2 * np.pi, points, endpoint=False)
    stretch = (2 * np.pi / points / np.sin(2 * np.pi / points)) ** 0.5  # so that the polygon has the circle's area
    flat = np.column_stack([np.cos(angle), np.sin(angle)]) * radius_mm * stretch
    return np.column_stack([flat, np.zeros(points)]) + centre_mm


@dataclass(frozen=True)
class Ellipsoid:
    centre_mm: tuple
    radii_mm: tuple
    spacing_mm: float

    @property
    def volume_cc(self):
        return 4 / 3 * np.pi * np.prod(self.radii_mm) / 1000

    def loops(self):
        reach = self.radii_mm[2]
        return [
            circle(np.add(self.centre_mm, (0, 0, z)), np.array(self.radii_mm[:2]) * (1 - (z / reach) ** 2) ** 0.5)
            for z in np.arange(self.spacing_mm / 2 - reach, reach, self.spacing_mm)
        ]

    def holds(self, points_mm):
        return (((points_mm - self.centre_mm) / self.radii_mm) ** 2).sum(axis=-1) <= 1

    def mask(self, grid):
        return self.holds(centres_mm(grid))


HEAD = Ellipsoid((5, -10, 21), (60, 70, 54), 6.0)
TARGET = Ellipsoid((21, -33, 42), (8, 6, 7), 1.0)
ORGAN = Ellipsoid((-12, 6, 30), (5, 7, 9), 1.5)
CASE = {"Head": HEAD, "Target": TARGET, "Organ": ORGAN}


def dose_gy(points_mm):
    return 20 + np.asarray(points_mm) @ SLOPE_GY_PER_MM


def centres_mm(grid):
    return grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))


def grid_about(centre_mm, size_mm, axes_mm):
    axes_mm = np.asarray(axes_mm, float)
    shape = np.ceil(size_mm / np.linalg.norm(axes_mm, axis=1)).astype(int)
    return Grid(tuple(shape.tolist()), centre_mm - (shape / 2 - 0.37) @ axes_mm, axes_mm)


def centroid_mm(structure):
    samples = structure.solid.samples(20_000)
    return samples.mm3 @ samples.points_mm / samples.mm3.sum()


def assert_is(structure, ellipsoid, rel=0.01, within_mm=0.1):
    assert structure.volume_cc == pytest.approx(ellipsoid.volume_cc, rel=rel)
    assert centroid_mm(structure) == pytest.approx(ellipsoid.centre_mm, abs=within_mm)


def assert_clean(found):
    """The clean case, with no warning."""
    for name, ellipsoid in CASE.items():
        assert_is(found.find(name), ellipsoid)
        assert found.find(name).warnings == ()
    assert found.warnings == ()


def item(**tags):
    dataset = Dataset()
    for keyword, value in tags.items():
        setattr(dataset, keyword, value)
    return dataset


def decimals(values):
    return [f"{value:.4f}" for value in np.ravel(values)]


def instance(sop_class, modality, **tags):
    shared = {"PatientName": "Phantom^One", "PatientID": "P1", "StudyInstanceUID": STUDY, "FrameOfReferenceUID": FRAME}
    own = {"SOPClassUID": sop_class, "SOPInstanceUID": uid.generate_uid(), "Modality": modality}
    return item(**{**shared, **own, "SeriesInstanceUID": uid.generate_uid(), **tags})


def contour(loop_mm, kind="CLOSED_PLANAR"):
    return item(ContourGeometricType=kind, NumberOfContourPoints=len(loop_mm), ContourData=decimals(loop_mm))


def clean_loops():
    return {name: ellipsoid.loops() for name, ellipsoid in CASE.items()}


def rtstruct(loops_by_name=None, numbers=None, **tags):
    named = list((loops_by_name or clean_loops()).items())
    numbers = numbers or range(1, len(named) + 1)
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=SERIES)])
    dataset = instance(uid.RTStructureSetStorage, "RTSTRUCT", **{"StructureSetLabel": "Clean", **tags})
    del dataset.FrameOfReferenceUID
    dataset.ReferencedFrameOfReferenceSequence = [item(FrameOfReferenceUID=FRAME, RTReferencedStudySequence=[study])]
    dataset.StructureSetROISequence = [
        item(ROINumber=number, ReferencedFrameOfReferenceUID=FRAME, ROIName=name)
        for number, (name, _) in zip(numbers, named, strict=True)
    ]
    dataset.ROIContourSequence = [
        item(
            ROIDisplayColor=[255, 0, 51], ContourSequence=[contour(loop) for loop in loops], ReferencedROINumber=number
        )
        for number, (_, loops) in zip(numbers, named, strict=True)
    ]
    return dataset


def pixel_tags(stored, orientation, spacing_mm, corner_mm):
    return {
        "ImagePositionPatient": decimals(corner_mm),
        "ImageOrientationPatient": [f"{value:.8f}" for value in orientation],
        "PixelSpacing": decimals(spacing_mm),
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": stored.shape[-2],
        "Columns": stored.shape[-1],
        "BitsAllocated": 8 * stored.itemsize,
        "BitsStored": 8 * stored.itemsize,
        "HighBit": 8 * stored.itemsize - 1,
        "PixelRepresentation": int(stored.dtype.kind == "i"),
        "PixelData": stored.tobytes(),
    }


def plane_grid(orientation, spacing_mm, centre_mm, size_mm):
    """One frame's pixels, by row and column."""
    along_row, along_column = np.reshape(orientation, (2, 3))
    axes_mm = [np.cross(along_row, along_column) * size_mm, along_column * spacing_mm[0], along_row * spacing_mm[1]]
    grid = grid_about(centre_mm, size_mm - 1e-3, axes_mm)
    return Grid(grid.shape, grid.origin_mm + 0.13 * grid.axes_mm[0], grid.axes_mm)


def rtdose(orientation=AXIAL, spacing_mm=(5, 4), offsets_mm=range(0, 151, 5), bits=32, dose=dose_gy, **tags):
    """Centred on the head, whatever its axes."""
    offsets_mm = np.array(offsets_mm, float)
    normal = np.cross(orientation[:3], orientation[3:])
    grid = plane_grid(orientation, spacing_mm, HEAD.centre_mm - normal * offsets_mm[[0, -1]].mean(), 160)
    values_gy = dose(centres_mm(grid) + offsets_mm[:, None, None, None] * normal).clip(0)
    scaling = float(f"{values_gy.max() / (2**bits - 1) * 1.001:.6e}")
    stored = (values_gy / scaling).round().astype(f"<u{bits // 8}")
    own = {
        **pixel_tags(stored, orientation, spacing_mm, grid.origin_mm),
        "NumberOfFrames": len(offsets_mm),
        "GridFrameOffsetVector": decimals(offsets_mm),
        "DoseGridScaling": f"{scaling:.6e}",
        "DoseUnits": "GY",
        "DoseType": "PHYSICAL",
        "DoseSummationType": "PLAN",
    }
    return instance(uid.RTDoseStorage, "RTDOSE", **{**own, **tags})


def hounsfield(points_mm):
    return np.where(TARGET.holds(points_mm), 300, np.where(HEAD.holds(points_mm), 30, -1000))


def series(modality="CT", orientation=AXIAL, step_mm=(0, 0, 4), **tags):
    slices = []
    for number, shift in enumerate(range(-16, 17), 1):
        grid = plane_grid(orientation, (3, 2.5), HEAD.centre_mm + shift * np.array(step_mm), 170)
        stored = (hounsfield(centres_mm(grid)) + 1024).astype("<u2")
        own = {
            **pixel_tags(stored, orientation, (3, 2.5), grid.origin_mm),
            **({"RescaleIntercept": -1024, "RescaleSlope": 1} if modality == "CT" else {}),
            "SeriesInstanceUID": SERIES,
            "InstanceNumber": number,
            "PatientPosition": "HFS",
        }
        slices.append(instance(uid.CTImageStorage if modality == "CT" else uid.MRImageStorage, modality, **own | tags))
    return slices


def dicom_bytes(dataset, syntax=uid.ImplicitVRLittleEndian, bare=False):
    """By the calls that pydicom 2 and 3 share."""
    file = DicomBytesIO()
    if not bare:
        meta = FileMetaDataset()
        meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
        meta.TransferSyntaxUID = syntax
        file.write(bytes(128) + b"DICM")
        write_file_meta_info(file, meta)
    file.is_little_endian, file.is_implicit_VR = syntax.is_little_endian, syntax.is_implicit_VR
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write_dataset(file, dataset)
    return file.getvalue()


def save(path, content, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else dicom_bytes(content, **options))
    return path


def save_series(folder, slices, prefix="IM", **options):
    return [save(folder / f"{prefix}{number:04}", dataset, **options) for number, dataset in enumerate(slices)]


SPACES = {
    "left-posterior-superior": (1, 1, 1),
    "right-anterior-superior": (-1, -1, 1),
    "left-anterior-superior": (1, -1, 1),
}


def save_nrrd(path, values, grid, space="left-posterior-superior", **fields):
    """By pynrrd. A fourth axis, of layers, comes first."""
    directions = np.vstack([np.full((values.ndim - 3, 3), np.nan), grid.axes_mm * SPACES[space]])
    header = {"space": space, "space directions": directions, "space origin": grid.origin_mm * SPACES[space]}
    path.parent.mkdir(parents=True, exist_ok=True)
    nrrd.write(str(path), values.astype("u1") if values.dtype == bool else values, header | fields, compression_level=1)
    return path


def segment_fields(*segments):
    """From each segment's name, layer and label value."""
    return {
        f"Segment{number}_{key}": str(value)
        for number, segment in enumerate(segments)
        for key, value in zip(("Name", "Layer", "LabelValue"), segment, strict=False)
    }


def save_nifti(path, values, grid, patch=()):
    """By ITK; then each (offset, format, values) of `patch` is written into the header."""
    import SimpleITK

    image = SimpleITK.GetImageFromArray((values.astype("u1") if values.dtype == bool else values).T)
    image.SetOrigin(grid.origin_mm.tolist())
    image.SetSpacing(grid.spacing_mm.tolist())
    image.SetDirection((grid.axes_mm / grid.spacing_mm[:, None]).T.ravel().tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    plain = path.with_name("plain.nii")
    SimpleITK.WriteImage(image, str(plain))
    data = bytearray(plain.read_bytes())
    plain.unlink()
    for offset, code, *numbers in patch:
        struct.pack_into("<" + code, data, offset, *numbers)
    return save(path, gzip.compress(data, 1, mtime=0) if path.suffix == ".gz" else bytes(data))

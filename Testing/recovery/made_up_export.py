"""Plans with known sectors, and what the vendor's system would export of them on a unit that is not the bundled one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ImplicitVRLittleEndian, generate_uid

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.recovery.vendor_plan import VendorPlan, VendorShot, VendorTarget
from Testing.commissioning.made_up_unit import head
from Testing.fiducials.drawn_boxes import Scan

CENTRES_MM = np.array([(18.0, -10, 8), (-22, 20, 22), (-10, -35, -12), (25, 32, -15)])


def other_unit(other_sources=False):
    """Wider penumbras, stronger tails and moved rings. With `other_sources`, no beam lies where the model has one."""
    present = default_machine()
    beams = [replace(beam, sigma_mm=1.07 * beam.sigma_mm, tail=1.2 * beam.tail) for beam in present.collimators]
    elevation_deg = np.add(present.ring_elevation_deg, (1.5, -1, 2, -1.5, 1))
    unit = replace(present, collimators=tuple(beams), ring_elevation_deg=tuple(elevation_deg))
    return replace(unit, sources_per_ring=(5, 5, 4, 6, 4)) if other_sources else unit


@dataclass(frozen=True)
class MadeUp:
    shots: int = 3
    targets: int = 1
    gamma_angle_deg: int = 90
    tilt_deg: tuple = (0, 0, 0)
    fractions: int = 1
    gy_per_min: float = 2.7
    one_size: bool = False  # in all sectors of a shot
    other_sources: bool = False
    spacing_mm: float = 1.0
    margin_mm: float = 22.0
    seed: int = 0

    @cached_property
    def plan(self):
        random, shots = np.random.default_rng(self.seed), []
        radius_mm = 3.0 * (self.shots / self.targets) ** (1 / 3)
        for number in range(self.shots):
            centre_mm = CENTRES_MM[number * self.targets // self.shots]
            sectors_mm = np.full(8, random.choice([4, 8, 8, 16]))
            if not self.one_size:
                changed = random.permutation(8)[: random.integers(7)]
                sectors_mm[changed] = random.choice([0, 4, 8, 16], len(changed))
            position_mm = (centre_mm + random.uniform(-radius_mm, radius_mm, 3)).round(1)
            seconds = random.uniform(20, 200) / self.fractions
            shots.append(Shot(tuple(position_mm), tuple(sectors_mm.tolist()), seconds))
        frame = Scan(tilt_deg=self.tilt_deg).image_to_leksell.tolist()
        return Plan(tuple(shots), self.fractions, self.gy_per_min, frame, gamma_angle_deg=self.gamma_angle_deg)

    @cached_property
    def engine(self):
        return DoseEngine(
            head().shape, other_unit(self.other_sources), self.plan.image_to_leksell, self.gamma_angle_deg
        )

    @cached_property
    def dose(self):
        """In 16 bits."""
        foci_mm = np.array([shot.position_lps_mm for shot in self.plan.shots])
        grid = Grid.around(bounds_of(foci_mm), self.spacing_mm, self.margin_mm)
        points_mm = grid.positions_mm(np.argwhere(np.ones(grid.shape)))
        beams = self.engine.beams(self.plan)
        gy = np.concatenate([beams.at(part) for part in np.array_split(points_mm, len(points_mm) // 2000 + 1)])
        gy *= head().shape.contains(points_mm)
        return Volume((np.rint(gy / gy.max() * 65535) * gy.max() / 65535).reshape(grid.shape).astype("f"), grid)

    @cached_property
    def vendor(self):
        letters = np.array(["ABCD"[number * self.targets // self.shots] for number in range(self.shots)])
        foci_mm, shots, targets = np.array([shot.position_lps_mm for shot in self.plan.shots]), [], []
        for letter in dict.fromkeys(letters.tolist()):
            total_gy = self.engine.beams(self.plan).at(foci_mm[letters == letter])
            hottest_mm = foci_mm[letters == letter][total_gy.argmax()]
            targets.append(VendorTarget(letter, f"Met {letter}", round(float(total_gy.max()) / 2, 1)))
            for number, index in enumerate(np.flatnonzero(letters == letter), 1):
                shot = self.plan.shots[index]
                alone = self.engine.beams(replace(self.plan, shots=(shot,), fractions=1))
                focus_gy, point_gy = alone.at(np.array([shot.position_lps_mm, hottest_mm])).tolist()
                minutes, name = shot.seconds / 60, f"{letter}{number}"
                shots.append(
                    VendorShot(name, shot.position_lps_mm, minutes, focus_gy / minutes, point_gy, tuple(hottest_mm))
                )
        return VendorPlan("Plan1", tuple(shots), tuple(targets), self.fractions)

    def is_right(self, sectors_mm):
        return np.equal(sectors_mm, [shot.sectors_mm for shot in self.plan.shots])

    def write(self, folder, *, dose=True, shift_mm=(0, 0, 0), names=None):
        """RTSS.dcm, RTPLAN.dcm and RTDOSE.dcm in the vendor's layout. `names` are the structures' own."""
        folder.mkdir(parents=True, exist_ok=True)
        frame_uid, shift_mm = generate_uid(), np.array(shift_mm)
        solids = {"*Skull": (np.zeros(3), (70, 88, 76), 2.0)}
        for target, name in zip(self.vendor.targets, names or [own.name for own in self.vendor.targets], strict=True):
            if name:
                solids[name] = (np.array(self.vendor.shots_of(target)[0].point_lps_mm), (2.6, 2.6, 2.6), 0.5)
        structures = _structure_set(frame_uid, solids, shift_mm)
        plan = _plan(frame_uid, self.vendor, structures, shift_mm)
        objects = {"RTSS": structures, "RTPLAN": plan}
        if dose:
            objects["RTDOSE"] = _dose(frame_uid, self.dose, plan, shift_mm)
        for name, dataset in objects.items():
            save(dataset, folder / f"{name}.dcm")
        return folder


def save(dataset, path):
    if int(pydicom.__version__[0]) < 3:
        dataset.is_little_endian = dataset.is_implicit_VR = True
        dataset.save_as(path, write_like_original=False)
    else:
        dataset.save_as(path, enforce_file_format=True)


def _item(**elements):
    item = Dataset()
    for keyword, value in elements.items():
        is_decimal = isinstance(value, float | np.ndarray)
        setattr(item, keyword, "\\".join(f"{own:.8g}" for own in np.ravel(value)) if is_decimal else value)
    return item


def _object(modality, sop_class, frame_uid, **elements):
    dataset = _item(
        SOPClassUID=f"1.2.840.10008.5.1.4.1.1.481.{sop_class}",
        SOPInstanceUID=generate_uid(),
        Modality=modality,
        Manufacturer="Elekta",
        ManufacturerModelName="GammaPlan",
        PatientID="made-up",
        FrameOfReferenceUID=frame_uid,
        **elements,
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    return dataset


def _reference(dataset):
    return [_item(ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID)]


def _structure_set(frame_uid, ellipsoids, shift_mm):
    rois, contours, angles = [], [], np.linspace(0, 2 * np.pi, 48, endpoint=False)
    for number, (name, (centre_mm, radii_mm, step_mm)) in enumerate(ellipsoids.items(), 1):
        loops = []
        for z_mm in step_mm * np.arange(-int(radii_mm[2] / step_mm - 0.1), radii_mm[2] / step_mm - 0.1):
            across = np.sqrt(1 - (z_mm / radii_mm[2]) ** 2) * np.column_stack([np.cos(angles), np.sin(angles)])
            loop_mm = np.column_stack([across * radii_mm[:2], np.full(len(angles), z_mm)]) + centre_mm + shift_mm
            loops.append(_item(ContourGeometricType="CLOSED_PLANAR", NumberOfContourPoints=48, ContourData=loop_mm))
        rois.append(_item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame_uid))
        contours.append(_item(ReferencedROINumber=number, ContourSequence=loops))
    return _object("RTSTRUCT", 3, frame_uid, StructureSetROISequence=rois, ROIContourSequence=contours)


def _plan(frame_uid, vendor, structures, shift_mm):
    """Beams are numbered and listed against the order of their names."""
    beams, given, targets = [], [], []
    for number, shot in enumerate(reversed(vendor.shots), 1):
        start = _item(DoseRateSet=shot.focus_gy_per_min, IsocenterPosition=shot.position_lps_mm + shift_mm)
        beams.append(
            _item(BeamNumber=number, BeamName=shot.name, PrimaryDosimeterUnit="MINUTE", ControlPointSequence=[start])
        )
        at_point = {"BeamDose": shot.point_gy, "BeamDoseSpecificationPoint": shot.point_lps_mm + shift_mm}
        given.insert(0, _item(ReferencedBeamNumber=number, BeamMeterset=shot.minutes, **at_point))
    for target in vendor.targets:
        targets.append(_item(DoseReferenceDescription=target.label[:16], TargetPrescriptionDose=target.prescription_gy))
        stored = targets[-1].private_block(0x0009, "ELEKTA GAMMAPLAN", create=True)
        stored.add_new(0x24, "LO", "0.61")
        stored.add_new(0x27, "LO", "50")
    return _object(
        "RTPLAN",
        5,
        frame_uid,
        RTPlanLabel=vendor.label,
        DoseReferenceSequence=targets,
        FractionGroupSequence=[_item(NumberOfFractionsPlanned=vendor.fractions, ReferencedBeamSequence=given)],
        BeamSequence=beams,
        ReferencedStructureSetSequence=_reference(structures),
    )


def _dose(frame_uid, dose, plan, shift_mm):
    columns, rows, frames = dose.grid.shape
    gy_per_unit = float(dose.values.max()) / 65535
    return _object(
        "RTDOSE",
        2,
        frame_uid,
        ImagePositionPatient=dose.grid.origin_mm + shift_mm,
        ImageOrientationPatient=np.array([1, 0, 0, 0, 1, 0]),
        PixelSpacing=dose.grid.spacing_mm[:2],
        GridFrameOffsetVector=dose.grid.spacing_mm[2] * np.arange(frames),
        Rows=rows,
        Columns=columns,
        NumberOfFrames=frames,
        BitsAllocated=16,
        PixelRepresentation=0,
        DoseUnits="GY",
        DoseSummationType="PLAN",
        DoseGridScaling=gy_per_unit,
        ReferencedRTPlanSequence=_reference(plan),
        PixelData=np.rint(dose.values.T / gy_per_unit).astype("<u2").tobytes(),
    )

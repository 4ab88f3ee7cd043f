"""Reads DICOM spatial registrations (PS3.3 C.20.2). Each maps other frames of reference into its own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.registration import Move, Registration, move_between
from GammaPlanLib.formats.dicom.files import DicomFile, items, numbers, read_dataset, text
from GammaPlanLib.formats.input_files import Malformed, checksum, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_POSITION_MM

_RIGID_WITHIN = 2e-3
_REMEDY = "Only a rigid one is applied. Apply it in the program that made it, and export the result."


def registrations_among(files: Iterable[DicomFile]) -> tuple[Registration, ...]:
    """One that cannot be used has a flaw, which matters only if it is needed."""
    found: list[Registration] = []
    for file in files:
        if file.role == "registration":
            try:
                with reading(file.path):
                    saved = (file.path, checksum(file.path))
                    found += [
                        replace(one, file=saved) for one in _registrations(read_dataset(file.path), file.path.name)
                    ]
            except InputError as error:
                found.append(Registration(file.path.name, "", "", None, f"may be needed, but {error}"))
    return tuple(found)


def files_of(move: Move | None, registrations: Iterable[Registration]) -> dict[Path, str]:
    """The checksums of the files that made a move."""
    return dict(one.file for one in registrations if one.file and move and one.name in move.names)


def move_by_file(path: Path, source: str, target: str) -> Move:
    """By a registration that was given by itself. Either frame may be unknown, if the file links only two."""
    file = DicomFile.at(path)
    if file.role != "registration":
        raise InputError(f"'{path}' is DICOM, but no registration. Give a REG, or a linear ITK transform.")
    registrations = registrations_among([file])
    frames = {frame for one in registrations for frame in (one.source, one.target)}
    if len(others := frames - {source, target}) == 1 and len(frames) == 2:
        source, target = source or min(others), target or min(others)
    if not (source and target):
        raise InputError(
            f"'{path}' is a DICOM registration, and the frames of reference that it should link are not known. "
            "Give the dose as RTDOSE and the structures as DICOM, or save the registration as a linear ITK transform."
        )
    if move := move_between(source, target, registrations):
        return move
    raise InputError(
        f"The DICOM registration '{path}' does not lead from the earlier treatment's frame of reference to that of the "
        "structures. Give the one that does."
    )


def _registrations(dataset: Dataset, name: str) -> Iterator[Registration]:
    own = text(dataset, "FrameOfReferenceUID")
    rigid, deformable = items(dataset, "RegistrationSequence"), items(dataset, "DeformableRegistrationSequence")
    if not own or not (rigid or deformable):
        raise Malformed("it lacks its frame of reference or its list of registrations")
    for item in deformable:
        if source := text(item, "SourceFrameOfReferenceUID"):
            yield Registration(name, source, own, None, f"is deformable. {_REMEDY}")
    for item in rigid:
        source, matrix = text(item, "FrameOfReferenceUID"), _matrix(item)
        if not source and not np.allclose(matrix, np.eye(4)):
            yield Registration(name, "", "", None, "names no frame of reference to move. Export it again with one.")
        elif source and _is_rigid(matrix):
            yield Registration(name, source, own, matrix)
        elif source:
            yield Registration(name, source, own, None, f"stretches, shears or mirrors. {_REMEDY}")


def _matrix(item: Dataset) -> Floats:
    """Of several matrices, the first is applied first."""
    steps = [step for one in items(item, "MatrixRegistrationSequence") for step in items(one, "MatrixSequence")]
    if not steps:
        raise Malformed("a registration has no matrix")
    matrix: Floats = np.eye(4)
    for step in steps:
        matrix = numbers(step, "FrameOfReferenceTransformationMatrix", 16).reshape(4, 4) @ matrix
    return matrix


def _is_rigid(matrix: Floats) -> bool:
    turn = matrix[:3, :3]
    keeps_lengths = np.allclose(turn @ turn.T, np.eye(3), atol=_RIGID_WITHIN) and np.linalg.det(turn) > 0
    return bool(keeps_lengths and np.allclose(matrix[3], (0, 0, 0, 1)) and np.abs(matrix).max() < MAX_POSITION_MM)

"""The public repositories that the data comes from. Each is read at a fixed commit, whatever is checked out."""

import json
import subprocess
from dataclasses import dataclass

import numpy as np

ALLOWED_SUBJECTS = np.arange(2, 243, 2)  # the odd ones are kept unseen, for checks by others
_CONTOURS = "preprocessing/createBIDSdataset/VS-SEG-BIDS-nonifti/sourcedata/contours"


class CannotBuild(Exception):
    """Something that a set needs is not there. The message says how to get it."""


@dataclass(frozen=True)
class Source:
    repository: str  # on GitHub
    commit: str

    @property
    def name(self):
        return self.repository.partition("/")[2]


ATLAS = Source("mhalle/spl-brain-atlas", "bec24db25aad")
SCHWANNOMAS = Source("KCL-BMEIS/VS_Seg", "33410a2d44e3")
PLAN_SCORING = Source("victorgabr/pps", "5a798d438d96")
SLICER_RT = Source("SlicerRt/SlicerRT", "df6ef69cfeaa")
SLICER_RT_WITH_DICOM = Source("SlicerRt/SlicerRT", "6ea969f7933c")
SEKER = Source("INFORMSJoC/2021.0103", "94b70c4114e2")
PROFILES = Source("noahbice/GK-profiles", "57ec6813edb4")
MIRP = Source("oncoray/mirp", "755370e7")
DICOMPYLER = Source("dicompyler/dicompyler-core", "0d5729d7a241")
CERR = Source("cerr/pyCERR", "3ecf5d6b731f")


class Clone:
    """A source's clone in the folder `clones`, under its repository's name."""

    def __init__(self, clones, source):
        self._folder, self._commit = clones / source.name, source.commit
        if not self._folder.is_dir():
            raise CannotBuild(f'it needs: git clone https://github.com/{source.repository} "{self._folder}"')
        self._git("cat-file", "-e", self._commit)

    def files_under(self, folder):
        listed = self._git("ls-tree", "-r", "-z", "--name-only", f"{self._commit}:{folder}")
        return listed.decode().split("\0")[:-1]

    def read(self, path):
        return self._git("cat-file", "blob", f"{self._commit}:{path}")

    def _git(self, *arguments):
        return git(self._folder, *arguments)


def git(folder, *arguments):
    try:
        done = subprocess.run(["git", "-C", folder, *arguments], capture_output=True, check=False)
    except FileNotFoundError:
        raise CannotBuild("it needs git") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip()
        raise CannotBuild(f"it needs a clone with its whole history in '{folder}', where git says: {cause}")
    return done.stdout


def contours_path(subject):
    return f"{_CONTOURS}/sub-{subject:03}/anat/sub-{subject:03}_contours_space-individual_T1w.json"


def clinical_contours(clone, subject):
    """A subject of Vestibular-Schwannoma-SEG: each structure's loops, in LPS. Some numbers have no subject."""
    if subject not in ALLOWED_SUBJECTS:
        raise ValueError(f"Subject {subject} is kept for checks by others. Take an even one.")
    path = contours_path(subject)
    if path.removeprefix(f"{_CONTOURS}/") not in clone.files_under(_CONTOURS):
        return {}
    structures = json.loads(clone.read(path))
    return {entry["structure_name"]: list(map(np.array, entry["LPS_contour_points"])) for entry in structures}


def even_planes_mm(loops_mm, at_least, tolerance_mm):
    """The heights of the loops' planes, or None unless they are axial, evenly spaced and enough."""
    if max(np.ptp(loop[:, 2]) for loop in loops_mm) > 0.05:
        return None
    heights_mm = np.unique([round(loop[:, 2].mean(), 1) for loop in loops_mm])
    if len(heights_mm) < at_least or np.ptp(np.diff(heights_mm)) > tolerance_mm:
        return None
    return heights_mm

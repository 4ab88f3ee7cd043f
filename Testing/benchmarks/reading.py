"""Time and memory to read a whole-head structure set and a dose, and to evaluate every structure.

    python -m Testing.benchmarks.reading

Each job runs in a process of its own, so start-up counts. It fails above 10 s or 1 GB. Needs Linux or macOS.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from GammaPlanLib.formats.inputs import read_structures
from Testing.benchmarks.table import table
from Testing.formats.clinic import AXIAL, centroid_mm, decimals, pixel_tags, rtdose, save
from Testing.public_data import ROOT, needed

CASES = {
    "Eclipse structure set, 17 ROIs 1 mm apart": ("srs-5mets/eclipse_PTV/RS.dcm", "PTV_4"),
    "Slicer segmentation, 11 segments at 0.75 mm": ("paper-cases/case4/structures.seg.nrrd", "PTV_b"),
}
BUDGET_S, BUDGET_MB = 10, 1000
# The baseline: only parsing the same two files with the usual libraries.
PARSE = """
import sys, nrrd, pydicom
if sys.argv[1].endswith(".nrrd"):
    nrrd.read(sys.argv[1])
else:
    [c.ContourData[0] for roi in pydicom.dcmread(sys.argv[1]).ROIContourSequence for c in roi.ContourSequence]
pydicom.dcmread(sys.argv[2]).pixel_array
"""


def whole_head_dose(structure_set, target):
    """An RTDOSE at 1 mm over all structures, falling off from the target."""
    bounds_mm = np.vstack([structure.shape.bounds_mm for structure in structure_set.structures])
    low_mm, high_mm = np.floor(bounds_mm.min(axis=0)), np.ceil(bounds_mm.max(axis=0)) + 1
    centre_mm = centroid_mm(structure_set.find(target))
    z, y, x = np.ix_(*(np.arange(low_mm[n], high_mm[n], dtype="f4") - np.float32(centre_mm[n]) for n in (2, 1, 0)))
    stored = (25e6 / (1 + (x * x + y * y + z * z) / 150)).astype("<u4")
    return rtdose(
        **pixel_tags(stored, AXIAL, (1, 1), low_mm),
        NumberOfFrames=len(stored),
        GridFrameOffsetVector=decimals(range(len(stored))),
        DoseGridScaling="1e-6",
        FrameOfReferenceUID=structure_set.dicom.get("FrameOfReferenceUID", "1.2"),
    )


def measured(*arguments):
    """Wall seconds, CPU seconds and peak megabytes of one Python process."""
    # A small go-between, since a child's peak counts that of the process it was forked from.
    probe = (
        "import resource, subprocess, sys\n"
        "subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / (1e6 if sys.platform == 'darwin' else 1e3))"
    )
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", probe, *map(os.fspath, arguments)], cwd=ROOT)
    return time.perf_counter() - start, *map(float, output.split())


@table
def time_and_memory():
    yield "Input", "Dose voxels", "Job", "CPU", "Memory"
    with tempfile.TemporaryDirectory() as folder:
        for name, (relative, target) in CASES.items():
            path = needed(f"data/{relative}")
            dataset = whole_head_dose(read_structures(path), target)
            dose, millions = save(Path(folder, "RD.dcm"), dataset), len(dataset.PixelData) / 4e6
            evaluate = ("evaluate", path, "--dose", dose, "--json", "--out", Path(folder, "out"))
            jobs = {
                "`gammaplan evaluate --json`": ("-m", "GammaPlanLib", *evaluate),
                "Only parsing, by pydicom and pynrrd": ("-c", PARSE, path, dose),
            }
            for job, arguments in jobs.items():
                wall_s, cpu_s, peak_mb = measured(*arguments)
                if wall_s > BUDGET_S or peak_mb > BUDGET_MB:
                    raise SystemExit(f"Over the budget, at {wall_s:.1f} s and {peak_mb:.0f} MB: {job}, on {name}")
                yield name, f"{millions:.0f} million", job, f"{cpu_s:.1f} s", f"{peak_mb:.0f} MB"


if __name__ == "__main__":
    print(time_and_memory())

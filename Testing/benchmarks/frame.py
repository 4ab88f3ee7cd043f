"""The frame from a real MR, and from boxes drawn at random: python -m Testing.benchmarks.tables frame"""

import time

import numpy as np

from GammaPlanLib.fiducials.finder import find_frame
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.benchmarks.table import table
from Testing.fiducials.drawn_boxes import Scan
from Testing.public_data import needed

BOXES = 80
REAL_MR_FRAME = [  # of a plain fit by another program, in the data's SOURCE.md
    [0.99994, -0.00762, 0.00763, 99.52],
    [-0.00768, -0.99993, 0.00854, 73.54],
    [0.00756, -0.0086, -0.99993, 100.44],
]


def random_scan(seed):
    random = np.random.default_rng(seed)
    ct, start_mm = bool(random.integers(2)), random.uniform(-60, 20)
    return Scan(
        ct=ct,
        tilt_deg=tuple(random.uniform(-10, 10, 3).round(1) * random.choice([0, 0.1, 1, 1])),
        centre_mm=tuple(random.uniform(-12, 12, 3).round(2)),
        plane=str(random.choice(["axial", "axial", "coronal", "sagittal"])),
        pixel_mm=float(random.choice([0.6, 0.8, 1.0])),
        slice_mm=float(random.choice([1.0, 1.5, 2.0, 3.0])),
        z_range_mm=(-80, 80) if random.integers(2) else (start_mm, start_mm + random.uniform(25, 70)),
        rod_mm=random.uniform(1, 1.6) if ct else random.uniform(2, 4),
        noise=float(random.choice([0.02, 0.05, 0.1])),
        third_plate=bool(random.integers(2)),
        bubbles=0 if ct else int(random.integers(4)),
        spots=int(random.choice([0, 30, 200])),
        ghost_mm=0 if ct else float(random.choice([0, 3, 5])),
        seed=seed,
    )


@table
def real_mr():
    start = time.process_time()
    found = read_structures(needed("data/real-mr"))
    fit = find_frame(found.image)
    seconds = time.process_time() - start
    tumour_mm = np.append(found.find("TV").shape.bounds_mm.mean(axis=0), 1)
    off_mm = np.linalg.norm((np.array(fit.image_to_leksell)[:3] - REAL_MR_FRAME) @ tumour_mm)
    yield "Markers", "Mean distance, mm", "Worst, mm", "From the other fit at the tumour, mm", "CPU s, with reading"
    yield len(fit.distances_mm), f"{fit.mean_mm:.2f}", f"{fit.worst_mm:.2f}", f"{off_mm:.2f}", f"{seconds:.1f}"


def error_mm(scan):
    """NaN for a refusal."""
    try:
        return scan.error_mm(find_frame(scan.image()).image_to_leksell)
    except InputError:
        return np.nan


@table
def drawn():
    groups = {}
    for scan in map(random_scan, range(BOXES)):
        length = "the whole box" if np.ptp(scan.z_range_mm) > 120 else "25 to 70 mm of it"
        groups.setdefault(f"{'CT' if scan.ct else 'MR'}, {length}", []).append(error_mm(scan))
    yield "Image", "Drawn", "Refused", "Median error, mm", "Worst, mm"
    for name, errors_mm in sorted(groups.items(), reverse=True):
        median_mm, worst_mm = np.nanmedian(errors_mm), np.nanmax(errors_mm)
        yield name, len(errors_mm), np.isnan(errors_mm).sum(), f"{median_mm:.2f}", f"{worst_mm:.2f}"

"""The frame from boxes drawn at random, and from the real MR: python -m Testing.benchmarks.frame [COUNT]"""

import sys
import time

import numpy as np

from GammaPlanLib.fiducials.finder import find_frame
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.fiducials.drawn_boxes import Scan
from Testing.support import SHARED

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


def real_mr():
    found = read_structures(SHARED / "data/real-mr")
    start = time.process_time()
    fit = find_frame(found.image)
    seconds = time.process_time() - start
    tumour_mm = np.append(found.find("TV").shape.bounds_mm.mean(axis=0), 1)
    off_mm = np.linalg.norm((np.array(fit.image_to_leksell)[:3] - REAL_MR_FRAME) @ tumour_mm)
    print(f"real MR: mean {fit.mean_mm:.2f} mm, worst {fit.worst_mm:.2f} mm, {off_mm:.3f} mm off, {seconds:.1f} CPU s")


def main(count=100, first=0):
    if (SHARED / "data/real-mr").exists():
        real_mr()
    errors_mm = []
    for seed in range(first, first + count):
        scan = random_scan(seed)
        try:
            errors_mm.append(scan.error_mm(find_frame(scan.image()).image_to_leksell))
            outcome = f"{errors_mm[-1]:.3f} mm"
        except InputError as error:
            outcome = f"refused: {error}"[:130]
        voxels = f"{scan.plane} {scan.pixel_mm} x {scan.slice_mm} mm over {np.ptp(scan.z_range_mm):.0f} mm"
        shown = f"rods {scan.rod_mm:.1f} mm, noise {scan.noise}, tilt {np.linalg.norm(scan.tilt_deg):.0f}"
        print(seed, "CT" if scan.ct else "MR", voxels, shown, outcome, sep=", ", flush=True)
    print(f"{len(errors_mm)} of {count} found: median {np.median(errors_mm):.3f} mm, worst {max(errors_mm):.3f} mm")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

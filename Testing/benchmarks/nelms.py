"""Dose-volume figures against the closed-form answers of Nelms et al., Med. Phys. 42 (2015) 4435.

    python -m Testing.benchmarks.nelms

dicompyler-core is measured too where it is installed (it needs pydicom 2 and scikit-image).
"""

import csv
import importlib.util
import time

import numpy as np

from GammaPlanLib.evaluation.evaluate import evaluate_structures
from GammaPlanLib.formats.inputs import read_dose, read_structures
from Testing.support import SHARED

FOLDER = SHARED / "data/nelms-2015-dvh"
TOLERANCE_PERCENT = 3.0
COLUMNS = {
    "volume_cc": "volume_cc",
    "mean_gy": "Dmean_Gy",
    "d99_gy": "D99_Gy",
    "d95_gy": "D95_Gy",
    "d5_gy": "D5_Gy",
    "d1_gy": "D1_Gy",
    "d003cc_gy": "D0.03cc_Gy",
}


def answers():
    with (FOLDER / "answers.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def gammaplan(structure_path, dose_path):
    structure_set = read_structures(structure_path)
    dose, _ = read_dose(dose_path, structure_set)
    (row,) = (row for row in evaluate_structures(structure_set, dose).structures if row.volume_cc)
    return [getattr(row, name) for name in COLUMNS]


def dicompyler(structure_path, dose_path, **settings):
    from dicompylercore import dicomparser, dvhcalc

    structures = dicomparser.DicomParser(str(structure_path))
    (number,) = (number for number, roi in structures.GetStructures().items() if not roi.get("empty", True))
    dvh = dvhcalc.get_dvh(str(structure_path), str(dose_path), number, **settings)
    return [dvh.volume, dvh.mean, *(dvh.statistic(name).value for name in ("D99", "D95", "D5", "D1", "D0.03cc"))]


def dicompyler_interpolated(structure_path, dose_path):
    from dicompylercore import dicomparser

    pixel_mm = float(dicomparser.DicomParser(str(dose_path)).ds.PixelSpacing[0])
    return dicompyler(
        structure_path,
        dose_path,
        use_structure_extents=True,
        interpolation_resolution=pixel_mm / 4,
        interpolation_segments_between_planes=2,
    )


def errors_percent(program):
    """A row for each pair of files, a column for each figure."""
    rows = answers()
    computed = [program(FOLDER / row["structure_file"], FOLDER / row["dose_file"]) for row in rows]
    published = np.array([[float(row[column]) for column in COLUMNS.values()] for row in rows])
    return 100 * (np.array(computed) / published - 1)


def main():
    programs = {"GammaPlan": gammaplan}
    if importlib.util.find_spec("dicompylercore"):
        programs |= {"dicompyler-core, defaults": dicompyler, "dicompyler-core, interpolated": dicompyler_interpolated}
    print(f"| Within 3 % | All | {' | '.join(COLUMNS.values())} | Median error | Worst | CPU |\n" + "|---" * 12 + "|")
    for name, program in programs.items():
        start = time.process_time()
        errors = np.abs(errors_percent(program))
        within = errors <= TOLERANCE_PERCENT
        print(
            f"| {name} | {within.sum()} of {within.size}, {100 * within.mean():.1f} % | "
            f"{' | '.join(map(str, within.sum(axis=0)))} | {np.median(errors):.2f} % | {errors.max():.1f} % | "
            f"{time.process_time() - start:.0f} s |"
        )


if __name__ == "__main__":
    main()

"""Dose-volume figures against the closed-form answers of Nelms et al., Med. Phys. 42 (2015) 4435.

    python -m Testing.benchmarks.nelms

dicompyler-core is measured too. It needs an older pydicom, so pip installs it into a scratch folder.
"""

import csv
import multiprocessing
import subprocess
import sys
import tempfile
from unittest import mock

import numpy as np

from GammaPlanLib.evaluation.evaluate import evaluate_structures
from GammaPlanLib.formats.inputs import read_dose, read_structures
from Testing.benchmarks.table import table
from Testing.public_data import needed

FOLDER = "data/nelms-2015-dvh"
PEER_PACKAGES = ("dicompyler-core==0.5.6", "pydicom==2.4.4", "scikit-image")
HEADINGS = ("Within 3 %", "All", "Volume", "Mean", "D99", "D95", "D5", "D1", "D0.03cc", "Median error")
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
    with needed(f"{FOLDER}/answers.csv").open(newline="") as file:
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
    rows, folder = answers(), needed(FOLDER)
    computed = [program(folder / row["structure_file"], folder / row["dose_file"]) for row in rows]
    published = np.array([[float(row[column]) for column in COLUMNS.values()] for row in rows])
    return 100 * (np.array(computed) / published - 1)


def counts(program):
    errors = np.abs(errors_percent(program))
    within = errors <= TOLERANCE_PERCENT
    in_all = f"{within.sum()} of {within.size}, {100 * within.mean():.1f} %"
    return in_all, *within.sum(axis=0), f"{np.median(errors):.2f} %"


@table
def of_gammaplan():
    yield HEADINGS
    yield "GammaPlan", *counts(gammaplan)


@table
def of_dicompyler():
    needed(FOLDER)
    yield HEADINGS
    with tempfile.TemporaryDirectory() as packages:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-warn-conflicts"]
        subprocess.run([*pip, "--target", packages, *PEER_PACKAGES], check=True)
        # A new process takes over this one's search path.
        with mock.patch("sys.path", [packages, *sys.path]), multiprocessing.get_context("spawn").Pool(1) as pool:
            yield "dicompyler-core 0.5.6, defaults", *pool.apply(counts, [dicompyler])
            yield "dicompyler-core 0.5.6, interpolated", *pool.apply(counts, [dicompyler_interpolated])


if __name__ == "__main__":
    print(of_gammaplan(), of_dicompyler(), sep="\n\n")

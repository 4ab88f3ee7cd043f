"""How the whole command's time and memory grow with the job: python -m Testing.benchmarks.growth

The baseline is the first row of each table: the smallest job, which is mostly start-up and writing.
"""

import json
import multiprocessing
import sys
import tempfile
from pathlib import Path

from Testing.benchmarks.running import measured
from Testing.benchmarks.table import markdown, table

METASTASES = (1, 10, 100)
METASTASIS_CC = 0.5
VOLUMES_CC = (0.05, 5, 100)
STYLES = {"radiosurgery": (18, 1), "homogeneous": (24, 3)}  # Gy and fractions
COLUMNS = ("Style", "Goals met", "Shots", "CPU s", "GB")


def write_case(folder, count, volume_cc, style):
    """Ellipsoids at seeded places in a head, at least 22 mm apart."""
    import numpy as np

    from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
    from Testing.support import ellipsoid

    random, places_mm = np.random.default_rng(0), [np.array([14.0, 9.0, 11.0])]
    while len(places_mm) < count:
        place_mm = random.uniform(-1, 1, 3)
        if np.linalg.norm(place_mm) < 1 and np.linalg.norm(place_mm * (58, 76, 60) - places_mm, axis=1).min() > 22:
            places_mm.append(place_mm * (58, 76, 60))
    radii_mm = (3000 * volume_cc / (4 * np.pi)) ** (1 / 3) * np.array([1.2, 1.0, 1 / 1.2])
    targets = [ellipsoid(f"Met {n}", place, random.permutation(radii_mm), 0.75) for n, place in enumerate(places_mm)]
    write_segmentation(folder / "case.seg.nrrd", [ellipsoid("Skull", (0, 0, 0), (75, 95, 80), 0.75), *targets])
    prescription_gy, fractions = STYLES[style]
    goals = [{"ptv": target.name, "prescription_gy": prescription_gy} for target in targets]
    (folder / "protocol.json").write_text(json.dumps({"style": style, "fractions": fractions, "targets": goals}))


def row(label, count, volume_cc, style):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own, since the command's peak memory would start from this one's.
        writer = multiprocessing.Process(target=write_case, args=(folder, count, volume_cc, style))
        writer.start()
        writer.join()
        files = [folder / "case.seg.nrrd", "--protocol", folder / "protocol.json", "--out", folder / "out"]
        status, seconds, gigabytes = measured([sys.executable, "-m", "GammaPlanLib", "plan", *files], folder / "log")
        shots = len(json.loads((folder / "out/plan.json").read_text(encoding="utf-8"))["shots"])
    return label, style, "yes" if status == 0 else "no", shots, f"{seconds:.0f}", f"{gigabytes:.2f}"


@table
def by_number():
    yield f"Metastases of {METASTASIS_CC} cc", *COLUMNS
    for count in METASTASES:
        yield row(count, count, METASTASIS_CC, "radiosurgery")


def by_volume():
    yield "One target, cc", *COLUMNS
    for style in STYLES:
        for volume_cc in VOLUMES_CC:
            yield row(volume_cc, 1, volume_cc, style)


if __name__ == "__main__":
    print(by_number(), markdown(by_volume()), sep="\n\n")

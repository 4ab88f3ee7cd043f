"""The dose model against public data, and the fit of a made-up unit: python -m Testing.benchmarks.dose_model"""

import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.report.outputs import write_dose
from Testing.benchmarks.table import table
from Testing.cli.cases import gammaplan
from Testing.commissioning import made_up_unit as made_up
from Testing.physics import model_checks as checks
from Testing.public_data import needed

# Each of one size, so that only a common scale can tell the outputs: harder than the command's own test shots.
SINGLE_SHOTS = ((4, 4, 4, 0, 0, 0, 0, 0), (8, 8, 0, 8, 8, 8, 0, 0), (16,) * 8)


def against_profiles(machine):
    near = [checks.near_miss_percent(machine, *profile) for profile in checks.PROFILES]
    yield "Worst difference within 30 mm", f"{max(near):.1f} % of the maximum"
    widths_mm = [checks.centred_profile(machine, *profile)[2] for profile in checks.PROFILES]
    misses_mm = np.abs(widths_mm - np.ravel([*checks.WIDTHS_MM.values()]))
    yield "Worst difference in width at half maximum", f"{misses_mm.max():.2f} mm"
    ratios = np.reshape([checks.far_ratio(machine, *profile) for profile in checks.PROFILES], (3, 3))
    for size_mm, along_axes in zip(checks.OUTPUT_FACTORS, ratios, strict=True):
        figure = f"Ours over theirs beyond 30 mm, for {size_mm} mm: medians along x, y and z"
        yield figure, ", ".join(f"{ratio:.2f}" for ratio in along_axes)


def against_output_factors(machine):
    outputs = [checks.in_phantom(machine, size_mm, np.zeros((1, 3)))[0] for size_mm in checks.OUTPUT_FACTORS]
    yield "Worst difference", f"{np.abs(np.subtract(outputs, [*checks.OUTPUT_FACTORS.values()])).max():.4f}"


def against_scans(machine):
    scans = [checks.diode_scan(machine, *profile) for profile in checks.PROFILES]
    yield "RMS of all points", f"{checks.pooled_rms_percent(scans):.2f} % of the maximum"
    by_axis = np.reshape([scan.rms_percent for scan in scans], (3, 3))
    yield "RMS of the worst scan", f"{by_axis[:, :2].max():.1f} % along x or y, {by_axis[:, 2].max():.1f} % along z"
    lowest_percent = min(scan.gamma_percent for scan in scans)
    yield "Gamma pass rate of the worst scan, at 2 %/0.5 mm above 1 %", f"{lowest_percent:.0f} %"


def against_sectors(machine):
    misses = checks.sector_misses_percent(machine)
    yield "RMS, and worst point", f"{rms(misses):.2f} % and {np.abs(misses).max():.1f} % of each kernel's peak"
    yield "RMS for 4, 8 and 16 mm", ", ".join(f"{rms(misses[:, :, size]):.1f} %" for size in range(3))


def rms(values):
    return np.sqrt(np.mean(values**2))


def against_made_up_unit(machine):
    unit, pairs = made_up.made_up_unit(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_segmentation(folder / "head.seg.nrrd", [replace(made_up.head(), number=1)])
        for number, sectors_mm in enumerate(SINGLE_SHOTS):
            plan = made_up.single_shot(sectors_mm)
            dose = made_up.exported_dose(plan, unit, (0.4, -0.3, 0.6), 1.03, voxels=41)
            (folder / f"{number}.json").write_text(json.dumps(plan_to_dict(plan)))
            write_dose(folder / f"{number}.nrrd", dose)
            pairs += ["--plan", folder / f"{number}.json", "--dose", folder / f"{number}.nrrd"]
        started = time.process_time()
        run = gammaplan("commission", folder / "head.seg.nrrd", *pairs, "--out", folder / "machine.json")
        cpu_s = time.process_time() - started
        assert run.status == 0, run.err
        fitted = read_machine(folder / "machine.json")
    before, after = made_up.worst_error_percent(machine, unit), made_up.worst_error_percent(fitted, unit)
    yield "Worst error of another, composite plan", f"{after:.2f} % of its maximum; {before:.0f} % before the fit"
    yield "Time of the fit", f"{cpu_s:.0f} s of CPU"


def rows_of(comparisons):
    yield "Data", "Figure", "Result"
    for data, compared in comparisons.items():
        for number, (figure, result) in enumerate(compared(default_machine())):
            yield "" if number else data, figure, result


@table
def fitted():
    needed("data/gk-profiles")
    return rows_of(
        {
            "The nine profiles": against_profiles,
            "The published output factors": against_output_factors,
            "A made-up unit, commissioned from three single shots": against_made_up_unit,
        }
    )


@table
def not_fitted():
    needed("data/gk-profiles/diode_scans.csv")
    needed("data/sdo-seker-2022/voxel_positions.csv")
    return rows_of({"Nine measured scans": against_scans, "48 kernels of single sectors": against_sectors})


if __name__ == "__main__":
    print(fitted(), not_fitted(), sep="\n\n")

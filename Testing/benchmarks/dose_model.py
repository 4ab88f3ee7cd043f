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
from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.report.outputs import write_dose
from Testing.cli.cases import gammaplan
from Testing.commissioning import made_up_unit as made_up
from Testing.physics import model_checks as checks

# Each of one size, so that only a common scale can tell the outputs: harder than the command's own test shots.
SINGLE_SHOTS = ((4, 4, 4, 0, 0, 0, 0, 0), (8, 8, 0, 8, 8, 8, 0, 0), (16,) * 8)


def figures_of(machine):
    near = [checks.near_miss_percent(machine, *profile) for profile in checks.PROFILES]
    widths_mm = [checks.centred_profile(machine, *profile)[2] for profile in checks.PROFILES]
    outputs = [checks.in_phantom(machine, size_mm, np.zeros((1, 3)))[0] for size_mm in checks.OUTPUT_FACTORS]
    ratios = np.reshape([checks.far_ratio(machine, *profile) for profile in checks.PROFILES], (3, 3))
    scans = [checks.diode_scan(machine, *profile) for profile in checks.PROFILES]
    scans_rms = np.reshape([scan.rms_percent for scan in scans], (3, 3))
    sectors = checks.sector_misses_percent(machine)
    return {
        "Profiles within 30 mm: worst, % of the maximum": f"{max(near):.1f}",
        "Widths at half maximum: worst, mm": f"{np.abs(widths_mm - np.ravel([*checks.WIDTHS_MM.values()])).max():.2f}",
        "Output factors: worst": f"{np.abs(np.subtract(outputs, [*checks.OUTPUT_FACTORS.values()])).max():.4f}",
        **{
            f"Beyond 30 mm, {size_mm} mm: median ratio along x, y, z": ", ".join(f"{ratio:.2f}" for ratio in row)
            for size_mm, row in zip(checks.OUTPUT_FACTORS, ratios, strict=True)
        },
        "Measured scans: RMS of all points, % of the maximum": f"{checks.pooled_rms_percent(scans):.2f}",
        "Measured scans: worst RMS along x or y; along z": f"{scans_rms[:, :2].max():.1f}; {scans_rms[:, 2].max():.1f}",
        "Measured scans: lowest gamma at 2 %/0.5 mm, %": f"{min(scan.gamma_percent for scan in scans):.0f}",
        "Single sectors: RMS; worst, % of each kernel's peak": f"{rms(sectors):.2f}; {np.abs(sectors).max():.1f}",
        "Single sectors: RMS at 4, 8, 16 mm": ", ".join(f"{rms(sectors[:, :, size]):.1f}" for size in range(3)),
    }


def rms(values):
    return np.sqrt(np.mean(values**2))


def commission_the_made_up_unit(folder):
    unit, pairs = made_up.made_up_unit(), []
    write_segmentation(folder / "head.seg.nrrd", [replace(made_up.head(), number=1)])
    for number, sectors_mm in enumerate(SINGLE_SHOTS):
        plan = made_up.single_shot(sectors_mm)
        (folder / f"{number}.json").write_text(json.dumps(plan_to_dict(plan)))
        write_dose(folder / f"{number}.nrrd", made_up.exported_dose(plan, unit, (0.4, -0.3, 0.6), 1.03, voxels=41))
        pairs += ["--plan", folder / f"{number}.json", "--dose", folder / f"{number}.nrrd"]
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    run = gammaplan("commission", folder / "head.seg.nrrd", *pairs, "--out", folder / "machine.json")
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    assert run.status == 0, run.err
    before, after = (
        made_up.worst_error_percent(machine, unit)
        for machine in (default_machine(), read_machine(folder / "machine.json"))
    )
    print(f"\nA made-up unit, from three single shots, in {wall_s:.0f} s ({cpu_s:.0f} s of CPU).")
    print(f"Worst error of another plan: {before:.1f} % of its maximum before, and {after:.2f} % after.")


def main():
    present, first = figures_of(default_machine()), figures_of(earlier_machines()[0])
    print("| Check | Present model | First model |\n|---|---|---|")
    for name in present:
        print(f"| {name} | {present[name]} | {first[name]} |")
    with tempfile.TemporaryDirectory() as folder:
        commission_the_made_up_unit(Path(folder))


if __name__ == "__main__":
    main()

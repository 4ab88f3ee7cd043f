"""Sectors inferred from made-up exports, and what is refused: python -m Testing.benchmarks.tables recovery"""

import json
import time
from dataclasses import replace

import numpy as np
from scipy import ndimage

from GammaPlanLib import api
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.recovery.inference import infer_plan
from Testing.benchmarks.table import table
from Testing.commissioning.made_up_unit import head
from Testing.public_data import needed
from Testing.recovery.made_up_export import MadeUp

HEADINGS = (
    "Export",
    "Shots",
    "Sectors right",
    "Marked",
    "Wrong, not marked",
    "Dose rate off",
    "Angle",
    "Gamma",
    "CPU s",
)
SIXTEEN = MadeUp(16, gamma_angle_deg=70, tilt_deg=(5, -3, 4), other_sources=True, margin_mm=18)
MADE_UP = {
    "One shot": MadeUp(1, other_sources=True, seed=3),
    "Tilted by 7°, with no frame": SIXTEEN,
    "Four targets, on a 2 mm grid": MadeUp(20, targets=4, other_sources=True, spacing_mm=2.0, margin_mm=16),
    "One target": MadeUp(60, gamma_angle_deg=110, other_sources=True, margin_mm=15, spacing_mm=1.25),
}


def row(name, inference, true_plan, seconds):
    plan, checks = inference.plan, inference.checks
    is_right = np.equal([shot.sectors_mm for shot in plan.shots], [shot.sectors_mm for shot in true_plan.shots])
    is_marked = np.array([np.isin(range(1, 9), check.unsure_sectors) for check in checks])
    return (
        name,
        len(checks),
        f"{100 * is_right.mean():.1f} %",
        is_marked.sum(),
        (~is_right & ~is_marked).sum(),
        f"{100 * abs(plan.dose_rate_gy_per_min / true_plan.dose_rate_gy_per_min - 1):.1f} %",
        "right" if plan.gamma_angle_deg == true_plan.gamma_angle_deg else "WRONG",
        f"{inference.pass_percent:.1f} %",
        f"{seconds:.0f}",
    )


def made_up_row(name, made_up, dose):
    vendor, start = made_up.vendor, time.process_time()
    try:
        inference = infer_plan(vendor, [dose], head().shape, default_machine())
    except api.InputError:
        return (name, made_up.shots, "refused", *[""] * (len(HEADINGS) - 3))
    return row(name, inference, made_up.plan, time.process_time() - start)


def rippled(dose, share):
    """Wrong by this share of the local dose (RMS), in patches of a few millimetres."""
    ripple = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(dose.values.shape), 2)
    return api.Volume(dose.values * (1 + share * ripple / ripple.std()), dose.grid)


@table
def sectors():
    yield HEADINGS
    for name in ("schwannoma", "chin-down"):
        answer = json.loads(needed(f"data/vendor-exports/{name}-answer.json").read_text())
        true_plan = api.Plan(tuple(api.Shot(**shot) for shot in answer.pop("shots")), 1, **answer)
        start = time.process_time()
        recovery = api.recover(api.read_export(needed(f"data/vendor-exports/{name}")))
        yield row(f"`{name}`, on real anatomy", recovery.inference, true_plan, time.process_time() - start)
    for name, made_up in MADE_UP.items():
        yield made_up_row(name, made_up, made_up.dose)
    for percent in (1, 2):
        yield made_up_row(f"The tilted one, with {percent} % ripple", SIXTEEN, rippled(SIXTEEN.dose, percent / 100))
    yield made_up_row("The dose of another plan on the same target", SIXTEEN, replace(SIXTEEN, seed=1).dose)


@table
def outline():
    """The schwannoma's shots in the outline that is derived from the real MR, and in the vendor's own."""
    found = api.read_structures(needed("data/real-mr"))
    shots = json.loads(needed("data/vendor-exports/schwannoma-answer.json").read_text())["shots"]
    plan = api.Plan(tuple(api.Shot(**shot) for shot in shots), 1, 2.4)
    protocol = api.Protocol((api.TargetGoals("TV", 13.0),), style="radiosurgery", dose_rate_gy_per_min=2.4)
    undrawn = replace(found, structures=tuple(own for own in found.structures if own.name != "*Skull"))
    yield "Head outline", "Volume, cc", "The target's mean dose, Gy", "Against the vendor's"
    means_gy = []
    for name, structure_set in (("The vendor's `*Skull`", found), ("Derived from the MR", undrawn)):
        case = api.build_case(structure_set, protocol)
        means_gy.append(api.metric(api.result_of_plan(case, plan), "TV", "Mean[Gy]"))
        difference = f"{100 * (means_gy[-1] / means_gy[0] - 1):+.1f} %" if len(means_gy) > 1 else ""
        yield name, f"{case.outline.volume_cc:.0f}", f"{means_gy[-1]:.2f}", difference

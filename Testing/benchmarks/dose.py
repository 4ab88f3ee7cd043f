"""The engine's error and time against the plain sum, on whole plans: python -m Testing.benchmarks.dose"""

import time

import numpy as np

from GammaPlanLib import api
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.evaluation.plan_dose import plan_dose
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from Testing.benchmarks.public_cases import public_case
from Testing.benchmarks.table import table
from Testing.public_data import needed
from Testing.support import ellipsoid

VOXELS = 1500  # of each of the two kinds


def under_the_skin():
    head, tumour = ellipsoid("Skull", (0, 0, 0), (75, 95, 80), 1.0), ellipsoid("PTV", (36, 20, 52), (11, 10, 9))
    protocol = api.Protocol((api.TargetGoals("PTV", 18.0),), style="radiosurgery")
    return api.build_case(StructureSet((head, tumour)), protocol)


@table
def against_plain_sum():
    needed("data/paper-cases")
    needed("data/vs-cohort")
    cases = {name: public_case(name) for name in ("case1", "case4", "vs018")}
    cases["4 cc under the skin"] = under_the_skin()
    yield "Plan", "Shots", "Worst error, % of prescription", "RMS", "Whole grid, s", "The plain sum would take, s"
    for name, case in cases.items():
        plan = api.plan_case(case).plan
        started = time.process_time()
        dose = plan_dose(case, plan)
        grid_s = time.process_time() - started
        prescription_gy, random = case.targets[0].prescription_gy, np.random.default_rng(0)
        hot = np.argwhere(dose.values >= prescription_gy / 2)
        index = np.vstack([random.integers(0, dose.grid.shape, (VOXELS, 3)), random.choice(hot, VOXELS)])
        started = time.process_time()
        exact_gy = plain_sum_gy(plan, dose.grid.positions_mm(index), case.outline.shape, case.machine)
        plain_s = (time.process_time() - started) * dose.values.size / len(index)
        errors = 100 * (dose.values[tuple(index.T)] - exact_gy) / prescription_gy
        worst, rms = np.abs(errors).max(), np.sqrt(np.mean(errors**2))
        yield name, len(plan.shots), f"{worst:.2f}", f"{rms:.2f}", f"{grid_s:.2f}", f"{plain_s:,.0f}"


if __name__ == "__main__":
    print(against_plain_sum())

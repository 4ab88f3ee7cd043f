"""Courses whose days differ, by the scorer of goals: python -m Testing.benchmarks.courses"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

from GammaPlanLib import api
from GammaPlanLib.anatomy.grid import widened
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.formats.text.plan_file import plan_record
from Testing.benchmarks.scorers import score_goals
from Testing.benchmarks.table import table
from Testing.public_data import needed

ALPHA_BETA_GY = 2.0
POINTS, MARGIN_MM = 30_000, 10.0  # at which EQD2 is compared, in and round each target


def planned(name, change):
    """The result and the score of a public case whose protocol `change` has edited."""
    source = needed(f"data/{name}")
    protocol = json.loads((source / "protocol.json").read_text())
    change(protocol)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        structures = shutil.copy(next(source.glob("*.seg.nrrd")), folder)
        (folder / "protocol.json").write_text(json.dumps(protocol))
        case = api.build_case(api.read_structures(structures), api.read_protocol(folder / "protocol.json"))
        result = api.plan_case(case)
        (folder / "plan.json").write_text(json.dumps(plan_record(result, result.plan)))
        return result, score_goals.score(folder, folder / "plan.json")


def eqd2_rise_percent(result):
    """The most by which the days' unevenness raises EQD2, as a share of the prescription."""
    plan, rises = result.plan, []
    for target in result.case.targets:
        box_mm = widened(target.ptv.solid.bounds_mm, MARGIN_MM)
        points_mm = np.random.default_rng(0).uniform(*box_mm, (POINTS, 3))
        points_mm = np.vstack([points_mm, [shot.position_lps_mm for shot in plan.shots]])
        days_gy = plan.schedule.T @ engine_of(result.case, plan).shot_doses_gy(plan, points_mm)
        rise_gy = plan.fractions * days_gy.var(axis=0) / (2 + ALPHA_BETA_GY)
        rises.append(100 * rise_gy.max() / target.prescription_gy)
    return max(rises)


def in_four_days(protocol):
    protocol["fractions"] = 4
    for target in protocol["targets"]:
        target["fractions"] = 1


def three_beside_one(protocol):
    protocol["fractions"] = 3
    protocol["targets"][0]["prescription_gy"] = 27
    protocol["targets"][1] |= {"prescription_gy": 24, "fractions": 1}


def varied(protocol):
    protocol["vary_fractions"] = True


def varied_and_even(protocol):
    varied(protocol)
    for target in protocol["targets"]:
        target["max_homogeneity_index"] = 1.05


@table
def lesions():
    yield "Case", "Every goal is met", "Beam-on min of each day", "Longest day over the mean"
    for title, name, change in (
        ("Thirty metastases, each on one of four days", "mets30", in_four_days),
        ("27 Gy in three fractions, 4 mm from 24 Gy in one", "bridge", three_beside_one),
    ):
        result, score = planned(f"hard-cases/{name}", change)
        minutes = np.array([day.beam_on_min for day in result.evaluation.course.days])
        each_day = ", ".join(f"{day:.0f}" for day in minutes)
        yield title, "yes" if score["met"] else "no", each_day, f"{minutes.max() / minutes.mean():.2f}"


@table
def varied_fractions():
    yield (
        "Paper case",
        "Fractions",
        "Every goal is met",
        "Beam-on min in all",
        "Paddick index",
        "Homogeneity index",
        "EQD2 rise, %",
    )
    kinds = {"Equal": lambda protocol: None, "Varied": varied, "Varied, homogeneity at most 1.05": varied_and_even}
    for number in (1, 5, 6):
        for kind, change in kinds.items():
            result, score = planned(f"paper-cases/case{number}", change)
            paddick = np.mean([target["paddick"] for target in score["targets"]])
            homogeneity = max(target["hi"] for target in score["targets"])
            rise = "" if result.plan.is_uniform else f"{eqd2_rise_percent(result):.2f}"
            met = "yes" if score["met"] else "no"
            yield number, kind, met, f"{score['course_min']:.0f}", f"{paddick:.3f}", f"{homogeneity:.3f}", rise


if __name__ == "__main__":
    print(lesions(), varied_fractions(), sep="\n\n")

"""Plan quality, time and memory of three planners on the public cases, as Markdown tables.

    python -m Testing.benchmarks.plans [--planners default paper lp] [--cases paper-cases vs-cohort case3 vs010]

Each plan is one whole command in a process of its own, from reading the input to the last file.
Every figure of quality is that of the independent scorer.
"""

import argparse
import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import mean, median

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
SETS = ("paper-cases", "vs-cohort")
PLANNERS = {"default": "Default", "paper": "`--method paper`", "lp": "Linear programme"}
AGREEMENT = {  # the scorer's key: the product's key, a label, and the difference allowed
    "gtv_v100": ("gtv_v100", "GTV V100, points", 0.5),
    "ptv_v100": ("ptv_v100", "PTV V100, points", 0.5),
    "ptv_v95": ("ptv_v95", "PTV V95, points", 0.5),
    "hi": ("homogeneity_index", "Homogeneity index", 0.01),
    "paddick": ("paddick_index", "Paddick index", 0.01),
    "gi": ("gradient_index", "Gradient index", 0.01),
}


@dataclass(frozen=True)
class Run:
    planner: str
    case: Path
    status: int
    seconds: float
    gigabytes: float
    score: dict  # the scorer's
    figures: dict  # the product's own
    stopped: bool  # at the time limit, so the time is a lower bound


def measured(command, log):
    """Exit status, wall seconds and peak GB. This process stays small, since a child starts from its peak."""
    started = time.perf_counter()
    with log.open("w") as file:
        process = subprocess.Popen(command, cwd=ROOT, stdout=file, stderr=subprocess.STDOUT)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return process.returncode, time.perf_counter() - started, peak_bytes / 1e9


def source_of(case):
    return next(case.glob("*.seg.nrrd"), None) or next(case.glob("*.dcm"))


def run(planner, case, folder, time_limit_s):
    out, log = folder / f"{case.name}-{planner}", folder / f"{case.name}-{planner}.log"
    program = ["Testing.benchmarks.linear_programme"] if planner == "lp" else ["GammaPlanLib", "plan"]
    options = {"default": [], "paper": ["--method", "paper"], "lp": ["--time-limit", str(time_limit_s)]}[planner]
    files = [source_of(case), "--protocol", case / "protocol.json", "--out", out]
    status, seconds, gigabytes = measured([sys.executable, "-m", *program, *files, *options], log)
    if status not in (0, 3):
        raise RuntimeError(f"exit {status}: {log.read_text().strip()[-300:]}")
    scoring = [sys.executable, SHARED / "tools" / "score_plan.py", case, out, "--json"]
    scored = subprocess.run(scoring, capture_output=True, text=True, check=False)
    if scored.returncode not in (0, 3):
        raise RuntimeError(f"the scorer refused it: {scored.stderr.strip()[-300:]}")
    fallback_s = json.loads((out / "solver.json").read_text())["fallback_s"] if planner == "lp" else 0
    figures = json.loads((out / "plan.json").read_text(encoding="utf-8"))["figures"]
    return Run(
        planner, case, status, seconds - fallback_s, gigabytes, json.loads(scored.stdout), figures, fallback_s > 0
    )


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title, *cells):
    print(f"\n## {title}\n")
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_run(one):
    def each(key, digits):
        return " / ".join("-" if t[key] is None else f"{t[key]:.{digits}f}" for t in one.score["targets"])

    print_row(
        one.case.name,
        one.planner,
        "yes" if one.score["met"] else "no",
        *(each(key, digits) for key, digits in (("gtv_v100", 1), ("ptv_v95", 1), ("hi", 3), ("paddick", 3), ("gi", 2))),
        f"{organ_percent([one]):.1f}",
        one.score["shots"],
        f"{one.score['min_per_gy']:.2f}",
        f"{'over ' * one.stopped}{one.seconds:.1f}",
        f"{one.gigabytes:.2f}",
    )


def of_targets(runs, key):
    return [target[key] for one in runs for target in one.score["targets"]]


def of_plans(runs, key):
    return [one.score[key] for one in runs]


def organ_percent(runs):
    return max((100 * o["d1mm3_gy"] / o["max_gy"] for one in runs for o in one.score["organs"]), default=0.0)


def count(verdicts):
    return f"{sum(verdicts)} of {len(verdicts)}"


def organs_kept(one):
    return all(organ["met"] for organ in one.score["organs"])


def targets_met(runs):
    return count([target["met"] and organs_kept(one) for one in runs for target in one.score["targets"]])


def wall(runs, statistic):
    value = statistic(one.seconds for one in runs)
    unstopped = statistic(math.inf if one.stopped else one.seconds for one in runs)
    return f"{'over ' * (unstopped > value)}{value:.1f}"


COST_ROWS = (
    ("Whole command, median s", lambda runs: wall(runs, median)),
    ("Whole command, worst s", lambda runs: wall(runs, max)),
    ("Peak memory, worst GB", lambda runs: f"{max(one.gigabytes for one in runs):.2f}"),
    ("Plans with a shot under 10 s", lambda runs: count([not verdict for verdict in of_plans(runs, "deliverable")])),
    ("Solver stopped at its time limit", lambda runs: count([one.stopped for one in runs])),
)
ROWS = {
    "paper-cases": (
        ("Targets with GTV V100 >= 99, PTV V95 >= 95 and brainstem within limit", targets_met),
        ("GTV V100, worst %", lambda runs: f"{min(of_targets(runs, 'gtv_v100')):.1f}"),
        ("PTV V95, mean %", lambda runs: f"{mean(of_targets(runs, 'ptv_v95')):.1f}"),
        ("Homogeneity index, mean", lambda runs: f"{mean(of_targets(runs, 'hi')):.3f}"),
        ("Homogeneity index, worst", lambda runs: f"{max(of_targets(runs, 'hi')):.3f}"),
        ("Brainstem, worst % of its limit", lambda runs: f"{organ_percent(runs):.1f}"),
        ("Paddick index at 95 %, mean", lambda runs: f"{mean(of_targets(runs, 'paddick')):.3f}"),
        ("Beam-on min per Gy, mean of cases", lambda runs: f"{mean(of_plans(runs, 'min_per_gy')):.2f}"),
        ("Shots, median", lambda runs: f"{median(of_plans(runs, 'shots')):g}"),
        *COST_ROWS,
    ),
    "vs-cohort": (
        ("Cochlea within limit", lambda runs: count([organs_kept(one) for one in runs])),
        ("Coverage 98 %", lambda runs: count([percent >= 98 for percent in of_targets(runs, "ptv_v100")])),
        ("Every goal met", lambda runs: count(of_plans(runs, "met"))),
        ("Paddick index, median", lambda runs: f"{median(of_targets(runs, 'paddick')):.3f}"),
        ("Gradient index, median", lambda runs: f"{median(of_targets(runs, 'gi')):.2f}"),
        ("Beam-on min per Gy, median", lambda runs: f"{median(of_plans(runs, 'min_per_gy')):.2f}"),
        ("Shots, median", lambda runs: f"{median(of_plans(runs, 'shots')):g}"),
        *COST_ROWS,
    ),
}
PUBLISHED = {  # Table IV of Ghobadi et al., on the paper's own patients; its brainstem limit is 108 %
    "Targets with GTV V100 >= 99, PTV V95 >= 95 and brainstem within limit": "4 of 11",
    "GTV V100, worst %": "99.1",
    "PTV V95, mean %": "94.6",
    "Homogeneity index, mean": "1.18",
    "Homogeneity index, worst": "1.27",
    "Brainstem, worst % of its limit": "99.8",
    "Beam-on min per Gy, mean of cases": "8.6",
    "Whole command, median s": "10,980",
    "Whole command, worst s": "21,540",
}


def print_set(name, runs):
    groups = {PLANNERS[planner]: [one for one in runs if one.planner == planner] for planner in PLANNERS}
    groups = {label: group for label, group in groups.items() if group}
    published = ["Published, on other patients"] * (name == "paper-cases")
    print_head(name, "", *published, *groups)
    print_row("Cases", *["7"] * len(published), *map(len, groups.values()))
    for label, figure in ROWS[name]:
        print_row(label, *[PUBLISHED.get(label, "")] * len(published), *map(figure, groups.values()))
    print_speed(runs)


def print_speed(runs):
    default = {one.case: one.seconds for one in runs if one.planner == "default"}
    yardsticks = [one for one in runs if one.planner == "lp" and one.case in default]
    if yardsticks:
        ratio = median(one.seconds / default[one.case] for one in yardsticks)
        bound = "at least " * any(one.stopped for one in yardsticks)
        cases = f"median of {len(yardsticks)} cases"
        print(f"\nThe linear programme takes {bound}{ratio:.1f} times as long as the default planner ({cases}).")


def print_agreement(runs):
    print_head("The product's figures against the scorer's", "", "Largest difference", "Allowed", "Where")
    for key, (own_key, label, allowed) in AGREEMENT.items():
        differences = [
            (abs(own[own_key] - scored[key]), f"{one.case.name}, {one.planner}")
            for one in runs
            for own, scored in zip(one.figures["targets"], one.score["targets"], strict=True)
            if scored[key] is not None
        ]
        if differences:
            print_row(label, f"{max(differences)[0]:.4f}", allowed, max(differences)[1])
    differing = [f"{one.case.name}, {one.planner}" for one in runs if (one.status == 0) != one.score["met"]]
    print_row("Exit status unlike the scorer's verdict", f"{len(differing)} of {len(runs)}", 0, "; ".join(differing))


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    software = f"Python {platform.python_version()}, numpy {version('numpy')}, scipy {version('scipy')}"
    return f"{processor}, {cores} cores, {memory_gb:.0f} GB; {platform.system()}, {software}"


def chosen_cases(parser, names):
    cases = [path.parent for name in SETS for path in sorted((SHARED / "data" / name).glob("*/protocol.json"))]
    if not cases:
        parser.error(f"the public cases are not in {SHARED / 'data'}")
    if unknown := set(names) - {name for case in cases for name in (case.name, case.parent.name)}:
        parser.error(f"no case or set is named {', '.join(sorted(unknown))}")
    return [case for case in cases if case.name in names or case.parent.name in names]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--planners", nargs="+", choices=PLANNERS, default=list(PLANNERS))
    parser.add_argument("--cases", nargs="+", default=SETS, help="names of sets or of single cases")
    parser.add_argument("--time-limit", type=float, default=20.0, help="seconds for HiGHS, a case (default 20)")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the plans in this folder")
    options = parser.parse_args()
    cases = chosen_cases(parser, options.cases)
    print(f"Hardware: {hardware()}. Load at the start: {os.getloadavg()[0]:.1f}.")
    warm_up = "from GammaPlanLib.physics import kernels, machine; kernels.kernels_of(machine.default_machine())"
    subprocess.run([sys.executable, "-c", warm_up], cwd=ROOT, check=True)  # no planner pays for a first use's tables
    columns = ("GTV V100", "PTV V95", "HI", "Paddick", "GI", "Organ, % of limit", "Shots", "min/Gy", "s", "GB")
    print_head("Each plan", "Case", "Planner", "Goals met", *columns)
    runs, failures = [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for case, planner in ((case, planner) for case in cases for planner in options.planners):
            try:
                runs.append(run(planner, case, folder, options.time_limit))
                print_run(runs[-1])
            except RuntimeError as error:
                failures.append(f"{case.name}, {planner}: {error}")
                print_row(case.name, planner, "FAILED", *[""] * len(columns))
    for name in SETS:
        if in_set := [one for one in runs if one.case.parent.name == name]:
            print_set(name, in_set)
    if runs:
        print_agreement(runs)
    if any(one.stopped for one in runs):
        print(
            f"\nWhere HiGHS was stopped after {options.time_limit:g} s, its plan comes from a third of the points, "
            "and so may be worse than the full programme's. That second solve is not counted in its time."
        )
    for failure in failures:
        print(f"\nLeft out of the tables: {failure}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

"""Plan quality, time and memory on the public cases, as Markdown tables.

    python -m Testing.benchmarks.plans [SET ...] [--baseline CHECKOUT] [--method paper] [--keep DIR]

The sets are clinic-cases, paper-cases, vs-cohort and paper-even, which is paper-cases with a homogeneity index of
at most 1.05 as a goal. Each plan is one whole command, and every figure of quality is an independent scorer's.
With --baseline, another checkout plans each case that it can read right before this one, for its time.
"""

import argparse
import json
import os
import sys
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import mean, median

from Testing.benchmarks.running import ROOT, SHARED, hardware, measured, print_head, print_row, scored, source_of

SETS = ("clinic-cases", "paper-cases", "vs-cohort", "paper-even")
NOT_OF_THE_NINE = ("metastases", "metastases-120", "trigeminal")
EVEN_INDEX = 1.05


@dataclass(frozen=True)
class Run:
    case: Path
    out: Path
    status: int
    seconds: float
    gigabytes: float
    baseline_s: float | None

    @cached_property
    def score(self):
        """The scorer of goals cannot read contours."""
        return scored("score_plan" if source_of(self.case).suffix == ".dcm" else "score_goals", self.case, self.out)

    @property
    def min_per_gy(self):
        protocol = json.loads((self.case / "protocol.json").read_text())
        fraction_gy = max(target["prescription_gy"] for target in protocol["targets"]) / protocol["fractions"]
        return self.score["beam_on_min"] / fraction_gy


def cases_of(name, folder):
    if name != "paper-even":
        protocols = sorted((SHARED / "data" / name).glob("*/protocol.json"))
        return [path.parent for path in protocols if path.parent.name != "fixed-plan"]
    return [made_even(case, folder / "even" / f"even-{case.name}") for case in cases_of("paper-cases", folder)]


def made_even(case, copy):
    copy.mkdir(parents=True, exist_ok=True)
    protocol = json.loads((case / "protocol.json").read_text())
    for target in protocol["targets"]:
        target["max_homogeneity_index"] = EVEN_INDEX
    (copy / "protocol.json").write_text(json.dumps(protocol))
    (copy / source_of(case).name).write_bytes(source_of(case).read_bytes())
    return copy


def planned(case, out, options=(), checkout=ROOT):
    earlier = ["--earlier", case / "earlier.json"] if (case / "earlier.json").exists() else []
    files = [source_of(case), "--protocol", case / "protocol.json", "--out", out, *earlier]
    return measured([sys.executable, "-m", "GammaPlanLib", "plan", *files, *options], out.with_suffix(".log"), checkout)


def run(case, folder, method, baseline):
    out, baseline_s = folder / f"{case.name}-{method}", None
    if baseline:
        status, seconds, _ = planned(case, folder / f"baseline-{case.name}", checkout=baseline)
        baseline_s = seconds if status in (0, 3) else None
    status, seconds, gigabytes = planned(case, out, ["--method", method])
    if status not in (0, 3):
        raise RuntimeError(f"{case.name}: exit {status}: {out.with_suffix('.log').read_text()[-300:]}")
    return Run(case, out, status, seconds, gigabytes, baseline_s)


def print_each(name, runs):
    columns = ("Goals met", "Paddick", "Gradient", "Homogeneity", "V12 outside, cc", "Shots", "min", "s", "Baseline s")
    print_head(f"{name}: each plan, with its first three targets", "Case", *columns)
    for one in runs:
        targets = one.score["targets"][:3]
        indices = (" / ".join(f"{t[key] or 0:.3f}" for t in targets) for key in ("paddick", "gi", "hi"))
        v12 = f"{one.score['v12_outside_cc']:.1f}" if "v12_outside_cc" in one.score else ""
        delivery = (one.score["shots"], f"{one.score['beam_on_min']:.1f}")
        times = (f"{one.seconds:.1f}", f"{one.baseline_s:.1f}" if one.baseline_s else "")
        print_row(one.case.name, "yes" if one.score["met"] else "no", *indices, v12, *delivery, *times)


def print_summary(name, runs):
    print_head(name, "Figure", "Value")
    print_row("Plans that meet every goal", count([one.score["met"] for one in runs]))
    print_row("Exit status as the scorer's verdict", count([(one.status == 0) == one.score["met"] for one in runs]))
    if name == "paper-cases":
        print_row("The same by the written dose", count([scored("score_plan", r.case, r.out)["met"] for r in runs]))
    rows = clinic_rows(runs) if name == "clinic-cases" else target_rows(runs)
    for label, value in rows.items():
        print_row(label, f"{value:.4g}")
    seconds = [one.seconds for one in runs]
    print_row("Whole command, median and worst s", f"{median(seconds):.1f}, {max(seconds):.1f}")
    print_row("Peak memory, GB", f"{max(one.gigabytes for one in runs):.2f}")
    if compared := [one for one in runs if one.baseline_s]:
        ratio = sum(one.seconds for one in compared) / sum(one.baseline_s for one in compared)
        print_row(f"Time over the baseline's, {len(compared)} cases together", f"{ratio:.2f}")


def clinic_rows(runs):
    nine = [one.score for one in runs if one.case.name not in NOT_OF_THE_NINE]
    return {
        "The nine: mean Paddick index of the first target": mean(score["targets"][0]["paddick"] for score in nine),
        "The nine: mean gradient index": mean(score["targets"][0]["gi"] for score in nine),
        "The nine: minutes in all": sum(score["beam_on_min"] for score in nine),
    }


def target_rows(runs):
    def of_targets(key):
        return [target[key] or 0.0 for one in runs for target in one.score["targets"]]

    return {
        "Homogeneity index, mean": mean(of_targets("hi")),
        "Homogeneity index, worst": max(of_targets("hi")),
        "Paddick index, mean": mean(of_targets("paddick")),
        "Paddick index, median": median(of_targets("paddick")),
        "Gradient index, median": median(of_targets("gi")),
        "Beam-on min a Gy, mean": mean(one.min_per_gy for one in runs),
        "Beam-on min a Gy, median": median(one.min_per_gy for one in runs),
        "Shots, median": median(one.score["shots"] for one in runs),
    }


def count(verdicts):
    return f"{sum(verdicts)} of {len(verdicts)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"of {', '.join(SETS)}; default: the first three")
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT", help="another version, to time beside this one")
    parser.add_argument("--method", choices=("goals", "paper"), default="goals")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the plans in this folder")
    options = parser.parse_args()
    if unknown := [name for name in options.sets if name not in SETS]:
        parser.error(f"there is no set '{unknown[0]}'")
    if not (SHARED / "data").is_dir():
        parser.error(f"the public cases are not in {SHARED / 'data'}. Testing.benchmarks.demos needs none")
    print(f"Hardware: {hardware()}. Load at the start: {os.getloadavg()[0]:.1f}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder, baseline = (options.keep or Path(scratch)).resolve(), options.baseline and options.baseline.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for checkout in filter(None, (baseline, ROOT)):  # so that neither pays for the kernel tables of a first use
            planned(cases_of("vs-cohort", folder)[0], Path(scratch) / "first", checkout=checkout)
        by_set = {
            name: [run(case, folder, options.method, baseline) for case in cases_of(name, folder)]
            for name in options.sets or SETS[:3]
        }
        print("All are planned and timed.", flush=True)
        for name, runs in by_set.items():
            print_each(name, runs)
            print_summary(name, runs)


if __name__ == "__main__":
    main()

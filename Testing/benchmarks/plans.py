"""Plan quality and speed on the public cases: python -m Testing.benchmarks.tables plans

Each plan is one whole command, and every figure of quality is an independent scorer's. Two settings of the
environment apply:

    GAMMAPLAN_BENCHMARK_PLANS     a folder that keeps the plans. Those that it holds already are not made again
    GAMMAPLAN_BENCHMARK_BASELINE  a checkout of another version, which `speed` needs
"""

import json
import os
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from statistics import mean, median

from Testing.benchmarks.running import measured, scored, source_of
from Testing.benchmarks.table import table
from Testing.public_data import ROOT, needed

CLINIC_NINE = "pituitary cavernous parasagittal avm avm-simple cavity brainstem-met boost retreatment"
HARD_NINE = "avm-stage1 bridge cavity60 dumbbell enplaque glomus perioptic ring uveal"
_SCRATCH = tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Run:
    case: Path
    out: Path
    status: int
    cpu_s: float
    gigabytes: float

    @cached_property
    def score(self):
        """The scorer of goals cannot read contours."""
        score = scored("score_plan" if source_of(self.case).suffix == ".dcm" else "score_goals", self.case, self.out)
        if score["met"] != (self.status == 0):
            print(f"{self.out.name}: the scorer and the exit status disagree", file=sys.stderr)
        return score

    @property
    def first(self):
        return self.score["targets"][0]

    @property
    def min_per_gy(self):
        protocol = json.loads((self.case / "protocol.json").read_text())
        fraction_gy = max(target["prescription_gy"] for target in protocol["targets"]) / protocol["fractions"]
        return self.score["beam_on_min"] / fraction_gy


def cases_of(name):
    protocols = sorted(needed(f"data/{name}").glob("*/protocol.json"))
    return [path.parent for path in protocols if path.parent.name != "fixed-plan"]


def planned(case, out, options=(), checkout=ROOT):
    earlier = ["--earlier", case / "earlier.json"] if (case / "earlier.json").exists() else []
    protocol = [] if "--protocol" in options else ["--protocol", case / "protocol.json"]
    command = [sys.executable, "-m", "GammaPlanLib", "plan", source_of(case), *protocol, "--out", out, *earlier]
    return measured([*command, *options], out.with_suffix(".log"), checkout)


def kept(name):
    folder = Path(os.environ.get("GAMMAPLAN_BENCHMARK_PLANS") or _SCRATCH.name).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


@cache
def run(case, variant="", options=(), checkout=ROOT):
    out = kept(f"{case.parent.name}-{case.name}-{variant}".replace(".", "_"))
    record = out.with_suffix(".json")
    if not record.exists():
        usage = planned(case, out, options, checkout)
        if usage.status not in (0, 3):
            raise SystemExit(f"{case.name}: exit {usage.status}: {out.with_suffix('.log').read_text()[-300:]}")
        record.write_text(json.dumps([usage.status, usage.cpu_s, usage.gigabytes]))
    return Run(case, out, *json.loads(record.read_text()))


def at_known_point(case):
    """With the target moved to where the known plan has its one shot. The scorer judges it by the case's own goals."""
    protocol = json.loads((case / "protocol.json").read_text())
    (shot,) = json.loads((case / "witness.json").read_text())["shots"]
    protocol["targets"][0] |= {"ptv": "Point", "point_lps_mm": shot["position_lps_mm"]}
    path = kept(f"{case.name}-protocol.json")
    path.write_text(json.dumps(protocol))
    return run(case, "point", ("--protocol", path))


def count(verdicts):
    return f"{sum(verdicts)} of {len(verdicts)}"


def met(runs):
    return count([one.score["met"] for one in runs])


def each_case(name, nine):
    runs = {case.name: run(case) for case in cases_of(name)}
    yield "Case", "Goals met", "Coverage, %", "Paddick index", "Gradient index", "Shots", "Beam-on min a fraction"
    for label, one in runs.items():
        first, score = one.first, one.score
        is_peak = "prescribed_to" in (one.case / "protocol.json").read_text()
        indices = (
            ["–"] * 3 if is_peak else [f"{first['coverage']:.1f}", f"{first['paddick']:.2f}", f"{first['gi']:.2f}"]
        )
        marked = f"`{label}`{' ¹' if label in nine.split() else ''}"
        yield marked, "yes" if score["met"] else "no", *indices, score["shots"], f"{score['beam_on_min']:.0f}"
    chosen = [runs[label] for label in nine.split()]
    means = f"{mean(one.first['paddick'] for one in chosen):.3f}", f"{mean(one.first['gi'] for one in chosen):.2f}"
    minutes = sum(one.score["beam_on_min"] for one in chosen)
    yield "**¹ Means, and minutes in all**", met(chosen), "", *means, "", f"{minutes:.0f}"


@table
def clinic():
    yield from each_case("clinic-cases", CLINIC_NINE)


@table
def hard():
    yield from each_case("hard-cases", HARD_NINE)


@table
def feasible():
    tumours = [case for case in cases_of("feasible-cases") if not case.name[-1].isdigit()]
    one_shot = [case for case in cases_of("feasible-cases") if case not in tumours]
    yield "Protocols", "Met"
    yield "Tumours, under limits on time and shots", met(list(map(run, tumours)))
    yield "One shot, anywhere in the target", met(list(map(run, one_shot)))
    yield "One shot, at the known plan's point", met(list(map(at_known_point, one_shot)))


def of_targets(runs, key):
    return [target[key] or 0.0 for one in runs for target in one.score["targets"]]


@table
def paper():
    cases = cases_of("paper-cases")
    methods = [[run(case, "paper", ("--method", "paper")) for case in cases], list(map(run, cases))]
    yield "", "Published, on other patients", "`--method paper`", "Default"
    for title, published, figure in (
        ("Cases that meet every goal", "4 of 11 targets", met),
        ("Homogeneity index, mean", "1.18", lambda runs: f"{mean(of_targets(runs, 'hi')):.3f}"),
        ("Homogeneity index, worst", "1.27", lambda runs: f"{max(of_targets(runs, 'hi')):.3f}"),
        ("Paddick index at 95 %, mean", "", lambda runs: f"{mean(of_targets(runs, 'paddick')):.3f}"),
        ("Gradient index, median", "", lambda runs: f"{median(of_targets(runs, 'gi')):.2f}"),
        ("Beam-on min a Gy, mean of cases", "8.6", lambda runs: f"{mean(one.min_per_gy for one in runs):.2f}"),
        ("Shots, median", "", lambda runs: median(one.score["shots"] for one in runs)),
        ("Seconds to plan, median", "10,980", lambda runs: f"{median(one.cpu_s for one in runs):.0f}"),
        ("Seconds to plan, worst", "21,540", lambda runs: f"{max(one.cpu_s for one in runs):.0f}"),
        ("Peak memory, GB", "", lambda runs: f"{max(one.gigabytes for one in runs):.2f}"),
    ):
        yield title, published, *map(figure, methods)


@table
def schwannomas():
    runs = list(map(run, cases_of("vs-cohort")))
    yield f"{met(runs)} meet every goal", "Median", "Mean"
    for title, values, decimals in (
        ("Paddick index", of_targets(runs, "paddick"), 3),
        ("Gradient index", of_targets(runs, "gi"), 2),
        ("Beam-on min a Gy", [one.min_per_gy for one in runs], 2),
        ("Shots", [one.score["shots"] for one in runs], 1),
    ):
        yield title, f"{median(values):.{decimals}f}", f"{mean(values):.{decimals}f}"


@table
def priorities():
    case = needed("data/hard-cases/dumbbell")
    yield "Priority", "Goals met", "Paddick index", "Half-dose volume, in target volumes", "Beam-on min"
    for name in ("low_dose_priority", "time_priority"):
        for value in ("0.1", "0.3", "0.5", "0.7", "0.9"):
            one = run(case) if value == "0.5" else run(case, name + value, (f"--{name.replace('_', '-')}", value))
            first, verdict = one.first, "yes" if one.score["met"] else "no"
            half = first["gi"] * (first["coverage"] / 100) ** 2 / first["paddick"]
            yield (
                f"`{name}` {value}",
                verdict,
                f"{first['paddick']:.2f}",
                f"{half:.2f}",
                f"{one.score['beam_on_min']:.0f}",
            )


@table
def speed():
    if not (baseline := os.environ.get("GAMMAPLAN_BENCHMARK_BASELINE")):
        raise SystemExit("Set GAMMAPLAN_BENCHMARK_BASELINE to a checkout of the version to compare with.")
    groups = {name: cases_of(name) for name in ("vs-cohort", "paper-cases")}
    groups |= {name: [needed(f"data/hard-cases/{name}")] for name in ("mets30", "horseshoe")}
    for checkout in (Path(baseline), ROOT):  # so that neither pays for the kernel tables of a first use
        run(groups["vs-cohort"][0], f"first-{checkout.name}", checkout=checkout)
    yield "Cases", "CPU s", "The baseline's", "Times as fast", "Peak memory, GB"
    for name, cases in groups.items():
        theirs, ours = zip(
            *((run(case, "baseline", checkout=Path(baseline)), run(case)) for case in cases), strict=True
        )
        our_s, their_s = (sum(one.cpu_s for one in runs) for runs in (ours, theirs))
        gigabytes = max(one.gigabytes for one in ours)
        yield f"`{name}`", f"{our_s:.0f}", f"{their_s:.0f}", f"{their_s / our_s:.2f}", f"{gigabytes:.2f}"

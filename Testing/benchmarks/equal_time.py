"""The default planner beside the linear programme, at the same beam-on time, on the twenty schwannomas.

    python -m Testing.benchmarks.equal_time

The programme plans first. Its beam-on time is then the default planner's limit. Both plans are scored by score_plan.py.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

from Testing.benchmarks.plans import cases_of, count, planned
from Testing.benchmarks.running import hardware, measured, print_head, print_row, scored, source_of


def both_scores(case, folder):
    theirs, ours = folder / f"{case.name}-lp", folder / f"{case.name}-goals"
    files = [source_of(case), "--protocol", case / "protocol.json", "--out", theirs]
    measured([sys.executable, "-m", "Testing.benchmarks.linear_programme", *files], theirs.with_suffix(".log"))
    yardstick = scored("score_plan", case, theirs)
    planned(case, ours, ["--max-beam-on", f"{yardstick['beam_on_min']:.3f}"])
    return scored("score_plan", case, ours), yardstick


def main():
    print(f"Hardware: {hardware()}.")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        pairs = list(pool.map(partial(both_scores, folder=Path(scratch)), cases_of("vs-cohort", Path(scratch))))
    ours, theirs = (
        [{**score, **score["targets"][0], "met": score["met"]} for score in side] for side in zip(*pairs, strict=True)
    )
    print_head("At equal beam-on time", "Median", "Default", "Linear programme", "Cases in which the default is better")
    for label, key, sign in (
        ("Paddick index", "paddick", 1),
        ("Gradient index", "gi", -1),
        ("Min a Gy", "min_per_gy", -1),
        ("Shots", "shots", -1),
    ):
        wins = count([sign * (one[key] - other[key]) > 0 for one, other in zip(ours, theirs, strict=True)])
        print_row(label, *(f"{median(score[key] for score in side):.3f}" for side in (ours, theirs)), wins)
    print_row("Every goal met", *(count([score["met"] for score in side]) for side in (ours, theirs)), "")


if __name__ == "__main__":
    main()

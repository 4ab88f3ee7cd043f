"""The default planner beside the linear programme, at the same beam-on time, on the twenty schwannomas.

    python -m Testing.benchmarks.equal_time

The programme plans first. Its beam-on time is then the default planner's limit. Both plans are scored by score_plan.py.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median

from Testing.benchmarks.plans import cases_of, count, planned
from Testing.benchmarks.running import measured, scored, source_of
from Testing.benchmarks.table import table


def both_scores(case, folder):
    theirs, ours = folder / f"{case.name}-lp", folder / f"{case.name}-goals"
    files = [source_of(case), "--protocol", case / "protocol.json", "--out", theirs]
    measured([sys.executable, "-m", "Testing.benchmarks.linear_programme", *files], theirs.with_suffix(".log"))
    yardstick = scored("score_plan", case, theirs)
    planned(case, ours, ["--max-beam-on", f"{yardstick['beam_on_min']:.3f}"])
    return scored("score_plan", case, ours), yardstick


@table
def medians():
    with tempfile.TemporaryDirectory() as scratch:
        pairs = [both_scores(case, Path(scratch)) for case in cases_of("vs-cohort")]
    ours, theirs = (
        [{**score, **score["targets"][0], "met": score["met"]} for score in side] for side in zip(*pairs, strict=True)
    )
    yield "Median", "Default", "Linear programme", "Tumours for which the default is better"
    for label, key, sign in (
        ("Paddick index", "paddick", 1),
        ("Gradient index", "gi", -1),
        ("Min a Gy", "min_per_gy", -1),
        ("Shots", "shots", -1),
    ):
        wins = count([sign * (one[key] - other[key]) > 0 for one, other in zip(ours, theirs, strict=True)])
        yield label, *(f"{median(score[key] for score in side):.3g}" for side in (ours, theirs)), wins
    yield "Every goal met", *(count([score["met"] for score in side]) for side in (ours, theirs)), ""


if __name__ == "__main__":
    print(medians())

"""Builds the public data from clones of its sources, in the folder that GAMMAPLAN_TEST_DATA names.

    python -m Testing.benchmarks.generators CLONES                        every set
    python -m Testing.benchmarks.generators CLONES hard-cases             some
    python -m Testing.benchmarks.generators CLONES hard-cases --seed 100  new cases, in its subfolder seed-100

CLONES is the folder that holds the clones. A set whose clone is missing is skipped, with the command that gets it.
A set that is there already is left alone. The status is 1 if a set was skipped.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from Testing.benchmarks.generators import (
    clinic_cases,
    feasible_cases,
    hard_cases,
    paper_cases,
    published_sets,
    vs_cohort,
)
from Testing.benchmarks.generators.sources import CannotBuild
from Testing.public_data import SETTING, SHARED

SEEDS = range(100, 1000)  # the others are the standard sets', or are kept unseen for checks by others
PUBLISHED_SETS = {
    "spl-brain-atlas": published_sets.atlas,
    "gk-profiles": published_sets.profiles,
    "sdo-seker-2022": published_sets.seker,
    "nelms-2015-dvh": published_sets.nelms,
    "srs-5mets": published_sets.five_metastases,
    "slicerrt-testdata": published_sets.slicer_rt,
    "real-mr": published_sets.real_mr,
    "head-ct": published_sets.head_ct,
    "dicompyler-core": published_sets.dicompyler,
}
SEEDED_SETS = {
    "vs-cohort": vs_cohort.build,
    "paper-cases": paper_cases.build,
    "clinic-cases": clinic_cases.build,
    "hard-cases": hard_cases.build,
}
NO_GENERATOR = {
    "gk-profiles": "diode_scans.csv",
    "sdo-seker-2022": "voxel_positions.csv and sector_depths.csv",
}
CASE_SETS = [*SEEDED_SETS, "feasible-cases"]
ALL_SETS = [*PUBLISHED_SETS, *CASE_SETS]


def build(name, data, clones, seed):
    """The set appears in the folder `data` whole, or not at all."""
    with tempfile.TemporaryDirectory(dir=data.parent, prefix=".building-") as scratch:
        folder = Path(scratch, name)
        if name == "feasible-cases":
            feasible_cases.build(folder, data / "hard-cases")
        elif seed is None:
            (PUBLISHED_SETS | SEEDED_SETS)[name](folder, clones)
        else:
            SEEDED_SETS[name](folder, clones, seed)
        folder.rename(data / name)


def _options(arguments):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clones", type=Path, metavar="CLONES")
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(ALL_SETS))
    parser.add_argument("--seed", type=int, help=f"from {SEEDS[0]} to {SEEDS[-1]}")
    options = parser.parse_args(arguments)
    if options.seed is not None and options.seed not in SEEDS:
        parser.error(
            f"take a seed from {SEEDS[0]} to {SEEDS[-1]}, or none for the standard sets. The rest are reserved"
        )
    known = ALL_SETS if options.seed is None else CASE_SETS
    if unknown := [name for name in options.sets if name not in known]:
        parser.error(f"cannot build {', '.join(unknown)}. Choose from {', '.join(known)}")
    options.sets = [name for name in known if name in options.sets or not options.sets]
    return options


def main(arguments=None, shared=SHARED):
    options = _options(arguments)
    data = (shared if options.seed is None else shared / f"seed-{options.seed}") / "data"
    print(f"Building in {data}")
    skipped = []
    for name in options.sets:
        if (data / name).exists():
            print(f"{name} is there already. Delete it to build it again.")
            continue
        try:
            data.mkdir(parents=True, exist_ok=True)
            build(name, data, options.clones, options.seed)
        except CannotBuild as cause:
            skipped.append(f"{name} is skipped; {cause}")
        except OSError as error:
            raise SystemExit(f"Cannot write {name}: {error}. Set {SETTING} to another folder.") from None
        else:
            lacks = f", but for {NO_GENERATOR[name]}: see CONTRIBUTING.md" if name in NO_GENERATOR else ""
            print(f"{name} is built{lacks}.", flush=True)
    for line in skipped:
        print(line, file=sys.stderr)
    return 1 if skipped else 0


if __name__ == "__main__":
    sys.exit(main())

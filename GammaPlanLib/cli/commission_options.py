"""The options of `commission`. Nothing heavy is imported here, so that --help is instant."""

import argparse
from pathlib import Path

from GammaPlanLib.cli.options import within


def add_commission(command: argparse.ArgumentParser) -> None:
    head = "the structures, with the outline of the head or phantom; not needed for profiles"
    command.add_argument("input", type=Path, nargs="?", metavar="INPUT", help=head)
    task = command.add_mutually_exclusive_group(required=True)
    task.add_argument("--out", type=Path, metavar="FILE", help="the .json machine file to write; a page goes beside it")
    task.add_argument("--write-shots", type=Path, metavar="DIR", help="write the test shots to enter, and fit nothing")
    add = command.add_argument_group("data", "The first --dose belongs to the first --plan, and so on.").add_argument
    add("--plan", type=Path, action="append", default=[], help="a plan.json; repeatable")
    add("--dose", type=Path, action="append", default=[], help="the dose that your system calculated for that plan")
    add("--profiles", type=Path, action="append", default=[], metavar="CSV", help="profiles in the calibration phantom")
    add("--separate-scales", action="store_true", help="the doses are not on one scale, however near they seem")
    add(
        "--external", metavar="NAME", help="the outline; default: the one that the protocol or a plan names, or by name"
    )
    add(
        "--protocol",
        type=Path,
        metavar="FILE",
        help="a protocol, from which the outline's name and the frame are taken",
    )
    add = command.add_argument_group("the unit").add_argument
    add("--machine", type=Path, metavar="FILE", help="the numbers to start from; default: the bundled ones")
    add("--name", metavar="TEXT", help="of the fitted machine, as reports will show it")
    add("--frame", type=Path, metavar="FILE", help="a rigid transform to the frame, for plans that record none")
    add("--dose-rate", type=within(0.1, 20), metavar="GY_PER_MIN", help="of the test shots; default: 3.5")
    add("--gamma-angle", type=int, choices=(70, 110), help="add a fourth test shot at this angle, to confirm its sense")

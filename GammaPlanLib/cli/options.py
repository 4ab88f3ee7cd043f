"""The options that several sub-commands share. Nothing heavy is imported here, so that --help is instant."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any


def add_input(command: argparse.ArgumentParser) -> None:
    kinds = "a segmentation, a structure set, a Slicer .mrb, or a folder or zip of DICOM files or of masks"
    command.add_argument("input", type=Path, metavar="INPUT", help=kinds)


def add_method(command: argparse.ArgumentParser) -> None:
    methods = "'goals' (default) plans until the goals hold; 'paper' is the published method"
    command.add_argument("--method", choices=("goals", "paper"), default="goals", help=methods)


def add_protocol(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "protocol", "Give a file, options or both. An option overrides the file."
    ).add_argument
    recorded = "a protocol file; default: the one that a given plan records"
    add("--protocol", type=Path, action=Once, metavar="FILE", help=recorded)
    add("--ptv", action="append", metavar="NAME", help="a structure to treat; repeat for several")
    add("--gtv", action="append", metavar="NAME", help="the GTV of each --ptv, in the same order")
    add("--margin", type=number, metavar="MM", help="make each PTV by growing its --gtv")
    add("--prescription", type=number, action="append", metavar="GY", help="total dose; once, or once a target")
    add("--organ", type=_organ, action="append", metavar="NAME=GY", help="limit an organ's hottest 1 mm3; repeatable")
    add("--goal", type=_goal, action="append", metavar="'NAME: GOAL'", help='as in "Optic: Max[Gy] <= 8"; repeatable')
    add("--fractions", type=number, metavar="N", help="default: 1")
    add("--style", choices=("homogeneous", "radiosurgery"), help="default: homogeneous")
    add("--external", metavar="NAME", help="the head outline; default: found by its name, or in the images")
    add("--split-lesions", action="store_true", default=None, help="plan and report each piece of a target by itself")
    add(
        "--overlap-coverage",
        type=number,
        action=Once,
        metavar="PERCENT",
        help="of the PTV inside organs, to keep covered",
    )
    add("--max-beam-on", type=number, action=Once, metavar="MIN", help="limit the beam-on time of a fraction")
    add("--low-dose-priority", type=number, metavar="0..1", help="how much a steep fall-off counts; default: 0.5")
    add("--time-priority", type=number, metavar="0..1", help="how much a short beam-on time counts; default: 0.5")
    add = command.add_argument_group("the unit").add_argument
    add("--move-seconds", type=number, metavar="S", help="between two shots; default: 4")
    add("--dose-rate", type=number, metavar="GY_PER_MIN", help="at calibration; default: 3.5")
    add("--calibration-date", metavar="YYYY-MM-DD", help="of the dose rate")
    add("--treatment-date", metavar="YYYY-MM-DD", help="to which the dose rate decays")
    to_frame = "a rigid transform between the image and the stereotactic frame"
    add("--frame", type=Path, action=Once, metavar="FILE", help=to_frame)
    docking = "at which the frame docks; 'best' plans all three; default: 90"
    add("--gamma-angle", choices=("70", "90", "110", "best"), help=docking)
    add("--machine", type=Path, action=Once, metavar="FILE", help="your own machine numbers")


def add_earlier(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("earlier treatments", "Organs are judged on the sum of all treatments.")
    for option, key, kind, metavar, text in (
        ("--earlier", "path", Path, "FILE", "a plan.json or a dose; repeatable"),
        ("--earlier-transform", "transform", Path, "FILE", "a rigid ITK transform or DICOM REG to the present image"),
        ("--earlier-unit", "unit", _gray, "gy", "says that a dose is in Gy, though it looks relative or like a mask"),
        ("--earlier-fractions", "fractions", within(1, 100, int), "N", "of a dose; default: those of its RTPLAN"),
        ("--earlier-weight", "weight", number, "SHARE", "of its dose that still counts; default: 1"),
    ):
        group.add_argument(option, action=_Earlier, dest="earlier", const=key, type=kind, metavar=metavar, help=text)


def add_review(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("review").add_argument
    compared = "a plan.json, a dose or the vendor's export, to show in the same report"
    add("--compare", type=Path, action=Once, metavar="FILE", help=compared)
    add("--gamma-dose", type=number, metavar="PERCENT", help="the gamma index's dose criterion; default: 2")
    add("--gamma-distance", type=number, metavar="MM", help="its distance criterion; default: 1")
    add("--gamma-threshold", type=number, metavar="PERCENT", help="of the compared dose's maximum; default: 10")
    add("--gamma-local", action="store_true", default=None, help="take the dose criterion of each point's own dose")
    add("--setup-error", action="store_true", help="simulate setup errors; each option below implies it")
    add("--systematic-error", type=within(0, 10), metavar="MM", help="standard deviation on each axis; default: 1")
    add("--daily-error", type=within(0, 10), metavar="MM", help="standard deviation on each axis; default: 1")
    add("--trials", type=within(10, 10_000, int), metavar="N", help="courses to simulate; default: 200")
    add("--seed", type=within(0, 2**32 - 1, int), metavar="N", help="default: 0")


def add_bed(command: argparse.ArgumentParser, meaning: str = "add it to the report", *, order: bool = False) -> None:
    add = command.add_argument_group("biologically effective dose (BED)").add_argument
    add("--bed", action="store_true", help=meaning)
    if order:
        add("--order-for-bed", action="store_true", help="reorder the shots to raise the targets' BED")
    add("--alpha-beta", type=number, metavar="GY", help="default: 2.47")
    add("--fast-half-time", type=number, metavar="MIN", help="of fast repair; default: 11.4")
    add("--slow-half-time", type=number, metavar="MIN", help="of slow repair; default: 129.6")
    add("--slow-weight", type=number, metavar="C", help="of slow repair, beside 1 for fast repair; default: 0.98")


def number(text: str) -> float:
    try:
        if math.isfinite(float(text)) and "_" not in text:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number. Write it with a decimal point and no unit, as in 12.5")


def within(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        value = number(text)
        if not low <= value <= high or kind(value) != value:
            wanted = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"give {wanted} from {low} to {high}, not {text}")
        return kind(value)

    return parse


def _gray(text: str) -> str:
    if text.lower() != "gy":
        raise argparse.ArgumentTypeError(f"the unit can only be gy, not '{text}'. Convert the dose to Gy")
    return "gy"


def _organ(text: str) -> tuple[str, float]:
    name, _, limit_gy = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"'{text}' has no name or no limit. Write it as in Brainstem=54")
    return name, number(limit_gy)


def _goal(text: str) -> tuple[str, str]:
    name, _, goal = text.rpartition(":")
    if not (name.strip() and goal.strip()):
        raise argparse.ArgumentTypeError(f"'{text}' has no name or no goal. Write it as in \"Optic: Max[Gy] <= 8\"")
    return name.strip(), goal.strip()


class Once(argparse.Action):
    """For a goal or a file. argparse would keep the last of two, and drop the other without a word."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option_string: str | None = None) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            parser.error(f"{option_string} is given twice, and only one can count. Leave one out")
        setattr(namespace, self.dest, value)


class _Earlier(argparse.Action):
    """Collects the arguments of `read_earlier`. Each belongs to the --earlier before it."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option_string: str | None = None) -> None:
        treatments = namespace.earlier = namespace.earlier or []
        if self.const == "path":
            treatments.append({})
        if not treatments or self.const in treatments[-1]:
            parser.error(f"{option_string} must follow the --earlier that it belongs to, and only once")
        treatments[-1][self.const] = value

"""The sub-commands and their options. Nothing heavy is imported here, so that --help is instant."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from GammaPlanLib.support import about
from GammaPlanLib.support.errors import InputError

EXIT_STATUS = "Exit status: 0 done and every goal met; 3 written, but a goal is missed; 2 bad input, nothing written."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    summary = f"An open inverse planner for the Gamma Knife Perfexion. {about.DISCLAIMER}"
    top = _Parser(prog="gammaplan", description=summary, epilog=f"Try 'gammaplan demo'. {EXIT_STATUS}")
    top.add_argument("--version", action="version", version=f"{about.NAME} {about.VERSION}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add_options, name, module, text in (
        (_demo, "demo", "planning", "plan a built-in synthetic case"),
        (_structures, "structures", "structures", "list the structures of an input, and write a first protocol"),
        (_plan, "plan", "planning", "make a plan, with its dose, report and DICOM files"),
        (_explore, "explore", "planning", "make a family of plans along one trade-off"),
        (_export, "export", "planning", "write all the files of a plan.json, without optimising"),
        (_dose, "dose", "judging", "compute the dose of a plan.json"),
        (_evaluate, "evaluate", "judging", "judge a plan.json, or a dose from any system"),
    ):
        described = f"{text[0].upper()}{text[1:]}."
        command = commands.add_parser(name, help=text, description=described, epilog=EXIT_STATUS, allow_abbrev=False)
        command.set_defaults(run=(module, name))
        if name != "demo":
            kinds = "a segmentation file, a structure set, or a folder of DICOM files or of masks"
            command.add_argument("input", type=Path, metavar="INPUT", help=kinds)
        add_options(command)
    return top


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    _method(command)


def _structures(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON alone")
    command.add_argument("--write-protocol", type=Path, metavar="FILE", help="write a first protocol, to be filled in")


def _plan(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the plan's files")
    _method(command)
    command.add_argument("--start", type=Path, dest="plan", metavar="PLAN", help="optimise again from a plan.json")
    _protocol(command)
    _review(command)


def _explore(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the family")
    trade_offs = "beam-on time against quality (default), or coverage in the overlap against organ dose"
    command.add_argument("--along", choices=("beam-on", "overlap"), default="beam-on", help=trade_offs)
    command.add_argument("--count", type=_within(2, 12, int), default=5, metavar="N", help="plans to make; default: 5")
    _protocol(command)


def _export(command: argparse.ArgumentParser) -> None:
    command.add_argument("--plan", type=Path, required=True, help="a plan.json, edited or picked from 'explore'")
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the plan's files")
    _protocol(command)
    _review(command)


def _dose(command: argparse.ArgumentParser) -> None:
    command.add_argument("--plan", type=Path, required=True, help="a plan.json")
    command.add_argument("--out", type=Path, required=True, metavar="FILE", help="the .nrrd file to write")
    command.add_argument("--spacing", type=_within(0.05, 5), metavar="MM", help="of the grid; default: 1 mm or finer")
    _protocol(command)


def _evaluate(command: argparse.ArgumentParser) -> None:
    judged = command.add_mutually_exclusive_group(required=True)
    judged.add_argument("--dose", type=Path, help="an RTDOSE or NRRD file, in total Gy")
    judged.add_argument("--plan", type=Path, help="a plan.json, whose dose is computed")
    command.add_argument("--json", action="store_true", help="print JSON alone")
    files = command.add_mutually_exclusive_group()
    files.add_argument("--out", type=Path, metavar="DIR", help="for report.html and CSV; default: evaluation")
    files.add_argument("--no-report", action="store_true", help="write no files")
    _protocol(command)
    _review(command)


def _method(command: argparse.ArgumentParser) -> None:
    methods = "'goals' (default) plans until the goals hold; 'paper' is the published method"
    command.add_argument("--method", choices=("goals", "paper"), default="goals", help=methods)


def _protocol(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "protocol", "Give a file, options or both. An option overrides the file."
    ).add_argument
    add("--protocol", type=Path, metavar="FILE", help="a protocol file; default: the one that a given plan records")
    add("--ptv", action="append", metavar="NAME", help="a structure to treat; repeat for several")
    add("--gtv", action="append", metavar="NAME", help="the GTV of each --ptv, in the same order")
    add("--margin", type=_number, metavar="MM", help="make each PTV by growing its --gtv")
    add("--prescription", type=_number, action="append", metavar="GY", help="total dose; once, or once a target")
    add("--organ", type=_organ, action="append", metavar="NAME=GY", help="limit an organ's hottest 1 mm3; repeatable")
    add("--fractions", type=_number, metavar="N", help="default: 1")
    add("--style", choices=("homogeneous", "radiosurgery"), help="default: homogeneous")
    add("--external", metavar="NAME", help="the head outline; default: found by its name, or in the images")
    add("--split-lesions", action="store_true", default=None, help="plan and report each piece of a target by itself")
    add("--overlap-coverage", type=_number, metavar="PERCENT", help="of the PTV inside organs, to keep covered")
    add("--max-beam-on", type=_number, metavar="MIN", help="limit the beam-on time of a fraction")
    add = command.add_argument_group("the unit").add_argument
    add("--dose-rate", type=_number, metavar="GY_PER_MIN", help="at calibration; default: 3.5")
    add("--calibration-date", metavar="YYYY-MM-DD", help="of the dose rate")
    add("--treatment-date", metavar="YYYY-MM-DD", help="to which the dose rate decays")
    add("--frame", type=Path, metavar="FILE", help="a rigid transform between the image and the stereotactic frame")
    add("--machine", type=Path, metavar="FILE", help="your own machine numbers")


def _review(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("review").add_argument
    add("--compare", type=Path, metavar="FILE", help="a plan.json or a dose, to show in the same report")
    add("--setup-error", action="store_true", help="simulate setup errors; each option below implies it")
    add("--systematic-error", type=_within(0, 10), metavar="MM", help="standard deviation on each axis; default: 1")
    add("--daily-error", type=_within(0, 10), metavar="MM", help="standard deviation on each axis; default: 1")
    add("--trials", type=_within(10, 10_000, int), metavar="N", help="courses to simulate; default: 200")
    add("--seed", type=_within(0, 2**32 - 1, int), metavar="N", help="default: 0")


def _number(text: str) -> float:
    try:
        if math.isfinite(float(text)) and "_" not in text:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number. Write it with a decimal point and no unit, as in 12.5")


def _within(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        value = _number(text)
        if not low <= value <= high or kind(value) != value:
            raise argparse.ArgumentTypeError(
                f"give a {'whole ' * (kind is int)}number from {low} to {high}, not {text}"
            )
        return kind(value)

    return parse


def _organ(text: str) -> tuple[str, float]:
    name, _, limit_gy = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"'{text}' has no name or no limit. Write it as in Brainstem=54")
    return name, _number(limit_gy)

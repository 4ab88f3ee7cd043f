"""The sub-commands and their options. Nothing heavy is imported here, so that --help is instant."""

import argparse
from pathlib import Path
from typing import NoReturn

from GammaPlanLib.cli.commission_options import add_commission
from GammaPlanLib.cli.options import Once, add_bed, add_earlier, add_input, add_method, add_protocol, add_review, within
from GammaPlanLib.support import about
from GammaPlanLib.support.errors import InputError

DEMO_CASES = ("tumour", "metastases", "pituitary", "trigeminal")
EXIT_STATUS = "Exit status: 0 done and every goal met; 3 written, but a goal is missed; 2 bad input, nothing written."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    summary = f"An open inverse planner for the Gamma Knife Perfexion. {about.DISCLAIMER}"
    top = _Parser(prog="gammaplan", description=summary, epilog=f"Try 'gammaplan demo'. {EXIT_STATUS}")
    top.add_argument("--version", action="version", version=f"{about.NAME} {about.VERSION}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # A sub-command is one line here. It is run by the function of its name in that module of this package.
    for add_options, name, module, text in (
        (_demo, "demo", "planning", "plan a built-in synthetic case"),
        (_structures, "structures", "structures", "list the structures of an input, and write a first protocol"),
        (_plan, "plan", "planning", "make a plan, with its dose, report and DICOM files"),
        (_cohort, "cohort", "cohorts", "plan each subfolder of a folder, and tabulate the figures"),
        (_explore, "explore", "planning", "make a family of plans along one trade-off"),
        (_export, "export", "planning", "write all the files of a plan.json, without optimising"),
        (_dose, "dose", "judging", "compute the dose of a plan.json"),
        (_evaluate, "evaluate", "judging", "judge a plan.json, or a dose from any system"),
        (_frame, "frame", "frame", "find the Leksell frame from the box in a CT or MR, or from points"),
        (_recover, "recover", "recover", "turn the vendor's export into a plan, by inferring its sectors"),
        (add_commission, "commission", "commission", "fit a machine file to the doses of your own planning system"),
    ):
        described = f"{text[0].upper()}{text[1:]}."
        command = commands.add_parser(name, help=text, description=described, epilog=EXIT_STATUS, allow_abbrev=False)
        command.set_defaults(run=(module, name))
        add_options(command)
    return top


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    command.add_argument("--case", choices=DEMO_CASES, default=DEMO_CASES[0], help=f"default: {DEMO_CASES[0]}")
    add_method(command)


def _structures(command: argparse.ArgumentParser) -> None:
    add_input(command)
    command.add_argument("--json", action="store_true", help="print JSON alone")
    command.add_argument("--write-protocol", type=Path, metavar="FILE", help="write a first protocol, to be filled in")
    command.add_argument(
        "--fractions", type=within(1, 100, int), metavar="N", help="of that protocol; default: the RTPLAN's"
    )
    command.add_argument("--limits", choices=("tg101",), help="fill in the organs' limits from this published table")


def _plan(command: argparse.ArgumentParser) -> None:
    add_input(command)
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the plan's files")
    add_method(command)
    command.add_argument(
        "--start", type=Path, action=Once, dest="plan", metavar="PLAN", help="optimise again from a plan.json"
    )
    add_protocol(command)
    add_earlier(command)
    add_review(command)
    add_bed(command, order=True)


def _cohort(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("folder", type=Path, metavar="FOLDER", help="holds one subfolder for each case")
    add("--out", type=Path, required=True, metavar="DIR", help="for cohort.csv, cohort.html and each case's plan")
    add(
        "--protocol",
        type=Path,
        action=Once,
        metavar="FILE",
        help="one protocol for all cases; default: each one's protocol.json",
    )
    add_method(command)
    add("--machine", type=Path, action=Once, metavar="FILE", help="your own machine numbers")
    add("--compare", action="store_true", help="compare with the vendor's export in each case's folder, and plot both")
    add("--jobs", type=within(1, 1024, int), metavar="N", help="cases to plan at once; default: one for each core")
    command.epilog = "Exit status: 0 every goal met; 3 a case failed or missed a goal; 2 bad input, nothing written."


def _explore(command: argparse.ArgumentParser) -> None:
    add_input(command)
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the family")
    trade_offs = "quality against beam-on time (default) or against low dose, or the overlap against organ dose"
    command.add_argument("--along", choices=("beam-on", "low-dose", "overlap"), default="beam-on", help=trade_offs)
    command.add_argument("--count", type=within(2, 12, int), default=5, metavar="N", help="plans to make; default: 5")
    add_protocol(command)
    add_earlier(command)


def _export(command: argparse.ArgumentParser) -> None:
    add_input(command)
    command.add_argument(
        "--plan", type=Path, action=Once, required=True, help="a plan.json, edited or picked from 'explore'"
    )
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the plan's files")
    add_protocol(command)
    add_earlier(command)
    add_review(command)
    add_bed(command, order=True)


def _dose(command: argparse.ArgumentParser) -> None:
    add_input(command)
    command.add_argument("--plan", type=Path, action=Once, required=True, help="a plan.json")
    command.add_argument("--out", type=Path, required=True, metavar="FILE", help="the .nrrd file to write")
    command.add_argument("--spacing", type=within(0.05, 5), metavar="MM", help="of the grid; default: 1 mm or finer")
    add_protocol(command)
    add_bed(command, "write it in place of the physical dose")


def _evaluate(command: argparse.ArgumentParser) -> None:
    add_input(command)
    judged = command.add_mutually_exclusive_group(required=True)
    judged.add_argument("--dose", type=Path, action=Once, help="an RTDOSE, NRRD or MetaImage dose, in total Gy")
    judged.add_argument("--plan", type=Path, action=Once, help="a plan.json, whose dose is computed")
    command.add_argument("--json", action="store_true", help="print JSON alone")
    files = command.add_mutually_exclusive_group()
    files.add_argument("--out", type=Path, metavar="DIR", help="for report.html and CSV; default: evaluation")
    files.add_argument("--no-report", action="store_true", help="write no files")
    add_protocol(command)
    add_earlier(command)
    add_review(command)
    add_bed(command)


def _frame(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    images = "a CT or MR that shows the box: an image file, or a folder or zip, with or without structures"
    add("images", type=Path, nargs="?", metavar="IMAGES", help=images)
    add(
        "--points",
        type=Path,
        action=Once,
        metavar="CSV",
        help="in place of IMAGES: points with their Leksell coordinates",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="the .tfm file to write; a page goes beside it")
    command.epilog = "Exit status: 0 the frame is written; 2 no frame was found, and nothing is written."


def _recover(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("export", type=Path, metavar="EXPORT", help="a folder or zip with the vendor's RTPLAN, or that file itself")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the plan's files")
    add("--frame", type=Path, action=Once, metavar="FILE", help="default: the box in the export's images, if any")
    add("--machine", type=Path, action=Once, metavar="FILE", help="your own machine numbers")
    add("--external", metavar="NAME", help="the head outline; default: found by its name, or in the images")
    add("--dose-rate", type=within(0.1, 20), metavar="GY_PER_MIN", help="on the day; only for an export with no dose")
    command.epilog = "Exit status: 0 done; 3 written, but a goal is missed or a sector is in doubt; 2 refused."

"""CPU time of the report and of setup error, beside that of the plan: python -m Testing.benchmarks.report"""

import argparse
import time

from GammaPlanLib.analysis.setup_error.simulation import SetupError, simulate
from GammaPlanLib.case.demo import demo_case
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.report.page import report_html
from Testing.report.cases import thirty_metastases


def timed(work, *arguments):
    started = time.process_time()
    outcome = work(*arguments)
    return outcome, f"{time.process_time() - started:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demos", nargs="*", default=("tumour", "pituitary", "metastases"))
    demos = parser.parse_args().demos
    print("| Case | Shots | Plan, s | Report, s | Report, kB | Setup error, s |\n" + "|---" * 6 + "|")
    for demo in demos:
        print(row(f"Demo {demo}", *timed(plan_case, demo_case(demo))), flush=True)
    print(row("30 metastases", thirty_metastases(), "not planned"))


def row(name, result, plan_s):
    page, report_s = timed(report_html, result)
    setup_s = timed(simulate, result, SetupError())[1] if result.method else "–"
    return f"| {name} | {len(result.plan.shots)} | {plan_s} | {report_s} | {len(page) // 1000} | {setup_s} |"


if __name__ == "__main__":
    main()
